//! A quasi-Newton model on gradients that are estimated from values.

mod gradient;

use super::local_model::{
    CurvatureSource, Depth, Evidence, GradientSource, Improvement, Inspection, LocalModel, Stepping,
};
use super::offer::{Offer, Serves};
use super::quasi_newton::{SecantMatrix, pairs_for};
use super::request::{Proposal, StepRequest};
use crate::Strategy;
use crate::run::{Level, Outcome, Point, Run, Stall};
use gradient::{ValueGradient, is_noisy};
use jetmin_tensor::vector::scale;

/// The first target length over ‖x‖. It can be short, since the search along the line extends it.
const FIRST_LENGTH: f64 = 0.3;
/// The Hessian is measured unasked up to this many free variables. It costs n(n + 3)/2 values.
const LARGEST_CHECKED: usize = 20;
/// With no tolerance it is measured up to this many too, once the run has itself cost as much. A run
/// that long is in a narrow valley, where nothing else shows the end.
const LARGEST_EVER_CHECKED: usize = 50;
/// The least scaled eigenvalue taken from a measured Hessian, without noise and with it: its error.
/// More shortens the steps along a flat valley.
const EIGENVALUE_FLOOR: f64 = 1e-6;
const NOISY_EIGENVALUE_FLOOR: f64 = 3e-3;
/// Steps too small to show in the values that one kind of differences may vouch for. More gains
/// digits, at a gradient each.
const MOST_UNSEEN_STEPS: usize = 8;

/// With no Hessian, a variable whose own Newton step is over this share of its size shows that the
/// matrix is wrong. Less starts it afresh more often.
const LEFT_BEHIND: f64 = 1e-5;

/// The variables' sizes serve as their scales to at least this power. More keeps a search along a line
/// from taking a small variable far, and holds back one that must grow.
const TRUST_IN_SIZES: f64 = 0.5;

pub(super) const VALUES: Offer = Offer {
    strategy: Strategy::Values,
    level: Level::Values,
    serves: Serves::Unconstrained,
    lacks: |_| None,
    suits: |s| s.supplies.order == 0,
    bytes: |s| s.vectors(3 * pairs_for(s.dimension) + 40),
    build: |run| Box::new(DifferenceModel::new(run)),
};

/// The curvature that another model has learnt: along each axis, with uₖ the product of dual k with a step.
pub(super) struct Legacy {
    pub axes: Vec<Vec<f64>>,
    pub duals: Vec<Vec<f64>>,
    pub curvatures: Vec<f64>,
}

pub(super) struct DifferenceModel {
    inherited: bool,
    gradient: ValueGradient,
    matrix: SecantMatrix,
    unseen_steps: usize,
    /// What the latest Hessian showed, before any of it was doubted.
    rough_influence: Vec<f64>,
}

impl DifferenceModel {
    fn new(run: &mut Run) -> Self {
        let mut matrix = SecantMatrix::new(run, pairs_for(run.setup.dimension));
        matrix.least_exponent = TRUST_IN_SIZES;
        let free = run.setup.free_count();
        let wanted = run.setup.settings.saddle_check.unwrap_or(free <= LARGEST_EVER_CHECKED);
        if wanted && matrix.prepare_check(run) {
            run.evaluator.reserve(free * (free + 3) / 2, 0);
        }
        Self {
            gradient: ValueGradient::new(run),
            matrix,
            unseen_steps: 0,
            inherited: false,
            rough_influence: Vec::with_capacity(run.setup.dimension),
        }
    }

    /// Goes on from another model's center.
    pub fn succeed(run: &mut Run, center: &mut Point, legacy: Option<Legacy>) -> Outcome<Self> {
        let mut model = Self::new(run);
        let Some(Legacy { axes, duals, curvatures }) = legacy else {
            return model.begin(run, center).map(|()| model);
        };
        let diagonal: Vec<f64> = (0..center.x.len())
            .map(|i| {
                duals
                    .iter()
                    .zip(&curvatures)
                    .map(|(dual, curvature)| curvature * dual[i] * dual[i])
                    .sum()
            })
            .collect();
        if !model.gradient.take_over(run, center, &diagonal)? {
            return Err(Stall::Domain.into());
        }
        model.matrix.restart(run, center, 1.0);
        model.matrix.restart_from(model.gradient.curvatures());
        for ((axis, mut image), curvature) in axes.iter().zip(duals).zip(curvatures) {
            scale(&mut image, curvature);
            model.matrix.remember(axis, &image);
        }

        Ok(Self { inherited: true, ..model })
    }
}

impl LocalModel for DifferenceModel {
    fn stepping(&self) -> Stepping {
        Stepping::AlongLine
    }

    fn first_length(&mut self) -> f64 {
        FIRST_LENGTH
    }

