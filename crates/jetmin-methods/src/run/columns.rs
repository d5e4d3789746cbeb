//! The Jacobian from differences of residuals, with steps that follow each column and the noise.

use super::along::{Along, Asked};
use super::evaluator::Evaluator;
use super::linearisation::{Linearisation, Sides};
use super::outcome::Outcome;
use super::point::Point;
use super::state::Run;
use jetmin_tensor::vector::{add_scaled, distance, norm, scale};

/// Steps lie between these shares of a variable's resolution and of its size. Shorter ones drown in
/// the rounding of x, and longer ones may leave the function's domain.
const SHORTEST: f64 = 2e-8;
const LONGEST: f64 = 0.1;
/// A probe that changes the residuals by under this many times their noise is repeated, at most this
/// often, and this much longer at most. More gets weak columns right, at an evaluation each.
const FAINT: f64 = 1e4;
const MOST_REPEATS: usize = 3;
const GROWTH: f64 = 1e4;
/// A column that is still under this many times the noise is taken for 0.
const LOST: f64 = 5.0;
/// A column errs by at most this many times its estimated error. More takes more of them for dependent.
const SAFETY: f64 = 2.0;
/// The spacings at which the noise is sought, as shares of each resolution, until the residuals change
/// by `CLEAR` times as much as it.
const SPACINGS: [f64; 4] = [1e-8, 1e-6, 1e-4, 1e-2];
const CLEAR: f64 = 3.0;

pub(crate) struct Columns {
    pub sides: Sides,
    /// The norm of the noise in the residuals, if that was measured.
    pub noise: f64,
    /// The norm of each column when it was last measured; 0 before that.
    norms: Vec<f64>,
}

impl Columns {
    pub fn new(n: usize) -> Self {
        Self { sides: Sides::Forward, noise: 0.0, norms: vec![0.0; n] }
    }

    /// Goes on from what an earlier measurement knew, if `at` holds one.
    pub fn after(at: &Linearisation, n: usize) -> Self {
        let norms = column_norms(if at.x.is_empty() { &[] } else { &at.jacobian }, n);
        Self { sides: at.sides, noise: at.noise, norms }
    }

    /// The norm of the error in the residuals. Their rounding is that of the terms that cancel in them.
    pub fn error(&self, x: &[f64], residuals: &[f64]) -> f64 {
        let terms: Vec<f64> = x.iter().zip(&self.norms).map(|(x, column)| x * column).collect();
        self.noise.max(f64::EPSILON * (norm(residuals) + norm(&terms)))
    }

    /// The step that balances the error in the residuals against truncation.
    fn step(&self, run: &Run, x: &[f64], i: usize, error: f64) -> f64 {
        let resolution = run.scales.resolution(i, x[i]);
        let share =
            if self.norms[i] > 0.0 { error / (self.norms[i] * resolution) } else { f64::EPSILON };
        let share = if self.sides == Sides::Forward { share.sqrt() } else { share.cbrt() };
        (share.max(SHORTEST) * resolution).min(self.longest(run, x, i))
    }

    fn longest(&self, run: &Run, x: &[f64], i: usize) -> f64 {
        // A variable that is near 0 for want of a guess may have any scale.
        let size = x[i].abs().max(run.scales.typical[i]);
        LONGEST * if run.scales.steepest[i] == 0.0 { size.max(1.0) } else { size }
    }

    /// Completes `at`, which holds the residuals at `x`, and says whether the Jacobian is finite.
    pub fn measure(&mut self, run: &mut Run, x: &[f64], at: &mut Linearisation) -> Outcome<bool> {
        let n = x.len();
        at.x.clear();
        at.jacobian.clear();
        at.jacobian.resize(at.residuals.len() * n, 0.0);
        let error = self.error(x, &at.residuals);
        let mut steps: Vec<f64> = (0..n).map(|i| self.step(run, x, i, error)).collect();
        let mut moved = vec![0.0; n];
        for _ in 0..=MOST_REPEATS {
            let finite = match run.setup.composite.region() {
                Some(_) => self.probe_feasibly(run, x, &steps, &mut moved, at)?,
                None => self.probe(&mut run.evaluator, x, &mut steps, &mut moved, at)?,
            };
            if !finite {
                return Ok(false);
            }
            let error = self.error(x, &at.residuals);
            for i in 0..n {
                let (change, length) = (self.norms[i] * moved[i].abs(), steps[i].abs());
                let wanted =
                    if change > LOST * error { self.step(run, x, i, error) } else { f64::INFINITY };
                let longer = wanted.min(GROWTH * length).min(self.longest(run, x, i));
                let again = moved[i] != 0.0 && change <= FAINT * error && longer > LOST * length;
                steps[i] = if again { longer } else { 0.0 };
            }
        }
        self.judge(run, x, &moved, at);
        (at.sides, at.noise) = (self.sides, self.noise);
        at.x.extend_from_slice(x);
        Ok(true)
    }

