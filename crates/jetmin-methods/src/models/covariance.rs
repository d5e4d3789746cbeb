//! The covariance matrix of a Gaussian process at the paid points, as its Cholesky factor.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par};
use jetmin_tensor::vector::{add_scaled, dot};

/// L, where the covariance is LLᵀ.
pub(crate) struct Covariance(Mat<f64>);

impl Covariance {
    /// From the matrix's lower triangle. `None` unless it is positive definite.
    pub fn new(mut lower: Mat<f64>) -> Option<Self> {
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(
            lower.nrows(),
            Par::Seq,
            Default::default(),
        ));
        let stack = MemStack::new(&mut memory);
        cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, stack, Default::default())
            .ok()?;
        Some(Self(lower))
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.0.nrows()).map(|j| self.0[(j, j)].ln()).sum::<f64>()
    }

    /// Replaces `v` with L⁻¹v.
    pub fn whiten(&self, v: &mut [f64]) {
        for j in 0..v.len() {
            let (column, (done, rest)) = (self.0.col_as_slice(j), v.split_at_mut(j + 1));
            done[j] /= column[j];
            add_scaled(rest, -done[j], &column[j + 1..]);
        }
    }

    /// The same for each column.
    pub fn whiten_columns(&self, columns: &mut Mat<f64>) {
        solve_lower_triangular_in_place(self.0.as_ref(), columns.as_mut(), Par::Seq);
    }

    /// Replaces `v` with L⁻ᵀv, which turns whitened data into the weights of their covariances.
    pub fn weigh(&self, v: &mut [f64]) {
        for j in (0..v.len()).rev() {
            let column = self.0.col_as_slice(j);
            v[j] = (v[j] - dot(&column[j + 1..], &v[j + 1..])) / column[j];
        }
    }
}
