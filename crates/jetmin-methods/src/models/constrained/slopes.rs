//! The gradient along the equations, from values at feasible points.

use super::matrix::RankOne;
use crate::models::local_model::Improvement;
use crate::run::{Along, Asked, Difference, Outcome, Point, Run, Sides};
use jetmin_subproblem::Ray;
use jetmin_tensor::vector::{dot, norm, scale};
use std::ops::Range;

/// The lengths of forward and central differences, in the frame's units. Within these ranges they
/// balance the noise against truncation.
const FORWARD: Range<f64> = 1e-7..1e-2;
const CENTRAL: Range<f64> = 1e-5..0.1;
/// First probes that all change the value by under this many times the noise are repeated, this much longer.
const LOST: f64 = 100.0;
const GROWTH: f64 = 300.0;
/// A guess at the gradient stands if the model foretold the step and one probe to this share of it. More saves probes, and errs.
const FORETOLD: f64 = 1e-6;
/// The share of the truncation that the model does not take out. More leaves forward differences sooner.
const TRUNCATION: f64 = 0.1;

/// An error under this share of the value and its variation is rounding. More would take noise for convergence.
const QUIET: f64 = 1e-6;
/// A gradient is repeatable to this share. More takes noise for a slope.
const REPEATED: f64 = 1e-3;
/// The spacings at which the noise is sought, until the values differ, and the probes at each.
const SPACINGS: [f64; 3] = [1e-8, 1e-5, 1e-3];
const NOISE_PROBES: usize = 6;
/// The noise is measured again when the value has left this range of what it was.
const SAME_VALUE: Range<f64> = 0.2..5.0;
/// Noise this many times what was known voids what was learnt. Less restarts more often.
const SURPRISE: f64 = 30.0;

pub(super) struct Slopes {
    sides: Sides,
    /// How much f varies over a unit; 0 until that is known.
    variation: f64,
    /// The latest gradient's error, in the frame's units.
    pub error: f64,
    /// What truncation may add to it.
    pub bias: f64,
    /// The value at the latest measurement of the noise.
    measured_at: f64,
}

impl Slopes {
    pub fn new(run: &Run) -> Self {
        let noisy = run.setup.settings.noise + run.setup.settings.relative_noise > 0.0;
        Self {
            sides: if noisy { Sides::Central } else { Sides::Forward },
            variation: 0.0,
            error: 0.0,
            bias: 0.0,
            measured_at: f64::INFINITY,
        }
    }

    /// Whether the noise has yet to be measured.
    pub fn is_untested(&self) -> bool {
        self.measured_at.is_infinite()
    }

    /// Whether a guess with this slope may be off by `error`, both in the frame's units.
    pub fn allows(&self, error: f64, slope: f64) -> bool {
        error <= FORETOLD * slope + TRUNCATION * self.bias
    }

    /// Whether the errors are those of rounding, and not of real noise.
    pub fn is_quiet(&self, value: f64) -> bool {
        self.error + self.bias <= QUIET * (self.variation + value.abs())
    }

    pub fn is_forward(&self) -> bool {
        self.sides == Sides::Forward
    }

    fn lengths(&self) -> Range<f64> {
        if self.sides == Sides::Forward { FORWARD } else { CENTRAL }
    }

    /// Gives the point its gradient, and says whether that is finite. One probe tests a `guess`, which
    /// saves the others if it is right.
    pub fn estimate(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        matrix: &mut RankOne,
        units: &[f64],
        guess: Option<&[f64]>,
    ) -> Outcome<bool> {
        let (noise, lengths) = (run.noise.at(point.value), self.lengths());
        let share = noise
            / if self.variation > 0.0 {
                self.variation
            } else {
                point.value.abs().max(f64::MIN_POSITIVE)
            };
        let mut length = if self.sides == Sides::Forward { share.sqrt() } else { share.cbrt() }
            .max(lengths.start)
            .min(lengths.end);
        loop {
            set_steps(run, units, length);
            let along = Along::new(run, &point.x)?;
            let mut rays = along.chart.rays_along();
            let mut measured = Vec::new();
            if let Some(guess) = guess.filter(|_| rays.len() > 1)
                && let Some(mixed) = Along::mixed(&rays)
            {
                measured = self.probe(run, &along, &[mixed], point, matrix)?.unwrap_or_default();
                let miss = |d: &Difference| {
                    ((d.change[0] - dot(guess, &d.moved)).abs() - noise)
                        / run.evaluator.frame.length(&d.moved)
                };
                if measured
                    .first()
                    .is_some_and(|d| self.allows(miss(d), run.evaluator.frame.slope(guess)))
                {
                    point.gradient.copy_from_slice(guess);
                    return Ok(run.evaluator.adopt_gradient(point));
                }
                rays.drain(..measured.len());
            }
            let Some(others) = self.probe(run, &along, &rays, point, matrix)? else {
                return Ok(false);
            };
            measured.extend(others);
            let is_lost = self.variation == 0.0
                && !measured.is_empty()
                && measured.iter().all(|d| d.change[0].abs() <= LOST * noise);
            if is_lost && length < lengths.end {
                length = (GROWTH * length).min(lengths.end);
                continue;
            }
            point.gradient.fill(0.0);
            along.add_slopes(&measured, &mut point.gradient);
            let in_units = |v: &[f64]| {
                norm(&v.iter().zip(units).map(|(v, unit)| v * unit).collect::<Vec<f64>>())
            };
            let terms: f64 =
                point.x.iter().zip(&point.gradient).map(|(x, slope)| (x * slope).abs()).sum();
            self.error = (measured.len() as f64).sqrt() * (noise + f64::EPSILON * terms) / length;
            let along_ray = |d: &Difference| {
                dot(&d.moved, &matrix.times(&d.moved)).abs()
                    / d.moved
                        .iter()
                        .zip(units)
                        .map(|(moved, unit)| (moved / unit).powi(2))
                        .sum::<f64>()
            };
            let curvature = measured.iter().map(along_ray).fold(0.0, f64::max);
            self.variation = in_units(&point.gradient) + curvature;
            self.bias = TRUNCATION
                * curvature
                * if self.sides == Sides::Forward { length } else { length * length };
            return Ok(run.evaluator.adopt_gradient(point));
        }
    }

