//! What the user supplies to jetmin: functions, the gateway that counts their calls, and
//! automatic, finite-difference and secant derivatives.
//!
//! ```
//! use jetmin_oracle::{Differences, Function, Gateway, Limits};
//! use jetmin_tensor::SymmetricTensor;
//!
//! let mut f = Function::automatic(|x| x[0] * x[0] * x[1]);
//! let mut gateway = Gateway::new(&mut f, Limits::default());
//! let x = [3.0, 2.0];
//! assert_eq!(gateway.value(&x)?, 18.0);
//!
//! // The exact gradient, and from it a Hessian by finite differences.
//! let mut gradient = [0.0; 2];
//! gateway.derivative(&x, 1, &mut gradient)?;
//! let mut hessian = SymmetricTensor::zeros(2, 2);
//! Differences::new(2).tensor(&mut gateway, &x, &gradient, &[1e-7; 2], &mut hessian)?;
//! assert!((hessian.get(&[0, 1]) - 6.0).abs() < 1e-6);
//! assert_eq!(gateway.calls().gradients, 3);
//! # Ok::<(), jetmin_oracle::Halt>(())
//! ```

mod automatic;
mod batch;
mod calls;
mod check;
mod checkpoint;
mod costly_rows;
mod differences;
mod digits;
mod error;
mod failure;
mod function;
mod gateway;
mod layout;
mod limits;
pub mod lossless;
mod oracle;
mod saving;
mod secant;
mod simulation;
mod sparsity;
mod squares;
mod symmetry;

pub use automatic::Var;
pub use batch::{Batch, BatchEvaluator, Points};
#[doc(hidden)]
pub use calls::Progress;
pub use calls::{Calls, Request};
pub use check::{DerivativeCheck, Mismatch, check_derivatives};
pub use checkpoint::{Checkpoint, CheckpointError};
pub use costly_rows::CostlyRows;
pub use differences::{Differences, Section};
pub use error::FunctionError;
pub use failure::Failure;
pub use function::Function;
pub use gateway::{Best, Gateway};
#[doc(hidden)]
pub use layout::{Layout, Member};
pub use limits::{Cancellation, Halt, Limits};
pub use oracle::{Oracle, Supplies};
#[doc(hidden)]
pub use saving::replace_file;
pub use secant::{LimitedBfgs, SecantTensor};
pub use sparsity::{Colouring, Entry, Sparsity};
pub use squares::{JacobianPattern, LeastSquares, Loss, Softened};
