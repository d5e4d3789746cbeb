//! Finding the noise without being told.
//!
//! Random noise shows when a point is evaluated again. Rounded output shows as values on a grid. Any
//! kind shows in the differences along a line, after Moré and Wild, "Estimating computational noise".

use super::base::{Asked, Base, evaluate};
use super::derivative::output_error;
use super::probes::line;
use crate::run::{Level, OWN_ROUNDING, Outcome, Point, Run, rounding};
use jetmin_oracle::Differences;
use jetmin_tensor::vector::{max_abs, scale};

/// The points on a line, and the most lines.
const PROBES: usize = 6;
const MOST_LINES: usize = 5;
/// The spacing of the first line, as a share of each resolution. It is too short for a smooth part to show.
const SPACING: f64 = 1e-8;
/// Nor is it over this share of the way to a bound.
const CLEARANCE: f64 = 1e-2;
/// A line on which the output hardly changes is widened by this factor.
const LEVEL_WIDER: f64 = 30.0;
/// Noise is alike, within the first factor, at spacings the second apart. A kink grows with the
/// spacing, and a smooth part with a power of it.
const ALIKE: f64 = 3.0;
const WIDER: f64 = 6.0;
/// A grid is sought among the lowest values, of which there must be this many.
const LEAST_LEVELS: usize = 4;
const MOST_LEVELS: usize = 6;

/// Evaluates `x` again, where `value` was expected, and returns the new value if it is finite.
pub(crate) fn repeat(run: &mut Run, x: &[f64], value: f64) -> Outcome<Option<f64>> {
    let again = Some(run.evaluator.gateway.value(x)?).filter(|again| again.is_finite());
    again.inspect(|&again| run.noise.take_repeat(value, again));
    Ok(again)
}

/// The deviation of output that was rounded, if the lowest of these values lie on a grid.
pub(crate) fn grid_deviation(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut levels: Vec<f64> = values.collect();
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    levels.truncate(MOST_LEVELS);
    let blur = OWN_ROUNDING * rounding(max_abs(&levels));
    let common = |mut a: f64, mut b: f64| {
        while b > blur {
            (a, b) = (b, (a - b * (a / b).round()).abs());
        }
        a
    };
    let spacing = levels.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, common);
    (levels.len() >= LEAST_LEVELS && spacing > OWN_ROUNDING * blur).then(|| spacing / 12_f64.sqrt())
}

/// Measures the noise along lines from a point.
pub(crate) fn measure_noise(run: &mut Run, at: &Point) -> Outcome<()> {
    run.set_fine_steps(&at.x, SPACING);
    measure_noise_within(run, &at.x, at.value)
}

/// A logarithm is as rough at one spacing as at another, so a variable stays far nearer to `x` than to a bound.
fn keep_clear_of_bounds(run: &mut Run, x: &[f64]) {
    for (i, step) in run.evaluator.steps.iter_mut().enumerate() {
        *step = step.min(CLEARANCE * run.setup.room(i, x[i])).max(f64::EPSILON * *step);
    }
}

/// The same, with the evaluator's steps for the first spacing.
pub(crate) fn measure_noise_within(run: &mut Run, x: &[f64], value: f64) -> Outcome<()> {
    let (asked, own) = match run.setup.level {
        Level::Residuals => (Asked::Residuals, run.evaluator.gateway.residuals(x)?.to_vec()),
        _ => (Asked::Value, vec![value]),
    };
    let base = Base { x, asked, own: &own };
    let (known, mut narrower, mut found) = (output_error(run, base), None, None);
    for _ in 0..MOST_LINES {
        let wanted = run.evaluator.steps.clone();
        keep_clear_of_bounds(run, x);
        let Some(ends) = line(run, x, PROBES)? else { break };
        let mut table = [own.clone(), evaluate(run, base, ends.iter())?].concat();
        let level = Differences::noise_along(&mut table, own.len());
        found = match (narrower, level) {
            (Some(narrower), Some(level)) if level <= ALIKE * narrower => Some(level.max(narrower)),
            (Some(narrower), Some(level)) if level > WIDER * WIDER * narrower => break,
            (_, level) => level.filter(|&level| {
                level <= (ALIKE * known).max(OWN_ROUNDING * rounding(max_abs(&own)))
            }),
        };
        if found.is_some() {
            break;
        }
        (narrower, run.evaluator.steps) = (level, wanted);
        scale(&mut run.evaluator.steps, if level.is_some() { WIDER } else { LEVEL_WIDER });
    }
    if asked == Asked::Residuals {
        run.noise.residuals = found.unwrap_or(run.noise.residuals);
        found = found.map(|noise| 2.0 * noise * (value / own.len() as f64).sqrt());
    }
    run.noise.take(found, value);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    /// Uniform, with a standard deviation of 1e-5.
    fn draw(x: f64) -> f64 {
        3.46e-5 * ((x * 1e13).sin() * 1e4).rem_euclid(1.0)
    }

    #[test]
    fn noise_is_told_from_a_kink_and_from_rounding() {
        let noise = |f: fn(f64) -> f64| {
            with_run(settings(Strategy::Values), Function::new(|x| f(x[0])), &[2.1], |run, at| {
                measure_noise(run, at).map(|()| run.noise.real(at.value)).unwrap()
            })
        };
        assert!(noise(|x| x * x + draw(x)).is_some_and(|noise| (3e-6..3e-5).contains(&noise)));
        assert!(
            noise(|x| (x * x * 1e4).round() / 1e4)
                .is_some_and(|noise| (1e-5..1e-4).contains(&noise))
        );
        assert_eq!((noise(f64::exp), noise(|x| 1.0 + (x - 2.1).abs())), (None, None));
    }

    #[test]
    fn noise_in_residuals_is_carried_over_to_the_value() {
        let f = Function::residuals(100, |x, r| {
            (0..100).for_each(|i| r[i] = x[0] + draw(x[0] + i as f64))
        });
        with_run(settings(Strategy::Residuals), f, &[2.0], |run, at| {
            measure_noise(run, at).unwrap();
            // Each of the 100 squares errs by 2·2·1e-5.
            assert_near(
                &[run.noise.residuals / 1e-4, run.noise.real(at.value).unwrap() / 4e-4],
                &[1.0; 2],
                0.3,
            );
        });
    }

    #[test]
    fn rounded_values_lie_on_a_grid() {
        assert_eq!(grid_deviation((1..9).map(|k| 5.0 + f64::from(k).sqrt())), None);
        let deviation = grid_deviation([5.0, 5.002, 5.0, 5.005, 5.031].into_iter()).unwrap();
        assert!((deviation * 12_f64.sqrt() - 0.001).abs() < 1e-9);
    }
}
