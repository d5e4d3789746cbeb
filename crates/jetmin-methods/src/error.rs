//! Why a run could not start.

use jetmin_oracle::{CheckpointError, Failure, FunctionError, Request};
use jetmin_subproblem::{Conflict, InvalidConstraint};
use std::fmt::Display;
use std::path::PathBuf;

/// Why a run could not start. Once a run has a point, it returns a [`Report`](crate::Report).
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A coordinate of the start is NaN or infinite.
    #[error("x0[{index}] is {value}, but the start must be finite")]
    NonFiniteStart {
        /// The coordinate.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// The function is NaN or infinite at the start.
    #[error("the value f(x0) is {value}, but must be finite; start inside the function's domain")]
    NonFiniteValue {
        /// What the function returned.
        value: f64,
    },
    /// A residual is NaN or infinite at the start.
    #[error(
        "the residual in row {row} is {value} at x0, but must be finite; check that row's data, or start inside the model's domain"
    )]
    NonFiniteResidual {
        /// The first such row, counted from 0.
        row: usize,
        /// Its residual.
        value: f64,
    },
    /// A row of a simulation is NaN or infinite at the start.
    #[error(
        "constraint row {row} is {value} at x0, but must be finite; start inside the simulation's domain"
    )]
    NonFiniteRow {
        /// The first such row, counted from 0.
        row: usize,
        /// Its value.
        value: f64,
    },
    /// The function returned an error at the start.
    #[error("the function failed at x0: {0}")]
    FailedAtStart(Failure),
    /// A setting is out of its range.
    #[error("{name} is {value}, but must be {valid}")]
    InvalidSetting {
        /// The setting.
        name: &'static str,
        /// Its value.
        value: String,
        /// Its valid range.
        valid: String,
    },
    /// The bounds, the set or the penalty make no sense.
    #[error(transparent)]
    InvalidConstraint(#[from] InvalidConstraint),
    /// No point was found that meets the constraints. The function was not called.
    #[error(transparent)]
    Infeasible(#[from] Conflict),
    /// The function was put together wrongly.
    #[error(transparent)]
    InvalidFunction(#[from] FunctionError),
    /// The method needs a derivative that the function lacks.
    #[error(
        "{method} needs the {missing}, which the function does not supply; add it, use \
         Function::automatic, or leave the method to the default"
    )]
    MissingDerivative {
        /// The method.
        method: String,
        /// The lowest derivative that is missing.
        missing: Request,
    },
    /// The method would take more memory than the limit.
    #[error(
        "the method needs {}{needed} bytes of memory, but the limit is {limit} bytes; lower the \
         order, or raise memory_limit",
        if *needed == u128::MAX { "more than " } else { "" }
    )]
    TooLarge {
        /// The bytes needed.
        needed: u128,
        /// The limit, in bytes.
        limit: usize,
    },
    /// The checkpoint cannot be used. It was left as it is.
    #[error("the checkpoint {} {cause}", path.display())]
    Checkpoint {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: CheckpointError,
    },
    /// A [`Solver`](crate::Solver) was told of a trial that it is not waiting for.
    #[error("trial {id} is not awaited: it has been told already, or is another run's")]
    NotAwaited {
        /// The trial.
        id: u64,
    },
    /// A [`Solver`](crate::Solver) could not start its thread.
    #[error("the solver's thread could not start: {0}")]
    NoThread(String),
    /// A file of settings, or a saved report, cannot be read or written.
    #[error("{}: {cause}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
}

/// Refuses a setting unless it `holds`.
pub fn require(
    holds: bool,
    name: &'static str,
    value: impl Display,
    valid: impl Display,
) -> Result<(), Error> {
    let error =
        || Error::InvalidSetting { name, value: value.to_string(), valid: valid.to_string() };
    if holds { Ok(()) } else { Err(error()) }
}

pub(crate) fn require_positive(name: &'static str, value: Option<f64>) -> Result<(), Error> {
    value.map_or(Ok(()), |value| {
        require(value > 0.0 && value.is_finite(), name, value, "positive and finite")
    })
}

/// Factorials overflow not far above this order.
pub(crate) fn require_order(order: usize) -> Result<(), Error> {
    require((1..=100).contains(&order), "the model order p", order, "at least 1 and at most 100")
}
