//! Curvature from the changes in the gradient.

mod matrix;
mod sampler;

pub(super) use matrix::{SecantMatrix, pairs_for};

use super::local_model::{
    CurvatureSource, Depth, Evidence, GradientSource, Inspection, LengthRules, Lengthening,
    LocalModel, Resize, Rise, Stepping,
};
use super::offer::{Offer, Serves};
use super::request::{Proposal, StepRequest};
use crate::Strategy;
use crate::run::{HessianSource, Level, LiveProducts, Outcome, Point, Run, leave_by_search};
use jetmin_subproblem::Lanczos;
use matrix::{FEW_PAIRS, LARGEST_WITH_MANY_PAIRS};
use sampler::Sampler;

/// The first target length over ‖x‖. More saves steps from a far start, and risks a plateau.
const FIRST_LENGTH: f64 = 0.5;
/// After a step with a ρ of at least `GOOD`, the target length is at least `GROWTH` times its own.
/// Faster growth lets the matrix decide sooner.
const GOOD: f64 = 0.5;
const GROWTH: f64 = 3.0;
/// The most that a rejected step keeps. It can be mild, since the matrix learns from the rejection.
const MILDEST_CUT: f64 = 0.6;
/// A point that rose by more than this many times the promise is too wild to learn from.
const WILD_RISE: f64 = 100.0;
/// The Hessian is measured before converging up to this many free variables unasked, and up to the
/// second number if asked. It costs a gradient for each.
const LARGEST_CHECKED: usize = 50;
const LARGEST_CHECKED_IF_ASKED: usize = 200;
/// Above that, this many Lanczos steps search for negative curvature, at a gradient each.
const LANCZOS_STEPS: usize = 50;
/// The whole Hessian is cheap if it costs this many gradients, or one part in this many of the run so
/// far. Otherwise a few directions are sampled first. More of the whole is surer, and dearer.
const ALWAYS_CHEAP: usize = 2;
const CHEAP_BESIDE: usize = 10;
/// The least scaled eigenvalue taken from a measured Hessian: its error. More shortens the steps
/// along a flat valley.
const EIGENVALUE_FLOOR: f64 = 1e-8;

pub(super) const LONG_MEMORY: Offer = Offer {
    strategy: Strategy::QuasiNewton,
    level: Level::Gradients,
    serves: Serves::Unconstrained,
    lacks: |s| s.lacks_order(1),
    suits: |s| s.dimension <= LARGEST_WITH_MANY_PAIRS,
    bytes: |s| s.vectors(3 * pairs_for(s.dimension)),
    build: |run| Box::new(QuasiNewton::new(pairs_for(run.setup.dimension), run)),
};

pub(super) const SHORT_MEMORY: Offer = Offer {
    strategy: Strategy::LimitedMemory,
    suits: |_| true,
    bytes: |s| s.vectors(3 * FEW_PAIRS),
    build: |run| Box::new(QuasiNewton::new(FEW_PAIRS, run)),
    ..LONG_MEMORY
};

struct QuasiNewton {
    matrix: SecantMatrix,
    /// For a problem whose Hessian could be measured.
    sampler: Option<Sampler>,
}

impl QuasiNewton {
    fn new(pairs: usize, run: &mut Run) -> Self {
        let (mut matrix, free) = (SecantMatrix::new(run, pairs), run.setup.free_count());
        let wanted = run.setup.settings.saddle_check.unwrap_or(free <= LARGEST_CHECKED);
        if wanted && free <= LARGEST_CHECKED_IF_ASKED && matrix.prepare_check(run) {
            run.evaluator.reserve(free, 1);
        }
        let few = matrix.can_check() && run.setup.composite.is_separable();
        Self { matrix, sampler: few.then(|| Sampler::new(run.setup.dimension)) }
    }
}

fn resize(ratio: f64) -> Resize {
    match ratio {
        GOOD.. => Resize::AtLeast(GROWTH),
        ..0.0 => Resize::To(1.0),
        _ => Resize::Keep,
    }
}

impl LocalModel for QuasiNewton {
    fn stepping(&self) -> Stepping {
        Stepping::ByLength(LengthRules {
            resize,
            mildest_cut: MILDEST_CUT,
            rise: Rise::WithinPromise,
            observed_rise: Some(WILD_RISE),
            lengthening: Lengthening::Leaps,
        })
    }

    fn first_length(&mut self) -> f64 {
        FIRST_LENGTH
    }

    fn move_to(&mut self, _: &mut Run, from: Option<&Point>, _: &Point) -> Outcome<bool> {
        if from.is_none() {
            self.matrix.forget_check();
            self.sampler.iter_mut().for_each(Sampler::forget);
        }
        Ok(true)
    }

    fn observe(&mut self, run: &Run, center: &Point, sample: &Point) {
        self.matrix.learn(run, center, sample);
    }

    fn restart(&mut self, run: &Run, center: &Point, length: f64) {
        self.matrix.restart(run, center, length);
    }

    fn propose(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        Ok(self.matrix.propose(run, ask, step))
    }

    fn evidence(&self) -> Evidence {
        Evidence { gradient: GradientSource::Supplied, curvature: CurvatureSource::Learnt }
    }

    fn influence(&self) -> Option<&[f64]> {
        self.matrix.influence()
    }

    fn is_degenerate(&self) -> bool {
        self.matrix.is_degenerate()
    }

    fn inspect(&mut self, run: &mut Run, center: &mut Point, depth: Depth) -> Outcome<Inspection> {
        let spent = run.evaluator.gateway.calls().points;
        let dear = run.setup.free_count() > (spent / CHEAP_BESIDE).max(ALWAYS_CHEAP);
        if let Some(sampler) = self.sampler.as_mut().filter(|_| dear && depth == Depth::Enough)
            && let Some(inspection) = self.matrix.sample(run, center, sampler)?
        {
            return Ok(inspection);
        }
        if self.matrix.can_check() || run.setup.settings.saddle_check != Some(true) {
            return self.matrix.check(run, center, EIGENVALUE_FLOOR, None);
        }
        let left = leave_by_search(run, center, |run, center, free, direction| {
            let mut lanczos = Lanczos::new(free.len(), run.setup.basis_bytes());
            let mut products =
                LiveProducts::new(run, center, HessianSource::GradientDifferences, 2);
            let found = lanczos.negative_curvature(
                &mut products,
                Some(free),
                0.0,
                LANCZOS_STEPS,
                direction,
            );
            products.finish().map(|()| found)
        })?;
        Ok(if left { Inspection::LeftSaddle } else { Inspection::Unmeasured })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::*;
    use crate::models::Whose;

    #[test]
    fn measuring_the_hessian_recovers_a_quadratic() {
        on(Strategy::QuasiNewton, quadratic, &[2.0; 3], |search| {
            let saddle = search.model.inspect(search.run, search.center, Depth::Whole);
            assert_eq!((saddle, points(search)), (Ok(Inspection::whole(false)), 4));
            search.ask(100.0, Whose::Own).unwrap();
            assert_near(&search.step, &[-1.0, 0.0, 1.0], 1e-6);
        });
    }
}
