//! Whether a run is over, how it goes on from a stall, and what it returns.

use super::{CHECK_FACTOR, Course, Ending, FIRST_RADIUS, MARGIN, Outlook};
use crate::measure::{Standing, uneven};
use crate::run::{Outcome, Point, Run, Stall, Stop};
use crate::simulation::doubt::{Edge, Hold, axes_within, span_of};
use crate::simulation::ending::{CHECK_RADIUS, linear_gain, run_off, sample_curvature};
use crate::simulation::record::Sample;
use crate::{Curvature, Status};
use jetmin_tensor::Span;
use jetmin_tensor::vector::add_scaled;

/// The new starts from which a trap at an infeasible point is left. Each is further from the first, by this share.
const RESTARTS: usize = 5;
const SCATTER: f64 = 0.1;
/// A value under this share of its fall has vanished.
const PERFECT: f64 = 1e-16;

impl Course {
    pub(super) fn is_stationary(&self, run: &Run, outlook: &Outlook) -> bool {
        // A positive variable may have been driven toward 0 by mistake. If starting afresh leaves it there, it is small.
        let has_tried_afresh =
            self.forgotten.as_ref().is_some_and(|then| !self.has_gained(then, outlook.tolerance));
        let sizes = if has_tried_afresh {
            outlook.view.sizes.clone()
        } else {
            self.record.wide_sizes(&self.center.x)
        };
        let allowed = match run.setup.settings.tolerance {
            Some(most) => most * CHECK_RADIUS * sizes.iter().copied().fold(f64::INFINITY, f64::min),
            None if outlook.has_vanished => return true,
            None if has_tried_afresh && self.center.outputs[0].abs() <= PERFECT * self.spread => {
                return true;
            }
            None => CHECK_FACTOR * outlook.tolerance,
        };
        linear_gain(&self.record, &outlook.view, &self.center, &sizes)
            .is_some_and(|gain| gain <= allowed)
    }

    /// Looks for a way down, and for variables that have run off. Says whether the run is over.
    pub(super) fn has_verified(&mut self, run: &mut Run, outlook: &Outlook) -> Outcome<bool> {
        let (value, n) = (self.center.outputs[0], self.center.x.len());
        let (edges, wanted) = (self.edges(outlook), run.setup.settings.saddle_check);
        let bears = |edge: &&Edge| {
            edge.hold == Hold::Equation || edge.load * CHECK_RADIUS > outlook.tolerance
        };
        let mut span = span_of(edges.iter().filter(bears));
        let tangents = span.complement(n);
        // A run that has had its random part leaves only the edges that bear nothing in doubt.
        let is_whole = wanted == Some(true) || !self.is_kicked;
        let loose = edges.iter().filter(|edge| !bears(edge)).filter_map(|edge| {
            span.extend(&edge.normal, CHECK_RADIUS).then(|| span.basis().last().cloned())?
        });
        let mut doubtful: Vec<Vec<f64>> =
            if is_whole { tangents.clone() } else { loose.filter(|_| wanted.is_none()).collect() };
        if wanted.is_none() && !is_whole && !self.record.has_derivatives {
            // Values alone show least of the softest direction.
            let slope = |step: &[f64]| outlook.view.models.slope_left(&self.multipliers, step);
            let bend = |direction: &[f64]| {
                let mut change =
                    slope(&direction.iter().map(|d| CHECK_RADIUS * d).collect::<Vec<f64>>());
                add_scaled(&mut change, -1.0, &slope(&vec![0.0; n]));
                change
            };
            doubtful.extend(axes_within(&tangents, bend).into_iter().next());
        }
        let is_sampled = self
            .sampled_at
            .is_some_and(|then| then - value <= MARGIN * CHECK_FACTOR * outlook.tolerance);
        if !(doubtful.is_empty() || is_sampled) {
            (self.sampled_at, self.radius) = (Some(value), self.radius.max(FIRST_RADIUS / MARGIN));
            let lowest = sample_curvature(run, &mut self.record, &self.center, &doubtful)?;
            if let Some(lower) =
                lowest.filter(|lowest| lowest.outputs[0] < value - CHECK_FACTOR * outlook.tolerance)
            {
                (self.center, self.probed) = (lower, Span::default());
            }
            return Ok(false);
        }
        let first_sizes = self.record.wide_sizes(&self.start.x);
        let idle = run_off(
            run,
            &mut self.record,
            &self.center,
            &first_sizes,
            &tangents,
            outlook.tolerance,
        )?;
        if !idle.is_empty() {
            return Err(run.end_on_plateau(idle));
        }
        if self.record.noise_with(&self.multipliers) >= outlook.tolerance && outlook.tolerance > 0.0
        {
            return Err(Stall::Drowned.into());
        }
        run.findings.curvature = match wanted {
            _ if tangents.is_empty() || is_whole => Curvature::Checked,
            None => Curvature::Sampled,
            Some(_) => Curvature::Unchecked,
        };
        Ok(true)
    }