    /// Whether the gradient foretells one more probe, which noise would not let it do.
    pub fn is_repeatable(
        &self,
        run: &mut Run,
        center: &Point,
        matrix: &mut RankOne,
    ) -> Outcome<bool> {
        let along = Along::new(run, &center.x)?;
        let rays: Vec<Ray> = Along::mixed(&along.chart.rays_along())
            .map(|ray| ray.plus(1.0, &ray))
            .into_iter()
            .collect();
        let measured = self.probe(run, &along, &rays, center, matrix)?.unwrap_or_default();
        Ok(measured.iter().all(|d| {
            let allowed =
                self.error + self.bias + REPEATED * run.evaluator.frame.slope(&center.gradient);
            (d.change[0] - dot(&center.gradient, &d.moved)).abs()
                <= allowed * run.evaluator.frame.length(&d.moved)
        }))
    }

    /// The model's curvature takes most of the truncation out of a forward difference.
    fn probe(
        &self,
        run: &mut Run,
        along: &Along,
        rays: &[Ray],
        point: &Point,
        matrix: &mut RankOne,
    ) -> Outcome<Option<Vec<Difference>>> {
        let mut measured =
            along.differences(run, rays, self.sides, Asked::Value, &[point.value])?;
        for d in measured.iter().flatten() {
            matrix.forget_if_belied(&d.moved, d.largest + run.noise.at(point.value));
        }
        for d in measured.iter_mut().flatten().filter(|_| self.sides == Sides::Forward) {
            d.change[0] -= 0.5 * dot(&d.moved, &matrix.times(&d.moved));
        }
        Ok(measured)
    }

    /// Measures the noise, and turns to central differences.
    pub fn improve(
        &mut self,
        run: &mut Run,
        center: &Point,
        units: &[f64],
    ) -> Outcome<Improvement> {
        let (known, was_forward) = (run.noise.at(center.value), self.sides == Sides::Forward);
        self.sides = Sides::Central;
        let mut sharper = was_forward;
        if !SAME_VALUE.contains(&(center.value.abs() / self.measured_at)) && center.value != 0.0 {
            self.measured_at = center.value.abs();
            if let Some(noise) = measure_noise(run, center, units)? {
                run.noise.measured = (noise / center.value.abs()).min(1.0);
                if noise > SURPRISE * known {
                    self.variation = 0.0;
                    return Ok(Improvement::FoundNoise);
                }
                sharper |= SURPRISE.sqrt() * run.noise.at(center.value) < known;
            }
        }
        Ok(if sharper { Improvement::Sharper } else { Improvement::Exhausted })
    }
}

fn set_steps(run: &mut Run, units: &[f64], length: f64) {
    run.evaluator.steps.copy_from_slice(units);
    scale(&mut run.evaluator.steps, length);
}

/// By third differences along a feasible curve.
fn measure_noise(run: &mut Run, center: &Point, units: &[f64]) -> Outcome<Option<f64>> {
    let mut probe = Point::new(units.len());
    for spacing in SPACINGS {
        set_steps(run, units, spacing);
        let mut values = vec![center.value];
        for step in Along::new(run, &center.x)?.line(NOISE_PROBES).unwrap_or_default() {
            values.extend(run.evaluator.visit(center, &step, &mut probe)?.then_some(probe.value));
        }
        let thirds: Vec<f64> =
            values.windows(4).map(|v| v[3] - v[0] - 3.0 * (v[2] - v[1])).collect();
        // The weights' squares sum to 20.
        let noise = norm(&thirds) / (20.0 * thirds.len() as f64).sqrt();
        if noise.is_finite()
            && 2 * values.windows(2).filter(|pair| pair[0] == pair[1]).count() <= NOISE_PROBES
        {
            return Ok(Some(noise));
        }
    }
    Ok(None)
}
