//! How sure a fit is: profile intervals, bands, and the errors of derived quantities.
//!
//! ```
//! use jetmin_inference::{End, Estimate};
//! use jetmin_methods::Minimizer;
//! use jetmin_oracle::{Function, Var};
//!
//! let (t, y) = ([0.0, 1.0, 2.0, 3.0, 4.0], [5.1, 3.0, 1.9, 1.1, 0.7]);
//! let mut decay = Function::curve(&t, &y, |t: f64, p: &[Var]| p[0] * (-p[1] * t).exp());
//! let mut estimate = Estimate::new(&Minimizer::new(), &mut decay, &[1.0, 1.0])?;
//!
//! let rate = estimate.interval(&mut decay, 1, 0.95)?;
//! assert!(rate.lower < 0.5 && 0.5 < rate.upper && rate.upper_end == End::Level);
//! let half_life = estimate.derived(|p| 2f64.ln() / p[1])?;
//! assert!((half_life.value - 1.37).abs() < half_life.error);
//! # Ok::<(), jetmin_methods::Error>(())
//! ```

mod estimate;
mod interval;
mod path;
mod profile;
mod propagation;
mod side;

pub use estimate::Estimate;
pub use interval::{End, Interval, ProfilePoint};
pub use propagation::{Band, Derived};
