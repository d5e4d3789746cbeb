//! jetmin's own method: one loop on a regularised model, whichever model that is.
//!
//! A stage proposes and takes steps, verification tests any claim that the run is over, and `decide` says
//! what to do next. The steps are bold, and a guard falls back on the lazy cubic method when they stop
//! paying. `docs/default-method.md` gives the rules, and `docs/guarantee.md` the bound.

mod course;
mod guard;
mod plan;

use crate::Status;
use crate::models::Offer;
use crate::run::{Level, Outcome, Point, Run, Scales, Stop, rounding};
use crate::steps::Reset;
use course::{Course, Next};
use guard::{Guard, Order};
use plan::Plan;

pub(crate) fn minimize(run: &mut Run, at: &mut Point, offer: &'static Offer) -> Outcome<()> {
    let is_in_doubt = run.setup.level == Level::Gradients
        && run.first.is_none()
        && Scales::tiny(&at.x).next().is_some();
    if is_in_doubt && run.evaluator.fetch_gradient(at)? {
        run.scales = Scales::at(at, run.setup.composite);
    }
    let first = at.clone();
    let plan = Plan::begin(run, at, offer)?;
    // A stage that did not suit may have moved the point already.
    let start = if at.x == first.x { at.clone() } else { first };
    let start = run.first.take().unwrap_or(start);
    follow(run, at, start, plan)
}

fn follow(run: &mut Run, at: &mut Point, start: Point, plan: Plan) -> Outcome<()> {
    run.start(at)?;
    run.scales.begin_at(at);
    let (mut guard, mut course) = (Guard::new(run, at), Course::new(run, start, plan));
    let mut outcome = pursue(run, at, &mut guard, &mut course, Ok(Next::Review));
    if outcome == Err(Stop::Fenced) {
        run.first = Some(course.into_start());
        return outcome;
    }
    if run.setup.settings.keep_model {
        run.evaluator.gateway.pause_at(usize::MAX);
        run.findings.hessian = course.hessian(run, at);
    }
    if outcome.is_ok() {
        outcome = polish(run, at, &mut guard, &mut course);
    }
    outcome
}

/// Goes on from a minimiser toward a smaller gradient, if that was asked for. Only the user can make that fail.
fn polish(run: &mut Run, at: &mut Point, guard: &mut Guard, course: &mut Course) -> Outcome<()> {
    let is_met = |most: f64| at.gradient_norm.is_some_and(|norm| norm <= most);
    let Some(finer) = run.finer.filter(|finer| !finer.tolerance.is_some_and(is_met)) else {
        return Ok(());
    };
    let (minimiser, curvature, noise) = (at.clone(), run.findings.curvature, run.noise);
    let settings = std::mem::replace(&mut run.setup.settings, finer);
    let next = course.reset(run, at, Reset::Rejoin);
    let outcome = pursue(run, at, guard, course, next);
    (run.setup.settings, run.findings.curvature, run.noise) = (settings, curvature, noise);
    run.findings.idle.clear();
    if !(at.total <= minimiser.total + rounding(minimiser.total)) {
        *at = minimiser;
    }
    match outcome {
        Err(Stop::Ended(
            Status::Stopped
            | Status::Cancelled
            | Status::FunctionFailed
            | Status::CheckpointFailed
            | Status::Unbounded,
        )) => outcome,
        _ => Ok(()),
    }
}

fn pursue(
    run: &mut Run,
    at: &mut Point,
    guard: &mut Guard,
    course: &mut Course,
    mut outcome: Outcome<Next>,
) -> Outcome<()> {
    loop {
        let next = outcome.or_else(|stop| course.recover(run, stop));
        let order = guard.oversee(run, at, next, course.attempt());
        outcome = match order? {
            Order::Go(Next::Converged) => return Ok(()),
            Order::Go(Next::End(stop)) => return Err(stop),
            Order::Go(Next::Review) => course.review(run, at),
            Order::Go(Next::Step) => course.step(run, at),
            Order::Go(Next::Decide(event)) => course.decide(run, at, event),
            Order::Rejoin => course.reset(run, at, Reset::Rejoin),
            Order::StartAfresh => course.reset(run, at, Reset::Afresh),
        };
    }
}
