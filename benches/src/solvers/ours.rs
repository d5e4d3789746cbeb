//! jetmin, as a solver to compare.

use super::solver::Solver;
use crate::{Level, Task};
use jetmin::{Failure, Function, Minimizer};

/// The name of jetmin's default method in the results.
pub(crate) const OURS: &str = "jetmin";

/// jetmin's default method. It is counted with its default settings, to its own ending. It is timed
/// as the peers are, with no tolerance to stop it first.
pub(crate) struct Jetmin;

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
        let mut minimizer = Minimizer::new();
        if !task.run_to_the_end() {
            minimizer = minimizer.tolerance(0.0);
        }
        if let Some(bounds) = &task.bounds {
            minimizer = minimizer.bounds(&bounds.lower, &bounds.upper);
        }
        // An error means that the start already ended the run.
        if let Ok(report) = minimizer.minimize(function, &task.start) {
            task.note_report(report);
        }
    }
}
