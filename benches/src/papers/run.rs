//! One run of a paper's method.

use crate::suite::Case;
use jetmin::{Function, Method, Minimizer, Oracle, Report, Status, Supplies};

pub(super) const BUDGET: usize = 3000;

/// A function with its derivatives above `order` withheld.
struct UpTo<'a> {
    function: Function<'a>,
    order: usize,
}

impl Oracle for UpTo<'_> {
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
