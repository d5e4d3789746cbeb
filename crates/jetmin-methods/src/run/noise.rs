//! The error in the function's values.

use crate::Settings;

/// Values this many units in the last place apart count as equal. Fewer would chase rounding.
const ROUNDING_UNITS: f64 = 8.0;

/// The difference below which two values of this size count as equal.
pub(crate) fn rounding(value: f64) -> f64 {
    ROUNDING_UNITS * f64::EPSILON * value.abs()
}

#[derive(Clone, Copy)]
pub(crate) struct Noise {
    absolute: f64,
    relative: f64,
    /// What was measured, as a fraction of the value.
    pub measured: f64,
}

impl Noise {
    /// The noise that the user has stated.
    pub fn stated(settings: &Settings) -> Self {
        Self { absolute: settings.noise, relative: settings.relative_noise, measured: 0.0 }
    }

    /// The error to expect in a value of this size.
    pub fn at(&self, value: f64) -> f64 {
        self.absolute + self.relative.max(self.measured).max(f64::EPSILON) * value.abs()
    }
}
