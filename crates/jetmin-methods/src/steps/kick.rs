//! The random part of the first step.
//!
//! A secant model sees only the directions that its steps take, and a symmetry of the start can keep them all
//! on a ridge that leads to a saddle. A random part breaks every such symmetry. Later steps magnify any error
//! along negative curvature, so a run that then settles is not at a saddle.

use crate::measure::uneven;
use crate::run::{Point, Run};
use jetmin_tensor::vector::{add_scaled, dot};

/// The random part, as a share of the step. More finds fainter saddles, and costs more from a symmetric start.
const SHARE: f64 = 0.1;
/// A step under this share of the variables' resolutions explores nothing.
const EXPLORES: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Kick {
    /// For each variable, whether no accepted step has given it a random part; and whether the latest step does.
    waiting: Vec<bool>,
    kicked: Vec<bool>,
    count: usize,
    part: Vec<f64>,
}

impl Kick {
    pub fn begin(&mut self, run: &Run) {
        let n = run.setup.dimension;
        self.waiting = (0..n).map(|i| !run.setup.composite.is_fixed(i)).collect();
        (self.kicked, self.part, self.count) =
            (vec![false; n], vec![0.0; n], run.setup.free_count());
    }

    /// Adds a random part in each variable that is still waiting for one, and that the step moves freely.
    pub fn add_to(&mut self, run: &Run, center: &Point, step: &mut [f64]) {
        if self.count == 0 {
            return;
        }
        let (n, composite, Point { x, gradient, .. }) = (step.len(), run.setup.composite, center);
        let (reach, promise) = (run.scales.reach(x, step), dot(gradient, step).abs());
        let is_first = self.count == run.setup.free_count();
        for i in 0..n {
            let is_free = composite
                .bounds()
                .is_none_or(|b| b.lower()[i] < x[i] + step[i] && x[i] + step[i] < b.upper()[i]);
            self.kicked[i] = self.waiting[i]
                && reach > EXPLORES
                && gradient[i] != 0.0
                && step[i] != 0.0
                && is_free
                && !composite.is_edge(i, x[i] + step[i]);
            // Each variable's part raises the model alike, if the model is diagonal as it is at first.
            let alike = (promise / n as f64 * (step[i] / gradient[i]).abs()).sqrt();
            let length =
                if is_first { alike } else { alike.min(reach * run.scales.resolution(i, x[i])) };
            self.part[i] = if self.kicked[i] { SHARE * uneven(i) / 1.5 * length } else { 0.0 };
        }
        if composite.region().is_some() && !self.keep_to_constraints(run, center, step) {
            return self.kicked.fill(false);
        }
        // Across the step, so that its promise holds.
        let along: f64 = (0..n).filter(|&i| self.kicked[i]).map(|i| gradient[i] * step[i]).sum();
        let share = dot(gradient, &self.part) / along;
        if composite.region().is_none()
            && (is_first || self.kicked.iter().filter(|kicked| **kicked).count() > 1)
            && share.abs() < 1.0
        {
            (0..n).filter(|&i| self.kicked[i]).for_each(|i| self.part[i] -= share * step[i]);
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
        if self.count == 0 {
            return;
        }
        for (waiting, kicked) in self.waiting.iter_mut().zip(&mut self.kicked) {
            self.count -= usize::from(*kicked);
            *waiting &= !std::mem::take(kicked);
        }
    }

    pub fn unexplored(&self) -> Vec<usize> {
        (0..self.waiting.len()).filter(|&i| self.waiting[i]).collect()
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
