//! Learning from the forecasts' errors how large the random parts of f are, and which kind prevails.

use super::regression::{Forecast, Parts};

/// The first variances of a change of all curvatures alike, of the remainder for each variable, and
/// of a change of the Hessian's size, against a general change. They soon adapt.
const ALIKE: f64 = 5.0;
const REMAINDER: f64 = 0.02;
const RESIZING: f64 = 20.0;
/// The scale follows each squared surprise, held within these limits, to this power. More adapts
/// sooner, and is jumpier.
const LEAST_SURPRISE: f64 = 0.05;
const MOST_SURPRISE: f64 = 100.0;
const PACE: f64 = 0.125;
/// What was learnt of the variances fades by this share a step, and has at most this logarithm.
const FADING: f64 = 0.03;
const MOST_LEARNT: f64 = 7.0;

/// How a value differed from its forecast.
#[derive(Clone, Copy)]
pub(crate) struct Surprise {
    pub error: f64,
    /// What its square was expected to be, with the noise.
    pub variance: f64,
}

impl Surprise {
    /// The factor for the prior's scale, under which half of all squared surprises are above ½.
    pub fn rescaling(self) -> f64 {
        let square = 2.0 * self.error * self.error / self.variance;
        if square.is_nan() { 1.0 } else { square.clamp(LEAST_SURPRISE, MOST_SURPRISE).powf(PACE) }
    }
}

#[derive(Default)]
pub(crate) struct Calibration {
    /// The logarithm of each part's variance, over its first one.
    learnt: Parts,
}

impl Calibration {
    pub fn variances(&self, dimension: usize) -> Parts {
        let n = dimension as f64;
        let first = [1.0, ALIKE, n * n, REMAINDER * n, RESIZING];
        std::array::from_fn(|k| first[k] * self.learnt[k].exp())
    }

    /// Moves the variances the way that would have made the error smaller.
    pub fn learn(&mut self, forecast: &Forecast, Surprise { error, variance }: Surprise) {
        for (learnt, sensitivity) in self.learnt.iter_mut().zip(forecast.sensitivity) {
            let evidence = 2.0 * error * sensitivity / (variance + error * error);
            if !evidence.is_nan() {
                *learnt = (1.0 - FADING) * *learnt + evidence.clamp(-1.0, 1.0);
            }
        }
        let [general, ..] = self.learnt;
        self.learnt = self.learnt.map(|learnt| (learnt - general).clamp(-MOST_LEARNT, MOST_LEARNT));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_that_would_have_explained_the_error_gains_variance() {
        let mut calibration = Calibration::default();
        let before = calibration.variances(3);
        let forecast =
            Forecast { mean: 0.0, variance: 1.0, sensitivity: [0.0, 1.0, -1.0, 0.0, 0.0] };
        calibration.learn(&forecast, Surprise { error: 1.0, variance: 1.0 });
        let after = calibration.variances(3);
        assert!(after[1] > before[1] && after[2] < before[2] && after[3] == before[3]);
    }

    #[test]
    fn the_scale_follows_the_errors() {
        let rescaling = |error| Surprise { error, variance: 1.0 }.rescaling();
        assert!(rescaling(0.1) < 1.0 && rescaling(3.0) > 1.0 && rescaling(f64::INFINITY) < 2.0);
    }
}
