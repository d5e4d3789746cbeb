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
    /// A run that ignores the constraints was about to cross one.
    Fenced,
}

/// What the steps ran into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stall {
    /// Rounding or noise hides what they gain.
    Rounding,
    /// They leave the region where the function is finite.
    Domain,
    /// The model cannot take the run further, and another kind of model might.
    Unsuited,
    /// The model is sound, and all that is left to gain is lost in the noise.
    Drowned,
}

impl Stop {
    /// The status of a run that ends here.
    pub fn status(self) -> Status {
        match self {
            Self::Ended(status) => status,
            Self::Overdue | Self::Fenced => Status::EvaluationLimit,
            Self::Stalled(Stall::Domain) => Status::DomainLimit,
            Self::Stalled(_) => Status::RoundingLimit,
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
        match halt {
            Halt::Paused => Self::Overdue,
            Halt::Fenced => Self::Fenced,
            _ => Self::Ended(halt.into()),
        }
    }
}
