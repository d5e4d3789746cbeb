//! Functions that are sums of squares.

mod builders;
mod curve;
mod loss;
pub(crate) mod shape;
pub(crate) mod source;

pub use loss::{Loss, Softened};
pub use shape::LeastSquares;
