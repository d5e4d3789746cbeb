//! Derivatives estimated from the steps already taken, at no cost in evaluations.

mod bfgs;
mod tensor;

pub use bfgs::LimitedBfgs;
pub use tensor::SecantTensor;