    /// No step helps. It forgets the record, and if that has gained nothing either, it looks for noise, leaves an
    /// infeasible point for a new start, or ends the run.
    pub(super) fn recover(&mut self, run: &mut Run, outlook: Option<&Outlook>) -> Outcome<()> {
        if self.forgotten.as_ref().is_some_and(|then| {
            !self.has_gained(then, outlook.map_or(0.0, |outlook| outlook.tolerance))
        }) {
            if !std::mem::replace(&mut self.has_measured_noise, true) && self.finds_noise(run)? {
                self.forgotten = None;
                return Ok(());
            }
            if self.record.is_feasible(&self.center) || self.restarts == RESTARTS {
                return Err(
                    if self.has_left_domain { Stall::Domain } else { Stall::Rounding }.into()
                );
            }
            self.restarts += 1;
            let (x, share) = (&self.start.x, SCATTER * self.restarts as f64);
            let scatter: Vec<f64> =
                (0..x.len()).map(|j| share * uneven(j + self.restarts * x.len())).collect();
            if let Some(sample) = self
                .visit(run, self.record.moved(x, &self.record.sizes(x), &scatter), &[])?
                .pop()
                .filter(Sample::is_defined)
            {
                (self.mark, self.center, self.radius) =
                    (sample.clone(), sample, FIRST_RADIUS / MARGIN);
            }
        }
        (self.forgotten, self.has_left_domain) = (Some(self.center.clone()), false);
        self.begin(run)
    }

    pub fn end(self, run: &mut Run, outcome: Outcome<()>, point: &mut Point) -> Ending {
        let Self { record, center, multipliers, .. } = &self;
        let noise = Some(record.noise[0]).filter(|&noise| noise > 0.0 && outcome.is_err());
        // The luckiest draw is no better than the point that the method chose.
        let is_plain = |best: &&Sample| {
            !record.is_feasible(center)
                || best.outputs[0]
                    < center.outputs[0] - MARGIN * record.noise_with(multipliers).max(0.0)
        };
        let answer =
            record.best.as_ref().filter(|_| outcome.is_err()).filter(is_plain).unwrap_or(center);
        let status = match outcome {
            Err(Stop::Stalled(_)) if !record.is_feasible(answer) => Status::Infeasible,
            _ => outcome.err().map_or(Status::Converged, Stop::status),
        };
        (point.x, point.value, point.total) =
            (record.completed(&answer.x), answer.outputs[0], answer.outputs[0]);
        let is_active = |&row: &usize| {
            let (output, near) = (answer.outputs[row + 1], MARGIN * record.allowed[row + 1]);
            answer.x == center.x && multipliers[row].abs() > 0.0
                || output <= record.least[row + 1] + near
                || output >= record.most[row + 1] - near
        };
        let active: Vec<usize> = (0..multipliers.len()).filter(is_active).collect();
        let is_known =
            matches!(status, Status::Converged | Status::RoundingLimit | Status::Plateau);
        let multiplier = |row: usize| match active.contains(&row) {
            true if is_known => multipliers[row],
            true => f64::NAN,
            false => 0.0,
        };
        let multipliers = (0..multipliers.len()).map(multiplier).collect();
        run.follow_precision();
        Ending {
            status,
            standing: Standing { violation: record.violation(answer), multipliers, active },
            noise,
        }
    }
}
