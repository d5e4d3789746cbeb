//! The step on a quadratic, in the units of the run's frame.

use super::request::{Handling, StepRequest};
use crate::run::{Frame, Run, Scaled};
use jetmin_subproblem::{
    Composite, CompositeStep, DenseQuadratic, Lanczos, Operator, Outcome as Solved, Problem,
    Quadratic, Regularizer,
};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::add_scaled;

/// A step may miss its target length by this share. More saves factorisations.
const LENGTH_SLACK: f64 = 0.1;

pub(super) struct OwnSolver {
    steps: CompositeStep,
    basis_bytes: usize,
    /// The matrix of the latest step in the frame's units, if its factors gave that step.
    in_units: Option<DenseQuadratic>,
}

impl OwnSolver {
    pub fn new(run: &Run) -> Self {
        let steps = CompositeStep::for_composite(run.setup.dimension, run.setup.composite);
        Self { steps, basis_bytes: run.setup.basis_bytes(), in_units: None }
    }

    pub fn solve(
        &mut self,
        quadratic: &mut dyn Quadratic,
        handling: Handling,
        frame: &Frame,
        ask: StepRequest,
        step: &mut [f64],
    ) -> Solved {
        let mut problem = Problem::new(&ask.center.gradient, Regularizer::Radius(ask.radius));
        (problem.slack, problem.residual) = (LENGTH_SLACK, handling.residual);
        self.in_units = None;
        let Some(scaled) = frame.scaled() else {
            return self.within(frame.composite(), quadratic, &problem, &ask.center.x, step);
        };
        let (x, gradient) =
            (scaled.over_units(&ask.center.x), scaled.times_units(&ask.center.gradient));
        problem.gradient = &gradient;
        let mut operator = InUnits { quadratic, scaled };
        let mut solved = if handling.dense {
            let mut matrix = DenseQuadratic::new(x.len());
            operator.write(matrix.matrix_mut());
            let solved = self.within(&scaled.composite, &mut matrix, &problem, &x, step);
            self.in_units = solved.on_face.then_some(matrix);
            solved
        } else {
            let mut lanczos = Lanczos::new(x.len(), self.basis_bytes);
            self.within(&scaled.composite, &mut lanczos.on(&mut operator), &problem, &x, step)
        };
        step.copy_from_slice(&scaled.times_units(step));
        // The factors were not the caller's.
        solved.on_face = false;
        solved
    }

    /// Whether the latest step came from factors in the frame's units.
    pub fn has_factors(&self) -> bool {
        self.in_units.is_some()
    }

    /// Solves with those factors.
    pub fn solve_shifted(&mut self, frame: &Frame, v: &mut [f64]) -> bool {
        let (Some(matrix), Some(scaled)) = (&mut self.in_units, frame.scaled()) else {
            return false;
        };
        let mut image = scaled.times_units(v);
        let solved = matrix.solve_shifted(&mut image);
        v.copy_from_slice(&scaled.times_units(&image));
        solved
    }

    /// A set that the step does not reach plays no part, so that the step is then exact.
    fn within(
        &mut self,
        composite: &Composite,
        quadratic: &mut dyn Quadratic,
        problem: &Problem,
        x: &[f64],
        step: &mut [f64],
    ) -> Solved {
        let relaxed =
            (composite.has_set() && composite.region().is_none()).then(|| composite.without_set());
        if let Some(relaxed) = relaxed.filter(Composite::is_separable) {
            let solved = self.steps.minimize(quadratic, problem, &relaxed, x, step);
            let mut end = x.to_vec();
            add_scaled(&mut end, 1.0, step);
            relaxed.prox(0.0, &mut end);
            let mut projected = end.clone();
            composite.prox(0.0, &mut projected);
            if projected == end {
                return solved;
            }
        }
        self.steps.minimize(quadratic, problem, composite, x, step)
    }
}

struct InUnits<'a> {
    quadratic: &'a mut dyn Quadratic,
    scaled: &'a Scaled,
}

impl InUnits<'_> {
    fn write(&mut self, out: &mut SymmetricTensor) {
        let Some(own) = self.quadratic.dense() else {
            return out.fill_from_products(|v, image| self.apply(v, image));
        };
        out.clone_from(own);
        for (j, unit) in self.scaled.units.iter().enumerate() {
            let column = &mut out.as_mut_slice()[matrix_position(0, j)..][..=j];
            column
                .iter_mut()
                .zip(&self.scaled.units)
                .for_each(|(entry, other)| *entry *= other * unit);
        }
    }
}

impl Operator for InUnits<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.quadratic.apply(&self.scaled.times_units(v), out);
        out.iter_mut().zip(&self.scaled.units).for_each(|(out, unit)| *out *= unit);
    }
}
