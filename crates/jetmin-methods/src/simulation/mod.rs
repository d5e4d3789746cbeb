//! The default method for a simulation, whose constraints cost as much as its value.
//!
//! The value and each row are the *outputs*. Each gets a quadratic that explains the slopes paid for so far. A step
//! minimises the value's model over the modelled region within a box, and is judged by an exact penalty.

mod course;
mod doubt;
mod ending;
mod entry;
mod plan;
mod quadratics;
mod record;
mod regression;
mod view;

pub(crate) use course::Ending;
pub(crate) use entry::{minimize, require_supported};
