//! What a method knows of a sum of squares before it calls it.

use super::loss::Loss;
use jetmin_tensor::vector::{all_finite, dot, scale};

/// Describes a function whose value is Σ rᵢ², or the sum of a loss. Start from
/// [`new`](Self::new) and set the rest.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct LeastSquares {
    /// m, the number of residuals.
    pub count: usize,
    /// Whether [`Oracle::jacobian`](crate::Oracle::jacobian) works.
    pub jacobian: bool,
    /// Whether the residuals come divided by their known standard deviations, so that the
    /// covariance of a fit is not rescaled by their scatter.
    pub weighted: bool,
    /// What stands in for the square.
    pub loss: Option<Loss>,
}

impl LeastSquares {
    /// This many plain residuals, with no Jacobian.
    pub fn new(count: usize) -> Self {
        Self { count, jacobian: false, weighted: false, loss: None }
    }

    /// The function's value, given its residuals.
    pub fn value(self, residuals: &[f64]) -> f64 {
        match self.loss {
            // A bounded loss must not hide an infinite residual.
            Some(loss) if all_finite(residuals) => {
                residuals.iter().map(|&r| loss.soften(r).residual.powi(2)).sum()
            }
            _ => dot(residuals, residuals),
        }
    }

    /// The derivative of the value by one residual.
    pub fn pull(self, residual: f64) -> f64 {
        2.0 * self.loss.map(|loss| loss.soften(residual)).map_or(residual, |s| s.residual * s.slope)
    }
}

/// Divides each row by its standard deviation.
pub(crate) fn weigh(rows: &mut [f64], sigma: &[f64]) {
    match rows.len().checked_div(sigma.len()) {
        None | Some(0) => {}
        Some(width) => rows.chunks_mut(width).zip(sigma).for_each(|(row, s)| scale(row, 1.0 / s)),
    }
}
