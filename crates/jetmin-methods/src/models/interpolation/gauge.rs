//! Finding the noise without being told, and following it as f falls.
//!
//! Random noise shows when a point is evaluated again. Rounded output shows as ties, among values
//! on a grid. Other noise that repeats exactly shows as a misfit that does not fall when the region
//! shrinks; it is then measured along a line.

use crate::run::{Evaluator, Outcome, Run, rounding};
use jetmin_tensor::vector::{max_abs, scale};

/// A change in f is plain if it is this many times the noise. Fewer takes luck for progress.
pub(super) const PLAIN: f64 = 30.0;
/// The estimate averages this many repeats. More is steadier, and slower to follow.
const REPEATS: usize = 4;
/// Fewer repeats than this may understate the noise by much.
const FEW_REPEATS: usize = 3;
/// One repeat lowers the estimate to no less than this share, since two draws may agree by luck.
const STEEPEST_FALL: f64 = 0.3;
/// The line has this many spacings within the region.
const SPACINGS: f64 = 100.0;
/// Noise is alike, within the first factor, at spacings the second apart. A smooth part or a kink
/// grows with the spacing.
const ALIKE: f64 = 3.0;
const WIDER: f64 = 6.0;
/// Rounded output can be level along the line. It is then widened, at most this often.
const MOST_LINES: usize = 4;
/// A grid is sought among this many of the lowest values. They must lie on it to within this many times their
/// rounding, and its spacing be that much wider again. Less finds one by chance.
const LEAST_LEVELS: usize = 4;
const MOST_LEVELS: usize = 6;
const CLEAR: f64 = 1e3;
/// The misfit is checked when the region has shrunk by this factor. It is stuck if it fell by less than
/// this power of that, and is this many times the known noise. Sooner pays for more lines.
const SHRUNK: f64 = 10.0;
const STUCK: f64 = 0.3;
const UNEXPLAINED: f64 = 10.0;
/// The weight of the latest error in the misfit.
const LATEST: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Unseen,
    Random,
    Repeating,
}

pub(super) struct Gauge {
    pub kind: Kind,
    /// The latest estimate, the value at which it was made, and the repeats behind it.
    pub deviation: f64,
    value: f64,
    repeats: usize,
}

impl Gauge {
    pub fn new() -> Self {
        Self { kind: Kind::Unseen, deviation: 0.0, value: f64::INFINITY, repeats: 0 }
    }

    /// Until it is measured again, the noise is taken to fall with |f|.
    pub fn at(&self, value: f64) -> f64 {
        self.deviation * (value / self.value).abs().min(1.0)
    }

    pub fn is_stale(&self, value: f64) -> bool {
        (value - self.value).abs() > PLAIN * self.deviation
    }

    pub fn is_unsure(&self, value: f64) -> bool {
        self.is_stale(value) || self.repeats < FEW_REPEATS
    }

    /// Takes in a second value at a point where `value` was expected.
    pub fn take_repeat(&mut self, value: f64, again: f64) {
        if self.kind == Kind::Unseen && again == value {
            return;
        }
        self.repeats = if self.is_stale(value) { 1 } else { (self.repeats + 1).min(REPEATS) };
        let squares =
            (self.repeats - 1) as f64 * self.at(value).powi(2) + 0.5 * (again - value).powi(2);
        let deviation = (squares / self.repeats as f64).sqrt().max(STEEPEST_FALL * self.at(value));
        (self.kind, self.deviation, self.value) = (Kind::Random, deviation, 0.5 * (value + again));
    }

    /// After a tie, takes the values for rounded if the lowest lie on a grid, and says whether they do.
    pub fn finds_grid(&mut self, value: f64, values: impl Iterator<Item = f64>) -> bool {
        let mut levels: Vec<f64> = values.collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        levels.truncate(MOST_LEVELS);
        let blur = CLEAR * rounding(max_abs(&levels));
        let common = |mut a: f64, mut b: f64| {
            while b > blur {
                (a, b) = (b, (a - b * (a / b).round()).abs());
            }
            a
        };
        let spacing = levels.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, common);
        let found = levels.len() >= LEAST_LEVELS && spacing > CLEAR * blur;
        if found {
            (self.kind, self.deviation, self.value) =
                (Kind::Repeating, spacing / 12_f64.sqrt(), value);
        }
        found
    }

    /// Looks for noise along lines from `x`, on the scale of these widths.
    pub fn measure_along_lines(
        &mut self,
        run: &mut Run,
        x: &[f64],
        value: f64,
        mut widths: Vec<f64>,
    ) -> Outcome<()> {
        let Evaluator { gateway, differences, .. } = &mut run.evaluator;
        scale(&mut widths, 1.0 / SPACINGS);
        (self.deviation, self.value) = (self.at(value), value);
        let mut narrower: Option<f64> = None;
        for _ in 0..MOST_LINES {
            let level = differences.noise(gateway, x, value, &widths)?;
            if let (Some(narrower), Some(level)) = (narrower, level) {
                if level <= ALIKE * narrower {
                    (self.kind, self.deviation) = (Kind::Repeating, narrower);
                }
                break;
            }
            narrower = level;
            scale(&mut widths, WIDER);
        }
        Ok(())
    }
}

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
    fn an_exact_repeat_shows_no_noise_and_another_does() {
        let mut gauge = Gauge::new();
        gauge.take_repeat(5.0, 5.0);
        assert!(gauge.kind == Kind::Unseen && gauge.at(5.0) == 0.0);
        gauge.take_repeat(4.0, 6.0);
        assert!(gauge.kind == Kind::Random && gauge.at(5.0) == 2.0_f64.sqrt());
        assert_eq!(gauge.at(2.5), 0.5 * gauge.at(50.0));
    }

    #[test]
    fn a_lucky_repeat_does_not_hide_the_noise() {
        let mut gauge = Gauge::new();
        gauge.take_repeat(1000.0, 1001.0);
        gauge.take_repeat(900.0, 900.0 + 1e-9);
        assert!(gauge.at(900.0) > 0.1 && gauge.is_unsure(900.0));
        gauge.take_repeat(900.0, 900.5);
        gauge.take_repeat(900.0, 899.5);
        assert!(!gauge.is_unsure(900.0));
    }

    #[test]
    fn rounded_values_lie_on_a_grid() {
        let mut gauge = Gauge::new();
        assert!(!gauge.finds_grid(5.0, (1..9).map(|k| 5.0 + f64::from(k).sqrt())));
        assert!(gauge.finds_grid(5.0, [5.0, 5.002, 5.0, 5.005, 5.031].into_iter()));
        assert!((gauge.deviation * 12_f64.sqrt() - 0.001).abs() < 1e-9);
    }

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
