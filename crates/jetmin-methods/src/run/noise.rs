//! What is known of the error in the function's values. `measure::noise` spends the points.

use crate::Settings;

/// Values this many units in the last place apart count as equal. Fewer would chase rounding.
const ROUNDING_UNITS: f64 = 8.0;
/// A function's own rounding can be this many times that of one operation. An error above that is noise.
pub(crate) const OWN_ROUNDING: f64 = 1e3;
/// A change in f is plain if it is this many times the noise. Fewer takes luck for progress.
pub(crate) const PLAIN: f64 = 30.0;
/// A value is lower than another if by this many times the noise. Fewer chases luck.
pub(crate) const BEYOND_LUCK: f64 = 10.0;
/// A change counts when it is this many times the noise, where a wrong guess costs only a step.
pub(crate) const SIGNIFICANT: f64 = 4.0;
/// The estimate averages this many repeats. More is steadier, and slower to follow.
const REPEATS: usize = 4;
/// One repeat lowers the estimate to no less than this share, since two draws may agree by luck.
const STEEPEST_FALL: f64 = 0.3;
/// A measurement serves until the value has changed by this factor. Less follows the noise better,
/// at six values each time.
const SAME_VALUE: f64 = 3.0;

/// The difference below which two values of this size count as equal.
pub(crate) fn rounding(value: f64) -> f64 {
    ROUNDING_UNITS * f64::EPSILON * value.abs()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NoiseKind {
    /// Nothing above rounding has been seen.
    Rounding,
    /// A point gives another value each time.
    Random,
    /// Rounded output, or roughness that is the same each time.
    Repeating,
}

#[derive(Clone, Copy)]
pub(crate) struct Noise {
    /// As the user stated it.
    absolute: f64,
    relative: f64,
    pub kind: NoiseKind,
    /// The latest estimate, the value at which it was made, and the repeats behind it.
    pub deviation: f64,
    value: f64,
    repeats: usize,
    /// For a fit, the norm of the noise in the residuals; 0 until that is measured.
    pub residuals: f64,
    /// The relative error of one of the function's operations.
    pub epsilon: f64,
    /// Whether it has been tested for rounding its variables to single precision, and whether it does.
    pub has_tried_the_grid: bool,
    pub rounds_its_variables: bool,
}

impl Noise {
    /// The noise that the user has stated.
    pub fn stated(settings: &Settings) -> Self {
        Self {
            absolute: settings.noise,
            relative: settings.relative_noise,
            kind: NoiseKind::Rounding,
            deviation: 0.0,
            value: f64::INFINITY,
            repeats: 0,
            residuals: 0.0,
            epsilon: f64::EPSILON,
            has_tried_the_grid: false,
            rounds_its_variables: false,
        }
    }

    /// Until it is measured again, the noise is taken to fall with |f|.
    fn measured(&self, value: f64) -> f64 {
        self.deviation * (value / self.value).abs().min(1.0)
    }

    /// The rounding of a value of this size, in the function's own precision.
    pub fn rounding(&self, value: f64) -> f64 {
        rounding(value).max(self.epsilon * value.abs())
    }

    /// The error to expect in a value of this size.
    pub fn at(&self, value: f64) -> f64 {
        let own = self.relative.max(self.epsilon) * value.abs();
        self.absolute + own.max(self.measured(value))
    }

    /// Whether noise was stated, or shown to be more than rounding.
    pub fn is_real(&self) -> bool {
        self.kind != NoiseKind::Rounding || self.absolute > 0.0 || self.relative > 0.0
    }

    /// The error in a value of this size, if the noise is real.
    pub fn real(&self, value: f64) -> Option<f64> {
        self.is_real().then(|| self.at(value))
    }

    /// Whether the noise has not been measured at a value of this size.
    pub fn is_unmeasured(&self, value: f64) -> bool {
        value != 0.0 && !(1.0 / SAME_VALUE..SAME_VALUE).contains(&(value / self.value).abs())
    }

    /// Whether the value has changed plainly since the noise was measured.
    pub fn is_stale(&self, value: f64) -> bool {
        (value - self.value).abs() > PLAIN * self.deviation
    }

    /// Whether too few repeats stand behind the estimate, which may then understate the noise by much.
    pub fn is_unsure(&self, value: f64) -> bool {
        self.is_stale(value) || self.repeats + 1 < REPEATS
    }

    /// Takes in a deviation that was measured at this value. `None` leaves the estimate as it is.
    pub fn take(&mut self, deviation: Option<f64>, value: f64) {
        (self.deviation, self.value) = (deviation.unwrap_or(self.measured(value)), value);
        if self.kind == NoiseKind::Rounding && self.deviation > OWN_ROUNDING * self.rounding(value)
        {
            self.kind = NoiseKind::Repeating;
        }
    }

    /// Takes in a second value at a point where `value` was expected.
    pub fn take_repeat(&mut self, value: f64, again: f64) {
        if self.kind != NoiseKind::Random && again == value {
            return;
        }
        self.repeats = if self.is_stale(value) { 1 } else { (self.repeats + 1).min(REPEATS) };
        let before = self.measured(value);
        let squares = (self.repeats - 1) as f64 * before.powi(2) + 0.5 * (again - value).powi(2);
        self.deviation = (squares / self.repeats as f64).sqrt().max(STEEPEST_FALL * before);
        (self.kind, self.value) = (NoiseKind::Random, 0.5 * (value + again));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_repeat_shows_no_noise_and_another_does() {
        let mut noise = Noise::stated(&Settings::default());
        noise.take_repeat(5.0, 5.0);
        assert_eq!(noise.real(5.0), None);
        noise.take_repeat(4.0, 6.0);
        assert!(noise.kind == NoiseKind::Random && noise.at(5.0) == 2.0_f64.sqrt());
        assert_eq!(noise.at(2.5), 0.5 * noise.at(50.0));
    }

    #[test]
    fn a_lucky_repeat_does_not_hide_the_noise() {
        let mut noise = Noise::stated(&Settings::default());
        noise.take_repeat(1000.0, 1001.0);
        noise.take_repeat(900.0, 900.0 + 1e-9);
        assert!(noise.at(900.0) > 0.1 && noise.is_unsure(900.0));
        noise.take_repeat(900.0, 900.5);
        noise.take_repeat(900.0, 899.5);
        assert!(!noise.is_unsure(900.0));
    }
}
