//! The solvers that are run live.

mod adapter;
mod argmin;
mod basin;
mod ours;
mod solver;

pub(crate) use ours::{Jetmin, OURS};
pub use solver::Solver;
pub(crate) use solver::attempt;

/// The solvers of argmin and basin.
pub(crate) fn peers() -> Vec<Box<dyn Solver>> {
    let basin = basin::Basin::ALL.into_iter().map(|peer| Box::new(peer) as Box<dyn Solver>);
    basin
        .chain(argmin::Argmin::ALL.into_iter().map(|peer| Box::new(peer) as Box<dyn Solver>))
        .collect()
}
