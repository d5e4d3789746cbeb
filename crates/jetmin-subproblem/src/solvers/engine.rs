//! A model of degree 2 by one solve, and one of higher degree by a second-order method run on it.

use super::backend::Backend;
use super::composite_step::CompositeStep;
use crate::model::Place;
use crate::{InnerTest, Model, Problem, Regularizer};
use jetmin_tensor::vector::{add_scaled, norm, set_difference};

pub(super) struct Engine<B> {
    pub backend: B,
    stepper: CompositeStep,
    zero: Vec<f64>,
    /// The revision whose Hessian at 0 the backend holds.
    loaded: Option<u64>,
}

impl<B: Backend> Engine<B> {
    pub fn fit(slot: &mut Option<Self>, n: usize, backend: impl FnOnce(usize) -> B) -> &mut Self {
        slot.take_if(|engine| engine.zero.len() != n);
        slot.get_or_insert_with(|| Self {
            backend: backend(n),
            stepper: CompositeStep::new(n),
            zero: vec![0.0; n],
            loaded: None,
        })
    }

    /// The backend is about to be used for another matrix.
    pub fn forget(&mut self) {
        self.loaded = None;
    }

    pub fn solve(&mut self, model: &Model, step: &mut [f64]) {
        if norm(step) > 0.0 {
            return self.descend(model, step);
        }
        // The terms up to order 2 give the whole answer for p = 2, and a first step otherwise.
        if model.revision().is_none() || model.revision() != self.loaded {
            self.backend.load(model, &self.zero);
            self.loaded = model.revision();
        }
        let mut problem = Problem::new(model.slope(), model.regularizer());
        problem.residual = if B::EXACT || step.len() <= 50 { 1e-12 } else { 1e-3 };
        let place = model.place;
        let stepper = &mut self.stepper;
        self.backend
            .with(model, &self.zero, |quadratic| stepper.run(quadratic, &problem, place, step));
        if model.degree() == 2 && (B::EXACT && place.is_none() || model.is_solved(step)) {
            return;
        }
        let mut first = step.to_vec();
        for _ in 0..100 {
            if model.value(step) < 0.0 {
                return self.descend(model, step);
            }
            add_scaled(&mut first, -0.5, step);
            step.copy_from_slice(&first);
            model.prox(0.0, step);
            if model.place.is_some_and(|place| !place.composite.is_separable()) {
                break;
            }
        }
        // On a set that is not a box, rounding can hide a true decrease, or a shorter step be
        // infeasible. The local method copes with both.
        step.fill(0.0);
        if norm(&first) > 0.0 {
            self.descend_from(model, step, norm(&first));
        }
    }

    fn descend(&mut self, model: &Model, step: &mut [f64]) {
        self.descend_from(model, step, 0.5 * norm(step));
    }

    /// Lowers the model from `step` to a point that meets the papers' inner tests.
    ///
    /// Each inner step is the global minimiser of a cubic model of the model, with σ set by a
    /// target length, at first `radius`. So it leaves saddles, and a short unshifted step proves
    /// that the second-order test holds too.
    fn descend_from(&mut self, model: &Model, step: &mut [f64], mut radius: f64) {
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
            // θ is absolute, so on a function of small scale the gradient must fall besides.
            let scale = first.max(model.regularizer().shift(norm(step)) * norm(step));
            let fallen = left <= if B::EXACT { 1e-2 * model.theta.min(1.0) } else { 1e-2 } * scale;
            let allowed = model.theta * norm(step).powf(model.power() - 2.0);
            if solved
                && fallen
                && match model.enough {
                    None => !B::EXACT,
                    Some(InnerTest::FirstOrder) => true,
                    Some(InnerTest::SecondOrder) => {
                        self.backend.curves_up(allowed.min(1e-2 * scale / norm(step)))
                    }
                }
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
