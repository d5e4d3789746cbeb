//! Least squares, one order above what is supplied: each residual has a quadratic model, and a step
//! minimises the sum of their squares.

mod approach;
mod basis;
mod belief;
mod inner;
mod linear;
mod model;
mod quadrics;
mod secant;
mod source;
mod tracker;

use super::offer::{Build, Offer, Serves, Situation};
use crate::Strategy;
use crate::run::{Level, Linearisation, Run};
use jetmin_oracle::{LeastSquares, Request};
use model::ResidualModel;
use secant::Secant;
use tracker::Tracker;

/// Above this many variables, a function with other derivatives uses those: a step takes O(n³) time here.
const LARGEST: usize = 1000;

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

/// For this many vectors of residuals, and a few square matrices of this size.
fn bytes(situation: &Situation, vectors: usize, size: usize) -> u128 {
    let count = situation.squares.map_or(0, |squares| squares.count);
    8 * (count as u128 * vectors as u128 + (size as u128).pow(2))
}
