//! The outer algorithms of jetmin: the default method, and the papers' own.
//!
//! ```
//! use jetmin_methods::{Arp, Minimizer, Status};
//! use jetmin_oracle::Function;
//!
//! let f = Function::automatic(|x| (x[0] - 2.0).powi(4) + (x[0] - 2.0).powi(2));
//! let report = Minimizer::new().method(Arp::new(3)).minimize(f, &[0.0])?;
//! assert_eq!(report.status, Status::Converged);
//! assert!((report.x[0] - 2.0).abs() < 1e-8);
//! # Ok::<(), jetmin_methods::Error>(())
//! ```

mod engine;
mod error;
mod files;
#[cfg(test)]
mod fixture;
mod measure;
mod minimizer;
mod models;
mod observer;
mod papers;
mod report;
mod run;
mod settings;
mod simulation;
mod steps;
mod stopping;
mod uncertainty;

pub use error::Error;
#[doc(hidden)]
pub use error::require;
pub use minimizer::{Candidate, Constraint, Minimizer, Outputs, Solver, Trial};
pub use observer::{Control, History, Iteration, Observer, Table};
pub use report::{
    Curvature, Fit, Minimum, Optimality, Parameter, Precision, Report, Starts, Status,
};
#[doc(hidden)]
pub use settings::Continuation;
pub use settings::{Arp, LazyCubic, LazyTensor, Method, Settings, Strategy};
