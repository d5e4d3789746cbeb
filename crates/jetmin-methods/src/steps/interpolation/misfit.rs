//! Noise that repeats exactly shows as a misfit that does not fall when the region shrinks.

/// The misfit is checked when the region has shrunk by this factor. It is stuck if it fell by less than
/// this power of that, and is this many times the known noise. Sooner pays for more lines.
const SHRUNK: f64 = 10.0;
const STUCK: f64 = 0.3;
const UNEXPLAINED: f64 = 10.0;
/// The weight of the latest error in the misfit.
const LATEST: f64 = 0.25;

/// The logarithms of the region's mean width, and of the forecasts' recent errors.
#[derive(Clone, Copy)]
struct Reading {
    size: f64,
    error: f64,
}

/// Watches whether the forecasts improve as the region shrinks.
pub(super) struct Misfit {
    now: Reading,
    checked: Reading,
}

impl Misfit {
    pub fn new(error: f64) -> Self {
        let now = Reading { size: 0.0, error: error.ln() };
        Self { now, checked: now }
    }

    pub fn take_error(&mut self, error: f64) {
        self.now.error += LATEST * (error.ln() - self.now.error);
    }

    pub fn take_growth(&mut self, logarithm: f64) {
        self.now.size += logarithm;
    }

    /// Whether the errors stayed as the region shrank, above `floor` and beyond the known noise.
    pub fn is_stuck(&mut self, floor: f64, noise: f64) -> bool {
        let (now, then) = (self.now, self.checked);
        let shrunk = now.size < then.size - SHRUNK.ln();
        if shrunk || now.size > then.size {
            self.checked = now;
        }
        shrunk
            && now.error - then.error > STUCK * (now.size - then.size)
            && now.error.exp() > floor.max(UNEXPLAINED * noise)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_that_stay_as_the_region_shrinks_are_stuck() {
        for (power, stuck) in [(0, true), (3, false)] {
            let mut misfit = Misfit::new(1.0);
            for k in 1..=8 {
                misfit.take_growth(0.5_f64.ln());
                misfit.take_error(0.5_f64.powi(power * k));
            }
            assert_eq!(misfit.is_stuck(0.0, 0.0), stuck);
        }
    }
}
