//! Functions that are sums of squares.

mod builders;
mod curve;
mod loss;
mod pattern;
pub(crate) mod shape;
pub(crate) mod source;

pub use loss::{Loss, Softened};
pub use pattern::JacobianPattern;
pub use shape::LeastSquares;
