//! What is asked of a step, and what a model says of it.

use crate::run::Point;
use jetmin_subproblem::Outcome as Solved;
use jetmin_tensor::vector::{dot, norm};

/// What a step is asked to be.
#[derive(Clone, Copy)]
pub(crate) struct StepRequest<'a> {
    pub center: &'a Point,
    /// Δ: the step is to be at most about this long.
    pub radius: f64,
    pub solver: Whose,
    /// Set if the buffer still holds a step that has just been rejected.
    pub rejected: Option<Rejected>,
}

/// A rejected step. A model may cut it to `fraction`, if that is cheaper than solving again and as good.
#[derive(Clone, Copy)]
pub(crate) struct Rejected {
    pub proposal: Proposal,
    pub fraction: f64,
}

/// Whose subproblem solver to use.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Whose {
    /// The user's, if there is one.
    Users,
    /// Ours, for judging convergence.
    Own,
}

/// What the model says of the step that it has written.
#[derive(Clone, Copy, Default)]
pub(crate) struct Proposal {
    /// The decrease that it predicts.
    pub predicted: f64,
    /// σ; 0 if the step is the model's own minimiser.
    pub regularization: f64,
    /// sᵀHs, if the model has the function's own Hessian. A step that ends on a slope can then be extended.
    pub curvature: Option<f64>,
}

impl Proposal {
    pub(super) fn new(solved: Solved, step: &[f64]) -> Self {
        let regularization = if solved.shift > 0.0 { solved.shift / norm(step) } else { 0.0 };
        Self { predicted: solved.decrease, regularization, curvature: None }
    }

    /// The proposal for `fraction` of a step on a plain quadratic.
    pub(super) fn shortened(self, gradient: &[f64], step: &[f64], fraction: f64) -> Self {
        let slope = -dot(gradient, step);
        let predicted = fraction * (slope + fraction * (self.predicted - slope));
        let regularization =
            self.regularization.max(slope.abs() * (1.0 - fraction) / norm(step).powi(3))
                / (fraction * fraction);
        Self { predicted, regularization, curvature: None }
    }
}

/// How a quadratic is solved.
#[derive(Clone, Copy)]
pub(super) struct Handling {
    /// The accuracy for an iterative solver.
    pub residual: f64,
    /// Whether products are cheap enough for a user's solver to be handed the whole matrix.
    pub dense: bool,
}
