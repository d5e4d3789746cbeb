//! Models of degree 3 and up: a second-order method, run on the model itself.

use super::{Backend, Engine};
use crate::model::Place;
use crate::{Model, Problem, Regularizer};
use jetmin_tensor::vector::{add_scaled, norm, set_difference};

impl<B: Backend> Engine<B> {
    /// Lowers the model from `step` to a point that meets the papers' inner tests.
    ///
    /// Each inner step is the global minimiser of a cubic model of the model, with σ set by a
    /// target length, at first `radius`. So it leaves saddles, and a short unshifted step proves
    /// that the second-order test holds too.
    pub(super) fn descend_from(&mut self, model: &Model, step: &mut [f64], mut radius: f64) {
        self.loaded = None;
        let n = step.len();
        let [mut gradient, mut inner, mut trial, mut trial_gradient, mut point, mut trial_point] =
            std::array::from_fn(|_| vec![0.0; n]);
        let evaluate = |s: &mut [f64], gradient: &mut [f64], point: &mut [f64]| {
            let Some(Place { composite, x }) = model.place else {
                return model.smooth(s, gradient);
            };
            let landed = composite.land(x, s, point);
            if landed {
                model.smooth(s, gradient) + composite.change(x, point)
            } else {
                f64::INFINITY
            }
        };
        let mut value = evaluate(step, &mut gradient, &mut point);
        let rounding =
            model.place.map_or(0.0, |place| place.composite.rounding(place.x, model.slope()));
        let first = model.stationarity(&self.zero, model.slope());
        self.backend.load(model, step);

        for _ in 0..if B::EXACT { 200 } else { 30 } {
            let left = model.stationarity(step, &gradient);
            let solved = left <= model.theta * norm(step).powf(model.power() - 1.0);
            if !B::EXACT
                && solved
                && left <= 1e-2 * first.max(model.regularizer().shift(norm(step)) * norm(step))
            {
                return;
            }
            let mut problem = Problem::new(&gradient, Regularizer::Radius(radius));
            problem.slack = 0.1;
            problem.residual = if B::EXACT || n <= 50 { 1e-12 } else { 1e-2 };
            let place = model.place.map(|place| Place { x: &point, ..place });
            let stepper = &mut self.stepper;
            let outcome =
                self.backend.with(model, step, |q| stepper.run(q, &problem, place, &mut inner));

            trial.copy_from_slice(step);
            add_scaled(&mut trial, 1.0, &inner);
            if let Some(Place { composite, x }) = model.place {
                // Through the point, so that a zero or a bound is met exactly.
                composite.land(&point, &inner, &mut trial_point);
                let moved =
                    |i: usize| trial_point[i] != point[i] + inner[i] || trial_point[i] == 0.0;
                let on_bound = |i: usize| composite.piece(i, trial_point[i], gradient[i]).is_none();
                if !composite.is_separable() {
                    set_difference(&mut trial, &trial_point, x);
                }
                (0..n)
                    .filter(|&i| moved(i) || on_bound(i))
                    .for_each(|i| trial[i] = trial_point[i] - x[i]);
            }
            let trial_value = evaluate(&mut trial, &mut trial_gradient, &mut trial_point);
            let noise = rounding + 16.0 * f64::EPSILON * value.abs();
            let ratio = (value - trial_value + noise) / (outcome.decrease + noise);
            let length = norm(&inner);
            if ratio >= 0.1 && outcome.decrease + noise > 0.0 {
                step.copy_from_slice(&trial);
                value = trial_value;
                std::mem::swap(&mut gradient, &mut trial_gradient);
                std::mem::swap(&mut point, &mut trial_point);
                self.backend.load(model, step);
                radius = if ratio > 0.75 { radius.max(2.0 * length) } else { length };
            } else {
                radius = 0.3 * length;
            }
            // After a Newton step this short, the error is of the order of rounding.
            if !(length > 1e-9 * norm(step)) || outcome.decrease.abs() <= noise {
                return;
            }
        }
    }
}
