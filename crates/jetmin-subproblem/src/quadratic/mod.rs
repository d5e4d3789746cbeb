//! Global minimisers of gᵀs + ½sᵀHs with a [`Regularizer`], for each way of holding H.
//!
//! A step s is a global minimiser exactly when (H + λI)s = −g and H + λI is positive
//! semidefinite, for the shift λ ≥ 0 that the regulariser assigns to ‖s‖.

mod cholesky;
mod dense;
mod eigen;
mod lanczos;
mod secular;
mod sparse;
mod tridiagonal;

pub use dense::DenseQuadratic;
pub use eigen::Eigen;
pub use lanczos::{Lanczos, Operator};
pub use sparse::SparseQuadratic;

use crate::Regularizer;

/// The parts of a regularised quadratic other than its matrix.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Problem<'a> {
    /// g. It must be finite, and 0 where a variable is not free.
    pub gradient: &'a [f64],
    /// What holds the step back.
    pub regularizer: Regularizer,
    /// The variables that may move; `None` for all.
    pub free: Option<&'a [bool]>,
    /// The length already spent on other variables: the regulariser sees √(‖s‖² + offset²).
    pub offset: f64,
    /// Added to the diagonal of H.
    pub ridge: f64,
    /// The fraction by which the step may miss a radius. Some slack saves factorisations.
    pub slack: f64,
    /// The residual, relative to ‖g‖, at which an iterative solver may stop.
    pub residual: f64,
}

impl<'a> Problem<'a> {
    /// The problem in all variables, to be solved to full accuracy.
    pub fn new(gradient: &'a [f64], regularizer: Regularizer) -> Self {
        Self {
            gradient,
            regularizer,
            free: None,
            offset: 0.0,
            ridge: 0.0,
            slack: 0.0,
            residual: 1e-12,
        }
    }

    /// The length that the regulariser sees for a step of the free variables.
    fn length(&self, own: f64) -> f64 {
        if self.offset == 0.0 { own } else { own.hypot(self.offset) }
    }

    /// What is left of a total `length` for the free variables.
    fn room(&self, length: f64) -> f64 {
        if self.offset == 0.0 {
            return length;
        }
        ((length - self.offset).max(0.0) * (length + self.offset)).sqrt()
    }
}

/// What a solver knows about its step s.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Solution {
    /// λ. It is 0 when the regulariser did not hold the step back.
    pub shift: f64,
    /// sᵀHs.
    pub curvature: f64,
}

/// A symmetric matrix H that can minimise a regularised quadratic.
pub trait Quadratic {
    /// Writes H·v.
    fn apply(&mut self, v: &[f64], out: &mut [f64]);

    /// Writes the minimiser to `step`. The step is 0 if the data are not finite.
    fn minimize(&mut self, problem: &Problem, step: &mut [f64]) -> Solution;

    /// H itself, if it is stored in full.
    fn dense(&self) -> Option<&jetmin_tensor::SymmetricTensor> {
        None
    }

    /// Replaces `v` with (H + λI)⁻¹v, for the free variables and the shift of the latest
    /// [`minimize`](Self::minimize), with no new factorisation. Returns false if it cannot.
    fn solve_shifted(&mut self, v: &mut [f64]) -> bool {
        let _ = v;
        false
    }
}

/// Remembers a set of free variables; empty stands for all. Returns whether it changed.
fn update_face(face: &mut Vec<bool>, free: Option<&[bool]>) -> bool {
    let free = free.filter(|free| free.contains(&false)).unwrap_or_default();
    let changed = face != free;
    if changed {
        face.clear();
        face.extend_from_slice(free);
    }
    changed
}

fn zero_fixed(face: &[bool], v: &mut [f64]) {
    v.iter_mut().zip(face).filter(|(_, free)| !**free).for_each(|(v, _)| *v = 0.0);
}
