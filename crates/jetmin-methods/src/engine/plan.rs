//! Which stage runs, and which takes over from it.

use crate::Strategy;
use crate::models::{self, Offer};
use crate::run::{Level, Outcome, Point, Run, Sides, Stall, Stop};
use crate::steps::{self, Reset, Stage};
use jetmin_tensor::SymmetricTensor;

pub(super) struct Plan {
    pub stage: Box<dyn Stage>,
    /// The stage that would take over.
    pub successor: Option<&'static Offer>,
}

impl Plan {
    /// Starts on the model that is offered, or on its successor if the first points show that it does not suit.
    pub fn begin(run: &mut Run, at: &mut Point, offer: &'static Offer) -> Outcome<Self> {
        let mut plan = Self::new(run, offer);
        let (n, given) = (at.x.len(), run.setup.continuation.and_then(|c| c.hessian.as_ref()));
        let warm = given.map(|full| SymmetricTensor::from_fn(2, n, |at| full[at[0] * n + at[1]]));
        match (plan.stage.reset(run, at, Reset::Begin(warm.as_ref())), plan.successor) {
            (Err(Stop::Stalled(Stall::Unsuited)), Some(successor)) => {
                let best = run.evaluator.gateway.best();
                if best.total < at.total {
                    at.move_to_best(best);
                }
                run.findings.strategy = Some(successor.strategy);
                Self::begin(run, at, successor)
            }
            (outcome, _) => outcome.map(|()| plan),
        }
    }

    fn new(run: &mut Run, offer: &'static Offer) -> Self {
        let successor = match offer.strategy {
            Strategy::Interpolation => Some(Strategy::Values),
            Strategy::DenseHessian => Some(Strategy::QuasiNewton),
            _ => None,
        };
        let constrained = run.setup.composite.region().is_some();
        let successor = successor.and_then(|strategy| models::named(strategy, constrained));
        Self { stage: steps::stage(offer.build, run), successor }
    }

    /// Begins the successor at `at`. A fitted Hessian gives it a warm start; a wrong one does not.
    pub fn hand_over(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        let mut warm = None;
        if run.setup.level == Level::Gradients {
            tracing::warn!(target: "jetmin", "the Hessian does not match the gradients; going on without it");
            run.findings.strategy = self.successor.map(|offer| offer.strategy);
        } else {
            warm = self.stage.known(run, at)?.hessian;
            at.gradient_norm = None;
            if warm.is_some() || run.noise.is_real() {
                run.differencing.sides = Sides::Central;
            }
        }
        self.replace(run);
        self.stage.reset(run, at, Reset::Begin(warm.as_ref()))
    }

    /// Puts the successor in the stage's place. It has yet to be reset.
    pub fn replace(&mut self, run: &mut Run) {
        if let Some(offer) = self.successor {
            *self = Self::new(run, offer);
        }
    }
}
