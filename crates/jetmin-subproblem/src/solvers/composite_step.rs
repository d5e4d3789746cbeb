//! A regularised quadratic plus ψ.

use super::faces::Faces;
use super::on_region;
use super::outcome::Outcome;
use super::proximal::{Objective, Proximal};
use crate::model::Place;
use crate::{Composite, Problem, Quadratic, Regularizer};
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// Minimises a regularised quadratic plus ψ, and holds the buffers for doing so.
///
/// With ψ = 0 the step is the quadratic's own. A box or an elastic net is handled face by face,
/// each solved exactly, and a [`Region`](crate::Region) by sequential quadratic programs.
/// Any other ψ is handled through its proximal map.
pub struct CompositeStep {
    dimension: usize,
    faces: Option<Faces>,
    proximal: Option<Proximal>,
    point: Vec<f64>,
}

impl CompositeStep {
    /// For this many variables.
    pub fn new(dimension: usize) -> Self {
        Self { dimension, faces: None, proximal: None, point: Vec::new() }
    }

    /// As [`new`](Self::new), with the buffers that `composite` needs made at once.
    pub fn for_composite(dimension: usize, composite: &Composite) -> Self {
        let faces =
            (composite.is_separable() && !composite.is_trivial()).then(|| Faces::new(dimension));
        Self { faces, ..Self::new(dimension) }
    }

    /// Writes the step from the feasible point `x`.
    pub fn minimize(
        &mut self,
        quadratic: &mut dyn Quadratic,
        problem: &Problem,
        composite: &Composite,
        x: &[f64],
        step: &mut [f64],
    ) -> Outcome {
        self.run(
            quadratic,
            problem,
            (!composite.is_trivial()).then_some(Place { composite, x }),
            step,
        )
    }

    pub(super) fn run(
        &mut self,
        quadratic: &mut dyn Quadratic,
        problem: &Problem,
        place: Option<Place>,
        step: &mut [f64],
    ) -> Outcome {
        let n = self.dimension;
        match place {
            None => {
                let solution = quadratic.minimize(problem, step);
                let decrease = -dot(problem.gradient, step) - 0.5 * solution.curvature;
                Outcome { shift: solution.shift, decrease, on_face: true }
            }
            Some(place) if place.composite.is_separable() => self
                .faces
                .get_or_insert_with(|| Faces::new(n))
                .minimize(quadratic, problem, place, step),
            Some(place) => match place.composite.region() {
                Some(region) => {
                    on_region::solve_quadratic(quadratic, problem, region, place.x, step)
                }
                None => self.by_proximal_map(quadratic, problem, place, step),
            },
        }
    }

    fn by_proximal_map(
        &mut self,
        quadratic: &mut dyn Quadratic,
        problem: &Problem,
        place: Place,
        step: &mut [f64],
    ) -> Outcome {
        let n = self.dimension;
        self.point.resize(n, 0.0);
        let solver = self.proximal.get_or_insert_with(|| Proximal::new(n));
        let (gradient, regularizer) = (problem.gradient, problem.regularizer);
        let mut objective =
            Regularized { quadratic, gradient, regularizer, place, point: &mut self.point };
        let mut solve = |regularizer: Regularizer, reach: f64, step: &mut [f64]| {
            objective.regularizer = regularizer;
            step.fill(0.0);
            let value =
                solver.minimize(&mut objective, reach, problem.residual.clamp(1e-10, 1e-3), step);
            let length = norm(step);
            Outcome {
                shift: regularizer.shift(length),
                decrease: regularizer.value(length) - value,
                on_face: false,
            }
        };
        let Regularizer::Radius(radius) = regularizer else {
            let size = norm(gradient).max(f64::MIN_POSITIVE);
            return solve(regularizer, size / regularizer.flat_shift(size), step);
        };
        // Find the cubic weight that gives about the wanted length, from one too small to matter.
        let mut sigma = 1e-6 * norm(gradient).max(1e-100) / (radius * radius);
        let mut outcome = solve(Regularizer::cubic(sigma), radius, step);
        if norm(step) <= 1.2 * radius {
            return Outcome { shift: 0.0, ..outcome };
        }
        // The length falls as 1/σ along negative curvature, and as 1/√σ along a slope.
        let mut exponent = 1.0;
        for _ in 0..30 {
            let length = norm(step);
            if length <= 1.2 * radius {
                break;
            }
            let next = (sigma * (length / radius).powf(exponent))
                .max(0.3 * outcome.decrease / (length * length * radius));
            outcome = solve(Regularizer::cubic(next), radius, step);
            exponent = ((next / sigma).ln() / (length / norm(step)).ln().max(1e-3)).clamp(1.0, 2.0);
            sigma = next;
        }
        outcome
    }
}

struct Regularized<'a> {
    quadratic: &'a mut dyn Quadratic,
    gradient: &'a [f64],
    regularizer: Regularizer,
    place: Place<'a>,
    point: &'a mut [f64],
}

impl Objective for Regularized<'_> {
    fn smooth(&mut self, s: &[f64], gradient: &mut [f64]) -> f64 {
        self.quadratic.apply(s, gradient);
        let length = norm(s);
        let value = dot(self.gradient, s) + 0.5 * dot(gradient, s) + self.regularizer.value(length);
        add_scaled(gradient, 1.0, self.gradient);
        add_scaled(gradient, self.regularizer.shift(length), s);
        value
    }

    fn prox(&mut self, length: f64, s: &mut [f64]) -> f64 {
        self.place.prox(length, s, self.point)
    }

    fn origin(&self) -> &[f64] {
        self.place.x
    }
}
