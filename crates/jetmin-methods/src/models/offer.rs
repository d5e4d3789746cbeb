//! How a model presents itself to the chooser.

use super::local_model::LocalModel;
use crate::Strategy;
use crate::run::{Level, Run};
use jetmin_oracle::{LeastSquares, Request, Sparsity, Supplies};

/// What is known of a problem before its first evaluation.
pub(crate) struct Situation<'a> {
    pub dimension: usize,
    pub supplies: Supplies,
    pub squares: Option<LeastSquares>,
    pub sparsity: Option<&'a Sparsity>,
    pub preconditioned: bool,
    /// Whether there are general constraints.
    pub constrained: bool,
    /// Whether there is no penalty, and the steps are ours to solve for.
    pub plain: bool,
    /// Whether the points of a batch are evaluated side by side.
    pub parallel: bool,
}

impl Situation<'_> {
    /// The bytes in this many vectors of the problem's size.
    pub fn vectors(&self, count: usize) -> u128 {
        8 * count as u128 * self.dimension as u128
    }

    /// The lowest derivative up to `order` that the function lacks.
    pub fn lacks_order(&self, order: usize) -> Option<Request> {
        (self.supplies.order < order).then(|| Request::Derivative(self.supplies.order + 1))
    }
}

/// The problems that a model can take: those with general constraints, or without.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Serves {
    Both,
    Constrained,
    Unconstrained,
}

pub(crate) struct Offer {
    /// The name in settings and reports.
    pub strategy: Strategy,
    pub level: Level,
    pub serves: Serves,
    /// What the model needs and the function does not supply.
    pub lacks: fn(&Situation) -> Option<Request>,
    /// Whether to choose it unasked.
    pub suits: fn(&Situation) -> bool,
    /// Its memory, apart from a Lanczos basis and sparse factors, which get a share of the limit.
    pub bytes: fn(&Situation) -> u128,
    pub build: fn(&mut Run) -> Box<dyn LocalModel>,
}
