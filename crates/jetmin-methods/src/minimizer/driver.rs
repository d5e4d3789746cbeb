//! A run from end to end: check the input, start the method, and write the report.

use super::identity::Identity;
use super::job::Job;
use super::start::candidates;
use crate::error::require;
use crate::measure::{Standing, standing};
use crate::models::{self, Offer, Situation};
use crate::papers::Paper;
use crate::run::{BEYOND_LUCK, Level, Outcome, Point, Run, Scales, Setup, Stop, rounding};
use crate::simulation::{self, Ending};
use crate::{Curvature, Error, Observer, Precision, Report, Status, engine, uncertainty};
use jetmin_oracle::{Checkpoint, Gateway, Halt, Limits, Oracle};
use jetmin_subproblem::{Bounds, Composite, DenseQuadratic, Region};
use std::time::Instant;

/// The budget when none is set: large enough for any run that is getting somewhere.
const LEAST_BUDGET: usize = 1_000_000;
const BUDGET_PER_VARIABLE: usize = 100;
/// The size of a round, if the function is parallel and none is set. It must not depend on the machine, or the result would.
const USUAL_WORKERS: usize = 12;
/// A start has room if each variable can move by this share of its size.
const ROOM: f64 = 0.25;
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
    let mut point = Point::new(n);
    point.x.copy_from_slice(x0);
    match composite.region() {
        Some(region) => region.enter(&mut point.x)?,
        None => composite.enter(&mut point.x)?,
    }

    let identity =
        settings.checkpoint.as_ref().map(|_| Identity::new(job, oracle, &composite, x0, &point.x));
    let mut starts = candidates(&composite, x0, &point.x).into_iter();
    starts.next().into_iter().for_each(|first| point.x = first);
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
    };
    if let Plan::Simulation = plan {
        let mut run = Run::new(setup, gateway, &point, observer);
        let Ending { status, standing, noise } = simulation::minimize(&mut run, &mut point)?;
        return Ok(Report { noise, ..written(&mut run, point, status, standing) });
    }
    while let Err(error) = evaluate_start(&mut gateway, &composite, &mut point) {
        // The user did not choose a start that was moved, so another may serve.
        let has_room = settings.max_evaluations.is_none_or(|most| gateway.calls().points < most);
        point.x = starts.next().filter(|_| has_room && gateway.verdict().is_ok()).ok_or(error)?;
    }
    let first = match plan {
        Plan::Default(_) if has_room(&composite, &point.x, &is_inside) => {
            Plan::new(job, gateway.oracle(), &relaxed, n).ok()
        }
        _ => None,
    };
    let setup =
        first.map_or(setup, |first| Setup { level: first.level(), composite: &relaxed, ..setup });
    let polish = settings.polish.filter(|_| settings.tolerance.is_none());
    let finer = polish.map(|_| crate::Settings {
        tolerance: polish,
        saddle_check: Some(false),
        ..settings.clone()
    });
    let mut run = Run::new(setup, gateway, &point, observer);
    run.finer = finer.as_ref();
    run.follow_precision();
    let mut outcome = Err(Stop::Fenced);
    if let Some(first) = first {
        run.evaluator.gateway.fence(Some(&is_inside));
        outcome = solve(&mut run, &mut point, first);
        run.evaluator.gateway.fence(None);
        let best = run.evaluator.gateway.best();
        if outcome == Err(Stop::Fenced)
            && (run.setup.level != Level::Gradients || best.total < point.total)
        {
            point.move_to_best(best);
        }
        run.change_to(&composite, &mut point);
    }
    if outcome == Err(Stop::Fenced) {
        outcome = solve(&mut run, &mut point, plan);
    }
    let status = outcome.err().map_or(Status::Converged, Stop::status);
    let report = report(run, point, status);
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

