//! Models and regularised quadratics over a [`Region`].

use super::outcome::Outcome;
use crate::model::Place;
use crate::region::{Descent, Smooth};
use crate::{Model, Problem, Quadratic, Region, Regularizer};
use jetmin_tensor::vector::norm;
use jetmin_tensor::{SymmetricTensor, Taylor};

/// Says whether the model has a region, and solves it if so.
pub(super) fn solve_model(model: &Model, step: &mut [f64]) -> bool {
    let Some(Place { composite, x }) = model.place else { return false };
    let Some(region) = composite.region() else { return false };
    let reach = first_reach(model.regularizer(), model.slope(), x);
    Descent { region, x, radius: f64::INFINITY, reach }
        .minimize(&mut Whole { model, quadratic: None }, step);
    true
}

pub(super) fn solve_quadratic(
    quadratic: &mut dyn Quadratic,
    problem: &Problem,
    region: &Region,
    x: &[f64],
    step: &mut [f64],
) -> Outcome {
    let (regularizer, mut taylor) = (problem.regularizer, Taylor::zeros(2, x.len()));
    taylor.derivative_mut(1).as_mut_slice().copy_from_slice(problem.gradient);
    match quadratic.dense() {
        Some(matrix) => taylor.derivative_mut(2).clone_from(matrix),
        None => taylor.derivative_mut(2).fill_from_products(|v, out| quadratic.apply(v, out)),
    }
    let (model, radius) = match regularizer {
        Regularizer::Power { sigma, power } => (Model::new(&taylor, sigma, power), f64::INFINITY),
        Regularizer::Radius(radius) => (Model::new(&taylor, 0.0, 3.0), radius),
    };
    step.fill(0.0);
    let reach =
        if radius.is_finite() { radius } else { first_reach(regularizer, problem.gradient, x) };
    let reached = Descent { region, x, radius, reach }.minimize(
        &mut Whole { model: &model, quadratic: radius.is_finite().then_some(&taylor) },
        step,
    );
    let length = norm(step);
    Outcome {
        shift: regularizer.shift(length) + reached.shift,
        decrease: regularizer.value(length) - reached.value,
        on_face: false,
    }
}

/// As far as the slope alone would go, or else the size of x.
fn first_reach(regularizer: Regularizer, gradient: &[f64], x: &[f64]) -> f64 {
    let by_slope = norm(gradient) / regularizer.flat_shift(norm(gradient));
    [by_slope, norm(x)]
        .into_iter()
        .filter(|reach| reach.is_normal())
        .reduce(f64::max)
        .unwrap_or(1.0)
}

struct Whole<'a> {
    model: &'a Model<'a>,
    quadratic: Option<&'a Taylor>,
}

impl Smooth for Whole<'_> {
    fn value(&mut self, s: &[f64], gradient: &mut [f64]) -> f64 {
        self.model.smooth(s, gradient)
    }

    fn as_quadratic(&self) -> Option<&Taylor> {
        self.quadratic
    }

    fn hessian(&mut self, s: &[f64], out: &mut SymmetricTensor) {
        match self.model.expand(s, 2) {
            Some(expansion) => out.clone_from(expansion.derivative(2)),
            None => out.fill_from_products(|v, image| self.model.hessian_product(s, v, image)),
        }
    }
}
