//! How a model presents itself to the chooser.

use super::model::Model;
use crate::Strategy;
use crate::run::{Level, Run};
use jetmin_oracle::{JacobianPattern, LeastSquares, Request, Sparsity, Supplies};

const LONG_TRAIL: usize = 60;
const LARGEST_WITH_LONG_TRAIL: usize = 300;
const SHORT_TRAIL: usize = 3;

/// What is known of a problem before its first evaluation.
pub(crate) struct Situation<'a> {
    pub dimension: usize,
    pub supplies: Supplies,
    pub squares: Option<LeastSquares>,
    pub sparsity: Option<&'a Sparsity>,
    pub pattern: Option<&'a JacobianPattern>,
    pub preconditioned: bool,
    /// Whether there are general constraints.
    pub constrained: bool,
    /// Whether there is no penalty, and the steps are ours to solve for.
    pub plain: bool,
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

impl Serves {
    pub fn includes(self, constrained: bool) -> bool {
        self != if constrained { Self::Unconstrained } else { Self::Constrained }
    }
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
    pub build: Build,
}

/// How to make a model, and which kind of step it takes.
#[derive(Clone, Copy)]
pub(crate) enum Build {
    /// One trial for each step, for a model that is cheap to move.
    TrustRegion(fn(&mut Run) -> Box<dyn Model>),
    /// A search along each step, for a model that is dear to move.
    LineSearch(fn(&mut Run) -> Box<dyn Model>),
    /// The quadratic fitted to values, which learns from every point and keeps a region of its own.
    Interpolation,
}

/// The most points that the trail keeps. More of them explain more of the last slope, and take memory.
pub(crate) fn trail_length(n: usize) -> usize {
    if n <= LARGEST_WITH_LONG_TRAIL { LONG_TRAIL.min(4 * n + 10) } else { SHORT_TRAIL }
}
