//! Learning from the forecasts' errors how large the random parts of f are, and which kind prevails.

use super::kernel::Parts;
use super::regression::Forecast;

/// The first variance of each part, against that of a general change. They soon adapt.
const FIRST: Parts = [1.0, 5.0, 20.0, 0.1, 10.0];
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

/// The factor for the prior's scale, under which half of all squared surprises are above ½.
pub(crate) fn rescaling(surprises: &[Surprise]) -> f64 {
    let count = surprises.len() as f64;
    let square =
        surprises.iter().map(|s| 2.0 * s.error * s.error / s.variance).sum::<f64>() / count;
    if square.is_nan() {
        1.0
    } else {
        square.clamp(LEAST_SURPRISE, MOST_SURPRISE).powf(PACE * count.min(2.0))
    }
}

#[derive(Default)]
pub(crate) struct Calibration {
    /// The logarithm of each part's variance, over its first one.
    learnt: Parts,
}

impl Calibration {
    pub fn variances(&self) -> Parts {
        std::array::from_fn(|k| FIRST[k] * self.learnt[k].exp())
    }

    /// Moves the variances the way that would have made the error smaller.
    pub fn learn(&mut self, forecasts: &[Forecast], surprises: &[Surprise]) {
        let mut evidence = Parts::default();
        for (forecast, Surprise { error, variance }) in forecasts.iter().zip(surprises) {
            let parts =
                forecast.sensitivity.map(|part| 2.0 * error * part / (variance + error * error));
            for (evidence, part) in
                evidence.iter_mut().zip(parts).filter(|(_, part)| !part.is_nan())
            {
                *evidence += part.clamp(-1.0, 1.0);
            }
        }
        for (learnt, evidence) in self.learnt.iter_mut().zip(evidence) {
            *learnt =
                (1.0 - FADING).powi(forecasts.len() as i32) * *learnt + evidence.clamp(-1.0, 1.0);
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
        let before = calibration.variances();
        let forecast =
            Forecast { mean: 0.0, variance: 1.0, sensitivity: [0.0, 1.0, -1.0, 0.0, 0.0] };
        calibration.learn(&[forecast], &[Surprise { error: 1.0, variance: 1.0 }]);
        let after = calibration.variances();
        assert!(after[1] > before[1] && after[2] < before[2] && after[3] == before[3]);
    }

    #[test]
    fn the_scale_follows_the_errors() {
        let rescaling = |error| rescaling(&[Surprise { error, variance: 1.0 }]);
        assert!(rescaling(0.1) < 1.0 && rescaling(3.0) > 1.0 && rescaling(f64::INFINITY) < 2.0);
    }
}
