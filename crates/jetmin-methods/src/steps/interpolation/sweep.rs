//! The first points: two along each variable.

use super::samples::{Sample, Samples};
use crate::measure::Foreseen;
use crate::models::interpolation::Ellipsoid;
use crate::run::{NoiseKind, Outcome, PLAIN, Run, Scales, rounding};
use jetmin_tensor::vector::max_abs;

/// A step that has no value is cut by this factor, and a sweep that noise hides is lengthened by it,
/// each at most this often.
const RESCALING: f64 = 10.0;
const MOST_RESCALINGS: usize = 8;
/// A variable that starts near 0 may not be small by nature. One under this share of the largest,
/// whose step changes f by under the second share, takes a step longer by the factor.
const SMALL: f64 = 1e-2;
const UNFELT: f64 = 1e-6;
const LONGER: f64 = 1e3;
/// A change of this many times the noise is not felt either, or its square for a minute step. One repeat
/// may understate the noise by much.
const HIDDEN: f64 = 10.0;
/// A step that raised f by over this share of itself is shortened to suit, by at most the factor.
const STEEP: f64 = 0.5;
const SHORTER: f64 = 0.1;

pub(super) struct Sweep<'s> {
    pub samples: &'s mut Samples,
    pub region: &'s mut Ellipsoid,
    /// At the region's center, which moves to each point that gains.
    pub value: f64,
    pub steps: Vec<f64>,
    /// From each variable's first step.
    pub slopes: Vec<f64>,
    /// From its two steps.
    pub curvatures: Vec<f64>,
}

