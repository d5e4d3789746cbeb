//! Planning a step on the models, and probing the slopes that it leaves in doubt.

use super::{CHECK_FACTOR, Course, FAILURES, FEASIBLE, FEASIBLE_SHARE, MARGIN, Outlook};
use crate::run::{Outcome, Run};
use crate::simulation::doubt::{Doubt, Edge, Hold, doubts};
use crate::simulation::ending::CHECK_RADIUS;
use crate::simulation::plan::Problem;
use crate::simulation::record::{DIFFERENCE, ROUNDING, Sample, axes};
use crate::simulation::view::View;
use jetmin_tensor::vector::{add_scaled, norm};

/// A gain is next to nothing at this share of the value, times the accuracy.
const NOTHING: f64 = 1e-2;
/// A positive variable falls by this factor at most in one step.
const FALL: f64 = 10.0;
/// The ending allows for this many deviations of a slope.
const SURE: f64 = 3.0;
/// A run is stuck if this many steps for each variable gain nothing.
const PATIENCE: usize = 10;
/// A direction is probed if this share of it, over √n, is new.
const NEW: f64 = 0.1;

impl Course {
    pub(super) fn weighted_violation(&self, weights: &[f64], outputs: &[f64]) -> f64 {
        (1..outputs.len())
            .map(|i| weights[i] * self.record.excess(i, outputs[i]))
            .fold(0.0, f64::hypot)
    }

    pub(super) fn look(&mut self, run: &Run) -> Option<Outlook> {
        let view = View::new(&mut self.record, &self.center, self.view.as_ref())?;
        self.view = Some(view.clone());
        let (Sample { x, outputs }, radius, record) = (&self.center, self.radius, &mut self.record);
        let sizes = view.models.sizes(CHECK_RADIUS * radius);
        let weights: Vec<f64> =
            sizes.iter().map(|&size| if size.is_normal() { 1.0 / size } else { 1.0 }).collect();
        for i in 1..outputs.len() {
            record.allowed[i] = FEASIBLE
                .min(FEASIBLE_SHARE * sizes[i])
                .max(0.1 * ROUNDING * sizes[i])
                .max(SURE * record.noise[i]);
        }
        let down = |j: usize| match x[j] / view.sizes[j] {
            own if record.is_positive[j] => {
                radius.min(own * (-(-radius / own).exp_m1()).min(1.0 - 1.0 / FALL))
            }
            _ => radius,
        };
        let problem = Problem {
            models: &view.models,
            weights: &weights,
            least: record.least.iter().zip(outputs).map(|(limit, output)| limit - output).collect(),
            most: record.most.iter().zip(outputs).map(|(limit, output)| limit - output).collect(),
            lower: (0..x.len())
                .map(|j| ((record.lower[j] - x[j]) / view.sizes[j]).max(-down(j)))
                .collect(),
            upper: (0..x.len()).map(|j| (record.upper[j] - x[j]) / view.sizes[j]).collect(),
            radius,
        };
        let plan = problem.solve()?;
        let length = (0..x.len())
            .map(|j| (plan.step[j]).max(-plan.step[j] * radius / down(j)))
            .fold(0.0, f64::max);
        let (value, mut expected) = (outputs[0], view.models.changes(&plan.step));
        let change = expected[0];
        add_scaled(&mut expected, 1.0, outputs);
        let mended = self.weighted_violation(&weights, outputs)
            - self.weighted_violation(&weights, &expected);
        let load = plan
            .multipliers
            .iter()
            .zip(&weights[1..])
            .map(|(m, weight)| m / weight)
            .fold(0.0, f64::hypot);
        let needed = (1.5 * load)
            .max(if mended > 0.0 { 2.0 * change / mended } else { 0.0 })
            .max(CHECK_RADIUS / weights[0]);
        self.penalty = needed.max((needed * self.penalty).sqrt());
        self.spread = self.spread.max((value - self.start.outputs[0]).abs());
        // A box that has shrunk around the center bears the load in place of the rows.
        if length < 0.5 * radius
            || radius >= CHECK_RADIUS
            || self.multipliers.iter().any(|multiplier| multiplier.is_nan())
        {
            self.multipliers.clone_from(&plan.multipliers);
        }
        let promise = self.penalty * mended - change;
        // A value that tends to 0 is measured against the change that its curvature makes over the sizes.
        let level = value.abs()
            + CHECK_RADIUS * view.models.outputs[0].curvature().max(sizes[0]).min(MARGIN);
        let tolerance = (NOTHING * run.accuracy() * level.min(self.spread))
            .max(MARGIN * ROUNDING * value.abs())
            .max(self.record.noise_with(&plan.multipliers));
        let own = &view.models.outputs[0];
        let has_vanished = self.is_kicked
            && value.abs() <= tolerance
            && norm(&own.slope).powi(2) <= tolerance * own.curvature().min(MARGIN);
        if has_vanished {
            self.multipliers.fill(0.0);
        }
        let is_ending = self.record.is_feasible(&self.center)
            && (has_vanished || (-tolerance..=CHECK_FACTOR * tolerance).contains(&change));
        let is_stuck = length < MARGIN * ROUNDING.max(CHECK_RADIUS * self.record.blur)
            || !(promise > 0.0)
            || self.idle_steps > PATIENCE * (x.len() + 2);
        Some(Outlook {
            view,
            plan,
            sizes,
            weights,
            length,
            promise,
            tolerance,
            has_vanished,
            is_ending,
            is_stuck,
        })
    }

