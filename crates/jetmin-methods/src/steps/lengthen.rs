//! Going on along an accepted step that ends on a slope.

use super::search::Search;
use crate::models::Lesson;
use crate::run::{Outcome, Point, Run, Verdict};
use jetmin_tensor::vector::{dot, scale, set_difference};
use std::ops::Range;

/// A step is extended if its ρ is above this, and this share of its slope is left at its end. Less
/// tries more extensions, at an evaluation each.
const BETTER_THAN_PROMISED: f64 = 1.02;
const SLOPE_LEFT: f64 = 0.1;
/// The multiples of the step that are worth trying: a shorter one gains too little, and a longer
/// one is too far from the fit's data.
const EXTENSIONS: Range<f64> = 1.5..10.0;
/// The spacing at which the quartic is scanned: accuracy for time.
const SCAN: f64 = 0.02;

// The next four say what a wall looks like. Looser values leap sooner, and waste more leaps.
/// Each step's length over the last one's.
const STEADY_LENGTH: Range<f64> = 0.8..1.3;
/// The most of the gradient's norm that a step leaves.
const NORM_LEFT: f64 = 0.7;
/// The largest gap between the shares left of the norm and of the slope.
const SAME_SHARE: f64 = 0.2;
/// The steps in a row that must look so.
const STEPS_ON_WALL: usize = 2;
/// Each leap is this many times the last. More takes fewer, and overshoots further.
const LEAP: f64 = 4.0;
const MOST_LEAPS: usize = 20;
/// The trust radius at the foot of the wall, over the distance leapt. More risks a rejection.
const LENGTH_AT_FOOT: f64 = 0.1;

/// Makes the end of `search.step` the trial point if it is lower, and says whether it was.
fn try_further(search: &mut Search, run: &mut Run, center: &Point) -> Outcome<bool> {
    if search.room(run) < 1.0 {
        return Ok(false);
    }
    let Search { step, trial, rival, .. } = search;
    let lower = run.evaluator.visit(center, step, rival)?
        && rival.total < trial.total
        && run.evaluator.fetch_gradient(rival)?;
    if lower {
        std::mem::swap(trial, rival);
        run.trail.push(trial, 0.0);
    }
    Ok(lower)
}

/// Where the function is still falling steeply at the end of the step, fits a quartic along it and
/// tries the quartic's minimiser. This is what a singular or exponential slope needs.
pub(super) fn extrapolate(
    search: &mut Search,
    run: &mut Run,
    center: &Point,
    verdict: Verdict,
) -> Outcome<()> {
    let is_promising = verdict.ratio > BETTER_THAN_PROMISED && !verdict.drowned;
    let Some(curvature) = search.proposal.curvature.filter(|_| is_promising) else { return Ok(()) };
    let Search { step, trial, .. } = search;
    let composite = run.setup.composite;
    set_difference(step, &trial.x, &center.x);
    let penalty = composite.change(&center.x, &trial.x);
    let first = dot(&center.gradient, step) + penalty;
    let last = dot(&trial.gradient, step) + penalty;
    let goal = run.setup.settings.tolerance.zip(trial.gradient_norm);
    let solved = goal.is_some_and(|(tolerance, norm)| norm <= tolerance);
    if solved || !composite.is_separable() || !(first < 0.0 && last < SLOPE_LEFT * first) {
        return Ok(());
    }
    let multiple = quartic_minimiser(trial.total - center.total, first, 0.5 * curvature, last);
    if multiple <= EXTENSIONS.start {
        return Ok(());
    }
    scale(step, multiple);
    if !composite.is_trivial() {
        composite.confine(&center.x, &center.gradient, step);
    }
    if try_further(search, run, center)? {
        search.set_radius(search.radius().max(run.evaluator.frame.length(&search.step)));
    }
    Ok(())
}

/// For the quartic first·t + second·t² + … that has the value `change` and the slope `last` at
/// t = 1: the first zero of its slope beyond that, or the place where the slope stops easing.
fn quartic_minimiser(change: f64, first: f64, second: f64, last: f64) -> f64 {
    let (value_gap, slope_gap) = (change - first - second, last - first - 2.0 * second);
    let (third, fourth) = (4.0 * value_gap - slope_gap, slope_gap - 3.0 * value_gap);
    let slope = |t: f64| first + t * (2.0 * second + t * (3.0 * third + t * 4.0 * fourth));
    let (mut t, mut current) = (1.0, last);
    while t < EXTENSIONS.end {
        let next = slope(t + SCAN);
        if !(current < next && next < 0.0) {
            break;
        }
        (t, current) = (t + SCAN, next);
    }
    t
}

/// On an exponential wall, each secant step is as long as the last, and takes the same share off
/// the gradient.
#[derive(Default)]
pub(super) struct Wall {
    last_length: f64,
    steps: usize,
}

impl Wall {
    /// Takes in an accepted step. On a wall, lengthens it for as long as the value falls; the
    /// curvature learnt higher up is then of no use.
    pub fn descend(
        &mut self,
        search: &mut Search,
        run: &mut Run,
        center: &Point,
        length: f64,
    ) -> Outcome<()> {
        self.steps = if self.looks_like_one(search, center, length) { self.steps + 1 } else { 0 };
        self.last_length = length;
        if self.steps < STEPS_ON_WALL {
            return Ok(());
        }
        self.steps = 0;
        let mut moved = false;
        for _ in 0..MOST_LEAPS {
            scale(&mut search.step, LEAP);
            if !try_further(search, run, center)? {
                break;
            }
            moved = true;
            if dot(&search.trial.gradient, &search.step) >= 0.0 {
                break;
            }
        }
        if moved {
            set_difference(&mut search.step, &search.trial.x, &center.x);
            search.set_radius(LENGTH_AT_FOOT * run.evaluator.frame.length(&search.step));
            search.forget_recent(search.trial.total);
            let lesson = Lesson::Afresh { radius: search.radius() };
            search.model.reset(run, &mut search.trial, lesson)?;
        }
        Ok(())
    }

    fn looks_like_one(&self, search: &Search, center: &Point, length: f64) -> bool {
        let Search { trial, step, .. } = search;
        let norm_left = trial.gradient_norm.unwrap_or(0.0) / center.gradient_norm.unwrap_or(0.0);
        let steady = length > STEADY_LENGTH.start * self.last_length
            && length < STEADY_LENGTH.end * self.last_length;
        steady && norm_left < NORM_LEFT && {
            let slope_left = dot(&trial.gradient, step) / dot(&center.gradient, step);
            slope_left > SLOPE_LEFT && (norm_left - slope_left).abs() < SAME_SHARE
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;

    #[test]
    fn the_quartic_fit_finds_a_singular_minimiser() {
        // (1 − t/3)⁴, which is x⁴ along Newton's step.
        let multiple = quartic_minimiser(16.0 / 81.0 - 1.0, -4.0 / 3.0, 2.0 / 3.0, -32.0 / 81.0);
        assert_near(&[multiple], &[3.0], 0.03);
    }

    /// Secant steps on eˣ are ln 2 long, so they would take 70 to get down.
    #[test]
    fn an_exponential_wall_is_leapt_down() {
        on(
            Strategy::QuasiNewton,
            |x| (x[0] - 100.0).cosh(),
            &[150.0],
            |begun| {
                while (begun.at.x[0] - 100.0).abs() > 1.0 {
                    begun.step();
                }
                assert!(points(begun.run) < 35, "{}", points(begun.run));
            },
        );
    }
}
