//! Curvature from the changes in the gradient, whether that is supplied or taken by differences.

mod higher_order;
mod matrix;
mod process;

use super::model::{Evidence, Lesson, Model, Resize, Rise, Rules, Walls};
use super::offer::{Build, Offer, Serves, trail_length};
use super::request::{Proposal, StepRequest, Whose};
use crate::Strategy;
use crate::measure::{self, Known, Source};
use crate::run::{Level, Outcome, Point, Run};
use higher_order::HigherOrder;
use matrix::{FEW_PAIRS, LARGEST_WITH_MANY_PAIRS, SecantMatrix, pairs_for};

/// The first radius over ‖x‖. More saves steps from a far start, and risks a plateau. With values it
/// can be shorter, since the search along the line extends it.
const FIRST_RADIUS: f64 = 0.5;
const FIRST_RADIUS_BY_VALUES: f64 = 0.3;
/// After a step with a ρ of at least `GOOD`, the radius is at least `GROWTH` times its length.
/// Faster growth lets the matrix decide sooner.
const GOOD: f64 = 0.5;
const GROWTH: f64 = 3.0;
/// The most that a rejected step keeps. It can be mild, since the matrix learns from the rejection.
const MILDEST_CUT: f64 = 0.6;
/// A point that rose by more than this many times the promise is too wild to learn from.
const WILD_RISE: f64 = 100.0;

pub(super) const LONG_MEMORY: Offer = Offer {
    strategy: Strategy::QuasiNewton,
    level: Level::Gradients,
    serves: Serves::Unconstrained,
    lacks: |s| s.lacks_order(1),
    suits: |s| s.dimension <= LARGEST_WITH_MANY_PAIRS,
    bytes: |s| s.vectors(3 * pairs_for(s.dimension) + 2 * trail_length(s.dimension)),
    build: Build::TrustRegion(|run| QuasiNewton::boxed(run, pairs_for(run.setup.dimension))),
};

pub(super) const SHORT_MEMORY: Offer = Offer {
    strategy: Strategy::LimitedMemory,
    suits: |_| true,
    bytes: |s| s.vectors(3 * FEW_PAIRS),
    build: Build::TrustRegion(|run| QuasiNewton::boxed(run, FEW_PAIRS)),
    ..LONG_MEMORY
};

pub(super) const VALUES: Offer = Offer {
    strategy: Strategy::Values,
    level: Level::Values,
    serves: Serves::Unconstrained,
    lacks: |_| None,
    suits: |s| s.supplies.order == 0,
    bytes: |s| (LONG_MEMORY.bytes)(s) + s.vectors(40),
    build: Build::LineSearch(|run| {
        run.evaluator.reserve(2 * run.setup.dimension + 8, 0);
        QuasiNewton::boxed(run, pairs_for(run.setup.dimension))
    }),
};

struct QuasiNewton {
    matrix: SecantMatrix,
    higher: Option<HigherOrder>,
    level: Level,
}

impl QuasiNewton {
    fn boxed(run: &Run, pairs: usize) -> Box<dyn Model> {
        Box::new(Self {
            matrix: SecantMatrix::new(run, pairs),
            higher: HigherOrder::new(run).filter(|_| pairs > FEW_PAIRS),
            level: run.setup.level,
        })
    }
}

fn resize(ratio: f64) -> Resize {
    match ratio {
        GOOD.. => Resize::AtLeast(GROWTH),
        ..0.0 => Resize::To(1.0),
        _ => Resize::Keep,
    }
}

impl Model for QuasiNewton {
    fn rules(&mut self) -> Rules {
        Rules {
            first_radius: if self.level == Level::Values {
                FIRST_RADIUS_BY_VALUES
            } else {
                FIRST_RADIUS
            },
            evidence: Evidence::RandomisedTrail,
            resize,
            mildest_cut: MILDEST_CUT,
            rise: Rise::WithinPromise,
            observed_rise: Some(WILD_RISE),
            walls: Walls::Leap,
        }
    }

    fn move_to(&mut self, run: &mut Run, _: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        Ok(to.gradient_norm.is_some() || measure::gradient(run, to)?)
    }

    fn observe(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        let finite = measure::gradient(run, trial)?;
        if finite {
            self.matrix.learn(run, center, trial);
            self.higher.iter_mut().for_each(|higher| higher.observe(center, trial));
        }
        Ok(finite)
    }

    fn reset(&mut self, run: &mut Run, center: &mut Point, lesson: Lesson) -> Outcome<()> {
        self.higher.iter_mut().for_each(HigherOrder::forget);
        match lesson {
            Lesson::Afresh { radius } => self.matrix.restart(run, center, radius),
            Lesson::Remeasure => measure::refresh_gradient(run, center)?,
            Lesson::Hessian(hessian) => self.matrix.take(hessian),
        }
        Ok(())
    }

    fn step(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        let mut proposal = self.matrix.propose(run, ask, step);
        // Verification judges the matrix's own step.
        if let Some(higher) = self.higher.as_mut().filter(|_| ask.solver == Whose::Users)
            && let Some(predicted) = higher.improve(run, ask, &self.matrix.written_out(), step)
        {
            self.matrix.note_step(step);
            proposal.predicted = predicted;
        }
        Ok(proposal)
    }

    fn known(&mut self, run: &mut Run, _: &Point) -> Outcome<Known> {
        let hessian = measure::may_write_out(run).then(|| self.matrix.written_out());
        Ok(Known { hessian, source: Source::Secants { unexplored: Vec::new() } })
    }
}