/// Whether there are constraints, and each variable can move a little from `x` without meeting one. The run then
/// begins as if there were none, so that a row that never binds changes nothing.
fn has_room(composite: &Composite, x: &[f64], is_inside: &dyn Fn(&[f64]) -> bool) -> bool {
    let (scales, mut probe) = (Scales::new(x), x.to_vec());
    let mut admits = |i: usize, sign: f64| {
        let to = x[i] + sign * ROOM * scales.typical[i];
        probe[i] = composite.bounds().map_or(to, |b| to.clamp(b.lower()[i], b.upper()[i]));
        let is_admitted = is_inside(&probe);
        probe[i] = x[i];
        is_admitted
    };
    composite.region().is_some() && (0..x.len()).all(|i| admits(i, 1.0) && admits(i, -1.0))
}

#[derive(Clone, Copy)]
enum Plan {
    Default(&'static Offer),
    Paper(Paper),
    Simulation,
}

impl Plan {
    /// Checks that the function supplies what the method needs, and that it fits in memory.
    fn new(job: &Job, oracle: &dyn Oracle, composite: &Composite, n: usize) -> Result<Self, Error> {
        let (settings, supplies) = (&job.settings, oracle.supplies());
        if let Some(rows) = oracle.costly_rows() {
            require(job.solver.is_none(), "subproblem", "set", "unset for a simulation")?;
            return simulation::require_supported(settings, composite, n, rows.lower.len())
                .map(|()| Self::Simulation);
        }
        if let Some(paper) = Paper::plan(settings, supplies, composite, n)? {
            return Ok(Self::Paper(paper));
        }
        let (sparsity, preconditioned) = (oracle.sparsity(), job.preconditioner.is_some());
        let situation = Situation {
            dimension: n,
            squares: oracle.least_squares(),
            supplies,
            sparsity,
            preconditioned,
            constrained: composite.region().is_some(),
            plain: !composite.has_penalty() && job.solver.is_none(),
        };
        models::choose(settings, &situation).map(Self::Default)
    }

