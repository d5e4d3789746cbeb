//! The solvers, on a plain closure.

use crate::Done;
use basin::{CostFunction, Executor, Newuoa};
use jetmin::{Function, Minimizer, Report, Strategy};
use std::cell::Cell;

pub(super) type Closure<'a> = &'a dyn Fn(&[f64]) -> f64;

pub(super) fn ours(
    f: Closure,
    x0: &[f64],
    budget: usize,
    strategy: Option<Strategy>,
) -> Option<Report> {
    let minimizer = Minimizer::new().max_evaluations(budget);
    strategy.into_iter().fold(minimizer, Minimizer::strategy).minimize(Function::new(f), x0).ok()
}

struct Budgeted<'a> {
    f: Closure<'a>,
    left: Cell<usize>,
}

impl CostFunction for Budgeted<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Done;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Done> {
        self.left.set(self.left.get().checked_sub(1).ok_or(Done)?);
        Ok((self.f)(x))
    }
}

/// A panic counts as giving up.
pub(super) fn newuoa(f: Closure, x0: &[f64], budget: usize) {
    let (problem, solver) =
        (Budgeted { f, left: Cell::new(budget) }, Newuoa::new().with_final_radius(1e-14));
    let run = || {
        Executor::from_start(problem, solver, x0.to_vec())
            .max_iter(10 * budget as u64)
            .run()
            .is_ok()
    };
    let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run));
}
