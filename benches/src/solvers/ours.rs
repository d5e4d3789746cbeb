//! jetmin, as a solver to compare.

use super::solver::Solver;
use crate::{Level, Task};
use jetmin::{Failure, Function, Minimizer};

/// The name of jetmin's default method in the results.
pub(crate) const OURS: &str = "jetmin";

/// jetmin's default method, with no tolerance of its own.
pub(crate) struct Jetmin {
    minimizer: Minimizer,
}

impl Default for Jetmin {
    fn default() -> Self {
        Self { minimizer: Minimizer::new().tolerance(0.0) }
    }
}

impl Solver for Jetmin {
    fn name(&self) -> String {
        OURS.into()
    }

    fn supports(&self, _: Level, _: bool) -> bool {
        true
    }

    fn solve(&self, task: &Task) {
        let mut function = Function::try_new(|x| task.value(x).map_err(Failure::stop));
        if task.level != Level::Values {
            function = function.try_gradient(|x, out| Ok(task.gradient(x, out)?));
        }
        if task.level == Level::Hessians {
            function = match task.as_large() {
                Some(problem) => {
                    function.hessian_product(|x, v, out| problem.hessian_product(x, v, out))
                }
                None => function.try_hessian(|x, out| Ok(task.hessian(x, out)?)),
            };
        }
        // The meter has the result; an error means that the start already ended the run.
        let _ = match &task.bounds {
            Some(bounds) => self
                .minimizer
                .clone()
                .bounds(&bounds.lower, &bounds.upper)
                .minimize(function, &task.start),
            None => self.minimizer.minimize(function, &task.start),
        };
    }
}