    fn begin(&mut self, run: &mut Run, start: &mut Point) -> Outcome<()> {
        self.gradient = ValueGradient::new(run);
        if self.gradient.first_estimate(run, start)? { Ok(()) } else { Err(Stall::Domain.into()) }
    }

    fn gradient_at(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        self.gradient.estimate(run, point)
    }

    fn move_to(&mut self, _: &mut Run, from: Option<&Point>, _: &Point) -> Outcome<bool> {
        if from.is_none() {
            self.matrix.forget_check();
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
        let rough = self.gradient.is_rough();
        let gradient = if rough { GradientSource::Rough } else { GradientSource::Estimated };
        Evidence { gradient, curvature: CurvatureSource::Learnt }
    }

    fn influence(&self) -> Option<&[f64]> {
        self.matrix.influence()
    }

    fn rough_influence(&self) -> Option<&[f64]> {
        let believed = self.matrix.influence()?;
        Some(if self.rough_influence.is_empty() { believed } else { &self.rough_influence })
    }

    fn is_degenerate(&self) -> bool {
        self.matrix.is_degenerate()
    }

    fn inspect(&mut self, run: &mut Run, center: &mut Point, _: Depth) -> Outcome<Inspection> {
        self.gradient.set_hessian_steps(run, center);
        let floor = if is_noisy(run, center) { NOISY_EIGENVALUE_FLOOR } else { EIGENVALUE_FLOOR };
        let (settings, free) = (run.setup.settings, run.setup.free_count());
        let earned = settings.tolerance.is_none()
            && run.evaluator.gateway.calls().points >= free * (free + 3) / 2;
        let inspection =
            match free <= LARGEST_CHECKED || earned || settings.saddle_check == Some(true) {
                true => {
                    self.matrix.check(run, center, floor, self.gradient.sections_at(run, center))?
                }
                false => Inspection::Unmeasured,
            };
        self.rough_influence.clear();
        self.rough_influence.extend(self.matrix.influence().unwrap_or_default());
        if !is_noisy(run, center) {
            self.matrix
                .revise_influence(|i, measured| self.gradient.influence(run, center, i, measured));
        }
        let unmeasured =
            inspection == Inspection::Unmeasured && run.setup.settings.tolerance.is_none();
        if unmeasured
            && run.setup.composite.is_separable()
            && !self.gradient.is_flat(run, center, LEFT_BEHIND)
        {
            self.matrix.restart_from(self.gradient.curvatures());
            return Ok(Inspection::Corrected);
        }
        Ok(inspection)
    }

    fn improve(&mut self, run: &mut Run, center: &mut Point) -> Outcome<Improvement> {
        let improvement = self.gradient.improve(run, center)?;
        if improvement != Improvement::Exhausted {
            self.unseen_steps = 0;
        }
        Ok(improvement)
    }

    fn has_learnt(&self) -> bool {
        self.inherited
    }

    fn gradient_is_wrong(&mut self, run: &mut Run, center: &Point) -> Outcome<bool> {
        self.gradient.is_wrong(run, center)
    }

    fn vouches_for_unseen_step(&mut self) -> bool {
        self.unseen_steps += 1;
        !self.gradient.is_rough() && self.unseen_steps <= MOST_UNSEEN_STEPS
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    #[test]
    fn each_improvement_sharpens_the_gradient_until_none_is_left() {
        on(
            Strategy::Values,
            |x| x[0].exp() * x[1].sin(),
            &[1.0, 2.0],
            |search| {
                let truth = [2f64.sin(), 2f64.cos()].map(|part| part * 1f64.exp());
                assert_near(&search.center.gradient, &truth, 1e-6);
                assert_eq!(
                    (search.model.evidence().gradient, points(search)),
                    (GradientSource::Rough, 3)
                );
                for accuracy in [1e-9, 1e-10] {
                    assert_eq!(
                        search.model.improve(search.run, search.center),
                        Ok(Improvement::Sharper)
                    );
                    assert_near(&search.center.gradient, &truth, accuracy);
                }
                assert_eq!(
                    search.model.improve(search.run, search.center),
                    Ok(Improvement::Exhausted)
                );
            },
        );
    }

    #[test]
    fn noise_is_suspected_and_then_measured() {
        // Uniform, with a standard deviation of 1e-5.
        let draw = |x: f64| 3.46e-5 * ((x * 1e13).sin() * 1e4).rem_euclid(1.0);
        let noisy = Function::new(|x| x[0] * x[0] + draw(x[0]));
        with_search(settings(Strategy::Values), noisy, &[2.1], |search| {
            assert_eq!(search.model.gradient_is_wrong(search.run, search.center), Ok(true));
            assert_eq!(
                search.model.improve(search.run, search.center),
                Ok(Improvement::FoundNoise)
            );
            assert!((3e-6..3e-5).contains(&search.run.noise.at(4.41)));
            assert_near(&search.center.gradient, &[4.2], 1e-2);
        });
    }
}
