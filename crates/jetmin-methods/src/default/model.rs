//! The default method's model, and the step that it proposes.

use super::Strategy;
use super::exact::Exact;
use super::quasi_newton::QuasiNewton;
use crate::Status;
use crate::run::{Point, Run};
use jetmin_subproblem::{
    Composite, CompositeStep, Outcome, Problem, Products, Quadratic, Regularizer, SubproblemSolver,
};
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{dot, norm};
use jetmin_tensor::{SymmetricTensor, Taylor};
use std::cell::RefCell;

/// What the model says of the step that it has written.
#[derive(Clone, Copy)]
pub(super) struct Proposal {
    /// The decrease that it predicts.
    pub predicted: f64,
    /// σ; 0 if the step is the model's own minimiser.
    pub regularization: f64,
}

pub(super) enum Curvature {
    Exact(Box<Exact>),
    Secant(Box<QuasiNewton>),
}

pub(super) struct Model {
    pub curvature: Curvature,
    stepper: Stepper,
}

/// Turns a quadratic into a step, with the user's solver if there is one.
pub(super) struct Stepper {
    composite_step: CompositeStep,
    custom: Option<Box<dyn SubproblemSolver>>,
    revision: u64,
}

/// What a step is asked to be.
pub(super) struct Request<'a> {
    pub composite: &'a Composite,
    pub point: &'a Point,
    pub radius: f64,
    /// The accuracy for an iterative solver.
    pub residual: f64,
    /// Whether a product is cheap enough for a user's solver to be handed the whole matrix.
    pub stored: bool,
}

impl Model {
    pub fn new(run: &mut Run, strategy: Strategy, n: usize) -> Self {
        let custom = run.custom_solver();
        let curvature = match Exact::new(run, strategy, n) {
            Some(exact) => Curvature::Exact(Box::new(exact)),
            None => {
                let plain = custom.is_none() && run.composite.is_trivial();
                Curvature::Secant(Box::new(QuasiNewton::new(n, strategy.memory(n), plain)))
            }
        };
        let composite_step = CompositeStep::for_composite(n, run.composite);
        Self { curvature, stepper: Stepper { composite_step, custom, revision: 0 } }
    }

    pub fn is_exact(&self) -> bool {
        matches!(self.curvature, Curvature::Exact(_))
    }

    /// The Hessian, if it is exact and dense.
    pub fn dense(&self) -> Option<&SymmetricTensor> {
        if let Curvature::Exact(exact) = &self.curvature { exact.dense() } else { None }
    }

    /// Whether an exact Hessian is positive semidefinite, as far as can be told cheaply.
    pub fn is_convex(&mut self) -> bool {
        let Curvature::Exact(exact) = &mut self.curvature else { return false };
        exact
            .dense()
            .map(|hessian| 1e-13 * norm(hessian.as_slice()))
            .is_some_and(|rounding| exact.is_definite(rounding))
    }

    /// Moves an exact Hessian to `point`, and says whether it is finite there. If not, it stays.
    pub fn refresh(
        &mut self,
        run: &mut Run,
        from: Option<&Point>,
        point: &Point,
    ) -> Result<bool, Status> {
        self.stepper.revision += 1;
        match &mut self.curvature {
            Curvature::Exact(exact) => exact.refresh(run, from, point),
            Curvature::Secant(_) => Ok(true),
        }
    }

    /// Lets a secant model learn from a step, accepted or not.
    pub fn learn(&mut self, run: &Run, from: &Point, to: &Point) {
        if let Curvature::Secant(secant) = &mut self.curvature {
            self.stepper.revision += 1;
            secant.learn(run, from, to);
        }
    }

    /// Starts a secant model afresh, so that its next step has about this length.
    pub fn forget(&mut self, run: &Run, point: &Point, radius: f64) {
        if let Some(secant) = self.secant() {
            secant.restart(run, point, radius);
        }
    }

    pub fn secant(&mut self) -> Option<&mut QuasiNewton> {
        self.stepper.revision += 1;
        match &mut self.curvature {
            Curvature::Secant(secant) => Some(secant),
            Curvature::Exact(_) => None,
        }
    }

