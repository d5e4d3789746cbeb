//! The random part of the first step.
//!
//! A secant model sees only the directions that its steps take, and a symmetry of the start can keep them all
//! on a ridge that leads to a saddle. A random part breaks every such symmetry. Later steps magnify any error
//! along negative curvature, so a run that then settles is not at a saddle.

use crate::measure::uneven;
use crate::models::Evidence;
use crate::run::{Point, Run};
use jetmin_tensor::vector::{add_scaled, dot, max_abs};

/// The random part, as a share of the step. More finds fainter saddles, and costs more from a symmetric start.
const SHARE: f64 = 0.1;
/// The same for a fit, where it need only exceed the accuracy.
const JITTER: f64 = 0.003;
/// A step under this share of the variables' resolutions explores nothing.
const EXPLORES: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Kick {
    /// For each variable, the length of the longest accepted step that gave it a random part, and that of the
    /// latest step if it does. Both are empty if no step is to have one.
    received: Vec<f64>,
    offered: Vec<f64>,
    part: Vec<f64>,
    has_begun: bool,
    /// Whether the model has learnt from a step, accepted or not.
    has_learnt: bool,
    share: f64,
}

impl Kick {
    pub fn begin(&mut self, run: &Run, evidence: Evidence) {
        let share = match evidence {
            _ if run.setup.settings.saddle_check == Some(false) => return,
            Evidence::RandomisedTrail => SHARE,
            Evidence::Jittered => JITTER,
            Evidence::None | Evidence::Trail => return,
        };
        let zeros = || vec![0.0; run.setup.dimension];
        *self = Self {
            share,
            received: zeros(),
            offered: zeros(),
            part: zeros(),
            has_begun: false,
            has_learnt: false,
        };
    }

    /// A variable's resolution grows as it travels, and may dwarf the part that it had.
    fn is_waiting(&self, run: &Run, i: usize, x: f64) -> bool {
        self.received[i] <= EXPLORES * run.scales.resolution(i, x)
            && !run.setup.composite.is_fixed(i)
    }

    /// Adds a random part in each variable that is still waiting for one, and that the step moves freely.
    pub fn add_to(&mut self, run: &Run, center: &Point, step: &mut [f64]) {
        let (n, composite, Point { x, gradient, .. }) =
            (self.part.len(), run.setup.composite, center);
        self.offered.fill(0.0);
        if !(0..n).any(|i| self.is_waiting(run, i, x[i])) {
            return;
        }
        let is_diagonal = !std::mem::replace(&mut self.has_learnt, true);
        let (reach, promise) = (run.scales.reach(x, step), dot(gradient, step).abs());
        for i in 0..n {
            let is_free = composite
                .bounds()
                .is_none_or(|b| b.lower()[i] < x[i] + step[i] && x[i] + step[i] < b.upper()[i]);
            // Each variable's part raises the model alike, if the model is diagonal as it is at first.
            let alike = (promise / n as f64 * (step[i] / gradient[i]).abs()).sqrt();
            let length = if is_diagonal && self.share == SHARE {
                alike
            } else {
                alike.min(reach * run.scales.resolution(i, x[i]))
            };
            let explores = gradient[i] != 0.0 && step[i] != 0.0 && length > self.received[i];
            if explores
                && is_free
                && !composite.is_edge(i, x[i] + step[i])
                && self.is_waiting(run, i, x[i])
            {
                self.offered[i] = length;
            }
            self.part[i] = self.share * uneven(i) / 1.5 * self.offered[i];
        }
        if max_abs(&self.offered) == 0.0 {
            return;
        }
        if composite.region().is_some() && !self.keep_to_constraints(run, center, step) {
            return self.offered.fill(0.0);
        }
        // Across the step, so that its promise holds.
        let kicked = || (0..n).filter(|&i| self.offered[i] > 0.0);
        let share =
            dot(gradient, &self.part) / kicked().map(|i| gradient[i] * step[i]).sum::<f64>();
        if composite.region().is_none()
            && (!self.has_begun || kicked().count() > 1)
            && share.abs() < 1.0
        {
            kicked().for_each(|i| self.part[i] -= share * step[i]);
        }
        add_scaled(step, 1.0, &self.part);
        if composite.is_separable() && composite.has_penalty() {
            composite.confine(x, gradient, step);
        }
    }

    /// Leaves the part along the edges that the step ends on, and says whether there is any.
    fn keep_to_constraints(&mut self, run: &Run, center: &Point, step: &[f64]) -> bool {
        let (frame, mut end) = (&run.evaluator.frame, center.clone());
        let contact = frame.land(&center.x, step, &mut end.x).then(|| run.contact(&end)).flatten();
        let Some(contact) = contact.filter(|contact| !contact.tangents.is_empty()) else {
            return false;
        };
        let part: Vec<f64> = (0..step.len()).map(|i| self.part[i] / frame.unit(i)).collect();
        self.part.fill(0.0);
        contact
            .tangents
            .iter()
            .for_each(|tangent| add_scaled(&mut self.part, dot(tangent, &part), tangent));
        (0..step.len()).for_each(|i| self.part[i] *= frame.unit(i));
        true
    }

    /// The latest step was accepted.
    pub fn accept(&mut self) {
        for (received, offered) in self.received.iter_mut().zip(&mut self.offered) {
            self.has_begun |= *offered > 0.0;
            *received = received.max(std::mem::take(offered));
        }
    }

    /// `None` if no step was to have a random part.
    pub fn unexplored(&self, run: &Run, x: &[f64]) -> Option<Vec<usize>> {
        (self.share > 0.0)
            .then(|| (0..x.len()).filter(|&i| self.is_waiting(run, i, x[i])).collect())
    }
}

#[cfg(test)]
mod tests {
    use crate::Strategy;
    use crate::fixture::*;

    #[test]
    fn the_first_step_breaks_a_symmetry_but_leaves_an_unused_variable_alone() {
        on(
            Strategy::QuasiNewton,
            |x| x[0].cosh() + x[1].cosh(),
            &[2.0; 3],
            |begun| {
                while begun.at.x[0] == 2.0 {
                    begun.step();
                }
                let x = &begun.at.x;
                assert!(
                    (1e-3..0.3).contains(&((x[0] - x[1]) / (x[0] - 2.0)).abs()) && x[2] == 2.0,
                    "{x:?}"
                );
            },
        );
    }
}
