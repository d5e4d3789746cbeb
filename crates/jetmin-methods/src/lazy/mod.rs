//! The lazy finite-difference methods of Doikov and Grapiglia.

mod cubic;
mod tensor;

pub use cubic::LazyCubic;
pub(crate) use cubic::{CubicSteps, Round};
pub use tensor::LazyTensor;

use crate::Status;
use crate::run::{Point, Run};
use jetmin_subproblem::{Model, SubproblemSolver};
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::norm;

/// The papers' difference steps shrink with ε until rounding swamps them. They are kept above
/// `FORWARD_FLOOR` or these fractions of each variable's size, near ∛ε for the precision ε of `f64`.
const CENTRAL_FLOOR: f64 = 2e-6;
const SECOND_FLOOR: f64 = 1e-5;

/// How a series of lazy steps ended: the papers' α.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Success,
    Solution,
    Halt,
}

/// The model whose top derivative is reused, and the means to step on it.
struct LazyModel {
    taylor: Taylor,
    /// Changes with the Hessian of the model.
    revision: u64,
    solver: Box<dyn SubproblemSolver>,
    step: Vec<f64>,
    trial: Point,
}

impl LazyModel {
    fn new(run: &Run, order: usize, n: usize) -> Self {
        Self {
            taylor: Taylor::zeros(order, n),
            revision: 0,
            solver: run.solver(),
            step: vec![0.0; n],
            trial: Point::new(n),
        }
    }

    /// Takes a step on the model with the term σ/(p + 1)!·‖s‖ᵖ⁺¹, to the inner accuracy
    /// σ/(2·p!)·‖s‖ᵖ, and evaluates it as `trial`. Returns the decrease, or `None` if the step is
    /// too short to move.
    fn step(&mut self, run: &mut Run, point: &Point, sigma: f64) -> Result<Option<f64>, Status> {
        run.may_step()?;
        let order = self.taylor.degree();
        let weight = sigma / jetmin_tensor::factorial(order);
        let model = Model::new(&self.taylor, weight, order as f64 + 1.0)
            .with_composite(run.composite, &point.x)
            .with_revision(self.revision)
            .with_accuracy(0.5 * weight);
        self.step.fill(0.0);
        self.solver.solve(&model, &mut self.step);
        if !run.visit(point, &self.step, &mut self.trial)? {
            return Ok(None);
        }
        Ok(Some(run.judge(point, &mut self.trial, model.decrease(&self.step))?.decrease))
    }

    fn length(&self) -> f64 {
        norm(&self.step)
    }
}

/// The error in a decrease, which the progress tests allow for.
fn allowance(run: &Run, point: &Point) -> f64 {
    let values = if run.level == crate::run::Level::Values { run.noise(point.total) } else { 0.0 };
    values + run.composite.rounding(&point.x, &point.gradient)
}

/// A first estimate of the gradient from values, which sets the scale of the default tolerance.
fn begin(run: &mut Run, point: &mut Point) -> Result<(), Status> {
    if run.level == crate::run::Level::Gradients {
        if !run.fetch_gradient(point)? {
            return Err(run.dead_end());
        }
    } else if run.settings.tolerance.is_none() && !central_gradient(run, point, 0.0)? {
        return Err(Status::DomainLimit);
    }
    run.start(point)
}

/// Sets the point's gradient by central differences with the step h.
fn central_gradient(run: &mut Run, point: &mut Point, h: f64) -> Result<bool, Status> {
    run.set_steps(&point.x, h, CENTRAL_FLOOR);
    point.gradient_norm = None;
    let finite = run.differences.central_gradient(
        &mut run.gateway,
        &point.x,
        point.value,
        &run.steps,
        &mut point.gradient,
    )?;
    Ok(finite && run.adopt_gradient(point))
}
