//! What a step gained, against what its model promised.

use super::evaluator::Evaluator;
use super::noise::{Noise, OWN_ROUNDING, SIGNIFICANT, rounding};
use super::outcome::Outcome;
use super::point::Point;
use super::scales::Scales;
use super::setup::{Level, Setup};
use crate::Status;
use jetmin_tensor::vector::distance;

/// A small decrease is still believed if it is this share of the promise, and the promise this
/// share of the doubt. Less trusts the values further into their rounding.
const CLEAR_RATIO: f64 = 0.25;
const CLEAR_PROMISE: f64 = 0.01;
/// The rounding of the first value, as a share of it, which stays if its terms later cancel.
const CANCELLATION: f64 = 1e-14;

// The next five decide when a gradient is called wrong. Looser values name it sooner, and risk
// blaming a right one.
/// A step with a ρ above this, or with less than this share of its promise due to the slope, says
/// nothing against the gradient.
const HARMLESS_RATIO: f64 = 0.1;
const SHARE_BY_SLOPE: f64 = 0.5;
/// ρ has stayed put if it has closed less than this share of its gap to 1.
const STEADY: f64 = 0.3;
/// The series must have this many steps, and have shortened by this factor.
const FEWEST_STEPS: usize = 3;
const SHORTENED: f64 = 1e-3;
/// No shorter step can be judged once one moves each variable by this share of its size, or
/// promises this many times the rounding.
const TINY_STEP: f64 = 1e-11;
const TINY_PROMISE: f64 = 1e4;

#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    /// The decrease in f + ψ; −∞ outside the domain.
    pub decrease: f64,
    /// ρ, the decrease over the predicted one. It is never NaN.
    pub ratio: f64,
    /// Whether the values were too close to tell, so that the step was judged by gradients.
    pub drowned: bool,
}

const OUTSIDE: Verdict =
    Verdict { decrease: f64::NEG_INFINITY, ratio: f64::NEG_INFINITY, drowned: false };

/// A step that has been evaluated.
pub(crate) struct Attempt<'p> {
    pub from: &'p Point,
    pub to: &'p mut Point,
    /// The decrease that the model predicted.
    pub predicted: f64,
}

/// Failed steps whose ρ does not improve as they shorten.
#[derive(Clone, Copy)]
struct Series {
    first_length: f64,
    first_ratio: f64,
    count: usize,
}

pub(crate) struct Acceptance<'a> {
    setup: Setup<'a>,
    /// The rounding error of a value, if the terms of the first one have since cancelled.
    cancellation: f64,
    series: Option<Series>,
}

impl<'a> Acceptance<'a> {
    pub fn new(setup: Setup<'a>, start: &Point) -> Self {
        Self { setup, cancellation: CANCELLATION * start.total.abs(), series: None }
    }

    pub fn judge(
        &mut self,
        evaluator: &mut Evaluator,
        scales: &Scales,
        noise: Noise,
        attempt: Attempt,
    ) -> Outcome<Verdict> {
        let (Attempt { from, to, predicted }, composite) = (attempt, self.setup.composite);
        if !evaluator.note_domain(to) {
            return Ok(OUTSIDE);
        }
        let penalty_change = composite.change(&from.x, &to.x);
        let mut decrease = from.value - to.value - penalty_change;
        let projection = evaluator.frame.rounding(&from.x, &from.gradient);
        let mut slack = projection + rounding(from.value);

        let noise = SIGNIFICANT * noise.at(from.value);
        let doubt = OWN_ROUNDING * slack + noise;
        let clear = decrease > CLEAR_RATIO * predicted && predicted > CLEAR_PROMISE * doubt + noise;
        // A value near 0 may be the difference of large terms, and then it stops changing early.
        let frozen = to.value == from.value && predicted < self.cancellation;
        let drowned = frozen || predicted.abs() < doubt && decrease.abs() < doubt && !clear;
        if drowned && self.setup.level == Level::Gradients {
            if !evaluator.fetch_gradient(to)? {
                return Ok(OUTSIDE);
            }
            let trapezium = |i: usize| (from.gradient[i] + to.gradient[i]) * (to.x[i] - from.x[i]);
            decrease = -0.5 * (0..to.x.len()).map(trapezium).sum::<f64>() - penalty_change;
            slack = projection;
        }
        let ratio = (decrease + slack) / (predicted + slack);
        let ratio =
            if predicted + slack > 0.0 && !ratio.is_nan() { ratio } else { f64::NEG_INFINITY };
        let verdict = Verdict { decrease, ratio, drowned };
        self.watch_gradient(scales, &Attempt { from, to, predicted }, verdict)?;
        Ok(verdict)
    }

    /// With a true gradient, ρ tends to 1 as the step shortens. Ends the run if it has instead
    /// stayed put down to where rounding takes over.
    fn watch_gradient(&mut self, scales: &Scales, step: &Attempt, verdict: Verdict) -> Outcome<()> {
        let (from, to, predicted) = (step.from, &*step.to, step.predicted);
        let (series, ratio) = (self.series.take(), verdict.ratio);
        if self.setup.level != Level::Gradients || ratio > HARMLESS_RATIO && !verdict.drowned {
            return Ok(());
        }
        let by_slope: f64 = (0..to.x.len()).map(|i| from.gradient[i] * (from.x[i] - to.x[i])).sum();
        if by_slope.abs() < SHARE_BY_SLOPE * predicted && !self.setup.composite.has_penalty() {
            return Ok(());
        }
        let length = distance(&from.x, &to.x);
        let tiny = (0..to.x.len())
            .all(|i| (to.x[i] - from.x[i]).abs() <= TINY_STEP * scales.size(i, from.x[i]));
        let last_chance =
            verdict.drowned || tiny || predicted < TINY_PROMISE * rounding(from.value);
        let steady = |series: &Series| {
            verdict.drowned
                || (ratio - series.first_ratio).abs() < STEADY * (1.0 - series.first_ratio)
        };
        let long = |s: Series| s.count >= FEWEST_STEPS && length < SHORTENED * s.first_length;
        self.series = match series.filter(steady) {
            Some(series) if last_chance && long(series) => return Err(Status::NoDescent.into()),
            _ if verdict.drowned => None,
            Some(series) => Some(Series { count: series.count + 1, ..series }),
            None if predicted < self.cancellation => None,
            None => Some(Series { first_length: length, first_ratio: ratio, count: 1 }),
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::Strategy;
    use crate::fixture::*;
    use jetmin_oracle::Function;

    #[test]
    fn the_ratio_is_right_even_where_the_values_cannot_show_it() {
        for offset in [0.0, 1e20] {
            let f = Function::automatic(|x| offset + x[0] * x[0]);
            with_run(settings(Strategy::QuasiNewton), f, &[2.0], |run, at| {
                let (from, mut to) = (sample(run, &at.x), sample(run, &[1.0]));
                let verdict = run.judge(&from, &mut to, 4.0).unwrap();
                assert_near(&[verdict.ratio], &[0.75], 1e-12);
                assert_eq!(verdict.drowned, offset > 0.0);
            });
        }
    }
}
