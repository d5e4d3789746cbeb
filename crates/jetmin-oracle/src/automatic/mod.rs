//! Automatic derivatives of any order, from one recording of the user's function.
//!
//! The function is recorded afresh at each point, so branches and loops need no special care.

mod elementary;
mod float;
mod forward;
mod functions;
mod high_order;
mod jacobian;
mod jets;
mod node;
mod operators;
mod scalar;
mod series;
mod singular;
mod special;
mod stream;
mod sweeps;
mod tape;

pub(crate) use jacobian::{MOST_RECORDED, Recorded, Recorder};
pub(crate) use scalar::Automatic;
pub use tape::Var;
