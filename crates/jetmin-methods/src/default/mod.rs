//! jetmin's own method: one loop on a regularised quadratic model, whatever the function supplies.
//!
//! The weight σ of the cubic term is set through a target length for the step. The curvature comes
//! from the [`Strategy`]; the steps are bold; and a guard falls back on the lazy cubic method when
//! they stop paying. `docs/default-method.md` gives the rules and the guarantee.

mod ending;
mod exact;
mod guard;
mod line_search;
mod model;
mod quasi_newton;
mod strategy;
mod trial;
mod value_gradient;

pub use strategy::Strategy;

use crate::Status;
use crate::run::{Level, Point, Run, SaddleCheck};
use guard::Guard;
use jetmin_tensor::vector::norm;
use model::{Model, Proposal};
use value_gradient::ValueGradient;

/// A step is accepted against the largest of this many recent values.
const RECENT: usize = 3;

/// Whether the run goes on.
#[derive(PartialEq)]
enum Flow {
    Continue,
    Converged,
}

struct Search<'r, 'a> {
    run: &'r mut Run<'a>,
    point: &'r mut Point,
    model: Model,
    /// For values only.
    estimator: Option<ValueGradient>,
    /// For a Hessian that is dense, or small enough to estimate.
    check: Option<SaddleCheck>,
    guard: Guard,
    /// Δ, the target length of a step.
    radius: f64,
    recent: [f64; RECENT],
    step: Vec<f64>,
    /// The length of the last step, and how many in a row have looked like the descent of a wall.
    last_length: f64,
    steps_on_wall: usize,
    trial: Point,
    spare: Point,
    /// A shortened form of the step just rejected, which `step` already holds.
    retry: Option<Proposal>,
    /// The value at the latest fresh start after a stall, and how many in a row gained nothing.
    stalled_at: f64,
    fruitless_restarts: usize,
}

pub(crate) fn minimize(run: &mut Run, point: &mut Point, strategy: Strategy) -> Result<(), Status> {
    let mut search = Search::begin(run, point, strategy)?;
    loop {
        let flow = match search.iterate() {
            Err(stall @ (Status::RoundingLimit | Status::DomainLimit)) => search.recover(stall)?,
            flow => flow?,
        };
        if flow == Flow::Converged {
            return Ok(());
        }
    }
}

impl<'r, 'a> Search<'r, 'a> {
    fn iterate(&mut self) -> Result<Flow, Status> {
        if self.meets_tolerance() && self.verify_gradient()? {
            return self.conclude();
        }
        let mut proposal = self.propose()?;
        if self.has_settled(&proposal) && self.verify_settled(&mut proposal)? {
            return self.conclude();
        }
        self.take_step(proposal)?;
        self.guard_progress()?;
        Ok(Flow::Continue)
    }

    fn take_step(&mut self, proposal: Proposal) -> Result<(), Status> {
        self.run.may_step()?;
        match self.run.level {
            Level::Gradients => self.try_step(proposal),
            Level::Values => self.search_along(proposal),
        }
    }

    fn begin(
        run: &'r mut Run<'a>,
        point: &'r mut Point,
        strategy: Strategy,
    ) -> Result<Self, Status> {
        let n = point.x.len();
        let mut estimator = (run.level == Level::Values).then(|| ValueGradient::new(run, n));
        let finite = match &mut estimator {
            Some(estimator) => estimator.first_estimate(run, point)?,
            None => run.fetch_gradient(point)?,
        };
        if !finite {
            return Err(if estimator.is_some() { Status::DomainLimit } else { run.dead_end() });
        }
        run.start(point)?;
        let mut model = Model::new(run, strategy, n);
        if !model.refresh(run, None, point)? {
            return Err(run.dead_end());
        }
        let mut search = Self {
            check: ending::saddle_check(run, &model, n),
            guard: Guard::new(point),
            radius: 0.0,
            recent: [point.total; RECENT],
            step: vec![0.0; n],
            last_length: 0.0,
            steps_on_wall: 0,
            trial: Point::new(n),
            spare: Point::new(n),
            retry: None,
            stalled_at: f64::INFINITY,
            fruitless_restarts: 0,
            run,
            point,
            model,
            estimator,
        };
        search.reset_model();
        search.guard.set_scale(search.point, search.radius);
        Ok(search)
    }

    /// Sets Δ from the size of x, unless x is plainly too small to say anything about the scale.
    fn reset_radius(&mut self) {
        let size = norm(&self.point.x);
        let reach = self.point.value.abs() / norm(&self.point.gradient);
        let size = if size == 0.0 {
            1.0
        } else if reach > 100.0 * size {
            size.max(reach.min(1.0))
        } else {
            size
        };
        let factor = match self.run.level {
            _ if self.model.is_convex() => 10.0,
            _ if self.model.is_exact() => 1.0,
            Level::Gradients => 0.5,
            Level::Values => 0.3,
        };
        self.radius = (factor * size).min(1e150);
        self.retry = None;
    }

    /// Resets Δ, and starts a secant model afresh to match it.
    fn reset_model(&mut self) {
        self.reset_radius();
        self.model.forget(self.run, self.point, self.radius);
    }

    fn propose(&mut self) -> Result<Proposal, Status> {
        match self.retry.take() {
            Some(proposal) => Ok(proposal),
            None => self.model.propose(self.run, self.point, self.radius, &mut self.step),
        }
    }

    /// Brings the derivatives up to date after the point has jumped.
    fn arrive(&mut self) -> Result<(), Status> {
        let finite = match &mut self.estimator {
            Some(estimator) => estimator.estimate(self.run, self.point)?,
            None => self.run.fetch_gradient(self.point)?,
        };
        if !(finite && self.model.refresh(self.run, None, self.point)?) {
            return Err(Status::NonFiniteDerivative(jetmin_oracle::Request::Derivative(1)));
        }
        self.recent = [self.point.total; RECENT];
        self.retry = None;
        Ok(())
    }
}
