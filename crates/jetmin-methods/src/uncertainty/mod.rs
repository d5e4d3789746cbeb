//! How well the answer is determined: a fit's covariance, and the inverse Hessian.

mod covariance;
mod hessian;
mod restraints;
mod spread;

pub(crate) use covariance::{fit, unmeasured_fit};
pub(crate) use hessian::inverse_hessian;