    pub fn has_custom_solver(&self) -> bool {
        self.stepper.custom.is_some()
    }

    /// Writes a step of at most about this length.
    pub fn propose(
        &mut self,
        run: &mut Run,
        point: &Point,
        radius: f64,
        step: &mut [f64],
    ) -> Result<Proposal, Status> {
        match &mut self.curvature {
            Curvature::Exact(exact) => exact.propose(run, &mut self.stepper, point, radius, step),
            Curvature::Secant(secant) => {
                Ok(secant.propose(run, &mut self.stepper, point, radius, step))
            }
        }
    }

    /// As [`propose`](Self::propose), but never through the user's solver: for judging convergence.
    pub fn own_step(
        &mut self,
        run: &mut Run,
        point: &Point,
        radius: f64,
        step: &mut [f64],
    ) -> Result<Proposal, Status> {
        let custom = self.stepper.custom.take();
        let proposal = self.propose(run, point, radius, step);
        self.stepper.custom = custom;
        proposal
    }
}

impl Stepper {
    pub fn is_custom(&self) -> bool {
        self.custom.is_some()
    }

    /// Finds the σ that gives the wanted length, and the step for it.
    pub fn step(
        &mut self,
        quadratic: &mut dyn Quadratic,
        request: &Request,
        step: &mut [f64],
    ) -> Outcome {
        let Request { composite, point, .. } = *request;
        let mut problem = Problem::new(&point.gradient, Regularizer::Radius(request.radius));
        problem.slack = 0.1;
        problem.residual = request.residual;
        let mut outcome =
            self.composite_step.minimize(quadratic, &problem, composite, &point.x, step);
        let length = norm(step);
        let Some(solver) = self.custom.as_mut().filter(|_| length > 0.0) else { return outcome };

        // Even a Newton step gets a little σ, so that the user's solver sees a coercive model.
        let sigma = (outcome.shift / length)
            .max(1e-8 * outcome.decrease.abs() / length.powi(3))
            .max(1e-300);
        let n = step.len();
        let taylor = request.stored.then(|| {
            let mut taylor = Taylor::zeros(2, n);
            taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&point.gradient);
            for j in 0..n {
                let unit: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
                quadratic.apply(&unit, step);
                taylor.derivative_mut(2).as_mut_slice()[matrix_position(0, j)..][..=j]
                    .copy_from_slice(&step[..=j]);
            }
            taylor
        });
        let products = AsProducts(RefCell::new(quadratic));
        let model = match &taylor {
            Some(taylor) => jetmin_subproblem::Model::new(taylor, sigma, 3.0),
            None => jetmin_subproblem::Model::from_products(&point.gradient, &products, sigma, 3.0),
        };
        let model = model.with_composite(composite, &point.x).with_revision(self.revision);
        step.fill(0.0);
        solver.solve(&model, step);
        outcome.decrease = model.decrease(step);
        outcome.on_face = false;
        outcome
    }
}

struct AsProducts<'a>(RefCell<&'a mut dyn Quadratic>);

impl Products for AsProducts<'_> {
    fn hessian(&self, v: &[f64], out: &mut [f64]) {
        self.0.borrow_mut().apply(v, out);
    }
}

impl Proposal {
    pub fn new(outcome: Outcome, step: &[f64]) -> Self {
        let regularization = if outcome.shift > 0.0 { outcome.shift / norm(step) } else { 0.0 };
        Self { predicted: outcome.decrease, regularization }
    }

    /// The proposal for `fraction` of a step on a plain quadratic.
    pub fn shortened(self, gradient: &[f64], step: &[f64], fraction: f64) -> Self {
        let slope = -dot(gradient, step);
        let predicted = fraction * (slope + fraction * (self.predicted - slope));
        let regularization =
            self.regularization.max(slope.abs() * (1.0 - fraction) / norm(step).powi(3))
                / (fraction * fraction);
        Self { predicted, regularization }
    }
}
