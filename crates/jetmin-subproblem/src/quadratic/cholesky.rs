//! Cholesky factors of a shifted dense matrix.

use super::secular::Shifted;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{Mat, Par};
use jetmin_tensor::packing::{self, matrix_position};
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// Up to this size, plain loops on the packed matrix beat the set-up of faer's blocked kernel.
const SMALL: usize = 24;

/// Room for the factors of any matrix up to a given size.
pub(super) struct Factors {
    /// The rows of L, with the reciprocal of each diagonal entry.
    small: Vec<f64>,
    large: Mat<f64>,
    scratch: MemBuffer,
}

impl Factors {
    pub fn new(dimension: usize) -> Self {
        let large = if dimension > SMALL { dimension } else { 0 };
        Self {
            small: vec![0.0; packing::len(2, dimension.min(SMALL))],
            large: Mat::zeros(large, large),
            scratch: MemBuffer::new(cholesky_in_place_scratch::<f64>(
                large,
                Par::Seq,
                Default::default(),
            )),
        }
    }
}

/// A packed matrix with its factors.
pub(super) struct Cholesky<'a> {
    pub packed: &'a [f64],
    pub dimension: usize,
    pub factors: &'a mut Factors,
}

impl Cholesky<'_> {
    fn factor_small(&mut self, shift: f64) -> bool {
        let mut start = 0;
        for j in 0..self.dimension {
            let (above, row) = self.factors.small[..start + j + 1].split_at_mut(start);
            row.copy_from_slice(&self.packed[start..=start + j]);
            forward(above, &mut row[..j]);
            let pivot = row[j] + shift - short_dot(&row[..j], &row[..j]);
            if !(pivot > 0.0) {
                return false;
            }
            row[j] = 1.0 / pivot.sqrt();
            start += j + 1;
        }
        true
    }

    fn factor_large(&mut self, shift: f64) -> bool {
        let n = self.dimension;
        let Factors { large, scratch, .. } = &mut *self.factors;
        // The packed rows become columns; a few rows at a time keeps both sides in cache.
        for top in (0..n).step_by(32) {
            let bottom = n.min(top + 32);
            for column in 0..bottom {
                let first = top.max(column);
                let mut at = matrix_position(column, first);
                for (row, entry) in
                    (first..).zip(&mut large.col_as_slice_mut(column)[first..bottom])
                {
                    *entry = self.packed[at];
                    at += row + 1;
                }
            }
        }
        (0..n).for_each(|i| large[(i, i)] += shift);
        let (corner, stack) = (large.submatrix_mut(0, 0, n, n), MemStack::new(scratch));
        cholesky_in_place(corner, Default::default(), Par::Seq, stack, Default::default()).is_ok()
    }
}

#[inline]
fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// Solves with the leading rows of a small factor.
#[inline]
fn forward(mut rows: &[f64], v: &mut [f64]) {
    for i in 0..v.len() {
        let (row, rest) = rows.split_at(i + 1);
        v[i] = (v[i] - short_dot(&row[..i], v)) * row[i];
        rows = rest;
    }
}

impl Shifted for Cholesky<'_> {
    fn factor(&mut self, shift: f64) -> bool {
        if self.dimension <= SMALL { self.factor_small(shift) } else { self.factor_large(shift) }
    }

    fn solve(&mut self, v: &mut [f64]) {
        let n = self.dimension;
        if n <= SMALL {
            forward(&self.factors.small, v);
            for i in (0..n).rev() {
                let row = &self.factors.small[matrix_position(0, i)..][..=i];
                let solved = v[i] * row[i];
                v[i] = solved;
                v[..i].iter_mut().zip(row).for_each(|(v, entry)| *v -= solved * entry);
            }
            return;
        }
        let column = |j: usize| &self.factors.large.col_as_slice(j)[j..n];
        for j in 0..n {
            v[j] /= column(j)[0];
            let solved = v[j];
            add_scaled(&mut v[j + 1..], -solved, &column(j)[1..]);
        }
        for j in (0..n).rev() {
            v[j] = (v[j] - dot(&v[j + 1..], &column(j)[1..])) / column(j)[0];
        }
    }

    fn smallest_diagonal(&self) -> f64 {
        (0..self.dimension)
            .map(|i| self.packed[matrix_position(i, i)])
            .fold(f64::INFINITY, f64::min)
    }

    fn norm_bound(&self) -> f64 {
        std::f64::consts::SQRT_2 * norm(self.packed)
    }
}
