//! The paid points, in the variables that the bounds leave free.

use super::ellipsoid::Ellipsoid;
use super::regression::Datum;
use crate::run::{Outcome, Run};
use jetmin_tensor::vector::norm;

/// A larger value counts as infinite, since its square would be.
const HUGE: f64 = 1e150;
/// The fit takes at most 1.6 times the points that fix a quadratic, 8 for each variable, and 100
/// beyond 3 for each. More know more, in time that grows with their cube.
pub(super) fn most_points(n: usize) -> usize {
    (4 * (n + 1) * (n + 2) / 5).min(8 * n).min(3 * n + 98) + 2
}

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
    /// Whether a point was left out for lying outside the feasible set, whose shape this model does not know.
    pub met_the_set: bool,
}

impl Samples {
    pub fn new(run: &Run, start: &[f64]) -> Self {
        let free = (0..start.len()).filter(|&i| !run.setup.composite.is_fixed(i)).collect();
        Self { free, whole: start.into(), kept: Vec::new(), count: 0, met_the_set: false }
    }

    pub fn gather(&self, whole: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&i| whole[i]).collect()
    }

    pub fn scatter(&self, part: &[f64], whole: &mut [f64]) {
        self.free.iter().zip(part).for_each(|(&i, entry)| whole[i] = *entry);
    }

    /// The point, with its fixed variables.
    pub fn completed(&self, x: &[f64]) -> Vec<f64> {
        let mut whole = self.whole.clone();
        self.scatter(x, &mut whole);
        whole
    }

    /// +∞ where there is no value.
    pub fn evaluate(&mut self, run: &mut Run, x: &[f64]) -> Outcome<f64> {
        self.count += 1;
        let whole = self.completed(x);
        if !run.setup.composite.admits(&whole, 0.0) {
            self.met_the_set = true;
            return Ok(f64::INFINITY);
        }
        let value = run.evaluator.gateway.value(&whole)?;
        if !(value.abs() < HUGE) {
            return Ok(f64::INFINITY);
        }
        self.kept.push(Sample { x: x.into(), value });
        Ok(value)
    }

    /// The newest point and the nearest others, against `base`. The rest are forgotten.
    pub fn nearest(&mut self, region: &Ellipsoid, base: f64) -> Vec<Datum> {
        let most = most_points(self.free.len());
        let datum =
            |sample: &Sample| Datum { u: region.coordinates(&sample.x), rise: sample.value - base };
        let mut data: Vec<Datum> = self.kept.iter().map(datum).collect();
        while data.len() > most {
            let lengths: Vec<f64> = data.iter().map(|datum| norm(&datum.u)).collect();
            let furthest =
                (0..data.len() - 1).max_by(|&a, &b| lengths[a].total_cmp(&lengths[b])).unwrap_or(0);
            data.remove(furthest);
            self.kept.remove(furthest);
        }
        data
    }
}
