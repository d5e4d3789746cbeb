//! A run from end to end: check the input, start the method, and write the report.

use crate::run::{Level, Point, Run, SaddleCheck};
use crate::{Curvature, Error, Method, Minimizer, Observer, Report, Status, Strategy, default};
use jetmin_oracle::{Checkpoint, Gateway, Halt, Limits, Oracle, Supplies};
use jetmin_subproblem::{Bounds, Composite, DenseQuadratic};
use std::time::Instant;

pub(crate) fn minimize(
    minimizer: &Minimizer,
    oracle: &mut dyn Oracle,
    x0: &[f64],
    observer: Option<&mut dyn Observer>,
) -> Result<Report, Error> {
    let (settings, n) = (&minimizer.settings, x0.len());
    settings.validate()?;
    if let Some(index) = x0.iter().position(|x| !x.is_finite()) {
        return Err(Error::NonFiniteStart { index, value: x0[index] });
    }
    oracle.validate(n)?;
    let bounded = !(settings.lower.is_empty() && settings.upper.is_empty());
    let bounds = bounded.then(|| Bounds::new(&settings.lower, &settings.upper));
    let composite = Composite::new(n, bounds, minimizer.set.clone(), minimizer.penalty.clone())?;
    let plan = plan(minimizer, oracle, &composite, n)?;
    let mut point = Point::new(n);
    point.x.copy_from_slice(x0);
    composite.enter(&mut point.x)?;

    let penalty = |x: &[f64]| composite.value(x);
    let mut gateway = open_gateway(minimizer, oracle, &composite, &point.x)?;
    if composite.has_penalty() {
        gateway = gateway.with_penalty(&penalty);
    }
    let span =
        tracing::info_span!(target: "jetmin", "minimize", method = %settings.method, dimension = n);
    let _entered = span.enter();
    evaluate_start(&mut gateway, &composite, &mut point)?;
    // Shortens the observer's lifetime to that of the other parts of the run.
    let observer = observer.map(|observer| observer as &mut dyn Observer);
    let mut run = Run::new(minimizer, gateway, &composite, plan.level, &point, observer);
    run.strategy = plan.strategy;
    let status = solve(&mut run, &mut point, plan).err().unwrap_or(Status::Converged);
    let report = report(run, point, status);
    tracing::info!(target: "jetmin", status = ?report.status, value = report.value, evaluations = report.calls.points, "finished");
    Ok(report)
}

#[derive(Clone, Copy)]
struct Plan {
    level: Level,
    strategy: Option<Strategy>,
    /// For `Arp`: whether its derivatives above the gradient are stored.
    dense: bool,
}

/// Checks that the function supplies what the method needs, and that it fits in memory.
fn plan(
    minimizer: &Minimizer,
    oracle: &dyn Oracle,
    composite: &Composite,
    n: usize,
) -> Result<Plan, Error> {
    let (settings, supplies) = (&minimizer.settings, oracle.supplies());
    let mut plan = Plan { level: Level::Gradients, strategy: None, dense: true };
    let uses_gradients = match settings.method {
        Method::Default => {
            let strategy = Strategy::choose(minimizer, oracle, n)?;
            plan.strategy = Some(strategy);
            strategy != Strategy::Values
        }
        Method::Arp(arp) => {
            plan.dense = arp.plan(settings, supplies, composite, n)?;
            true
        }
        Method::LazyCubic(lazy) => lazy.plan(settings, supplies, n)?,
        Method::LazyTensor(lazy) => lazy.plan(settings, supplies, n)?,
    };
    if settings.saddle_check == Some(true) && settings.method != Method::Default {
        settings.require_memory(DenseQuadratic::bytes(n))?;
    }
    plan.level = if uses_gradients { Level::Gradients } else { Level::Values };
    Ok(plan)
}

/// What a checkpoint must agree on. Limits are left out, so that a resumed run can be given more.
#[derive(serde::Serialize)]
struct Identity {
    dimension: usize,
    start_checksum: u32,
    supplies: Supplies,
    method: Method,
    strategy: Option<Strategy>,
    tolerance: Option<f64>,
    noise: f64,
    relative_noise: f64,
    saddle_check: Option<bool>,
    bounds_checksum: u32,
    set_and_penalty_checksum: u32,
    custom_subproblem: bool,
    preconditioner: bool,
}

