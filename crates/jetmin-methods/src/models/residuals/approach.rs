//! Going only part of the way to a bound, until the steps show that it binds.
//!
//! A bound of a fit often marks where its model degenerates: a term with no amplitude, or a time constant beyond the
//! data. An early step that lands there loses the slope that would lead back.

use crate::run::{Point, Run};
use jetmin_subproblem::Bounds;

/// The share of its way to a bound that a variable keeps.
const KEPT: f64 = 0.5;
/// A bound binds once this many accepted steps in a row were held back from it. More finds the better minimum
/// a little oftener, at a point each where the bound does bind.
const PRESSES: usize = 2;
/// A bound within this share of a variable's size is met at once.
const NEAR: f64 = 1e-3;

/// The steps in a row that have headed for this bound.
#[derive(Clone, Copy, Default)]
struct Pressure {
    bound: f64,
    steps: usize,
}

pub(super) struct Approach {
    /// On each variable: after the latest accepted step, and if the latest proposal is accepted too.
    accepted: Vec<Pressure>,
    proposed: Vec<Pressure>,
}

impl Approach {
    pub fn new(n: usize) -> Self {
        Self { accepted: vec![Pressure::default(); n], proposed: vec![Pressure::default(); n] }
    }

    /// Takes in a proposal, and returns narrower bounds if it goes too near one that has not been shown to bind.
    pub fn review(&mut self, run: &Run, Point { x, .. }: &Point, step: &[f64]) -> Option<Bounds> {
        let bounds = run.setup.composite.bounds().filter(|_| run.setup.composite.is_separable())?;
        let steps = |i: usize, bound: f64| {
            if self.accepted[i].bound == bound { self.accepted[i].steps } else { 0 }
        };
        let limit = |i: usize, bound: f64| {
            let is_near = (x[i] - bound).abs() <= NEAR * run.scales.size(i, x[i]);
            if is_near || bound.is_infinite() || steps(i, bound) >= PRESSES {
                bound
            } else {
                bound + KEPT * (x[i] - bound)
            }
        };
        let mut is_held = false;
        for i in 0..x.len() {
            let bound = if step[i] < 0.0 { bounds.lower()[i] } else { bounds.upper()[i] };
            let presses = step[i].abs() > (1.0 - KEPT) * (bound - x[i]).abs();
            self.proposed[i] =
                Pressure { bound, steps: if presses { steps(i, bound) + 1 } else { 0 } };
            is_held |= presses && limit(i, bound) != bound;
        }
        let limits = |side: &[f64]| (0..x.len()).map(|i| limit(i, side[i])).collect::<Vec<f64>>();
        is_held.then(|| Bounds::new(&limits(bounds.lower()), &limits(bounds.upper())))
    }

    /// The latest proposal has been accepted.
    pub fn accept(&mut self) {
        self.accepted.clone_from(&self.proposed);
    }
}
