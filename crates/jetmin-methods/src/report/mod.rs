//! The outcome of a run.

mod fit;
mod minima;
mod printing;
mod record;
mod sparse;
mod status;

pub use fit::{Fit, Parameter};
pub use minima::{Minimum, Starts};
pub use record::{Curvature, Optimality, Precision, Report};
pub(crate) use sparse::SparseFit;
pub use status::Status;
