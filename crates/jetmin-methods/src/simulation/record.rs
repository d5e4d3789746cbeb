//! Paying for points, and keeping what they showed.

use crate::Status;
use crate::measure::{batch, uneven};
use crate::run::{OWN_ROUNDING, Outcome, Run, SIGNIFICANT, rounding};
use jetmin_oracle::{Differences, Request};
use jetmin_tensor::vector::{all_finite, dot, max_abs, norm};

/// A larger output counts as none, since its square would overflow.
const HUGE: f64 = 1e100;
/// The relative error of an output that shows no noise.
pub(super) const ROUNDING: f64 = 1e-14;
/// A probe's length, as a share of the sizes, without noise; and the longest, with it.
pub(super) const DIFFERENCE: f64 = 1e-6;
const LONGEST_DIFFERENCE: f64 = 0.1;
/// A positive variable's size is at least this share of its start. Any other's is 1, or this many times its start if
/// that is less.
const SMALL: f64 = 1e-4;
const GROWTH: f64 = 100.0;
/// A start on a positive bound under this tells no size.
const TINY_BOUND: f64 = 1e-3;
/// Outputs that all have fewer significant digits than this were printed.
const PRINTED: usize = 13;
/// A line for the noise has this many points, and is widened by this factor until every output has moved along it.
const LINE: usize = 6;
const WIDER: f64 = 30.0;

/// A paid point, with the value, the simulation's rows and then the cheap ones.
#[derive(Clone)]
pub(super) struct Sample {
    pub x: Vec<f64>,
    pub outputs: Vec<f64>,
}

impl Sample {
    pub fn is_defined(&self) -> bool {
        self.outputs.iter().all(|output| output.abs() < HUGE)
    }
}

/// The outputs' changes along a direction, at a place.
pub(super) struct Slope {
    pub place: Vec<f64>,
    pub direction: Vec<f64>,
    pub changes: Vec<f64>,
}

pub(super) struct Record {
    /// The variables that the bounds leave free, to which every step and slope refers.
    pub free: Vec<usize>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub is_positive: Vec<bool>,
    least_sizes: Vec<f64>,
    /// Holds the fixed variables.
    whole: Vec<f64>,
    /// The limits of each output, how far it may miss them, and the deviation of its noise.
    pub least: Vec<f64>,
    pub most: Vec<f64>,
    pub allowed: Vec<f64>,
    pub noise: Vec<f64>,
    /// The largest error of an output, as a share of its size.
    pub blur: f64,
    pub has_derivatives: bool,
    pub points: Vec<Sample>,
    pub slopes: Vec<Slope>,
    /// The lowest feasible point, or else the one that misses least.
    pub best: Option<Sample>,
}

impl Record {
    pub fn new(run: &Run, start: &[f64]) -> Self {
        let (composite, oracle) = (run.setup.composite, run.evaluator.gateway.oracle());
        let free: Vec<usize> = (0..start.len()).filter(|&i| !composite.is_fixed(i)).collect();
        let lower: Vec<f64> = free
            .iter()
            .map(|&i| composite.bounds().map_or(f64::NEG_INFINITY, |b| b.lower()[i]))
            .collect();
        let upper = free
            .iter()
            .map(|&i| composite.bounds().map_or(f64::INFINITY, |b| b.upper()[i]))
            .collect();
        let is_positive =
            |(&i, &lower): (&usize, &f64)| lower > 0.0 && (start[i] > lower || lower > TINY_BOUND);
        let smallest = start.iter().filter(|x| **x != 0.0).fold(1.0, |least, x| x.abs().min(least));
        let least_size = |&i: &usize| {
            (GROWTH * if start[i] == 0.0 { smallest } else { start[i].abs() }).min(1.0)
        };
        let (mut least, mut most) = (vec![f64::NEG_INFINITY], vec![f64::INFINITY]);
        if let Some(rows) = oracle.costly_rows() {
            least.extend(&rows.lower);
            most.extend(&rows.upper);
        }
        if let Some(region) = composite.region() {
            least.extend(region.lower_limits());
            most.extend(region.upper_limits());
        }
        Self {
            is_positive: free.iter().zip(&lower).map(is_positive).collect(),
            least_sizes: free.iter().map(least_size).collect(),
            whole: start.into(),
            allowed: vec![0.0; least.len()],
            noise: vec![0.0; least.len()],
            blur: ROUNDING,
            has_derivatives: oracle.supplies().order > 0,
            points: Vec::new(),
            slopes: Vec::new(),
            best: None,
            free,
            lower,
            upper,
            least,
            most,
        }
    }

