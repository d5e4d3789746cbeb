//! One run of a paper's method.

use crate::counts::geometric_mean;
use crate::suite::Case;
use jetmin::{Method, Minimizer, Oracle, Report, Status, Supplies};
use rayon::prelude::*;

pub(super) const BUDGET: usize = 3000;

/// A function with its derivatives above `order` withheld.
pub(crate) struct UpTo<F> {
    pub function: F,
    pub order: usize,
}

impl<F: Oracle> Oracle for UpTo<F> {
    fn supplies(&self) -> Supplies {
        Supplies::up_to(self.order)
    }

    fn evaluate(
        &mut self,
        x: &[f64],
        order: usize,
        out: &mut [f64],
    ) -> Result<(), jetmin::Failure> {
        self.function.evaluate(x, order, out)
    }
}

pub(super) fn solve(
    method: impl Into<Method>,
    case: &Case,
    order: usize,
    tolerance: f64,
    budget: usize,
) -> Option<Report> {
    let minimizer = Minimizer::new().method(method).tolerance(tolerance).max_evaluations(budget);
    let report =
        minimizer.minimize(UpTo { function: case.problem.function(), order }, &case.problem.start);
    report.ok().filter(|report| report.status == Status::Converged)
}

/// The points that each case takes to a gradient of 1e-6, if it gets there.
pub(super) fn costs(method: impl Into<Method>, cases: &[Case], order: usize) -> Vec<Option<usize>> {
    costs_within(method.into(), cases, order, BUDGET)
}

pub(super) fn costs_within(
    method: Method,
    cases: &[Case],
    order: usize,
    budget: usize,
) -> Vec<Option<usize>> {
    cases
        .par_iter()
        .map(|case| solve(method, case, order, 1e-6, budget).map(|report| report.calls.points))
        .collect()
}

/// Over the cases that both solve.
pub(super) fn mean_ratio(own: &[Option<usize>], other: &[Option<usize>]) -> f64 {
    geometric_mean(
        own.iter().zip(other).filter_map(|(own, other)| Some((*own)? as f64 / (*other)? as f64)),
    )
}

pub(super) fn solved(costs: &[Option<usize>]) -> String {
    costs.iter().flatten().count().to_string()
}
