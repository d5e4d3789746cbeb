//! Test problems for minimisers, with known answers.
//!
//! ```
//! use jetmin_problems::Mgh;
//!
//! let problem = Mgh::Rosenbrock.problem();
//! assert!((problem.value(&problem.start) - 24.2).abs() < 1e-12);
//! let function = problem.function(); // with derivatives of every order
//!
//! let larger = Mgh::ExtendedRosenbrock.with_dimension(100).unwrap();
//! assert_eq!(larger.value(&[1.0; 100]), 0.0);
//! ```

pub mod applications;
pub mod constrained;
mod control;
pub mod degenerate;
pub mod jobs;
pub mod large;
mod mgh;
mod nist;
mod problem;
mod real;
mod slow;

pub use control::Control;
pub use mgh::Mgh;
pub use nist::{Dataset, Nist};
pub use problem::{Formula, Limits, Problem};
pub use real::Real;
pub use slow::SlowFunction;
