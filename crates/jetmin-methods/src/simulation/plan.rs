//! The step that lowers the value's model most, within a box and the modelled limits.

use super::quadratics::{Quadratics, Warped};
use jetmin_subproblem::{Bounds, Constraints, Region, Smooth};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{add_scaled, dot, max_abs, scale};
use std::sync::Arc;

/// The share of the box that may go to meeting the limits. The rest is for the value.
const RESTORING: f64 = 0.8;
/// When the step reaches the box, crossing it in any one variable must earn half this share of the gain.
const IDLE: f64 = 0.1;
/// A step this near to the box is on it.
const ON_THE_BOX: f64 = 0.999;

/// What a step must meet. Every entry refers to the change from the center.
pub(super) struct Problem<'p> {
    pub models: &'p Quadratics,
    /// One over each output's size.
    pub weights: &'p [f64],
    pub least: Vec<f64>,
    pub most: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub radius: f64,
}

pub(super) struct Plan {
    pub step: Vec<f64>,
    /// One for each row.
    pub multipliers: Vec<f64>,
    /// Whether the search ended on a stationary point of the models.
    pub is_finished: bool,
}

/// The models in units of the radius, each with a slope of about 1.
struct Scaled {
    models: Quadratics,
    weights: Vec<f64>,
    radius: f64,
}

impl Scaled {
    /// Writes the outputs from `first` on, and their gradients if there is room for them.
    fn write(&self, u: &[f64], first: usize, values: &mut [f64], gradients: &mut [f64]) {
        let step: Vec<f64> = u.iter().map(|u| u * self.radius).collect();
        let (warped, mut spare) = (Warped::new(&step, &self.models.bends), vec![0.0; u.len()]);
        let mut gradients = gradients.chunks_mut(u.len());
        for (i, value) in (first..).zip(values) {
            let gradient = gradients.next().unwrap_or(&mut spare);
            *value = self.models.outputs[i].change(&step, &warped, gradient) * self.weights[i]
                / self.radius;
            scale(gradient, self.weights[i]);
        }
    }

    fn region(self: &Arc<Self>, least: &[f64], most: &[f64], bounds: Bounds) -> Option<Region> {
        let (own, again, origin) =
            (Arc::clone(self), Arc::clone(self), vec![0.0; bounds.lower().len()]);
        let count = least.len();
        let rows = Constraints::new(least, most, move |u, out| own.write(u, 1, out, &mut []))
            .jacobian(move |u, out| again.write(u, 1, &mut vec![0.0; count], out));
        Region::new(rows.smooth(), Some(bounds), &origin).ok()
    }
}

/// The value's model, with a price on the length of u, as a function of the move from `from`.
struct Objective<'o> {
    scaled: &'o Scaled,
    from: &'o [f64],
    ridge: f64,
    base: f64,
}

impl Objective<'_> {
    fn end(&self, s: &[f64]) -> Vec<f64> {
        self.from.iter().zip(s).map(|(from, s)| from + s).collect()
    }
}

impl Smooth for Objective<'_> {
    fn value(&mut self, s: &[f64], gradient: &mut [f64]) -> f64 {
        let (u, mut value) = (self.end(s), [0.0]);
        self.scaled.write(&u, 0, &mut value, gradient);
        add_scaled(gradient, self.ridge, &u);
        value[0] + 0.5 * self.ridge * dot(&u, &u) - self.base
    }

    fn hessian(&mut self, s: &[f64], out: &mut SymmetricTensor) {
        let Scaled { models, weights, radius } = self.scaled;
        let (model, mut step) = (&models.outputs[0], self.end(s));
        scale(&mut step, *radius);
        let bends: Vec<f64> =
            models.bends.iter().map(|bend| bend * f64::from(model.is_warped)).collect();
        let (rates, gradient) = (Warped::new(&step, &bends).rates, models.gradient(0, &step));
        for j in 0..s.len() {
            for i in 0..=j {
                let own = model
                    .matrix
                    .as_ref()
                    .map_or(0.0, |matrix| matrix[(i, j)] * rates[i] * rates[j]);
                let by_warp = if i == j { gradient[j] * bends[j] * rates[j] } else { 0.0 };
                out.as_mut_slice()[matrix_position(i, j)] =
                    (own - by_warp) * weights[0] * radius + self.ridge * f64::from(i == j);
            }
        }
    }
}

