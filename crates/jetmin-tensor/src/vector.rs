//! Vectorised operations on slices, shared by the jetmin crates.

use pulp::{Arch, Simd, WithSimd};

/// Below this length, choosing an instruction set costs more than it saves.
const SHORT: usize = 16;

/// aᵀb.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    if a.len() < SHORT {
        a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
    } else {
        Arch::new().dispatch(Dot { a, b })
    }
}

/// y += factor · x.
#[inline]
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    assert_eq!(x.len(), y.len());
    let short = x.len() < SHORT;
    let mut run = || y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
    if short { run() } else { Arch::new().dispatch(run) }
}

/// Σ weightₖ·vectorₖ.
pub fn combine(vectors: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; vectors.first().map_or(0, Vec::len)];
    vectors.iter().zip(weights).for_each(|(vector, &weight)| add_scaled(&mut sum, weight, vector));
    sum
}

/// y = factor · x.
#[inline]
pub fn set_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    assert_eq!(x.len(), y.len());
    y.iter_mut().zip(x).for_each(|(y, x)| *y = factor * x);
}

/// out = a − b.
#[inline]
pub fn set_difference(out: &mut [f64], a: &[f64], b: &[f64]) {
    assert!(out.len() == a.len() && a.len() == b.len());
    out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (a, b))| *out = a - b);
}

/// x *= factor.
#[inline]
pub fn scale(x: &mut [f64], factor: f64) {
    x.iter_mut().for_each(|x| *x *= factor);
}

/// The Euclidean norm, free of overflow and underflow in the squares.
#[inline]
pub fn norm(x: &[f64]) -> f64 {
    let squares = dot(x, x);
    if squares.is_nan() || (1e-280..1e280).contains(&squares) {
        return squares.sqrt();
    }
    let largest = max_abs(x);
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * x.iter().map(|x| (x / largest).powi(2)).sum::<f64>().sqrt()
}

/// ‖a − b‖.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + (a - b) * (a - b)).sqrt()
}

/// The largest magnitude among the entries that are not NaN.
pub fn max_abs(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |largest, x| if x.abs() > largest { x.abs() } else { largest })
}

/// Whether no entry is NaN or infinite.
#[inline]
pub fn all_finite(x: &[f64]) -> bool {
    // The sum of squares is vectorised, and settles it unless it overflows.
    dot(x, x).is_finite() || x.iter().all(|x| x.is_finite())
}

struct Dot<'a> {
    a: &'a [f64],
    b: &'a [f64],
}

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (a, a_tail) = S::as_simd_f64s(self.a);
        let (b, b_tail) = S::as_simd_f64s(self.b);
        let (a_blocks, a) = a.as_chunks::<4>();
        let (b_blocks, b) = b.as_chunks::<4>();
        // Four running sums hide the latency of the multiply-add.
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for k in 0..4 {
                sums[k] = simd.mul_add_e_f64s(a[k], b[k], sums[k]);
            }
        }
        let mut sum =
            simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
        for (&a, &b) in a.iter().zip(b) {
            sum = simd.mul_add_e_f64s(a, b, sum);
        }
        a_tail.iter().zip(b_tail).fold(simd.reduce_sum_f64s(sum), |sum, (a, b)| sum + a * b)
    }
}