impl Identity {
    fn new(minimizer: &Minimizer, supplies: Supplies, composite: &Composite, x: &[f64]) -> Self {
        let settings = &minimizer.settings;
        // A set or a penalty is code, so it is known by what it does to some far and near points.
        // Single precision hides the differences between processors.
        let images = [1e-2, 1.0, 1e3, -1e3].into_iter().flat_map(|size: f64| {
            let mut probe: Vec<f64> = (0..x.len()).map(|i| size * (1.0 + i as f64).sin()).collect();
            minimizer.set.iter().for_each(|set| set.project(&mut probe));
            minimizer.penalty.iter().for_each(|penalty| penalty.prox(1.0, &mut probe));
            probe.push(composite.value(&probe));
            probe
        });
        Self {
            dimension: x.len(),
            start_checksum: Checkpoint::fingerprint(x.iter().map(|&x| f64::from(x as f32))),
            supplies: Supplies::up_to(supplies.order.min(100)),
            method: settings.method,
            strategy: settings.strategy,
            tolerance: settings.tolerance,
            noise: settings.noise,
            relative_noise: settings.relative_noise,
            saddle_check: settings.saddle_check,
            bounds_checksum: Checkpoint::fingerprint(
                settings.lower.iter().chain(&settings.upper).copied(),
            ),
            set_and_penalty_checksum: Checkpoint::fingerprint(images.map(|x| f64::from(x as f32))),
            custom_subproblem: minimizer.solver.is_some(),
            preconditioner: minimizer.preconditioner.is_some(),
        }
    }
}

fn open_gateway<'a>(
    minimizer: &Minimizer,
    oracle: &'a mut dyn Oracle,
    composite: &Composite,
    x: &[f64],
) -> Result<Gateway<'a>, Error> {
    let (settings, supplies) = (&minimizer.settings, oracle.supplies());
    let mut limits = Limits::default();
    limits.evaluations = settings
        .max_evaluations
        .or(Some(x.len().saturating_add(1).saturating_mul(100).max(1_000_000)));
    limits.deadline = settings.max_time.and_then(|time| Instant::now().checked_add(time));
    limits.target = settings.target;
    limits.cancellation = minimizer.cancellation.clone();
    let mut gateway = Gateway::new(oracle, limits);
    if composite.has_set() {
        gateway = gateway.with_infeasible_probes();
    }
    if let Some(path) = &settings.checkpoint {
        let checkpoint = Checkpoint::open(path, &Identity::new(minimizer, supplies, composite, x));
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
            Ok(value) => {
                return Err(gateway
                    .failure()
                    .cloned()
                    .map_or(Error::NonFiniteValue { value }, Error::FailedAtStart));
            }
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

fn solve(run: &mut Run, point: &mut Point, plan: Plan) -> Result<(), Status> {
    loop {
        let outcome =
            run.gateway.verdict().map_err(Status::from).and_then(|()| converge(run, point, plan));
        if run.gateway.verdict() != Err(Halt::Diverged) {
            return outcome;
        }
        tracing::warn!(target: "jetmin", "the run left the path in its checkpoint; restarting from the best point");
        run.gateway.restart();
        point.move_to_best(run.gateway.best());
        run.forget(point);
    }
}

fn converge(run: &mut Run, point: &mut Point, plan: Plan) -> Result<(), Status> {
    if run.free_count() == 0 {
        point.gradient_norm = Some(0.0);
        run.curvature = Curvature::Checked;
        return run.start(point);
    }
    loop {
        let outcome = match (run.settings.method, plan.strategy) {
            (Method::Arp(arp), _) => arp.minimize(run, point, plan.dense),
            (Method::LazyCubic(lazy), _) => lazy.minimize(run, point),
            (Method::LazyTensor(lazy), _) => lazy.minimize(run, point),
            (Method::Default, strategy) => {
                return default::minimize(run, point, strategy.unwrap_or(Strategy::Values));
            }
        };
        match outcome {
            Err(Status::RoundingLimit) if run.is_close_when_measured_again(point)? => {}
            outcome => outcome?,
        }
        let wanted =
            run.settings.saddle_check == Some(true) && run.curvature == Curvature::Unchecked;
        if !wanted || !SaddleCheck::new(point.x.len()).measure_and_leave(run, point)? {
            return Ok(());
        }
    }
}

fn report(run: Run, mut point: Point, status: Status) -> Report {
    let best = run.gateway.best();
    // Among values that rounding cannot tell apart, the last iterate is the better point.
    let allowance = if status == Status::RoundingLimit { run.rounding(point.total) } else { 0.0 };
    let converged = status == Status::Converged;
    if !converged && best.total < point.total - allowance {
        point.move_to_best(best);
    }
    Report {
        value: point.total,
        gradient_norm: point.gradient_norm,
        x: point.x,
        status,
        iterations: run.iterations,
        calls: run.gateway.calls(),
        method: run.settings.method,
        strategy: run.strategy,
        curvature: if converged { run.curvature } else { Curvature::Unchecked },
        optimality: run.optimality.filter(|_| converged),
        failure: run.gateway.failure().cloned(),
    }
}
