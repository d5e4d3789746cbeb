//! What a Jacobian cannot show: whether the residuals' own curvature hides a saddle.
//!
//! Steps are driven away from a saddle, so a run that has moved in every direction and settled is
//! not at one. Otherwise one probe compares the true curvature with JᵀJ. The whole Hessian is measured
//! only if those differ, or if J has lost rank.

use super::basis::Basis;
use super::linear::{Linear, has_full_rank};
use super::quadrics::Quadrics;
use crate::Curvature;
use crate::models::local_model::Depth;
use crate::run::{
    Level, Outcome, Point, Run, SaddleCheck, Triangle, rounding, with_diagonal_times,
};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale, set_difference};

/// The Hessian is measured unasked up to these sizes: at n Jacobians, and at n(n + 3)/2 points.
const LARGEST_BY_JACOBIANS: usize = 50;
const LARGEST_BY_RESIDUALS: usize = 20;
/// The least scaled eigenvalue of a measured Hessian that is not its error.
const EIGENVALUE_FLOOR: f64 = 1e-6;
/// Residuals under this share of the weakest variable's effect have vanished, and have no curvature.
const VANISHED: f64 = 1e-6;
/// Where J has lost rank, the point is stationary if the rest would gain under this share of the value.
const FLAT: f64 = 1e-12;
/// The tensor is not believed if it cuts the linear model's gain by more than this factor, unless that is
/// itself under `FLAT`. Less measures the Hessian on more fits with large residuals.
const OVERRULED: f64 = 100.0;
/// The probe changes the residuals by this share of their norm, and no variable by more than this share
/// of its size. It may find a curvature that is off by `ALIKE`, shared among the variables.
const PROBE: f64 = 1e-2;
const ALIKE: f64 = 0.5;
/// An explored direction counts for that probe if this share of it is new.
const NEW: f64 = 1e-6;
/// A run of no more than this many steps may have had linear residuals, which need no Hessian. They have,
/// if a probe finds them so to this many times the error of the Jacobian.
const LINEAR_STEPS: usize = 3;
const LINEAR: f64 = 10.0;

/// The model on which convergence is judged.
pub(super) enum Judge {
    Quadrics,
    /// For a Jacobian that has lost rank, where a tensor would only send steps along the flat.
    Linear,
    Hessian {
        matrix: Box<DenseQuadratic>,
        degenerate: bool,
    },
}

impl Judge {
    pub fn is_degenerate(&self) -> bool {
        matches!(self, Self::Linear | Self::Hessian { degenerate: true, .. })
    }

    pub fn serves(&self, depth: Depth) -> bool {
        depth == Depth::Enough || !matches!(self, Self::Quadrics)
    }
}

pub(super) struct Inspector<'q> {
    quadrics: &'q Quadrics,
    /// The variables that are free to move, and the factor of their columns and the residuals.
    free: Vec<usize>,
    factor: Triangle,
}

impl<'q> Inspector<'q> {
    pub fn new(quadrics: &'q Quadrics, run: &Run, center: &Point) -> Self {
        let n = center.x.len();
        let (mut is_free, mut slopes) = (vec![true; n], vec![0.0; n]);
        run.setup.composite.face(&center.x, &center.gradient, &mut is_free, &mut slopes);
        let free: Vec<usize> = (0..n).filter(|&i| is_free[i]).collect();
        let linear =
            Linear::new(&quadrics.jacobian, &vec![1.0; n], &quadrics.residuals, quadrics.error);
        Self { quadrics, factor: linear.restricted(&free), free }
    }

    pub fn has_full_rank(&self) -> bool {
        has_full_rank(&self.factor, self.free.len())
    }

    /// What the Gauss–Newton step would gain.
    fn linear_gain(&self) -> f64 {
        norm(&self.factor.0.col_as_slice(self.free.len())[..self.free.len()]).powi(2)
    }

    pub fn is_flat(&self, center: &Point) -> bool {
        !self.has_full_rank() && self.linear_gain() <= FLAT * center.value
    }

    /// `gain` is that of the model's step, and `explored` holds the directions that the run has moved
    /// in. `None` if it has moved `center` off a saddle.
    pub fn inspect(
        &self,
        run: &mut Run,
        center: &mut Point,
        depth: Depth,
        gain: f64,
        explored: &[Vec<f64>],
    ) -> Outcome<Option<Judge>> {
        let composite = run.setup.composite;
        let unmeasured = if self.has_full_rank() { Judge::Quadrics } else { Judge::Linear };
        let effect = |&i: &usize| self.quadrics.column_norm(i) * run.scales.size(i, center.x[i]);
        let weakest = self.free.iter().map(effect).filter(|&effect| effect > 0.0).reduce(f64::min);
        let vanished =
            center.value.sqrt() <= VANISHED * weakest.unwrap_or(0.0) && self.has_full_rank();
        if self.free.is_empty() || (vanished || center.value == 0.0) && composite.is_convex() {
            run.findings.curvature = Curvature::Checked;
            return Ok(Some(unmeasured));
        }
        let plain = composite.is_separable() && !composite.has_penalty();
        let overruled = plain && self.linear_gain() > (OVERRULED * gain).max(FLAT * center.value);

        if run.setup.settings.saddle_check == Some(false) && !overruled {
            return Ok(Some(unmeasured));
        }
        let sampled = depth == Depth::Enough
            && composite.is_convex()
            && !overruled
            && match self.has_full_rank() {
                true => self.curves_as_expected(run, center, explored)?,
                false => explored.len() <= LINEAR_STEPS && self.is_linear(run, center)?,
            };
        if sampled {
            run.findings.curvature = Curvature::Sampled;
            return Ok(Some(unmeasured));
        }
        self.measure(run, center, unmeasured)
    }

