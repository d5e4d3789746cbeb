//! The error in the function's values.

use crate::Settings;

/// Values this many units in the last place apart count as equal. Fewer would chase rounding.
const ROUNDING_UNITS: f64 = 8.0;
/// Noise is held as at most this many times the value, which may be 0 by chance.
const MOST_OF_A_VALUE: f64 = 1e3;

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
    /// Whether that was shown to be more than rounding.
    pub is_real: bool,
}

impl Noise {
    /// The noise that the user has stated.
    pub fn stated(settings: &Settings) -> Self {
        Self {
            absolute: settings.noise,
            relative: settings.relative_noise,
            measured: 0.0,
            is_real: false,
        }
    }

    /// Takes in noise that was shown at this value, if there was any.
    pub fn found(&mut self, deviation: f64, value: f64) {
        if deviation > 0.0 {
            (self.measured, self.is_real) = ((deviation / value.abs()).min(MOST_OF_A_VALUE), true);
        }
    }

    /// The error in a value of this size, if noise was stated or shown.
    pub fn real(&self, value: f64) -> Option<f64> {
        (self.is_real || self.absolute > 0.0 || self.relative > 0.0).then(|| self.at(value))
    }

    /// The error to expect in a value of this size.
    pub fn at(&self, value: f64) -> f64 {
        self.absolute + self.relative.max(self.measured).max(f64::EPSILON) * value.abs()
    }
}
