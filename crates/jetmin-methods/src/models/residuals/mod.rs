//! Least squares, one order above what is supplied: each residual has a quadratic model, and a step
//! minimises the sum of their squares.

mod approach;
mod basis;
mod belief;
mod columns;
mod inner;
mod linear;
mod model;
mod normal;
mod quadrics;
mod secant;
mod source;
mod sparse;
mod tracker;

use super::offer::{Build, Offer, Serves, Situation};
use crate::Strategy;
use crate::run::{Level, Linearisation, Run};
use jetmin_oracle::{LeastSquares, Request};
use model::ResidualModel;
use secant::Secant;
use sparse::SparseModel;
use tracker::Tracker;

/// Above this many variables, a function with other derivatives uses those: a step takes O(n³) time here.
const LARGEST: usize = 1000;
/// Up to this many, a pattern is ignored. The dense models take fewer steps, and give the whole covariance.
const LARGEST_IGNORING_PATTERN: usize = 100;

pub(super) const SPARSE: Offer = Offer {
    strategy: Strategy::SparseJacobians,
    level: Level::Gradients,
    serves: Serves::Unconstrained,
    lacks: |s| {
        let given = s.pattern.is_some() && s.squares.is_some_and(|squares| squares.jacobian);
        (!given).then_some(Request::SparseJacobian)
    },
    suits: |s| s.pattern.is_some() && s.dimension > LARGEST_IGNORING_PATTERN,
    bytes: |s| sparse_bytes(s, 8),
    build: Build::TrustRegion(|run| Box::new(SparseModel::new(squares(run), run))),
};

pub(super) const COLOURED: Offer = Offer {
    strategy: Strategy::ColouredJacobians,
    level: Level::Residuals,
    lacks: RESIDUALS.lacks,
    // The probes of a Jacobian are held together, and there are at least as many as its longest row has entries.
    bytes: |s| {
        let mut lengths = vec![0; s.squares.map_or(0, |squares| squares.count)];
        s.pattern.iter().flat_map(|p| p.entries()).for_each(|[row, _]| lengths[*row] += 1);
        sparse_bytes(s, 8 + lengths.into_iter().max().unwrap_or(0))
    },
    ..SPARSE
};

pub(super) const JACOBIANS: Offer = Offer {
    strategy: Strategy::Jacobians,
    level: Level::Gradients,
    serves: Serves::Both,
    lacks: |s| match s.squares {
        None => Some(Request::Residuals),
        Some(squares) => (!squares.jacobian).then_some(Request::Jacobian),
    },
    suits: |s| s.dimension <= LARGEST && s.sparsity.is_none(),
    bytes: |s| bytes(s, 2 * s.dimension + 6, 4 * s.dimension),
    build: Build::TrustRegion(|run| {
        run.evaluator.linearisation = Some(Linearisation::new(squares(run)));
        Box::new(ResidualModel::new(Secant::new(), run))
    }),
};

pub(super) const RESIDUALS: Offer = Offer {
    strategy: Strategy::Residuals,
    level: Level::Residuals,
    serves: Serves::Both,
    lacks: |s| s.squares.is_none().then_some(Request::Residuals),
    suits: |s| s.dimension <= LARGEST && s.supplies.order == 0,
    bytes: |s| {
        let kept = tracker::capacity(s.squares.map_or(0, |squares| squares.count), s.dimension);
        bytes(s, 2 * s.dimension + kept + 8, 2 * belief::terms(s.dimension))
    },
    build: Build::TrustRegion(|run| {
        Box::new(ResidualModel::new(Tracker::new(squares(run), run.setup.dimension), run))
    }),
};

fn squares(run: &Run) -> LeastSquares {
    run.evaluator.gateway.oracle().least_squares().unwrap_or(LeastSquares::new(0))
}

/// For this many vectors of residuals, and the entries of the pattern.
fn sparse_bytes(situation: &Situation, vectors: usize) -> u128 {
    let entries = situation.pattern.map_or(0, |pattern| pattern.entries().len());
    bytes(situation, vectors, 0) + 80 * entries as u128 + situation.vectors(20)
}

/// For this many vectors of residuals, and a few square matrices of this size.
fn bytes(situation: &Situation, vectors: usize, size: usize) -> u128 {
    let count = situation.squares.map_or(0, |squares| squares.count);
    8 * (count as u128 * vectors as u128 + (size as u128).pow(2))
}