    fn measure(
        &self,
        run: &mut Run,
        center: &mut Point,
        unmeasured: Judge,
    ) -> Outcome<Option<Judge>> {
        let (n, settings) = (center.x.len(), run.setup.settings);
        let largest = if run.setup.level == Level::Gradients {
            LARGEST_BY_JACOBIANS
        } else {
            LARGEST_BY_RESIDUALS
        };
        let wanted = n <= largest || settings.saddle_check == Some(true);
        if !wanted || settings.require_memory(2 * DenseQuadratic::bytes(n)).is_err() {
            return Ok(Some(unmeasured));
        }
        let (mut check, flat) = (SaddleCheck::new(n), self.is_flat(center));
        if check.measure_and_leave(run, center)? {
            return Ok(None);
        }
        if flat || !check.is_current(run, center) {
            return Ok(Some(unmeasured));
        }
        let degenerate = check.is_degenerate(EIGENVALUE_FLOOR);
        // The Jacobian resolves weaker directions than differences of it can.
        if degenerate && self.linear_gain() <= EIGENVALUE_FLOOR * center.value {
            return Ok(Some(unmeasured));
        }
        let factor = if degenerate { 1.0 + EIGENVALUE_FLOOR } else { 1.0 };
        Ok(Some(Judge::Hessian {
            matrix: Box::new(with_diagonal_times(factor, &check.hessian)),
            degenerate,
        }))
    }

    /// Probes the directions that are not `explored`, with a like say for each of J's singular vectors.
    fn curves_as_expected(
        &self,
        run: &mut Run,
        center: &Point,
        explored: &[Vec<f64>],
    ) -> Outcome<bool> {
        let count = self.free.len();
        let mut known = Basis::new(count);
        for direction in explored {
            let mut image = vec![0.0; count];
            for (k, &i) in self.free.iter().enumerate() {
                add_scaled(&mut image, direction[i], &self.factor.0.col_as_slice(k)[..count]);
            }
            known.extend_by(image, NEW);
        }
        let unknown = count - known.len();
        if unknown == 0 || explored.len() == center.x.len() {
            return Ok(true);
        }
        let mut direction: Vec<f64> = (0..count).map(uneven).collect();
        for q in known.vectors() {
            let share = dot(q, &direction);
            add_scaled(&mut direction, -share, q);
        }
        let length = PROBE * center.value.sqrt() / norm(&direction);
        scale(&mut direction, length);
        self.factor.solve(&mut direction);
        let probed = self.probe(run, center, &direction)?;
        Ok(probed.is_some_and(|probed| {
            probed.surprise <= ALIKE / unknown as f64 * probed.change.powi(2)
        }))
    }

    fn is_linear(&self, run: &mut Run, center: &Point) -> Outcome<bool> {
        let size = |(k, &i): (usize, &usize)| uneven(k) * run.scales.size(i, center.x[i]);
        let direction: Vec<f64> = self.free.iter().enumerate().map(size).collect();
        let error = LINEAR * self.quadrics.error;
        let probed = self.probe(run, center, &direction)?;
        Ok(probed.is_some_and(|Probed { surprise, change }| {
            surprise <= error * change * (change + center.value.sqrt()) + rounding(center.value)
        }))
    }

    /// Goes along `direction` in the free variables, as far as `PROBE` allows.
    fn probe(&self, run: &mut Run, center: &Point, direction: &[f64]) -> Outcome<Option<Probed>> {
        let n = center.x.len();
        let (mut step, mut probe) = (vec![0.0; n], Point::new(n));
        self.free.iter().zip(direction).for_each(|(&i, &entry)| step[i] = entry);
        let share = |i: usize| step[i].abs() / run.scales.size(i, center.x[i]);
        let longest = (0..n).map(share).fold(PROBE, f64::max);
        scale(&mut step, PROBE / longest);
        if !run.evaluator.visit(center, &step, &mut probe)? {
            return Ok(None);
        }
        set_difference(&mut step, &probe.x, &center.x);
        let change = self.quadrics.linear_change(&step);
        let surprise = (probe.value - center.value + self.quadrics.gain(&change)).abs();
        Ok(Some(Probed { surprise, change: norm(&change) }))
    }
}

struct Probed {
    /// How far the value was from that of the linear model.
    surprise: f64,
    /// The norm of the change in the residuals by that model.
    change: f64,
}

/// Numbers of like size that follow no pattern which a problem might share.
fn uneven(k: usize) -> f64 {
    (1.0 + (0.618 * k as f64).fract()).copysign((1.0 + 2.0 * k as f64).sin())
}