    /// Writes the columns whose step is not 0, their norms, and the distances moved.
    fn probe(
        &mut self,
        evaluator: &mut Evaluator,
        x: &[f64],
        steps: &mut [f64],
        moved: &mut [f64],
        at: &mut Linearisation,
    ) -> Outcome<bool> {
        let Evaluator { gateway, differences, .. } = evaluator;
        let (n, mut column) = (x.len(), Vec::new());
        for side in 0..if self.sides == Sides::Forward { 1 } else { 2 } {
            let finite = differences.probe_residuals(gateway, x, steps, |j, length, probed| {
                // The parabola through both probes; the first alone gives a line.
                let second = side == 1 && length != moved[j];
                let weight = if second { moved[j] / (moved[j] - length) } else { 1.0 };
                let entries = at.jacobian.iter_mut().skip(j).step_by(n);
                column.clear();
                for (entry, (probed, own)) in entries.zip(probed.iter().zip(&at.residuals)) {
                    *entry = (1.0 - weight) * *entry + weight * (probed - own) / length;
                    column.push(*entry);
                }
                (moved[j], self.norms[j]) = (length, norm(&column));
            })?;
            if !finite || !norm(&self.norms).is_finite() {
                self.norms.fill(0.0);
                return Ok(false);
            }
            scale(steps, -1.0);
        }
        Ok(true)
    }

    /// The same for all columns at once, within the inequalities. The probes cross the equations, since
    /// the residuals' slopes across them are part of the model.
    fn probe_feasibly(
        &mut self,
        run: &mut Run,
        x: &[f64],
        steps: &[f64],
        moved: &mut [f64],
        at: &mut Linearisation,
    ) -> Outcome<bool> {
        if steps.iter().all(|&step| step == 0.0) {
            return Ok(true);
        }
        moved.iter_mut().zip(steps).for_each(|(moved, step)| *moved = moved.max(*step));
        run.evaluator.steps.copy_from_slice(moved);
        let along = Along::new(run, x)?;
        let mut rays = along.chart.rays_along();
        rays.extend(along.chart.rays_across(&rays));
        let Some(measured) =
            along.differences(run, &rays, self.sides, Asked::Residuals, &at.residuals)?
        else {
            return Ok(false);
        };
        at.jacobian.fill(0.0);
        along.add_slopes(&measured, &mut at.jacobian);
        self.norms = column_norms(&at.jacobian, x.len());
        (0..x.len()).filter(|&j| run.setup.composite.is_fixed(j)).for_each(|j| self.norms[j] = 0.0);
        Ok(norm(&self.norms).is_finite())
    }

    /// Clears the columns that are lost in the noise, and notes the error of the others.
    fn judge(&mut self, run: &Run, x: &[f64], moved: &[f64], at: &mut Linearisation) {
        let error = self.error(x, &at.residuals);
        let mut errors = Vec::new();
        for j in 0..x.len() {
            let (change, share) =
                (self.norms[j] * moved[j].abs(), moved[j].abs() / run.scales.resolution(j, x[j]));
            if change > LOST * error {
                let truncation = if self.sides == Sides::Forward { share } else { share * share };
                errors.push(error / change + truncation.min(error / change));
            } else {
                self.norms[j] = 0.0;
                at.jacobian.iter_mut().skip(j).step_by(x.len()).for_each(|entry| *entry = 0.0);
            }
        }
        // One weak column must not make the others seem dependent.
        errors.sort_by(f64::total_cmp);
        at.error = SAFETY * errors.get(errors.len() / 2).copied().unwrap_or(0.0);
    }

    /// Measures the noise by third differences along a line from `center`, which has `residuals`.
    pub fn measure_noise(
        &mut self,
        run: &mut Run,
        center: &Point,
        residuals: &[f64],
    ) -> Outcome<()> {
        let mut probe = Point::new(center.x.len());
        for spacing in SPACINGS {
            let Some(ends) = line_of_three(run, &center.x, spacing)? else { return Ok(()) };
            let (mut third, mut change) = (residuals.to_vec(), 0.0);
            for (step, (multiple, weight)) in
                ends.into_iter().zip([(1.0, -3.0), (2.0, 3.0), (3.0, -1.0)])
            {
                if !run.evaluator.visit(center, &step, &mut probe)? || !probe.total.is_finite() {
                    return Ok(());
                }
                let probed = run.evaluator.gateway.residuals(&probe.x)?;
                add_scaled(&mut third, weight, probed);
                change = distance(probed, residuals) / multiple;
            }
            // The weights' squares sum to 20.
            self.noise = norm(&third) / 20f64.sqrt();
            if change > CLEAR * self.noise {
                break;
            }
        }
        Ok(())
    }
}

fn column_norms(jacobian: &[f64], n: usize) -> Vec<f64> {
    (0..n)
        .map(|j| norm(&jacobian.iter().skip(j).step_by(n).copied().collect::<Vec<f64>>()))
        .collect()
}

/// Three evenly spaced steps, along a feasible line or curve.
fn line_of_three(run: &mut Run, x: &[f64], spacing: f64) -> Outcome<Option<Vec<Vec<f64>>>> {
    if run.setup.composite.region().is_some() {
        run.set_fine_steps(x, spacing);
        return Ok(Along::new(run, x)?.line(3));
    }
    let step =
        |multiple: f64| (0..x.len()).map(|i| multiple * inward_step(run, x, i, spacing)).collect();
    Ok(Some([1.0, 2.0, 3.0].map(step).into()))
}

/// A step in variable `i`, three of which stay within its bounds. Unequal shares keep the line clear
/// of any symmetry.
fn inward_step(run: &Run, x: &[f64], i: usize, spacing: f64) -> f64 {
    let step = spacing * run.scales.resolution(i, x[i]) * (1.0 + (0.618 * i as f64).fract());
    let Some(bounds) = run.setup.composite.bounds() else { return step };
    let (up, down) = (bounds.upper()[i] - x[i], x[i] - bounds.lower()[i]);
    if up >= down { step.min(up / 3.0) } else { -step.min(down / 3.0) }
}
