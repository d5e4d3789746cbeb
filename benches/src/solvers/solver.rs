//! What a solver must do to take part.

use crate::{Level, Task};

/// A solver to compare.
pub trait Solver: Sync {
    /// The name to show. It is treated as plain text everywhere.
    fn name(&self) -> String;

    /// Whether it takes part at this level, on problems with or without bounds.
    fn supports(&self, level: Level, bounded: bool) -> bool;

    /// Minimises until a call returns [`Done`](crate::Done), with its own tolerances too tight to stop it first.
    /// A panic counts as giving up.
    fn solve(&self, task: &Task);
}

/// Runs a solver, and takes a panic as giving up.
pub(crate) fn attempt(solver: &dyn Solver, task: &Task) {
    let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| solver.solve(task)));
}
