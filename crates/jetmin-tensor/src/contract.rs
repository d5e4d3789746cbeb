//! Contraction of a packed tensor with a vector: the inner loop of every high-order step.
//!
//! The entries whose last index is k form a block B of order p − 1. Summing over that last index
//! adds vₖ·B to the front of the result. Summing over a smaller index contracts B itself, with v
//! cut off at k, into the result's own block k. So the data is read once, in order.

use crate::packing::len;
use pulp::{Arch, Simd, WithSimd};

/// Up to this size, a matrix has no rows long enough to pay for choosing an instruction set.
const SMALL: usize = 12;

fn small_matrix(mut packed: &[f64], v: &[f64], out: &mut [f64]) {
    for (j, &weight) in v.iter().enumerate() {
        let (row, rest) = packed.split_at(j + 1);
        let mut sum = weight * row[j];
        for ((out, entry), v) in out[..j].iter_mut().zip(row).zip(v) {
            *out += weight * entry;
            sum += entry * v;
        }
        (out[j], packed) = (sum, rest);
    }
}

/// Writes T\[v\] to `out`, where `packed` holds T, of the given order and of dimension `v.len()`.
/// Allocates nothing.
pub fn contract_packed(order: usize, packed: &[f64], v: &[f64], out: &mut [f64]) {
    assert!(order >= 1, "a tensor of order 0 has no index to contract");
    assert_eq!(packed.len(), len(order, v.len()));
    assert_eq!(out.len(), len(order - 1, v.len()));
    if order == 2 && v.len() <= SMALL {
        return small_matrix(packed, v, out);
    }
    out.fill(0.0);
    accumulate(Arch::new(), Block { order, dimension: v.len(), packed, v, out });
}

/// out += T\[v\], where the entries past the end of `v` count as zero. `v` lacks at most the
/// entries from the last index that an enclosing block has already summed over.
struct Block<'a> {
    order: usize,
    dimension: usize,
    packed: &'a [f64],
    v: &'a [f64],
    out: &'a mut [f64],
}

fn accumulate(arch: Arch, block: Block) {
    if block.order <= 3 {
        return arch.dispatch(block);
    }
    let Block { order, dimension, packed, v, out } = block;
    for k in 0..dimension {
        let inner = &packed[len(order, k)..len(order, k + 1)];
        if let Some(&weight) = v.get(k) {
            crate::vector::add_scaled(&mut out[..inner.len()], weight, inner);
        }
        let out = &mut out[len(order - 1, k)..len(order - 1, k + 1)];
        let v = &v[..k.min(v.len())];
        accumulate(arch, Block { order: order - 1, dimension: k + 1, packed: inner, v, out });
    }
}

impl WithSimd for Block<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Block { order, dimension, mut packed, v, out } = self;
        let weight = |k: usize| v.get(k).copied().unwrap_or(0.0);
        match order {
            1 => out[0] += v.iter().zip(packed).fold(0.0, |sum, (v, t)| sum + v * t),
            2 => {
                for j in 0..dimension {
                    let (row, rest) = packed.split_at(j + 1);
                    packed = rest;
                    let sum = sweep(simd, &row[..j], &v[..j], [weight(j)], [&mut out[..j]]);
                    out[j] += sum + weight(j) * row[j];
                }
            }
            _ => {
                // Two blocks at a time share their passes over the front of the result.
                for k in (0..dimension).step_by(2) {
                    let paired = k + 1 < dimension;
                    let (first, rest) = packed.split_at((k + 1) * (k + 2) / 2);
                    let (second, rest) =
                        rest.split_at(if paired { (k + 2) * (k + 3) / 2 } else { 0 });
                    packed = rest;
                    if paired {
                        shared_rows(simd, [first, second], k, v, [weight(k), weight(k + 1)], out);
                    }
                    last_rows(simd, first, if paired { k } else { 0 }..k, v, weight(k), out);
                    if paired {
                        last_rows(simd, second, k..k + 1, v, weight(k + 1), out);
                    }
                }
            }
        }
    }
}

/// Of the order-3 block k = `rows.end`, the given rows and then row k.
#[inline(always)]
fn last_rows<S: Simd>(
    simd: S,
    block: &[f64],
    rows: std::ops::Range<usize>,
    v: &[f64],
    weight: f64,
    out: &mut [f64],
) {
    let k = rows.end;
    let (front, own) = out.split_at_mut(k * (k + 1) / 2);
    for j in rows {
        let (row, column) = (&block[j * (j + 1) / 2..][..=j], &mut front[j * (j + 1) / 2..][..=j]);
        let sum =
            sweep(simd, &row[..j], &v[..j], [weight, v[j]], [&mut column[..j], &mut own[..j]]);
        column[j] += weight * row[j];
        own[j] += sum + v[j] * row[j];
    }
    let row = &block[k * (k + 1) / 2..];
    let sum = sweep(simd, &row[..k], &v[..k], [weight], [&mut own[..k]]);
    own[k] += sum + weight * row[k];
}

