//! The builder that users start from: it checks the input, picks a method, and starts its loop.

mod builder;
mod constraint;
mod driver;
mod identity;
mod job;
mod remote;
mod solver;
mod start;

pub use builder::Minimizer;
pub use constraint::Constraint;
pub use remote::{Outputs, Trial};
pub use solver::{Candidate, Solver};
