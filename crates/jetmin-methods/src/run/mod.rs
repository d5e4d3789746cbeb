//! What every method has during a run: the evaluator, the variables' scales, the noise, the
//! monitor, and the tests of a step and of a point.

mod acceptance;
mod along;
mod columns;
mod confirmation;
mod constrained_saddle;
mod evaluator;
mod frame;
mod idle;
mod linearisation;
mod monitor;
mod noise;
mod outcome;
mod point;
mod products;
mod saddle;
mod scales;
mod setup;
mod stall;
mod standing;
mod state;
mod stationarity;
mod triangle;
mod unbounded;

pub(crate) use acceptance::Verdict;
pub(crate) use along::{Along, Asked, Difference};
pub(crate) use columns::Columns;
pub(crate) use confirmation::confirm_gradient;
pub(crate) use constrained_saddle::leave_along_constraints;
pub(crate) use evaluator::{Evaluator, FORWARD_FLOOR};
pub(crate) use frame::{Frame, Scaled};
pub(crate) use idle::{Finding, examine_weak, weak_variables};
pub(crate) use linearisation::{Linearisation, Sides, soften};
pub(crate) use monitor::StepRecord;
pub(crate) use noise::rounding;
pub(crate) use outcome::{Outcome, Stall, Stop};
pub(crate) use point::Point;
pub(crate) use products::{HessianSource, LiveProducts};
pub(crate) use saddle::{SaddleCheck, leave_by_search, with_diagonal_times, write_influence};
pub(crate) use scales::Scales;
pub(crate) use setup::{Level, Preconditioner, Setup, SolverFactory};
pub(crate) use standing::{Standing, standing};
pub(crate) use state::Run;
pub(crate) use triangle::Triangle;
