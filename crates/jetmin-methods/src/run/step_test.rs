//! The one step test: what a step gained, against what its model promised.

use super::{Level, Point, Run};
use crate::Status;

#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    /// The decrease in f + ψ; −∞ outside the domain.
    pub decrease: f64,
    /// ρ, the decrease over the predicted one. It is never NaN.
    pub ratio: f64,
    /// Whether the values were too close to tell, so that the step was judged by gradients.
    pub drowned: bool,
}

impl Run<'_> {
    /// The error to expect in a value of this size.
    pub fn noise(&self, value: f64) -> f64 {
        let relative = self.settings.relative_noise.max(self.measured_noise).max(f64::EPSILON);
        self.settings.noise + relative * value.abs()
    }

    /// The difference below which two values count as equal.
    pub fn rounding(&self, value: f64) -> f64 {
        8.0 * f64::EPSILON * value.abs()
    }

    /// Says whether the point has a value, and notes it if not, in case that is what ends the run.
    pub fn note_domain(&mut self, point: &Point) -> bool {
        if !point.total.is_finite() {
            self.watch.obstacle = Some(Status::DomainLimit);
        }
        point.total.is_finite()
    }

    /// Judges the step between two points, for which the model predicted this decrease.
    pub fn judge(
        &mut self,
        from: &Point,
        to: &mut Point,
        predicted: f64,
    ) -> Result<Verdict, Status> {
        let failed =
            Verdict { decrease: f64::NEG_INFINITY, ratio: f64::NEG_INFINITY, drowned: false };
        if !self.note_domain(to) {
            return Ok(failed);
        }
        let penalty_change = self.composite.change(&from.x, &to.x);
        let mut decrease = from.value - to.value - penalty_change;
        let projection = self.composite.rounding(&from.x, &from.gradient);
        let mut slack = projection + self.rounding(from.value);

        // A function's own rounding can be far above one unit in its last place.
        let doubt = 1e3 * slack + 4.0 * self.noise(from.value);
        let clear =
            decrease > 0.25 * predicted && predicted > 0.01 * doubt + 4.0 * self.noise(from.value);
        // A value near 0 may be the difference of large terms, and then it stops changing early.
        let frozen = to.value == from.value && predicted < self.watch.cancellation;
        let drowned = frozen || predicted.abs() < doubt && decrease.abs() < doubt && !clear;
        if drowned && self.level == Level::Gradients {
            if !self.fetch_gradient(to)? {
                return Ok(failed);
            }
            let trapezium = |i: usize| (from.gradient[i] + to.gradient[i]) * (to.x[i] - from.x[i]);
            decrease = -0.5 * (0..to.x.len()).map(trapezium).sum::<f64>() - penalty_change;
            slack = projection;
        }
        let ratio = (decrease + slack) / (predicted + slack);
        let ratio =
            if predicted + slack > 0.0 && !ratio.is_nan() { ratio } else { f64::NEG_INFINITY };
        let verdict = Verdict { decrease, ratio, drowned };
        self.watch_for_inconsistency(from, to, predicted, verdict)?;
        Ok(verdict)
    }
}