impl Problem<'_> {
    /// If no step meets the limits, each is first relaxed to what the least violation reaches.
    pub fn solve(&self) -> Option<Plan> {
        let (n, radius) = (self.lower.len(), self.radius);
        let scaled =
            Arc::new(Scaled { models: self.models.clone(), weights: self.weights.into(), radius });
        let limits = |side: &[f64]| {
            (1..side.len()).map(|i| side[i] * self.weights[i] / radius).collect::<Vec<f64>>()
        };
        let within = |share: f64| {
            let side = |side: &[f64]| {
                side.iter().map(|end| (end / radius).clamp(-share, share)).collect::<Vec<f64>>()
            };
            Bounds::new(&side(&self.lower), &side(&self.upper))
        };
        let (mut least, mut most, mut u) = (limits(&self.least), limits(&self.most), vec![0.0; n]);
        if !scaled.region(&least, &most, within(RESTORING))?.approach(&mut u) {
            let mut reached = vec![0.0; least.len()];
            scaled.write(&u, 1, &mut reached, &mut []);
            for (i, reached) in reached.into_iter().enumerate() {
                let is_equation = least[i] == most[i];
                least[i] = if is_equation { reached } else { least[i].min(reached) };
                most[i] = if is_equation { reached } else { most[i].max(reached) };
            }
        }
        let region = scaled.region(&least, &most, within(1.0))?;
        let (mut ridge, mut is_finished, mut gradient) = (0.0, false, vec![0.0; n]);
        for _ in 0..2 {
            let (mut objective, mut moved) =
                (Objective { scaled: &scaled, from: &u, ridge, base: 0.0 }, vec![0.0; n]);
            objective.base = objective.value(&moved, &mut gradient);
            is_finished |= region.descend(&mut objective, &u, 1.0, &mut moved);
            let gain = -objective.value(&moved, &mut gradient);
            (u, ridge) = (objective.end(&moved), IDLE * gain);
            if !(max_abs(&u) > ON_THE_BOX && gain > 0.0) {
                break;
            }
        }
        let contact = region.contact(&u, &gradient, &vec![1.0; n])?;
        let multipliers = contact
            .multipliers
            .iter()
            .zip(&self.weights[1..])
            .map(|(m, weight)| m * weight / self.weights[0])
            .collect();
        scale(&mut u, radius);
        Some(Plan { step: u, multipliers, is_finished })
    }
}

#[cfg(test)]
mod tests {
    use super::super::quadratics::Quadratic;
    use super::*;
    use crate::fixture::assert_near;

    /// Lowers s₀ + s₁ with `least` ≤ ‖s‖² ≤ `most`.
    fn in_a_ring(shift: f64, most: f64) -> Plan {
        let ring = Quadratic {
            slope: vec![shift, 0.0],
            matrix: Some(2.0 * faer::Mat::<f64>::identity(2, 2)),
            is_warped: false,
        };
        let models = Quadratics {
            outputs: vec![Quadratic::linear(vec![1.0, 1.0]), ring],
            bends: vec![0.0; 2],
        };
        let (least, most) = (vec![f64::NEG_INFINITY; 2], vec![f64::INFINITY, most]);
        Problem {
            models: &models,
            weights: &[1.0; 2],
            least,
            most,
            lower: vec![-2.0; 2],
            upper: vec![2.0; 2],
            radius: 2.0,
        }
        .solve()
        .unwrap()
    }

    #[test]
    fn a_line_is_lowest_where_it_touches_a_disc() {
        let plan = in_a_ring(0.0, 2.0);
        assert_near(&plan.step, &[-1.0, -1.0], 1e-7);
        assert_near(&plan.multipliers, &[-0.5], 1e-7);
        assert!(plan.is_finished);
    }

    #[test]
    fn a_limit_out_of_reach_is_approached() {
        assert_near(&in_a_ring(-2.0, -5.0).step, &[1.0, 0.0], 0.1);
    }
}
