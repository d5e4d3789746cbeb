//! The paid points, in the variables that the bounds leave free.

use crate::measure::{self, Foreseen};
use crate::models::interpolation::{Data, Ellipsoid, most_points};
use crate::run::{Outcome, Run};
use faer::Mat;
use jetmin_tensor::vector::{all_finite, norm};

/// A larger value counts as infinite, since its square would be.
const HUGE: f64 = 1e150;
/// A point beyond this many radii is forgotten, since its rounding would spoil the fit.
const FAR: f64 = 1e4;

pub(super) struct Sample {
    pub x: Vec<f64>,
    pub value: f64,
}

pub(super) struct Samples {
    pub free: Vec<usize>,
    /// Holds the fixed variables.
    whole: Vec<f64>,
    pub kept: Vec<Sample>,
    /// The evaluations so far.
    pub count: usize,
    /// The number in the latest batch.
    newest: usize,
    /// Whether a point was left out for lying outside the feasible set, whose shape this model does not know.
    pub met_the_set: bool,
    pub foreseen: Foreseen,
}

impl Samples {
    pub fn new(run: &Run, start: &[f64]) -> Self {
        let free = (0..start.len()).filter(|&i| !run.setup.composite.is_fixed(i)).collect();
        Self {
            free,
            whole: start.into(),
            kept: Vec::new(),
            count: 0,
            newest: 0,
            met_the_set: false,
            foreseen: Foreseen::default(),
        }
    }

    pub fn gather(&self, whole: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&i| whole[i]).collect()
    }

    pub fn scatter(&self, part: &[f64], whole: &mut [f64]) {
        self.free.iter().zip(part).for_each(|(&i, entry)| whole[i] = *entry);
    }

    /// The vector, with zeros for the fixed variables.
    pub fn spread(&self, part: &[f64]) -> Vec<f64> {
        let mut whole = vec![0.0; self.whole.len()];
        self.scatter(part, &mut whole);
        whole
    }

    /// The point, with its fixed variables.
    pub fn completed(&self, x: &[f64]) -> Vec<f64> {
        let mut whole = self.whole.clone();
        self.scatter(x, &mut whole);
        whole
    }

    /// The values at a batch of points; +∞ where there is none.
    pub fn evaluate(&mut self, run: &mut Run, points: &[Vec<f64>]) -> Outcome<Vec<f64>> {
        self.count += points.len();
        let wholes: Vec<Vec<f64>> = points.iter().map(|x| self.completed(x)).collect();
        let mut values = vec![f64::INFINITY; points.len()];
        if !wholes.iter().all(|x| all_finite(x) && run.setup.composite.admits(x, 0.0)) {
            self.met_the_set = true;
            return Ok(values);
        }
        match &wholes[..] {
            [x] => values[0] = self.foreseen.value(run, x)?,
            _ => run.evaluator.gateway.probe(
                &measure::batch(&self.whole, wholes.iter()),
                0,
                &mut values,
            )?,
        }
        for (x, value) in points.iter().zip(&mut values) {
            if value.abs() < HUGE {
                self.kept.push(Sample { x: x.clone(), value: *value });
            } else {
                *value = f64::INFINITY;
            }
        }
        self.newest = points.len();
        Ok(values)
    }

    /// Evaluates a point again where `value` was expected, for what that shows of the noise.
    pub fn repeat(&mut self, run: &mut Run, x: &[f64], value: f64) -> Outcome<Option<f64>> {
        self.count += 1;
        let again = measure::repeat(run, &self.completed(x), value)?;
        self.kept.extend(again.map(|value| Sample { x: x.into(), value }));
        Ok(again)
    }

    /// The newest points and the nearest others, against `base`. The rest are forgotten.
    pub fn nearest(&mut self, run: &Run, region: &Ellipsoid, base: f64) -> Data {
        let (n, count) = (self.free.len(), self.kept.len());
        let all =
            region.coordinates(&self.kept.iter().map(|sample| &sample.x[..]).collect::<Vec<_>>());
        let distance =
            |j: usize| if j + self.newest < count { norm(all.col_as_slice(j)) } else { 0.0 };
        let distances: Vec<f64> = (0..count).map(distance).collect();
        let mut chosen: Vec<usize> = (0..count).filter(|&j| distances[j] < FAR).collect();
        if chosen.len() > most_points(n) {
            chosen.select_nth_unstable_by(most_points(n), |&a, &b| {
                distances[a].total_cmp(&distances[b])
            });
            chosen.truncate(most_points(n));
            chosen.sort_unstable();
        }
        let mut numbers = 0..count;
        self.kept.retain(|_| numbers.next().is_some_and(|j| chosen.binary_search(&j).is_ok()));
        Data {
            u: Mat::from_fn(n, chosen.len(), |i, j| all[(i, chosen[j])]),
            rises: self.kept.iter().map(|sample| sample.value - base).collect(),
            noise: run.noise.real(base).unwrap_or(0.0),
            rounding: run.noise.rounding(base),
        }
    }
}