    pub fn gather(&self, whole: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&i| whole[i]).collect()
    }

    /// The point, with its fixed variables.
    pub fn completed(&self, x: &[f64]) -> Vec<f64> {
        let mut whole = self.whole.clone();
        self.free.iter().zip(x).for_each(|(&i, x)| whole[i] = *x);
        whole
    }

    /// Each variable's size, where a positive one may be small by nature.
    pub fn sizes(&self, x: &[f64]) -> Vec<f64> {
        let least = |j: usize| {
            if self.is_positive[j] { SMALL * self.whole[self.free[j]] } else { self.least_sizes[j] }
        };
        (0..x.len()).map(|j| x[j].abs().max(least(j)).min(self.upper[j] - self.lower[j])).collect()
    }

    /// The same, where it may have been driven toward 0 for a while.
    pub fn wide_sizes(&self, x: &[f64]) -> Vec<f64> {
        (0..x.len())
            .map(|j| x[j].abs().max(self.least_sizes[j]).min(self.upper[j] - self.lower[j]))
            .collect()
    }

    /// The end of a step in these units, within the bounds.
    pub fn moved(&self, x: &[f64], sizes: &[f64], step: &[f64]) -> Vec<f64> {
        (0..x.len())
            .map(|j| (x[j] + sizes[j] * step[j]).clamp(self.lower[j], self.upper[j]))
            .collect()
    }

    pub fn excess(&self, output: usize, value: f64) -> f64 {
        (value - value.clamp(self.least[output], self.most[output])).abs()
    }

    /// The most by which a row misses its limits.
    pub fn violation(&self, sample: &Sample) -> f64 {
        (1..self.least.len()).map(|i| self.excess(i, sample.outputs[i])).fold(0.0, f64::max)
    }

    pub fn is_feasible(&self, sample: &Sample) -> bool {
        (1..self.least.len()).all(|i| self.excess(i, sample.outputs[i]) <= self.allowed[i])
    }

    fn is_better(&self, new: &Sample, old: &Sample) -> bool {
        match [new, old].map(|sample| self.is_feasible(sample)) {
            [true, true] => new.outputs[0] < old.outputs[0],
            [false, false] => self.violation(new) < self.violation(old),
            [is_feasible, _] => is_feasible,
        }
    }

    /// Evaluates the points as one batch.
    pub fn pay(&mut self, run: &mut Run, points: &[Vec<f64>]) -> Outcome<Vec<Sample>> {
        let (wholes, mut results): (Vec<Vec<f64>>, _) =
            (points.iter().map(|x| self.completed(x)).collect(), Vec::new());
        let outcome =
            run.evaluator.gateway.simulate(&batch(&self.whole, wholes.iter()), &mut results);
        let (region, mut samples) = (run.setup.composite.region(), Vec::new());
        for ((x, whole), outputs) in points
            .iter()
            .zip(&wholes)
            .zip(results.chunks((results.len() / points.len().max(1)).max(1)))
        {
            let cheap = region.map(|region| region.rows(whole)).unwrap_or_default();
            let sample = Sample { x: x.clone(), outputs: [outputs, &cheap].concat() };
            if sample.is_defined()
                && self.best.as_ref().is_none_or(|best| self.is_better(&sample, best))
            {
                self.best = Some(sample.clone());
            }
            samples.push(sample);
        }
        outcome?;
        let is_reached = |best: &Sample| {
            run.setup.settings.target.is_some_and(|target| best.outputs[0] <= target)
                && self.is_feasible(best)
        };
        if self.best.as_ref().is_some_and(is_reached) {
            Err(Status::TargetReached.into())
        } else {
            Ok(samples)
        }
    }

    /// Keeps a point, with its derivatives if there are any. Says whether they were finite.
    pub fn learn(&mut self, run: &mut Run, sample: &Sample) -> Outcome<bool> {
        if self.has_derivatives {
            let (whole, gateway) = (self.completed(&sample.x), &mut run.evaluator.gateway);
            let (n, count) =
                (whole.len(), gateway.oracle().costly_rows().map_or(0, |rows| rows.lower.len()));
            let mut rows = vec![0.0; (1 + count) * n];
            gateway.derivative(&whole, 1, &mut rows[..n])?;
            gateway.jacobian(&whole, &mut rows[n..])?;
            rows.extend(
                run.setup.composite.region().iter().flat_map(|region| region.row_slopes(&whole)),
            );
            let sizes = self.sizes(&sample.x);
            let slope = |(j, &i): (usize, &usize)| Slope {
                place: sample.x.clone(),
                direction: (0..sizes.len()).map(|k| if k == j { sizes[j] } else { 0.0 }).collect(),
                changes: rows.chunks(n).map(|row| row[i] * sizes[j]).collect(),
            };
            let slopes: Vec<Slope> = self.free.iter().enumerate().map(slope).collect();
            if !run.evaluator.screen(
                slopes.iter().all(|slope| norm(&slope.changes) < HUGE),
                Request::Derivative(1),
            ) {
                return Ok(false);
            }
            self.slopes.extend(slopes);
        }
        self.points.push(sample.clone());
        Ok(true)
    }

    /// A probe's length, which balances the outputs' error against their curvature.
    pub fn probe_length(&self) -> f64 {
        (2.0 * self.blur.sqrt()).clamp(DIFFERENCE, LONGEST_DIFFERENCE)
    }

    /// The ends that a probe along a unit direction may have, the longest first. None is a round number, so that
    /// outputs with few digits show as such.
    pub fn probe_ends(&self, x: &[f64], direction: &[f64]) -> Vec<Vec<f64>> {
        let (sizes, length) = (self.sizes(x), self.probe_length() * uneven(0).abs().sqrt());
        let end = |share: f64| {
            self.moved(
                x,
                &sizes,
                &direction.iter().map(|d| share * length * d).collect::<Vec<f64>>(),
            )
        };
        let reach =
            |end: &Vec<f64>| (0..x.len()).map(|j| (end[j] - x[j]) / sizes[j]).fold(0.0, f64::hypot);
        let mut ends: Vec<Vec<f64>> =
            [1.0, -1.0, 0.5, -0.5].map(end).into_iter().filter(|end| end != x).collect();
        ends.sort_by_key(|end| -(1e3 * reach(end) / length).round() as i64);
        ends
    }

    /// A difference is a quadratic's exact slope at its midpoint.
    pub fn take_difference(&mut self, from: &Sample, to: &Sample) {
        let less = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect();
        let place = from.x.iter().zip(&to.x).map(|(a, b)| 0.5 * a + 0.5 * b).collect();
        self.slopes.push(Slope {
            place,
            direction: less(&to.x, &from.x),
            changes: less(&to.outputs, &from.outputs),
        });
    }

    /// Takes differences along unit directions, and says whether each found a point with outputs.
    pub fn probe(
        &mut self,
        run: &mut Run,
        center: &Sample,
        directions: &[Vec<f64>],
    ) -> Outcome<bool> {
        let mut waiting: Vec<Vec<Vec<f64>>> =
            directions.iter().map(|d| self.probe_ends(&center.x, d)).collect();
        let mut is_whole = true;
        loop {
            is_whole &= waiting.iter().all(|ends| !ends.is_empty());
            waiting.retain(|ends| !ends.is_empty());
            if waiting.is_empty() {
                return Ok(is_whole);
            }
            let samples =
                self.pay(run, &waiting.iter_mut().map(|ends| ends.remove(0)).collect::<Vec<_>>())?;
            samples
                .iter()
                .filter(|sample| sample.is_defined())
                .for_each(|sample| self.take_difference(center, sample));
            let mut fates = samples.iter().map(Sample::is_defined);
            waiting.retain(|_| fates.next() == Some(false));
        }
    }

    /// Forgets all but this point, and measures its slopes. Says whether it could.
    pub fn begin(&mut self, run: &mut Run, center: &Sample) -> Outcome<bool> {
        self.slopes.clear();
        self.points.clear();
        Ok(center.is_defined()
            && self.learn(run, center)?
            && (self.has_derivatives || self.probe(run, center, &axes(center.x.len()))?))
    }

    /// Whether the simulation's outputs at the probes around `center` all have few digits.
    pub fn looks_printed(&self, run: &Run, center: &Sample) -> bool {
        let count =
            1 + run.evaluator.gateway.oracle().costly_rows().map_or(0, |rows| rows.lower.len());
        let is_short = |value: f64| {
            format!("{value:.*e}", PRINTED - 1)
                .parse()
                .is_ok_and(|short: f64| (short - value).abs() <= 2.0 * f64::EPSILON * value.abs())
        };
        let is_printed =
            |slope: &Slope| (0..count).all(|i| is_short(center.outputs[i] + slope.changes[i]));
        !self.has_derivatives
            && (run.evaluator.gateway.is_single_precision() || self.slopes.iter().all(is_printed))
    }

    /// Measures each output's noise along a line, and says whether any is plainly more than was known.
    pub fn measure_noise(&mut self, run: &mut Run, center: &Sample) -> Outcome<bool> {
        let (sizes, x) = (self.sizes(&center.x), &center.x);
        let (mut found, mut spacing) = (vec![None; self.noise.len()], 0.1 * DIFFERENCE);
        while found.contains(&None) && spacing * (LINE as f64) < LONGEST_DIFFERENCE {
            let inward =
                |j: usize| if self.upper[j] - x[j] >= x[j] - self.lower[j] { 0.5 } else { -0.5 };
            let step = |k: usize| {
                (0..x.len())
                    .map(|j| k as f64 * spacing * inward(j) * uneven(j).abs())
                    .collect::<Vec<f64>>()
            };
            let line = self.pay(
                run,
                &(1..=LINE).map(|k| self.moved(x, &sizes, &step(k))).collect::<Vec<_>>(),
            )?;
            for (i, found) in found.iter_mut().enumerate() {
                let mut table: Vec<f64> =
                    std::iter::once(center).chain(&line).map(|sample| sample.outputs[i]).collect();
                // Noise lies far above what the rounding of x makes of an output.
                let floor = OWN_ROUNDING
                    * rounding(max_abs(&table) + (table[LINE] - table[0]).abs() / spacing);
                *found = found.or(Differences::noise_along(&mut table, 1)
                    .map(|level| if level > floor { level } else { 0.0 }));
            }
            spacing *= WIDER;
        }
        let found: Vec<f64> = found.into_iter().map(Option::unwrap_or_default).collect();
        let is_more = found.iter().zip(&self.noise).any(|(new, old)| *new > SIGNIFICANT * old);
        self.noise = found;
        self.noise[0] = self.noise[0].max(run.noise.real(center.outputs[0]).unwrap_or(0.0));
        Ok(is_more && all_finite(&self.noise))
    }

    /// The noise in the Lagrangian with these multipliers.
    pub fn noise_with(&self, multipliers: &[f64]) -> f64 {
        self.noise[0]
            + dot(&self.noise[1..], &multipliers.iter().map(|m| m.abs()).collect::<Vec<f64>>())
    }
}

pub(super) fn axes(n: usize) -> Vec<Vec<f64>> {
    (0..n).map(|j| (0..n).map(|k| f64::from(j == k)).collect()).collect()
}
