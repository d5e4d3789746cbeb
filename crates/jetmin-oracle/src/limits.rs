//! What can end a run from outside the method.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// A switch that stops a run from another thread. Clones share the switch.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// A switch that is off.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops the run before its next call. A call in progress is finished first.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The limits that a [`Gateway`](crate::Gateway) enforces. The default has none.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Limits {
    /// The most points at which the function is asked for anything.
    pub evaluations: Option<usize>,
    /// No call starts after this moment.
    pub deadline: Option<Instant>,
    /// A value at or below this ends the run.
    pub target: Option<f64>,
    /// No call starts once this is cancelled.
    pub cancellation: Option<Cancellation>,
}

impl Limits {
    pub(crate) fn interruption(&self) -> Option<Halt> {
        if self.cancellation.as_ref().is_some_and(Cancellation::is_cancelled) {
            Some(Halt::Cancelled)
        } else {
            self.deadline.filter(|&deadline| Instant::now() >= deadline).map(|_| Halt::Time)
        }
    }
}

/// Why a [`Gateway`](crate::Gateway) makes no further call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Halt {
    /// The budget is spent.
    #[error("the evaluation limit was reached")]
    Evaluations,
    /// The deadline has passed.
    #[error("the time limit was reached")]
    Time,
    /// The run was cancelled.
    #[error("the run was cancelled")]
    Cancelled,
    /// The best value is at or below the target.
    #[error("the target value was reached")]
    Target,
    /// The function returned −∞.
    #[error("the function is unbounded below")]
    Unbounded,
    /// The function asked to stop; see [`Gateway::failure`](crate::Gateway::failure).
    #[error("the function failed")]
    Failed,
    /// The checkpoint could not be written; see [`Gateway::failure`](crate::Gateway::failure).
    #[error("the checkpoint could not be written")]
    Checkpoint,
    /// A call differs from the checkpoint's record of it; see
    /// [`Gateway::restart`](crate::Gateway::restart).
    #[error("the run has left the path in its checkpoint")]
    Diverged,
    /// The points would pass the count set by [`Gateway::pause_at`](crate::Gateway::pause_at).
    #[error("the evaluations are paused")]
    Paused,
    /// A point lies beyond the [`Gateway::fence`](crate::Gateway::fence).
    #[error("a point lies beyond the fence")]
    Fenced,
}
