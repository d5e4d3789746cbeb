//! The names of the default method's forms.

use serde::{Deserialize, Serialize};

/// Where the default method gets its curvature from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Strategy {
    /// The dense Hessian.
    DenseHessian,
    /// The sparse Hessian.
    SparseHessian,
    /// A sparse Hessian estimated from a few gradients, given its pattern.
    ColouredHessian,
    /// Products with the Hessian, in the Lanczos process.
    HessianProducts,
    /// The same, with each product estimated from one gradient.
    GradientDifferences,
    /// A BFGS matrix with a long memory.
    QuasiNewton,
    /// A BFGS matrix with a short memory, for many variables.
    LimitedMemory,
    /// A BFGS matrix, on gradients estimated from values by differences. It takes more evaluations than
    /// [`Interpolation`](Self::Interpolation), and less time of its own, which suits a very cheap function.
    Values,
    /// The Jacobian of a sum of squares, and secant estimates of the residuals' second derivatives.
    Jacobians,
    /// Residuals alone, from which both derivatives are estimated.
    Residuals,
    /// A quadratic fitted to the values so far, at one evaluation a step. Differences take over if it stops gaining.
    /// It takes no penalty or subproblem solver, and gives way to differences at the edge of a set other than bounds.
    Interpolation,
    /// The sparse Jacobian of a sum of squares.
    SparseJacobians,
    /// A sparse Jacobian estimated from a few evaluations, given its pattern.
    ColouredJacobians,
}

impl std::fmt::Display for Strategy {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::DenseHessian => "dense Hessians",
            Self::SparseHessian => "sparse Hessians",
            Self::ColouredHessian => "sparse Hessians from gradients",
            Self::HessianProducts => "Hessian products",
            Self::GradientDifferences => "Hessian products from gradients",
            Self::QuasiNewton => "quasi-Newton curvature",
            Self::LimitedMemory => "limited-memory curvature",
            Self::Values => "values only",
            Self::Jacobians => "Jacobians",
            Self::Residuals => "residuals only",
            Self::Interpolation => "a quadratic fitted to values",
            Self::SparseJacobians => "sparse Jacobians",
            Self::ColouredJacobians => "sparse Jacobians from residuals",
        })
    }
}