    /// The rows and bounds that the step ends on, or that the center lies on.
    pub(super) fn edges(&self, outlook: &Outlook) -> Vec<Edge> {
        let (record, x, Outlook { view, plan, .. }) = (&self.record, &self.center.x, outlook);
        let left = view.models.slope_left(&plan.multipliers, &plan.step);
        let bound = |(j, normal): (usize, Vec<f64>)| {
            let load = left[j].abs();
            let room = |x: f64| (x - record.lower[j]).min(record.upper[j] - x) / view.sizes[j];
            match () {
                () if room(x[j] + view.sizes[j] * plan.step[j]) <= FEASIBLE * self.radius => {
                    Some(Edge { normal, hold: Hold::Pressed, load })
                }
                () => (room(x[j]) < DIFFERENCE).then_some(Edge {
                    normal,
                    hold: Hold::Touched,
                    load: 0.0,
                }),
            }
        };
        let row = |i: usize| {
            let hold =
                if record.least[i] == record.most[i] { Hold::Equation } else { Hold::Pressed };
            (hold == Hold::Equation || plan.multipliers[i - 1] != 0.0).then(|| Edge {
                normal: view.models.outputs[i].slope.clone(),
                hold,
                load: plan.multipliers[i - 1].abs() * outlook.sizes[i],
            })
        };
        axes(x.len())
            .into_iter()
            .enumerate()
            .filter_map(bound)
            .chain((1..record.least.len()).filter_map(row))
            .collect()
    }

    /// Takes differences where the doubt about a slope rivals the promise, and says whether it took any.
    pub(super) fn probes(&mut self, run: &mut Run, outlook: &Outlook) -> Outcome<bool> {
        let (n, Outlook { view, plan, is_ending, .. }) = (self.center.x.len(), outlook);
        if self.record.has_derivatives || self.probed.basis().len() == n {
            return Ok(false);
        }
        let lack = |doubt: &Doubt| match is_ending {
            true => {
                (SURE * doubt.deviation - doubt.price) * CHECK_RADIUS
                    - CHECK_FACTOR * outlook.tolerance
            }
            false => (doubt.deviation - doubt.price) * norm(&plan.step) - outlook.promise,
        };
        let is_lost = self.failures >= FAILURES || outlook.is_stuck && !is_ending;
        let covariance = (!is_lost)
            .then(|| view.doubt(&plan.multipliers, outlook.sizes[0] * f64::from(*is_ending)))
            .flatten();
        let mut directions = covariance.map_or_else(
            || axes(n),
            |covariance| {
                let mut doubts =
                    doubts(&covariance, &self.edges(outlook), &view.models.gradient(0, &plan.step));
                doubts.retain(|doubt| lack(doubt) > 0.0);
                doubts.sort_by(|a, b| lack(b).total_cmp(&lack(a)));
                doubts.into_iter().map(|doubt| doubt.direction).collect()
            },
        );
        directions.retain(|direction| self.probed.extend(direction, NEW / (n as f64).sqrt()));
        self.record.probe(run, &self.center, &directions).map(|_| !directions.is_empty())
    }
}
