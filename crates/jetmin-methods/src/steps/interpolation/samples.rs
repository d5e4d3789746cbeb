//! The paid points, in the variables that the bounds leave free.

use crate::measure;
use crate::models::interpolation::{Datum, Ellipsoid, most_points};
use crate::run::{Outcome, Run};
use jetmin_tensor::vector::norm;

/// A larger value counts as infinite, since its square would be.
const HUGE: f64 = 1e150;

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

    /// Evaluates a point again where `value` was expected, for what that shows of the noise.
    pub fn repeat(&mut self, run: &mut Run, x: &[f64], value: f64) -> Outcome<Option<f64>> {
        self.count += 1;
        let again = measure::repeat(run, &self.completed(x), value)?;
        self.kept.extend(again.map(|value| Sample { x: x.into(), value }));
        Ok(again)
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
