//! Checking the settings, and starting or resuming a run.

use crate::error::require;
use crate::measure::Standing;
use crate::run::{Point, Run};
use crate::simulation::course::{Course, Ending};
use crate::simulation::record::{Record, Sample};
use crate::{Error, Method, Settings};
use jetmin_oracle::Halt;
use jetmin_subproblem::Composite;

/// The most variables, and rows of either kind.
const MOST_VARIABLES: usize = 300;
const MOST_ROWS: usize = 1000;

/// Refuses what the method cannot do, for n variables and this many rows of the simulation.
pub(crate) fn require_supported(
    settings: &Settings,
    composite: &Composite,
    n: usize,
    costly: usize,
) -> Result<(), Error> {
    let rows = costly + composite.region().map_or(0, |region| region.lower_limits().len());
    let unset = "unset for a simulation";
    require(
        settings.method == Method::Default,
        "method",
        settings.method,
        "the default for a simulation",
    )?;
    require(settings.strategy.is_none(), "strategy", "set", unset)?;
    require(!settings.inverse_hessian, "inverse_hessian", "set", unset)?;
    require(!composite.has_penalty(), "penalty", "set", unset)?;
    require(
        !composite.has_set() || composite.region().is_some(),
        "feasible_set",
        "set",
        "written as a constraint for a simulation",
    )?;
    require(
        n <= MOST_VARIABLES,
        "the number of variables",
        n,
        format_args!("at most {MOST_VARIABLES} for a simulation"),
    )?;
    require(
        rows <= MOST_ROWS,
        "the number of rows",
        rows,
        format_args!("at most {MOST_ROWS} for a simulation"),
    )?;
    settings.require_memory(32 * (rows as u128 + 20) * (n as u128).pow(2))
}

/// Leaves the answer in `point`. It is an error if the start has no outputs.
pub(crate) fn minimize(run: &mut Run, point: &mut Point) -> Result<Ending, Error> {
    let mut is_resumed = run.evaluator.gateway.resume();
    loop {
        if is_resumed && run.evaluator.gateway.best().total.is_finite() {
            point.move_to_best(run.evaluator.gateway.best());
        }
        let mut record = Record::new(run, &point.x);
        let paid = record.pay(run, &[record.gather(&point.x)]);
        let ending = match (record.best.clone(), paid) {
            (Some(center), paid) => {
                let mut course = Course::new(run, record, center);
                let outcome = paid.and_then(|_| course.follow(run));
                Ok(course.end(run, outcome, point))
            }
            (None, Err(stop)) if is_resumed && point.total.is_finite() => {
                Ok(Ending { status: stop.status(), standing: Standing::default(), noise: None })
            }
            (None, paid) => Err(bad_start(run, paid.ok().and_then(|mut samples| samples.pop()))),
        };
        if run.evaluator.gateway.verdict() != Err(Halt::Diverged) {
            return ending;
        }
        run.evaluator.gateway.restart();
        is_resumed = true;
    }
}

fn bad_start(run: &Run, start: Option<Sample>) -> Error {
    let outputs = start.map(|sample| sample.outputs).unwrap_or_default();
    match (run.evaluator.gateway.failure(), outputs.iter().position(|output| !output.is_finite())) {
        (Some(failure), _) => Error::FailedAtStart(failure.clone()),
        (None, Some(row @ 1..)) => Error::NonFiniteRow { row: row - 1, value: outputs[row] },
        (None, _) => Error::NonFiniteValue { value: outputs.first().copied().unwrap_or(f64::NAN) },
    }
}
