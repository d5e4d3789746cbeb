//! Why a run ended.

use jetmin_oracle::{Halt, Request};
use serde::{Deserialize, Serialize};
use std::fmt;

/// Why a run ended. It prints as a sentence that says what to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The point meets the stopping test.
    Converged,
    /// The value is at or below the target.
    TargetReached,
    /// The budget of evaluations is spent.
    EvaluationLimit,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The limit on time was reached.
    TimeLimit,
    /// The run's [`Cancellation`](jetmin_oracle::Cancellation) was cancelled.
    Cancelled,
    /// The observer asked to stop.
    Stopped,
    /// Rounding or noise allows no further progress, and the tolerance is not met.
    RoundingLimit,
    /// The function falls without bound.
    Unbounded,
    /// The function does not fall where its derivatives say that it should.
    NoDescent,
    /// Every step from the point leaves the region where the function is finite.
    DomainLimit,
    /// This derivative was NaN or infinite where the value was finite.
    NonFiniteDerivative(Request),
    /// The function returned a stopping error; see [`Report::failure`](crate::Report::failure).
    FunctionFailed,
    /// The checkpoint could not be written; see [`Report::failure`](crate::Report::failure).
    CheckpointFailed,
    /// The value stopped changing, but the point is not shown to be a minimiser; see
    /// [`Report::idle`](crate::Report::idle).
    Plateau,
    /// The function or a constraint has a kink or a jump at the point, so nothing shows that it is a minimiser; see
    /// [`Report::rough`](crate::Report::rough).
    NotSmooth,
    /// No point was found that meets a simulation's constraints. The point is the one that missed them least.
    Infeasible,
}

impl Status {
    /// Whether the run ended because it could get no lower, and not because it was cut short.
    #[doc(hidden)]
    pub fn is_at_rest(self) -> bool {
        matches!(self, Self::Converged | Self::Plateau | Self::RoundingLimit | Self::NotSmooth)
    }
}

impl From<Halt> for Status {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Evaluations => Self::EvaluationLimit,
            Halt::Time => Self::TimeLimit,
            Halt::Cancelled => Self::Cancelled,
            Halt::Target => Self::TargetReached,
            Halt::Unbounded => Self::Unbounded,
            Halt::Failed => Self::FunctionFailed,
            _ => Self::CheckpointFailed,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Converged => "converged",
            Self::TargetReached => "reached the target value",
            Self::EvaluationLimit => {
                "stopped at the evaluation limit; raise max_evaluations to go on"
            }
            Self::IterationLimit => "stopped at the iteration limit; raise max_iterations to go on",
            Self::TimeLimit => "stopped at the time limit; raise max_time to go on",
            Self::Cancelled => "cancelled",
            Self::Stopped => "stopped by the observer",
            Self::RoundingLimit => {
                "stopped where rounding or noise is the limit; the tolerance is out of reach"
            }
            Self::Plateau => "stopped on a plateau: the value no longer changes, but this is not shown to be a minimiser",
            Self::NotSmooth => "stopped where the function or a constraint is not smooth, so this is not shown to be a minimiser",
            Self::Unbounded => "stopped: the function is unbounded below",
            Self::NoDescent => {
                "stopped: the function does not fall as its derivatives predict; check them with \
                 check_derivatives, and check that the function is smooth here"
            }
            Self::DomainLimit => {
                "stopped at the edge of the region where the function is finite; add bounds"
            }
            Self::NonFiniteDerivative(request) => {
                return write!(
                    f,
                    "stopped: the {request} is NaN or infinite where the value is finite"
                );
            }
            Self::Infeasible => "stopped: no point was found that meets the constraints; this one misses them least",
            Self::FunctionFailed => "stopped: the function failed",
            Self::CheckpointFailed => "stopped: the checkpoint could not be written",
        })
    }
}
