//! Noticing a supplied Hessian that is not the derivative of the gradient.

use crate::run::{Point, Scales};

/// A step tells against the Hessian if the mean of its two Hessians misses this share of the change in
/// the gradient, and the miss is this many times what they differ by. Less blames a right Hessian
/// on a rippled function.
const MISSED: f64 = 0.2;
const OVER_CHANGE: f64 = 5.0;

/// A step under this share of every variable shows only the rounding of the gradients.
const TOO_SHORT: f64 = 1e-6;

/// The steps in a row that condemn it.
const STRIKES: usize = 3;

#[derive(Default)]
pub(super) struct Audit {
    strikes: usize,
}

impl Audit {
    /// `images` are the Hessians at the two `ends`, times the step between them.
    pub fn take(&mut self, scales: &Scales, step: &[f64], ends: [&Point; 2], images: [&[f64]; 2]) {
        let ([from, to], [before, now]) = (ends, images);
        let (mut miss, mut drift, mut whole) = (0.0, 0.0, 0.0);
        // Weighted by the step, each term has the units of f.
        for i in 0..step.len() {
            let change = to.gradient[i] - from.gradient[i];
            miss += (step[i] * (change - 0.5 * (before[i] + now[i]))).abs();
            drift += (step[i] * (now[i] - before[i])).abs();
            whole += (step[i] * change).abs();
        }
        let is_wrong = miss > MISSED * whole && miss > OVER_CHANGE * drift;
        self.strikes = if is_wrong && !scales.is_negligible(&to.x, step, TOO_SHORT) {
            self.strikes + 1
        } else {
            0
        };
    }

    pub fn has_condemned(&self) -> bool {
        self.strikes >= STRIKES
    }
}