/// Rows 0 to k − 1 of the order-3 blocks k and k + 1.
#[inline(always)]
fn shared_rows<S: Simd>(
    simd: S,
    blocks: [&[f64]; 2],
    k: usize,
    v: &[f64],
    weights: [f64; 2],
    out: &mut [f64],
) {
    let lanes = size_of::<S::f64s>() / size_of::<f64>();
    let (front, owns) = out.split_at_mut(k * (k + 1) / 2);
    let (own_a, own_b) = owns.split_at_mut(k + 1);
    let (weight_a, weight_b) = (simd.splat_f64s(weights[0]), simd.splat_f64s(weights[1]));
    for j in 0..k {
        let start = j * (j + 1) / 2;
        let (a, b, column) =
            (&blocks[0][start..][..=j], &blocks[1][start..][..=j], &mut front[start..][..=j]);
        let (v, own_a, own_b) = (&v[..=j], &mut own_a[..=j], &mut own_b[..=j]);
        let (mut sum_a, mut sum_b, across) =
            (simd.splat_f64s(0.0), simd.splat_f64s(0.0), simd.splat_f64s(v[j]));
        let inputs =
            S::as_simd_f64s(a).0.iter().zip(S::as_simd_f64s(b).0).zip(S::as_simd_f64s(v).0);
        let owns = S::as_mut_simd_f64s(own_a).0.iter_mut().zip(S::as_mut_simd_f64s(own_b).0);
        for (((&a, &b), &v), (column, (own_a, own_b))) in
            inputs.zip(S::as_mut_simd_f64s(&mut column[..j]).0.iter_mut().zip(owns))
        {
            sum_a = simd.mul_add_e_f64s(a, v, sum_a);
            sum_b = simd.mul_add_e_f64s(b, v, sum_b);
            *column = simd.mul_add_e_f64s(b, weight_b, simd.mul_add_e_f64s(a, weight_a, *column));
            *own_a = simd.mul_add_e_f64s(a, across, *own_a);
            *own_b = simd.mul_add_e_f64s(b, across, *own_b);
        }
        let (mut sum_a, mut sum_b) = (simd.reduce_sum_f64s(sum_a), simd.reduce_sum_f64s(sum_b));
        for i in j - j % lanes..j {
            sum_a += a[i] * v[i];
            sum_b += b[i] * v[i];
            column[i] += weights[0] * a[i] + weights[1] * b[i];
            own_a[i] += v[j] * a[i];
            own_b[i] += v[j] * b[i];
        }
        column[j] += weights[0] * a[j] + weights[1] * b[j];
        own_a[j] += sum_a + v[j] * a[j];
        own_b[j] += sum_b + v[j] * b[j];
    }
}

/// Adds `weights[m] · row` to each `targets[m]`, and returns rowᵀv, in one pass over `row`.
#[inline(always)]
fn sweep<S: Simd, const M: usize>(
    simd: S,
    row: &[f64],
    v: &[f64],
    weights: [f64; M],
    mut targets: [&mut [f64]; M],
) -> f64 {
    let lanes = size_of::<S::f64s>() / size_of::<f64>();
    let body = row.len() - row.len() % lanes;
    let (row_body, v_body) = (S::as_simd_f64s(&row[..body]).0, S::as_simd_f64s(&v[..body]).0);
    let count = row_body.len();
    let v_body = &v_body[..count];
    let bodies = targets.each_mut().map(|t| &mut S::as_mut_simd_f64s(&mut t[..body]).0[..count]);
    let splats = weights.map(|weight| simd.splat_f64s(weight));
    let mut sums = simd.splat_f64s(0.0);
    for i in 0..count {
        let entry = row_body[i];
        sums = simd.mul_add_e_f64s(entry, v_body[i], sums);
        for m in 0..M {
            bodies[m][i] = simd.mul_add_e_f64s(entry, splats[m], bodies[m][i]);
        }
    }
    let mut sum = simd.reduce_sum_f64s(sums);
    for i in body..row.len() {
        sum += row[i] * v[i];
        for m in 0..M {
            targets[m][i] += weights[m] * row[i];
        }
    }
    sum
}
