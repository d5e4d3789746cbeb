//! A call from end to end: check the input, open the gateway, and make one run or a search.

use super::attempt::{Parts, enter};
use super::identity::Identity;
use super::job::Job;
use super::plan::Plan;
use super::search;
use crate::error::require;
use crate::run::{Point, Run, Setup};
use crate::{Error, Observer, Report};
use jetmin_oracle::{Checkpoint, Gateway, Limits, Oracle};
use jetmin_subproblem::{Bounds, Composite, DenseQuadratic, Region};
use std::time::Instant;

/// The budget when none is set: large enough for any run that is getting somewhere.
const LEAST_BUDGET: usize = 1_000_000;
const BUDGET_PER_VARIABLE: usize = 100;
/// The size of a round, if the function is parallel and none is set. It must not depend on the machine, or the result would.
const USUAL_WORKERS: usize = 12;
/// A point in a checkpoint is feasible if projecting it moves each variable by under this share. A probe is further out.
const FEASIBLE: f64 = 1e-12;

pub(super) fn minimize(
    job: &Job,
    oracle: &mut dyn Oracle,
    x0: &[f64],
    observer: Option<&mut dyn Observer>,
) -> Result<Report, Error> {
    let (settings, n) = (&job.settings, x0.len());
    settings.validate()?;
    if let Some(index) = x0.iter().position(|x| !x.is_finite()) {
        return Err(Error::NonFiniteStart { index, value: x0[index] });
    }
    let names = settings.names.len();
    require(
        names == 0 || names == n,
        "the number of names",
        names,
        format_args!("{n}, as x0's length is"),
    )?;
    oracle.validate(n)?;
    if settings.inverse_hessian {
        settings.require_memory(DenseQuadratic::bytes(n))?;
    }
    let composite = composite(job, x0)?;
    let plan = Plan::new(job, oracle, &composite, n)?;
    let entered = enter(&composite, x0)?;
    let identity =
        settings.checkpoint.as_ref().map(|_| Identity::new(job, oracle, &composite, x0, &entered));
    let relaxed = composite.without_set();
    let is_inside = |x: &[f64]| composite.region().is_some_and(|region| region.violation(x) == 0.0);
    let penalty = |x: &[f64]| composite.value(x);
    let is_feasible = |x: &[f64]| composite.admits(x, FEASIBLE);
    oracle.limit_memory(settings.memory_limit);
    let mut gateway = open_gateway(job, oracle, n, identity)?;
    if composite.has_set() {
        gateway = gateway.with_feasible_set(&is_feasible);
    }
    if composite.has_penalty() {
        gateway = gateway.with_penalty(&penalty);
    }
    let span =
        tracing::info_span!(target: "jetmin", "minimize", method = %settings.method, dimension = n);
    let _entered = span.enter();
    // Shortens the observer's lifetime to that of the other parts of the run.
    let observer = observer.map(|observer| observer as &mut dyn Observer);
    let setup = Setup {
        dimension: n,
        level: plan.level(),
        workers: settings.workers.unwrap_or(if gateway.oracle().is_parallel() {
            USUAL_WORKERS
        } else {
            1
        }),
        settings,
        composite: &composite,
        users_solver: job.solver.as_deref(),
        preconditioner: job.preconditioner.as_deref(),
        continuation: job.continuation.as_ref(),
    };
    let polish = settings.polish.filter(|_| settings.tolerance.is_none());
    let finer = polish.map(|_| crate::Settings {
        tolerance: polish,
        saddle_check: Some(false),
        ..settings.clone()
    });
    let mut run =
        Run::new(setup, gateway, &Point { x: entered.clone(), ..Point::new(n) }, observer);
    run.finer = finer.as_ref();
    let parts = Parts { job, plan, setup, relaxed: &relaxed, is_inside: &is_inside };
    let report = match settings.starts {
        Some(_) => search::minimize(&mut run, &parts, x0, &entered)?,
        None => {
            let mut ended = parts.run_from(&mut run, x0, &entered)?;
            ended.settle(&run);
            ended.report(&mut run)
        }
    };
    tracing::info!(target: "jetmin", status = ?report.status, value = report.value, evaluations = report.calls.points, "finished");
    Ok(report)
}

fn composite(job: &Job, x0: &[f64]) -> Result<Composite, Error> {
    let settings = &job.settings;
    let bounded = !(settings.lower.is_empty() && settings.upper.is_empty());
    let bounds = bounded.then(|| Bounds::new(&settings.lower, &settings.upper));
    let plain = Composite::new(x0.len(), bounds, job.set.clone(), job.penalty.clone())?;
    let Some(constraints) = job.constraints.clone() else { return Ok(plain) };
    require(
        !plain.has_set(),
        "feasible_set",
        "set",
        "unset with constraints; write it as one more constraint",
    )?;
    require(!plain.has_penalty(), "penalty", "set", "unset with constraints")?;
    Ok(Composite::from_region(Region::new(constraints, plain.bounds().cloned(), x0)?))
}

fn open_gateway<'a>(
    job: &Job,
    oracle: &'a mut dyn Oracle,
    n: usize,
    identity: Option<Identity>,
) -> Result<Gateway<'a>, Error> {
    let settings = &job.settings;
    let mut limits = Limits::default();
    limits.evaluations = settings
        .max_evaluations
        .or(Some(n.saturating_add(1).saturating_mul(BUDGET_PER_VARIABLE).max(LEAST_BUDGET)));
    limits.deadline = settings.max_time.and_then(|time| Instant::now().checked_add(time));
    limits.target = settings.target;
    limits.cancellation = job.cancellation.clone();
    let mut gateway = Gateway::new(oracle, limits);

    if let Some(path) = &settings.checkpoint {
        let checkpoint = Checkpoint::open(path, &identity);
        gateway = gateway.with_checkpoint(
            checkpoint.map_err(|cause| Error::Checkpoint { path: path.clone(), cause })?,
        );
    }
    Ok(gateway)
}
