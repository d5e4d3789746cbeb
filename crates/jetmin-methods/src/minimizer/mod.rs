//! The builder that users start from: it checks the input, picks a method, and starts its loop.

mod attempt;
mod builder;
mod constraint;
mod driver;
mod ending;
mod identity;
mod job;
mod plan;
mod remote;
mod search;
mod solver;
mod spread;
mod start;

pub use builder::Minimizer;
pub use constraint::Constraint;
pub use remote::{Outputs, Trial};
pub use solver::{Candidate, Solver};
