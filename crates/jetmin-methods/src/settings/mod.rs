//! The settings of a run, as plain data.

mod arp;
mod continuation;
mod general;
mod lazy;
mod method;
mod strategy;
mod typed;

pub use arp::Arp;
pub(crate) use arp::rising;
pub use continuation::Continuation;
pub use general::Settings;
pub use lazy::{LazyCubic, LazyTensor};
pub use method::Method;
pub use strategy::Strategy;

/// An option that is off is left out of a saved file, which an earlier release can then read.
fn is_off(option: &bool) -> bool {
    !option
}
