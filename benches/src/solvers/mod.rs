//! The solvers that are run live.

mod argmin;
mod basin;

use crate::{Done, Level, Task};
use jetmin::{Failure, Function, Minimizer};

/// A solver to compare.
pub trait Solver: Sync {
    /// The name to show. It is treated as plain text everywhere.
    fn name(&self) -> String;

    /// Whether it takes part at this level, on problems with or without bounds.
    fn supports(&self, level: Level, bounded: bool) -> bool;

    /// Minimises until a call returns [`Done`], with its own tolerances too tight to stop it first.
    /// A panic counts as giving up.
    fn solve(&self, task: &Task);
}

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

/// The solvers of argmin and basin.
pub(crate) fn peers() -> Vec<Box<dyn Solver>> {
    let basin = basin::Basin::ALL.into_iter().map(|peer| Box::new(peer) as Box<dyn Solver>);
    basin
        .chain(argmin::Argmin::ALL.into_iter().map(|peer| Box::new(peer) as Box<dyn Solver>))
        .collect()
}

/// Runs a solver, and takes a panic as giving up.
pub(crate) fn attempt(solver: &dyn Solver, task: &Task) {
    let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| solver.solve(task)));
}

/// A task as the peers need it: with forward differences where it has no gradient.
struct Adapter<'t, 'a> {
    task: &'t Task<'a>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// The latest value and its point, so that a difference does not pay for its centre again.
    latest: std::cell::RefCell<Option<Evaluated>>,
    repeats: std::cell::Cell<u64>,
}

struct Evaluated {
    x: Vec<f64>,
    value: f64,
}

impl<'t, 'a> Adapter<'t, 'a> {
    fn new(task: &'t Task<'a>) -> Self {
        let (lower, upper) = task.bounds.clone().map(|b| (b.lower, b.upper)).unwrap_or_default();
        Self { task, lower, upper, latest: None.into(), repeats: 0.into() }
    }

    fn value(&self, x: &[f64]) -> Result<f64, Done> {
        if self.task.level != Level::Values {
            return self.task.value(x);
        }
        if let Some(latest) = self.latest.borrow().as_ref().filter(|latest| latest.x == x) {
            // A solver that keeps asking for this point must still be stopped.
            self.repeats.set(self.repeats.get() + 1);
            return if self.repeats.get() > MOST_ITERATIONS { Err(Done) } else { Ok(latest.value) };
        }
        let value = self.task.value(x)?;
        self.latest.replace(Some(Evaluated { x: x.to_vec(), value }));
        Ok(value)
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>, Done> {
        let mut out = vec![0.0; x.len()];
        self.gradient_into(x, &mut out).map(|()| out)
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Done> {
        if self.task.level != Level::Values {
            return self.task.gradient(x, out);
        }
        let (centre, mut moved) = (self.value(x)?, x.to_vec());
        for i in 0..x.len() {
            let step = 1.5e-8 * x[i].abs().max(1.0);
            moved[i] += if self.upper.get(i).is_some_and(|&upper| x[i] + step > upper) {
                -step
            } else {
                step
            };
            out[i] = (self.task.value(&moved)? - centre) / (moved[i] - x[i]);
            moved[i] = x[i];
        }
        Ok(())
    }

    fn hessian(&self, x: &[f64]) -> Result<Vec<f64>, Done> {
        let mut out = vec![0.0; x.len() * x.len()];
        self.task.hessian(x, &mut out).map(|()| out)
    }
}

/// More than any budget allows, so that it only ends a peer that spins without evaluating.
const MOST_ITERATIONS: u64 = 20_000;
