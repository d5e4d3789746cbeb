//! When a run is over, whichever model is in use.
//!
//! A short step is only a claim. [`verify`] tests it, [`Drift`] watches for a run that will never settle,
//! and [`decide`] says what is to be done about either.

mod accuracy;
mod decide;
mod drift;
mod influence;
mod measurement;
mod recovery;
mod secant_evidence;
mod trial;
mod verify;
mod wall;

pub(crate) use accuracy::{Accuracy, gains_too_little};
pub(crate) use decide::{Action, Decision, Event, History, Smoothness, decide};
pub(crate) use drift::{Drift, Sign};
pub(crate) use recovery::{Attempts, Restarts, has_passed_lower_point, is_above_best, is_noisy};
pub(crate) use trial::{Claim, Finding, Rigour, Verdict};
pub(crate) use verify::{look_for_idle, verify};
