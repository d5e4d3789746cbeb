//! Telling a minimiser from a saddle, and leaving the saddle.

use super::along::Along;
use super::constrained_saddle::leave_along_constraints;
use super::evaluator::Evaluator;
use super::monitor::StepRecord;
use super::outcome::Outcome;
use super::point::Point;
use super::setup::Level;
use super::state::Run;
use crate::Curvature;
use jetmin_oracle::{LimitedBfgs, Section};
use jetmin_subproblem::{DenseQuadratic, Eigen};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::{self, matrix_position};
use jetmin_tensor::vector::{dot, norm, scale, set_difference, set_scaled};

/// Difference steps for the Hessian, as shares of each size: from gradients, and from values. They
/// balance rounding against truncation, and so are also the error of a scaled eigenvalue.
const GRADIENT_STEP: f64 = 1e-7;
const VALUE_STEP: f64 = 1e-4;
/// A Hessian that is not finite is tried this often in all, with steps shorter by this factor.
const MEASUREMENTS: usize = 2;
const SHORTER_STEPS: f64 = 0.3;
/// Sweeps that bring the Hessian's entries near 1. More even out wider scales, at O(n²) each.
const BALANCING_SWEEPS: usize = 6;
/// A Hessian serves until a variable has moved by this share of its size. More saves measuring it.
const STILL_CURRENT: f64 = 1e-5;
/// A bound holds a variable firmly if its slope is this many times the change in it over a probe.
const FIRMLY: f64 = 100.0;
/// The search along negative curvature starts at this share of a variable's size, and shortens by
/// this factor, this often. More lengths find a narrower way down, at an evaluation each.
const FIRST_REACH: f64 = 0.7;
const SHORTER_REACH: f64 = 0.25;
const REACHES: usize = 12;
/// A way down must promise this many times the noise and this many times the slope's part, and
/// gain this share of its promise. Less would take noise, or a last Newton step, for a saddle.
const OVER_NOISE: f64 = 10.0;
const OVER_SLOPE: f64 = 4.0;
const KEPT_PROMISE: f64 = 0.1;

/// The Hessian at a point, decomposed on the variables that are free to move.
pub(crate) struct SaddleCheck {
    pub hessian: SymmetricTensor,
    /// The Hessian is decomposed as diag(weights)·H·diag(weights), which has entries near 1 however
    /// the variables are scaled. A held variable has the weight 0.
    weights: Vec<f64>,
    scaled: Vec<f64>,
    eigen: Eigen,
    free: Vec<bool>,
    slopes: Vec<f64>,
    direction: Vec<f64>,
    step: Vec<f64>,
    trial: Point,
    /// Where the Hessian was decomposed; NaN before that.
    at: Vec<f64>,
}

impl SaddleCheck {
    pub fn new(n: usize) -> Self {
        let [weights, slopes, direction, step] = std::array::from_fn(|_| vec![0.0; n]);
        Self {
            hessian: SymmetricTensor::zeros(2, n),
            scaled: vec![0.0; packing::len(2, n)],
            eigen: Eigen::new(n),
            free: vec![true; n],
            trial: Point::new(n),
            at: vec![f64::NAN; n],
            weights,
            slopes,
            direction,
            step,
        }
    }

    /// Estimates the Hessian by differences, and says whether that worked. For values only,
    /// the evaluator's steps must hold steps that resolve the curvature.
    pub fn measure(&mut self, run: &mut Run, point: &Point) -> Outcome<bool> {
        for _ in 0..MEASUREMENTS {
            let by_gradients = run.setup.level == Level::Gradients;
            if by_gradients {
                run.set_fine_steps(&point.x, GRADIENT_STEP);
            }
            let hessian = &mut self.hessian;
            let finite = match run
                .setup
                .composite
                .region()
                .map(|_| Along::new(run, &point.x))
                .transpose()?
            {
                Some(along) if by_gradients => along.hessian_from_gradients(run, point, hessian)?,
                Some(along) => along.hessian_from_values(run, point, hessian)?,
                None if by_gradients => {
                    run.evaluator.difference(&point.x, &point.gradient, hessian)?
                }
                None => run.evaluator.hessian_from_values(point, hessian)?,
            };
            if finite {
                return Ok(self.decompose(run, point));
            }
            scale(&mut run.evaluator.steps, SHORTER_STEPS);
        }
        Ok(false)
    }

    /// The same from sections at the point, which leaves one value for each pair of variables that no bound holds firmly.
    pub fn measure_from(
        &mut self,
        run: &mut Run,
        point: &Point,
        sections: &[Section],
    ) -> Outcome<bool> {
        run.setup.composite.face(&point.x, &point.gradient, &mut self.free, &mut self.slopes);
        for (free, section) in self.free.iter_mut().zip(sections) {
            *free |= run.setup.composite.has_penalty()
                || section.slope.abs() <= FIRMLY * section.curvature.abs() * section.step;
        }
        let Evaluator { gateway, differences, .. } = &mut run.evaluator;
        let finite = differences.hessian_from_sections(
            gateway,
            &point.x,
            point.value,
            sections,
            &self.free,
            &mut self.hessian,
        )?;
        Ok(finite && self.decompose(run, point))
    }

