//! The latest points with their gradients, and the latest values. They are the evidence that a run
//! has paid for anyway, and that verification reads before it spends anything.

use super::point::Point;
use jetmin_tensor::vector::add_scaled;

/// The values that are kept, and the factor by which a value falls over them where the fall is fast.
const VALUES: usize = 6;
const FAST: f64 = 1e6;

pub(crate) struct Sample {
    pub x: Vec<f64>,
    pub gradient: Vec<f64>,
    /// The error of the gradient, as a change in f over the variables' sizes.
    pub error: f64,
}

pub(crate) struct Trail {
    /// A ring, and the number of samples that it has taken since it was cleared.
    ring: Vec<Sample>,
    taken: usize,
    values: [f64; VALUES],
}

impl Trail {
    pub fn new() -> Self {
        Self { ring: Vec::new(), taken: 0, values: [f64::INFINITY; VALUES] }
    }

    /// Forgets every sample, and makes room for `count` of them.
    pub fn reset(&mut self, count: usize, n: usize) {
        let empty = || Sample { x: vec![0.0; n], gradient: vec![0.0; n], error: 0.0 };
        self.ring.resize_with(count, empty);
        self.taken = 0;
    }

    pub fn push(&mut self, point: &Point, error: f64) {
        let Some(place) = self.taken.checked_rem(self.ring.len()) else { return };
        let sample = &mut self.ring[place];
        sample.x.copy_from_slice(&point.x);
        sample.gradient.copy_from_slice(&point.gradient);
        sample.error = error;
        self.taken += 1;
    }

    pub fn samples(&self) -> &[Sample] {
        &self.ring[..self.taken.min(self.ring.len())]
    }

    /// Adds `factor` times `bias` to every gradient. Forward differences err alike at nearby points,
    /// so the correction at one point serves for the others.
    pub fn shift(&mut self, factor: f64, bias: &[f64]) {
        self.ring.iter_mut().for_each(|sample| add_scaled(&mut sample.gradient, factor, bias));
    }

    /// Takes in the value at a point that the method has moved to.
    pub fn follow(&mut self, value: f64) {
        self.values.rotate_left(1);
        self.values[VALUES - 1] = value;
    }

    /// Whether the value has lately fallen slowly, as it does toward a singular minimiser.
    pub fn is_slow(&self, value: f64) -> bool {
        self.values[0].abs() < FAST * value.abs()
    }
}
