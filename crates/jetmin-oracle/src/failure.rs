//! An error from the user's function.

use serde::{Deserialize, Serialize};
use std::error::Error;
use std::fmt;
use std::sync::Arc;

type Cause = dyn Error + Send + Sync;

/// An error from the user's function, and whether the run should go on.
///
/// `?` turns any error into [`Failure::stop`]. Saving keeps the message, not the error's type.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Saved", into = "Saved")]
pub struct Failure {
    cause: Arc<Cause>,
    recovery: Recovery,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Recovery {
    Retry,
    Stop,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    message: String,
    recovery: Recovery,
}

impl Failure {
    /// "Try another point": the run treats this one as outside the function's domain.
    pub fn retry(cause: impl Into<Box<Cause>>) -> Self {
        Self { cause: cause.into().into(), recovery: Recovery::Retry }
    }

    /// "Stop": the run ends, and hands back this error with the best point so far.
    pub fn stop(cause: impl Into<Box<Cause>>) -> Self {
        Self { cause: cause.into().into(), recovery: Recovery::Stop }
    }

    /// Whether this came from [`Failure::stop`].
    pub fn is_stop(&self) -> bool {
        self.recovery == Recovery::Stop
    }

    /// The user's error, if it has type `E`.
    pub fn downcast_ref<E: Error + 'static>(&self) -> Option<&E> {
        self.cause.downcast_ref()
    }
}

impl<E: Error + Send + Sync + 'static> From<E> for Failure {
    fn from(cause: E) -> Self {
        Self::stop(cause)
    }
}

impl From<Saved> for Failure {
    fn from(saved: Saved) -> Self {
        Self { recovery: saved.recovery, ..Self::stop(saved.message) }
    }
}

impl From<Failure> for Saved {
    fn from(failure: Failure) -> Self {
        Self { message: failure.to_string(), recovery: failure.recovery }
    }
}

impl PartialEq for Failure {
    fn eq(&self, other: &Self) -> bool {
        self.recovery == other.recovery && self.to_string() == other.to_string()
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}({:?})", self.recovery, self.to_string())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.cause, f)
    }
}
