//! The settings of a run, as plain data.

mod arp;
mod general;
mod lazy;
mod method;
mod strategy;
mod typed;

pub use arp::Arp;
pub use general::Settings;
pub use lazy::{LazyCubic, LazyTensor};
pub use method::Method;
pub use strategy::Strategy;
