//! The methods of the four papers, each as a loop that can be held against its paper's box.
//!
//! "Concise" is Cartis, Gould and Toint, "A concise second-order complexity analysis for
//! unconstrained optimization using high-order regularized models". "Sharp" is their "Sharp
//! worst-case evaluation complexity bounds for arbitrary-order nonconvex optimization with
//! inexpensive constraints". Each has an Algorithm 2.1; they share Steps 3 and 4.

mod accelerated;
mod arp;
mod cubic_steps;
mod lattice;
mod lazy;
mod lazy_cubic;
mod lazy_tensor;
mod paper;
mod practical;
mod secant;
mod sharp;
mod storage;
mod tensor_steps;

pub(crate) use cubic_steps::{CubicSteps, Goal, HessianForm, Round};
pub(crate) use lazy::{LARGEST_LIPSCHITZ, SeriesEnd, gradient_by_step};
pub(crate) use paper::Paper;
pub(crate) use storage::dense_bytes;
