//! Turning a quadratic into a step, with the user's subproblem solver if there is one.

use crate::run::{Point, Run};
use jetmin_subproblem::{
    Composite, CompositeStep, Model, Outcome as Solved, Problem, Products, Quadratic, Regularizer,
    SubproblemSolver,
};
use jetmin_tensor::Taylor;
use jetmin_tensor::packing::matrix_position;
use jetmin_tensor::vector::{dot, norm};
use std::cell::RefCell;

/// A step may miss its target length by this share. More saves factorisations.
const LENGTH_SLACK: f64 = 0.1;
/// Even a Newton step gets a cubic term of this share of its decrease, so that a user's solver sees
/// a coercive model. More would bend the step.
const LEAST_CUBIC_SHARE: f64 = 1e-8;
const LEAST_SIGMA: f64 = 1e-300;

/// What a step is asked to be.
#[derive(Clone, Copy)]
pub(crate) struct StepRequest<'a> {
    pub center: &'a Point,
    /// Δ: the step is to be at most about this long.
    pub length: f64,
    pub solver: Whose,
}

/// Whose subproblem solver to use.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Whose {
    /// The user's, if there is one.
    Users,
    /// Ours, for judging convergence.
    Own,
}

/// What the model says of the step that it has written.
#[derive(Clone, Copy)]
pub(crate) struct Proposal {
    /// The decrease that it predicts.
    pub predicted: f64,
    /// σ; 0 if the step is the model's own minimiser.
    pub regularization: f64,
}

impl Proposal {
    pub(super) fn new(solved: Solved, step: &[f64]) -> Self {
        let regularization = if solved.shift > 0.0 { solved.shift / norm(step) } else { 0.0 };
        Self { predicted: solved.decrease, regularization }
    }

    /// The proposal for `fraction` of a step on a plain quadratic.
    pub(super) fn shortened(self, gradient: &[f64], step: &[f64], fraction: f64) -> Self {
        let slope = -dot(gradient, step);
        let predicted = fraction * (slope + fraction * (self.predicted - slope));
        let regularization =
            self.regularization.max(slope.abs() * (1.0 - fraction) / norm(step).powi(3))
                / (fraction * fraction);
        Self { predicted, regularization }
    }
}

/// How a quadratic is solved.
#[derive(Clone, Copy)]
pub(super) struct Handling {
    /// The accuracy for an iterative solver.
    pub residual: f64,
    /// Whether products are cheap enough for a user's solver to be handed the whole matrix.
    pub dense: bool,
}

pub(super) struct StepSolver {
    own: CompositeStep,
    users: Option<Box<dyn SubproblemSolver>>,
    revision: u64,
}

impl StepSolver {
    pub fn new(run: &Run) -> Self {
        Self {
            own: CompositeStep::for_composite(run.setup.dimension, run.setup.composite),
            users: run.setup.users_solver.map(|create| create()),
            revision: 0,
        }
    }

    /// Tells a user's solver that what it has factorised is out of date.
    pub fn matrix_changed(&mut self) {
        self.revision += 1;
    }

    pub fn is_users(&self, whose: Whose) -> bool {
        whose == Whose::Users && self.users.is_some()
    }

    /// Finds the σ that gives the wanted length, and the step for it.
    pub fn solve(
        &mut self,
        quadratic: &mut dyn Quadratic,
        handling: Handling,
        composite: &Composite,
        ask: StepRequest,
        step: &mut [f64],
    ) -> Solved {
        let Point { x, gradient, .. } = ask.center;
        let mut problem = Problem::new(gradient, Regularizer::Radius(ask.length));
        (problem.slack, problem.residual) = (LENGTH_SLACK, handling.residual);
        let mut solved = self.own.minimize(quadratic, &problem, composite, x, step);
        let length = norm(step);
        let wanted = ask.solver == Whose::Users && length > 0.0;
        let Some(solver) = self.users.as_mut().filter(|_| wanted) else { return solved };

        let sigma = (solved.shift / length)
            .max(LEAST_CUBIC_SHARE * solved.decrease.abs() / length.powi(3))
            .max(LEAST_SIGMA);
        let taylor = handling.dense.then(|| written_out(quadratic, gradient));
        let products = AsProducts(RefCell::new(quadratic));
        let model = match &taylor {
            Some(taylor) => Model::new(taylor, sigma, 3.0),
            None => Model::from_products(gradient, &products, sigma, 3.0),
        };
        let model = model.with_composite(composite, x).with_revision(self.revision);
        step.fill(0.0);
        solver.solve(&model, step);
        (solved.decrease, solved.on_face) = (model.decrease(step), false);
        solved
    }
}

fn written_out(quadratic: &mut dyn Quadratic, gradient: &[f64]) -> Taylor {
    let n = gradient.len();
    let (mut taylor, mut column) = (Taylor::zeros(2, n), vec![0.0; n]);
    taylor.derivative_mut(1).as_mut_slice().copy_from_slice(gradient);
    for j in 0..n {
        let unit: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
        quadratic.apply(&unit, &mut column);
        taylor.derivative_mut(2).as_mut_slice()[matrix_position(0, j)..][..=j]
            .copy_from_slice(&column[..=j]);
    }
    taylor
}

struct AsProducts<'a>(RefCell<&'a mut dyn Quadratic>);

impl Products for AsProducts<'_> {
    fn hessian(&self, v: &[f64], out: &mut [f64]) {
        self.0.borrow_mut().apply(v, out);
    }
}
