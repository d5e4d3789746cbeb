//! The state that every method has during a run: the evaluator, the variables' scales, the noise, the
//! monitor, the latest samples, and the tests of a step.

mod acceptance;
mod differencing;
mod evaluator;
mod frame;
mod linearisation;
mod lookout;
mod monitor;
mod noise;
mod open_bounds;
mod outcome;
mod point;
mod scales;
mod setup;
mod stall;
mod state;
mod stationarity;
mod trail;
mod triangle;
mod unbounded;

pub(crate) use acceptance::Verdict;
pub(crate) use differencing::{Response, Sides};
pub(crate) use evaluator::{Evaluator, FORWARD_FLOOR};
pub(crate) use frame::{Frame, Scaled, is_projected};
pub(crate) use linearisation::{Linearisation, column, soften};
pub(crate) use lookout::{Cut, Lookout};
pub(crate) use monitor::StepRecord;
pub(crate) use noise::{BEYOND_LUCK, Noise, NoiseKind, OWN_ROUNDING, PLAIN, SIGNIFICANT, rounding};
pub(crate) use outcome::{Outcome, Stall, Stop};
pub(crate) use point::Point;
pub(crate) use scales::Scales;
pub(crate) use setup::{Level, Preconditioner, Setup, SolverFactory};
pub(crate) use stall::StallWatch;
pub(crate) use state::Run;
pub(crate) use trail::Sample;
pub(crate) use triangle::Triangle;
