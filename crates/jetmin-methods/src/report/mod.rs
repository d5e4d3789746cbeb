//! The outcome of a run.

mod fit;
mod printing;
mod record;
mod status;

pub use fit::{Fit, Parameter};
pub use record::{Curvature, Optimality, Precision, Report};
pub use status::Status;
