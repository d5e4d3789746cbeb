//! jetmin's own method: one loop on a regularised model, whichever model that is.
//!
//! A stage proposes and takes steps, verification tests any claim that the run is over, and `decide` says
//! what to do next. The steps are bold, and a guard falls back on the lazy cubic method when they stop
//! paying. `docs/default-method.md` gives the rules, and `docs/guarantee.md` the bound.

mod course;
mod guard;
mod plan;

use crate::models::Offer;
use crate::run::{Outcome, Point, Run, Stop};
use crate::steps::Reset;
use course::{Course, Next};
use guard::{Guard, Order};
use plan::Plan;

pub(crate) fn minimize(run: &mut Run, at: &mut Point, offer: &'static Offer) -> Outcome<()> {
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
    let mut outcome = Ok(Next::Review);
    loop {
        let next = outcome.or_else(|stop| course.recover(run, stop));
        let order = guard.oversee(run, at, next, course.attempt());
        if matches!(order, Err(Stop::Fenced) | Ok(Order::Go(Next::End(Stop::Fenced)))) {
            run.first = Some(course.into_start());
            return Err(Stop::Fenced);
        }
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