    fn level(self) -> Level {
        match self {
            Self::Default(offer) => offer.level,
            Self::Paper(paper) => paper.level,
            Self::Simulation => Level::Values,
        }
    }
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

fn evaluate_start(
    gateway: &mut Gateway,
    composite: &Composite,
    point: &mut Point,
) -> Result<(), Error> {
    if !gateway.resume() {
        match gateway.unscreened_value(&point.x) {
            Ok(value) if value.is_finite() => {}
            Ok(value) => return Err(bad_start(gateway, &point.x, value)),
            Err(_) => gateway.restart(),
        }
    }
    if !gateway.best().total.is_finite() {
        return Err(Error::NonFiniteValue {
            value: composite.value(&point.x) + gateway.best().value,
        });
    }
    point.move_to_best(gateway.best());
    Ok(())
}

fn bad_start(gateway: &mut Gateway, x: &[f64], value: f64) -> Error {
    if let Some(failure) = gateway.failure() {
        return Error::FailedAtStart(failure.clone());
    }
    let residuals = gateway.residuals(x).unwrap_or_default();
    match residuals.iter().position(|residual| !residual.is_finite()) {
        Some(row) => Error::NonFiniteResidual { row, value: residuals[row] },
        None => Error::NonFiniteValue { value },
    }
}

fn solve(run: &mut Run, point: &mut Point, plan: Plan) -> Outcome<()> {
    if let Plan::Default(offer) = plan {
        run.findings.strategy = Some(offer.strategy);
    }
    loop {
        let outcome = run
            .evaluator
            .gateway
            .verdict()
            .map_err(Stop::from)
            .and_then(|()| converge(run, point, plan));
        if run.evaluator.gateway.verdict() != Err(Halt::Diverged) {
            return outcome;
        }
        tracing::warn!(target: "jetmin", "the run left the path in its checkpoint; restarting from the best point");
        run.evaluator.gateway.restart();
        point.move_to_best(run.evaluator.gateway.best());
        run.forget(point);
    }
}

fn converge(run: &mut Run, point: &mut Point, plan: Plan) -> Outcome<()> {
    if run.setup.free_count() == 0 {
        point.gradient_norm = Some(0.0);
        run.findings.curvature = Curvature::Checked;
        return run.start(point);
    }
    match plan {
        Plan::Default(offer) => {
            let outcome = engine::minimize(run, point, offer);
            run.evaluator.gateway.pause_at(usize::MAX);
            outcome
        }
        Plan::Paper(paper) => paper.minimize(run, point),
        Plan::Simulation => unreachable!("a simulation has a loop of its own"),
    }
}

fn report(mut run: Run, mut point: Point, status: Status) -> Report {
    let best = run.evaluator.gateway.best();
    // Among values that rounding cannot tell apart, the last iterate is the better point.
    let mut allowance = if status == Status::RoundingLimit { rounding(point.total) } else { 0.0 };
    // Nor is the luckiest draw better than the point that the method chose.
    let noise = run.noise.real(point.total).filter(|_| status != Status::Converged);
    if status != Status::TargetReached {
        allowance += BEYOND_LUCK * noise.unwrap_or(0.0);
    }
    let converged = status == Status::Converged;
    if !converged && best.total < point.total - allowance {
        point.move_to_best(best);
    }
    // Evaluating after a limit would also put a checkpoint off the path of the resumed run.
    let finished = matches!(
        status,
        Status::Converged | Status::Plateau | Status::RoundingLimit | Status::NotSmooth
    );
    let fit = run.evaluator.gateway.oracle().least_squares().map(|squares| {
        let mut fit = finished.then(|| uncertainty::fit(&mut run, squares, &point).ok()?).flatten();
        // With noise, the probes for the errors go far enough to find a lower point.
        let best = run.evaluator.gateway.best();
        if !converged && noise.is_some() && best.total < point.total - allowance {
            point.move_to_best(best);
            fit = None;
        }
        fit.unwrap_or_else(|| uncertainty::unmeasured_fit(&run, squares))
    });
    let wanted = finished && run.setup.settings.inverse_hessian;
    let inverse_hessian =
        wanted.then(|| uncertainty::inverse_hessian(&mut run, &point).ok()?).flatten();
    let standing = standing(&mut run, &point, finished);
    Report { noise, fit, inverse_hessian, ..written(&mut run, point, status, standing) }
}

/// The part of a report that costs no evaluation.
fn written(run: &mut Run, point: Point, status: Status, standing: Standing) -> Report {
    let (Standing { violation, active, multipliers }, converged) =
        (standing, status == Status::Converged);
    let flaw = run.evaluator.gateway.oracle().flaw().filter(|_| status == Status::FunctionFailed);
    Report {
        noise: None,
        violation,
        active,
        multipliers,
        fit: None,
        inverse_hessian: None,
        gradient: (run.setup.settings.keep_model && point.gradient_norm.is_some())
            .then_some(point.gradient),
        model_hessian: run.findings.hessian.take().map(|hessian| hessian.to_full()),
        value: point.total,
        gradient_norm: point.gradient_norm,
        x: point.x,
        status,
        iterations: run.monitor.iterations,
        guard_steps: run.findings.guard_steps,
        calls: run.evaluator.gateway.calls(),
        method: run.setup.settings.method,
        strategy: run.findings.strategy,
        curvature: if converged { run.findings.curvature } else { Curvature::Unchecked },
        optimality: run.findings.optimality.filter(|_| converged),
        failure: flaw.or_else(|| run.evaluator.gateway.failure().cloned()),
        precision: if run.is_single() { Precision::Single } else { Precision::Double },
        idle: run.findings.idle.clone(),
        rough: if status == Status::NotSmooth { run.findings.rough.clone() } else { Vec::new() },
        names: run.setup.settings.names.clone(),
    }
}