impl Sweep<'_> {
    /// Sweeps until f has changed by more than its noise, and says whether the model can go on from that.
    pub fn run(&mut self, run: &mut Run) -> Outcome<bool> {
        // Noise that one repeat has understated would pass for the effect of a minute step.
        let minute = UNFELT * max_abs(&self.region.center).max(1.0);
        if run.noise.kind == NoiseKind::Random && self.steps.iter().any(|&step| step < minute) {
            self.samples.repeat(run, &self.region.center, self.value)?;
        }
        for _ in 0..MOST_RESCALINGS {
            self.samples.kept = vec![Sample { x: self.region.center.clone(), value: self.value }];
            let mut idle = Vec::new();
            self.foresee(run)?;
            let noise = run.noise.real(self.value).unwrap_or(0.0);
            for i in 0..self.steps.len() {
                let felt = self.along(run, i, noise)?;
                if self.samples.met_the_set {
                    return Ok(false);
                }
                idle.extend((!felt).then_some(i));
            }
            let lowest = self.samples.kept.iter().min_by(|a, b| a.value.total_cmp(&b.value));
            if let Some(lowest) =
                lowest.filter(|lowest| run.setup.workers > 1 && lowest.value < self.value)
            {
                (self.region.center, self.value) = (lowest.x.clone(), lowest.value);
            }
            // The fit's errors would carry such a variable off, unless another's move has made it matter.
            for i in idle {
                if !self.along(run, i, noise)? {
                    return Ok(false);
                }
            }
            if run.noise.kind == NoiseKind::Random
                && let Some(again) = self.samples.repeat(run, &self.region.center, self.value)?
            {
                self.value = 0.5 * (self.value + again);
            }
            let noise = run.noise.real(self.value).unwrap_or(0.0);
            if noise == 0.0
                || self.samples.kept.iter().any(|sample| sample.value - self.value > PLAIN * noise)
            {
                break;
            }
            for (i, step) in self.steps.iter_mut().enumerate() {
                *step =
                    (RESCALING * *step).min(0.5 * (self.region.upper[i] - self.region.lower[i]));
            }
        }
        Ok(true)
    }

    /// With workers, every variable steps both ways from the same center, in one batch, which repeats the center
    /// to show any noise.
    fn foresee(&mut self, run: &mut Run) -> Outcome<()> {
        let Ellipsoid { center, lower, upper, .. } = &*self.region;
        let ends = |i: usize| {
            let sign = if center[i] > 0.0 { -1.0 } else { 1.0 };
            let sign = if (lower[i]..=upper[i]).contains(&(center[i] + sign * self.steps[i])) {
                sign
            } else {
                -sign
            };
            let [first, second] = [sign, -sign]
                .map(|sign| (center[i] + sign * self.steps[i]).clamp(lower[i], upper[i]));
            [
                first,
                if second == center[i] { center[i] + 0.5 * (first - center[i]) } else { second },
            ]
            .map(|to| {
                let mut x = center.clone();
                x[i] = to;
                self.samples.completed(&x)
            })
        };
        let here = self.samples.completed(center);
        self.samples.foreseen = Foreseen::of(run, |_| {
            (0..center.len()).flat_map(ends).chain([here.clone()]).collect()
        })?;
        if run.setup.workers > 1
            && let again = self.samples.foreseen.value(run, &here)?
            && again.is_finite()
        {
            run.noise.take_repeat(self.value, again);
        }
        Ok(())
    }

    /// Steps toward 0, then on if that gained, and the other way if not. Says whether f changed.
    fn along(&mut self, run: &mut Run, i: usize, noise: f64) -> Outcome<bool> {
        let Ellipsoid { center, lower, upper, .. } = &*self.region;
        let (from, before) = (center[i], self.value);
        let largest = max_abs(center).max(1.0).min(upper[i] - lower[i]);
        let (lower, upper) = (lower[i], upper[i]);
        let is_tiny = Scales::tiny(center).any(|j| j == i);
        let (mut sign, mut value) = (1.0, before);
        for _ in 0..MOST_RESCALINGS {
            sign = if from > 0.0 { -1.0 } else { 1.0 };
            sign *=
                if (lower..=upper).contains(&(from + sign * self.steps[i])) { 1.0 } else { -1.0 };
            value = self.step_to(run, i, from + sign * self.steps[i])?;
            self.slopes[i] =
                if value.is_finite() { (value - before) / (sign * self.steps[i]) } else { 0.0 };
            let hidden =
                HIDDEN * noise * if self.steps[i] < UNFELT * largest { HIDDEN } else { 1.0 };
            if value.is_infinite() {
                self.steps[i] /= RESCALING;
            } else if (value - before).abs() <= UNFELT * before.abs() + hidden
                && self.steps[i] < SMALL * if noise > 0.0 { largest } else { SMALL * largest }
            {
                // A start such as sin π is meant to be 0, and says nothing of the scale.
                let is_residue = is_tiny && (value - before).abs() <= rounding(before);
                self.steps[i] = if is_residue {
                    SHORTER * largest
                } else {
                    (LONGER * self.steps[i]).min(SHORTER * largest)
                };
            } else {
                break;
            }
        }
        let first = (from + sign * self.steps[i]).clamp(lower, upper) - from;
        let foreseen = (run.setup.workers > 1).then_some(-sign * self.steps[i]);
        if value > before && value.is_finite() && before != 0.0 {
            self.steps[i] *= (STEEP * before.abs() / (value - before)).sqrt().clamp(SHORTER, 1.0);
        }
        let onward = if value < before { sign } else { -sign };
        let second = (self.region.center[i] + foreseen.unwrap_or(onward * self.steps[i]))
            .clamp(lower, upper);
        // On a bound there is no other way.
        let second = if second == self.region.center[i] { from + 0.5 * first } else { second };
        let (again, second) = (self.step_to(run, i, second)?, second - from);
        let curvature =
            2.0 * ((value - before) / first - (again - before) / second) / (first - second);
        self.curvatures[i] = if curvature.is_finite() { curvature } else { 0.0 };
        Ok(again != before || value != before)
    }

    fn step_to(&mut self, run: &mut Run, i: usize, to: f64) -> Outcome<f64> {
        let mut x = self.region.center.clone();
        x[i] = to.clamp(self.region.lower[i], self.region.upper[i]);
        if x == self.region.center {
            return Ok(self.value);
        }
        let value = self.samples.evaluate(run, std::slice::from_ref(&x))?[0];
        if value < self.value && run.setup.workers == 1 {
            (self.region.center, self.value) = (x, value);
        }
        Ok(value)
    }
}
