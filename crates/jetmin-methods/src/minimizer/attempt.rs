//! One run, from a start to the end of its method.

use super::ending::Ended;
use super::job::Job;
use super::plan::Plan;
use super::start::candidates;
use crate::run::{Level, Outcome, Point, Run, Scales, Setup, Stop};
use crate::{Curvature, Error, Status, engine, simulation};
use jetmin_oracle::{Gateway, Halt};
use jetmin_subproblem::Composite;

/// A start has room if each variable can move by this share of its size.
const ROOM: f64 = 0.25;

/// What is the same for every start.
#[derive(Clone, Copy)]
pub(super) struct Parts<'a> {
    pub job: &'a Job,
    pub plan: Plan,
    pub setup: Setup<'a>,
    /// ψ without its constraints, and the test of whether a point meets them.
    pub relaxed: &'a Composite,
    pub is_inside: &'a dyn Fn(&[f64]) -> bool,
}

/// The feasible point that a start leads to.
pub(super) fn enter(composite: &Composite, start: &[f64]) -> Result<Vec<f64>, Error> {
    let mut x = start.to_vec();
    match composite.region() {
        Some(region) => region.enter(&mut x)?,
        None => composite.enter(&mut x)?,
    }
    Ok(x)
}

impl<'a> Parts<'a> {
    /// `entered` is the feasible point that `start` led to.
    pub fn run_from(
        &self,
        run: &mut Run<'a>,
        start: &[f64],
        entered: &[f64],
    ) -> Result<Ended, Error> {
        let (Self { job, plan, setup, relaxed, is_inside }, composite) =
            (*self, self.setup.composite);
        let (mut point, mut starts) =
            (Point::new(start.len()), candidates(composite, start, entered).into_iter());
        starts.next().into_iter().for_each(|first| point.x = first);
        if let Plan::Simulation = plan {
            run.begin(setup, &point);
            let simulation::Ending { status, standing, noise } =
                simulation::minimize(run, &mut point)?;
            return Ok(Ended {
                first_value: point.total,
                point,
                status,
                noise,
                standing: Some(standing),
            });
        }
        let gateway = &mut run.evaluator.gateway;
        while let Err(error) = evaluate_start(gateway, composite, &mut point) {
            // The user did not choose a start that was moved, so another may serve.
            let has_room =
                job.settings.max_evaluations.is_none_or(|most| gateway.all_calls().points < most);
            point.x =
                starts.next().filter(|_| has_room && gateway.verdict().is_ok()).ok_or(error)?;
        }
        let first = match plan {
            Plan::Default(_) if has_room(composite, &point.x, is_inside) => {
                Plan::new(job, gateway.oracle(), relaxed, start.len()).ok()
            }
            _ => None,
        };
        run.begin(
            first.map_or(setup, |first| Setup {
                level: first.level(),
                composite: relaxed,
                ..setup
            }),
            &point,
        );
        run.follow_precision();
        let (first_value, mut outcome) = (point.total, Err(Stop::Fenced));
        if let Some(first) = first {
            run.evaluator.gateway.fence(Some(is_inside));
            outcome = solve(run, &mut point, first);
            run.evaluator.gateway.fence(None);
            let best = run.evaluator.gateway.best();
            if outcome == Err(Stop::Fenced)
                && (run.setup.level != Level::Gradients || best.total < point.total)
            {
                point.move_to_best(best);
            }
            run.change_to(composite, &mut point);
        }
        if outcome == Err(Stop::Fenced) {
            outcome = solve(run, &mut point, plan);
        }
        let status = outcome.err().map_or(Status::Converged, Stop::status);
        Ok(Ended { point, status, first_value, noise: None, standing: None })
    }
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

fn evaluate_start(
    gateway: &mut Gateway,
    composite: &Composite,
    point: &mut Point,
) -> Result<(), Error> {
    if !gateway.resume() {
        match gateway.unscreened_value(&point.x) {
            Ok(value) if value.is_finite() => {}
            Ok(value) => return Err(bad_start(gateway, &point.x, value)),
            Err(Halt::Diverged) => gateway.restart(),
            Err(_) => {}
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
