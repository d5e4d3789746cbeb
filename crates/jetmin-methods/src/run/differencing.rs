//! What the latest differences showed. `measure::derivative` takes them.

use super::noise::{Noise, SIGNIFICANT};
use jetmin_oracle::Section;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sides {
    Forward,
    Central,
}

/// How the value, or the residuals, responded to one variable.
#[derive(Clone, Copy, Default)]
pub(crate) struct Response {
    /// The length of the latest probe, and the largest change that it made.
    pub step: f64,
    pub change: f64,
    /// The magnitudes of the first and second derivatives. The second is 0 until it is measured.
    pub slope: f64,
    pub curvature: f64,
    /// The steepest slope that has stood clear of the noise.
    pub steepest: f64,
    /// Whether the probe was lengthened for the latest derivative, so that it must not be shortened again.
    pub has_grown: bool,
}

impl Response {
    /// Whether the curvature stands clear of this error in the values.
    pub fn is_curved(&self, error: f64) -> bool {
        self.curvature * self.step * self.step > SIGNIFICANT * error
    }

    /// Takes in a probe that showed only a slope.
    pub fn take_slope(&mut self, slope: f64, step: f64) {
        (self.slope, self.step, self.change) = (slope, step, slope * step);
    }
}

pub(crate) struct Differencing {
    pub sides: Sides,
    /// Both are empty until the first differences.
    pub responses: Vec<Response>,
    pub sections: Vec<Section>,
    /// The error of the latest gradient, as a change in f over the variables' sizes.
    pub error: f64,
}

impl Differencing {
    /// Forward differences serve unless there is noise.
    pub fn new(noise: &Noise) -> Self {
        Self {
            sides: if noise.is_real() { Sides::Central } else { Sides::Forward },
            responses: Vec::new(),
            sections: Vec::new(),
            error: 0.0,
        }
    }
}