    /// The whole check, for a method that has no Hessian of its own. Returns whether it moved.
    pub fn measure_and_leave(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        run.set_steps(&point.x, 0.0, VALUE_STEP);
        Ok(self.measure(run, point)? && self.leave(run, point)?)
    }

    /// The whole check, for a method that has the Hessian at `point`. Returns whether it moved.
    pub fn leave_with(
        hessian: &SymmetricTensor,
        run: &mut Run,
        point: &mut Point,
    ) -> Outcome<bool> {
        let mut check = Self::new(point.x.len());
        check.hessian.clone_from(hessian);
        Ok(check.decompose(run, point) && check.leave(run, point)?)
    }

    /// Decomposes `hessian`.
    fn decompose(&mut self, run: &Run, point: &Point) -> bool {
        self.decompose_after(BALANCING_SWEEPS, run, point)
    }

    fn decompose_after(&mut self, sweeps: usize, run: &Run, point: &Point) -> bool {
        let n = point.x.len();
        run.setup.composite.face(&point.x, &point.gradient, &mut self.free, &mut self.slopes);
        let entry = |i: usize, j: usize| {
            self.hessian.as_slice()[matrix_position(i, j)]
                + if i == j { run.setup.composite.ridge() } else { 0.0 }
        };
        (0..n)
            .for_each(|i| self.weights[i] = f64::from(self.free[i]) * run.evaluator.frame.unit(i));
        for _ in 0..sweeps {
            for i in 0..n {
                let largest =
                    (0..n).map(|j| (entry(i, j) * self.weights[j]).abs()).fold(0.0, f64::max)
                        * self.weights[i];
                self.step[i] = if largest.is_normal() { largest.sqrt() } else { 1.0 };
            }
            (0..n).for_each(|i| self.weights[i] /= self.step[i]);
        }
        for j in 0..n {
            (0..=j).for_each(|i| {
                self.scaled[matrix_position(i, j)] = self.weights[i] * entry(i, j) * self.weights[j]
            });
        }
        let finite = self.eigen.decompose(&self.scaled, n);
        self.at
            .iter_mut()
            .zip(&point.x)
            .for_each(|(at, &x)| *at = if finite { x } else { f64::NAN });
        finite
    }

    pub fn forget(&mut self) {
        self.at.fill(f64::NAN);
    }

    /// Whether the point has hardly moved since the Hessian was measured. If so, it is decomposed
    /// again for the variables that are free now.
    pub fn is_current(&mut self, run: &Run, point: &Point) -> bool {
        set_difference(&mut self.step, &point.x, &self.at);
        run.scales.is_negligible(&point.x, &self.step, STILL_CURRENT) && self.decompose(run, point)
    }

    /// Whether the free variables have a scaled eigenvalue of at most `floor` in magnitude.
    pub fn is_degenerate(&self, floor: f64) -> bool {
        let held = self.free.iter().filter(|free| !**free).count();
        self.eigen.values().iter().filter(|value| value.abs() <= floor).count() > held
    }

    fn set_direction(&mut self, k: usize) {
        let vector = self.eigen.vector(k);
        (0..vector.len()).for_each(|i| self.direction[i] = self.weights[i] * vector[i]);
    }

    /// An eigenvalue made positive, and kept above the error of the differences.
    fn stiffness(&self, k: usize, floor: f64) -> f64 {
        self.eigen.values()[k].abs().max(floor)
    }

    /// Replaces what `bfgs` knows by this Hessian. BFGS reproduces a matrix exactly from a full set
    /// of conjugate steps.
    pub fn teach(&mut self, bfgs: &mut LimitedBfgs, floor: f64) {
        let held =
            self.weights.iter().copied().filter(|&w| w > 0.0).reduce(f64::min).unwrap_or(1.0);
        for (inverse, &weight) in bfgs.restart().iter_mut().zip(&self.weights) {
            *inverse = if weight > 0.0 { weight } else { held }.powi(2);
        }
        for k in 0..self.weights.len() {
            self.set_direction(k);
            let stiffness = self.stiffness(k, floor);
            for (i, &weight) in self.weights.iter().enumerate() {
                self.step[i] =
                    if weight > 0.0 { stiffness * self.eigen.vector(k)[i] / weight } else { 0.0 };
            }
            bfgs.remember(&self.direction, &self.step);
        }
    }

    /// Tries the directions of negative curvature, and moves `point` if one leads down.
    pub fn leave(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        if run.setup.composite.region().is_some() {
            return leave_along_constraints(run, point, &self.hessian);
        }
        let separable = run.setup.composite.is_separable();
        // On a curved set the eigenvectors in the frame's own units are the directions worth trying.
        if !separable && !self.decompose_after(0, run, point) {
            return Ok(false);
        }
        let error = if run.setup.level != Level::Gradients { VALUE_STEP } else { GRADIENT_STEP };
        for k in 0..point.x.len() {
            let only_leftmost = run.setup.composite.is_trivial() && k != self.eigen.leftmost();
            if separable && (only_leftmost || self.eigen.values()[k] > -error) {
                continue;
            }
            self.set_direction(k);
            let Self { hessian, direction, step, trial, slopes: image, .. } = self;
            let curvature = |d: &[f64]| {
                hessian.apply_into(&[d], image, &mut []);
                dot(d, image)
            };
            if descend_along(run, point, direction, curvature, step, trial)? {
                return Ok(true);
            }
        }
        run.findings.curvature = if separable { Curvature::Checked } else { Curvature::Sampled };
        Ok(false)
    }
}

