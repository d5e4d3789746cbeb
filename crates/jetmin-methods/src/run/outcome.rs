//! Why a piece of work ended early.

use crate::Status;
use jetmin_oracle::Halt;

pub(crate) type Outcome<T> = Result<T, Stop>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stop {
    /// The run is over.
    Ended(Status),
    /// The steps make no progress. The method may try something else before it gives up.
    Stalled(Stall),
    /// The work has spent all that it may between two checks of progress.
    Overdue,
}

/// What the steps ran into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stall {
    /// Rounding or noise hides what they gain.
    Rounding,
    /// They leave the region where the function is finite.
    Domain,
}

impl Stop {
    /// The status of a run that ends here.
    pub fn status(self) -> Status {
        match self {
            Self::Ended(status) => status,
            Self::Overdue => Status::EvaluationLimit,
            Self::Stalled(Stall::Rounding) => Status::RoundingLimit,
            Self::Stalled(Stall::Domain) => Status::DomainLimit,
        }
    }
}

impl From<Status> for Stop {
    fn from(status: Status) -> Self {
        Self::Ended(status)
    }
}

impl From<Stall> for Stop {
    fn from(stall: Stall) -> Self {
        Self::Stalled(stall)
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        if halt == Halt::Paused { Self::Overdue } else { Self::Ended(halt.into()) }
    }
}