/// Searches both ways along `direction` for a decrease that is due to curvature, and moves
/// `point` if there is one. Only steps that the quadratic model favours are evaluated.
fn descend_along(
    run: &mut Run,
    point: &mut Point,
    direction: &[f64],
    mut curvature: impl FnMut(&[f64]) -> f64,
    step: &mut [f64],
    trial: &mut Point,
) -> Outcome<bool> {
    let relative = |i: usize| direction[i].abs() / run.scales.largest_size(i, point.x[i]);
    let mut length = FIRST_REACH / (0..step.len()).map(relative).fold(0.0, f64::max);
    let downhill = if dot(&point.gradient, direction) > 0.0 { -1.0 } else { 1.0 };
    let noise = OVER_NOISE
        * (run.noise.at(point.total) + run.evaluator.frame.rounding(&point.x, &point.gradient));
    let sides: &[f64] = if run.setup.composite.is_trivial() { &[1.0] } else { &[1.0, -1.0] };
    for _ in 0..REACHES {
        for side in sides {
            set_scaled(step, side * downhill * length, direction);
            if run.setup.composite.is_separable() {
                run.setup.composite.confine(&point.x, &point.gradient, step);
            }
            if !run.evaluator.frame.land(&point.x, step, &mut trial.x) {
                continue;
            }
            set_difference(step, &trial.x, &point.x);
            let predicted = -dot(&point.gradient, step)
                - 0.5 * curvature(step)
                - run.setup.composite.change(&point.x, &trial.x);
            let by_slope =
                run.evaluator.frame.stationarity(point) * run.evaluator.frame.length(step);
            let by_slope = if run.setup.composite.is_trivial() {
                dot(&point.gradient, step).abs()
            } else {
                by_slope
            };
            if !(predicted > noise + OVER_SLOPE * by_slope) {
                continue;
            }
            run.monitor.may_step()?;
            if run.evaluator.visit(point, step, trial)?
                && point.total - trial.total > (KEPT_PROMISE * predicted).max(noise)
            {
                if run.setup.level == Level::Gradients && !run.evaluator.fetch_gradient(trial)? {
                    continue;
                }
                std::mem::swap(point, trial);
                run.stall.renew();
                run.record(
                    point,
                    StepRecord { regularization: 0.0, length: norm(step), accepted: true },
                )?;
                return Ok(true);
            }
        }
        length *= SHORTER_REACH;
    }
    Ok(false)
}

/// The check for a Hessian that is not dense. `search` takes the free variables, and writes a unit
/// direction and returns its curvature if it finds that negative. Returns whether `point` moved.
pub(crate) fn leave_by_search(
    run: &mut Run,
    point: &mut Point,
    search: impl FnOnce(&mut Run, &Point, &[bool], &mut [f64]) -> Outcome<Option<f64>>,
) -> Outcome<bool> {
    if !run.setup.composite.is_separable() {
        return Ok(false);
    }
    let n = point.x.len();
    let (mut free, mut direction) = (vec![true; n], vec![0.0; n]);
    run.setup.composite.face(&point.x, &point.gradient, &mut free, &mut direction);
    let found = search(run, point, &free, &mut direction)?;
    run.findings.curvature = Curvature::Sampled;
    let Some(curvature) = found else { return Ok(false) };
    let (mut step, mut trial) = (vec![0.0; n], Point::new(n));
    descend_along(run, point, &direction, |d| curvature * dot(d, d), &mut step, &mut trial)
}

pub(crate) fn with_diagonal_times(factor: f64, hessian: &SymmetricTensor) -> DenseQuadratic {
    let mut changed = DenseQuadratic::new(hessian.dimension());
    let matrix = changed.matrix_mut();
    matrix.clone_from(hessian);
    (0..hessian.dimension()).for_each(|i| {
        let entry = &mut matrix.as_mut_slice()[matrix_position(i, i)];
        // A variable with no curvature at all must change too.
        *entry =
            if *entry == 0.0 { (factor - 1.0) * f64::MIN_POSITIVE.sqrt() } else { *entry * factor };
    });
    changed
}

/// For each variable, the rise in f that its own curvature makes over its size.
pub(crate) fn write_influence(run: &Run, at: &Point, hessian: &SymmetricTensor, out: &mut [f64]) {
    for (i, out) in out.iter_mut().enumerate() {
        let curvature =
            (hessian.as_slice()[matrix_position(i, i)] + run.setup.composite.ridge()).max(0.0);
        *out = curvature * run.scales.size(i, at.x[i]).powi(2);
    }
}
