//! What the two lazy methods of Doikov and Grapiglia share.

use crate::measure::{HessianSource, LiveProducts, central_gradient};
use crate::run::{Level, Outcome, Point, Run, Stall, Verdict};
use jetmin_subproblem::{Model, SubproblemSolver};
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::norm;

/// The papers' difference steps shrink with ε until rounding swamps them. They are kept above
/// `FORWARD_FLOOR` or these fractions of each variable's size, near ∛ε for the precision ε of `f64`.
pub(super) const CENTRAL_FLOOR: f64 = 2e-6;
pub(super) const SECOND_FLOOR: f64 = 1e-5;
/// The estimate of the Lipschitz constant stays between this and its inverse, clear of overflow.
pub(crate) const LARGEST_LIPSCHITZ: f64 = 1e200;

/// How a series of lazy steps ended: the papers' α.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SeriesEnd {
    Success,
    Solution,
    Halt,
}

/// The model whose top derivative is reused, and the means to step on it.
pub(super) struct LazyModel {
    /// p. The top derivative may be left out of `taylor`.
    order: usize,
    pub taylor: Taylor,
    /// Changes with the Hessian of the model.
    pub revision: u64,
    solver: Box<dyn SubproblemSolver>,
    pub step: Vec<f64>,
    pub trial: Point,
}

impl LazyModel {
    pub fn new(order: usize, taylor: Taylor, solver: Box<dyn SubproblemSolver>) -> Self {
        let n = taylor.dimension();
        Self { order, taylor, revision: 0, solver, step: vec![0.0; n], trial: Point::new(n) }
    }

    /// Takes a step on the model with the term σ/(p + 1)!·‖s‖ᵖ⁺¹, to the inner accuracy
    /// σ/(2·p!)·‖s‖ᵖ, and evaluates it as `trial`. Returns how it went, or `None` if the step is
    /// too short to move. With an `anchor`, the Hessian is the one there, by products.
    pub fn step(
        &mut self,
        run: &mut Run,
        point: &Point,
        sigma: f64,
        anchor: Option<&Point>,
    ) -> Outcome<Option<Verdict>> {
        run.monitor.may_step()?;
        let (weight, power) =
            (sigma / jetmin_tensor::factorial(self.order), self.order as f64 + 1.0);
        let composite = run.setup.composite;
        let products = anchor
            .map(|anchor| LiveProducts::new(run, anchor, HessianSource::GradientDifferences, 2));
        let model = match &products {
            Some(products) => Model::from_products(&point.gradient, products, weight, power),
            None => Model::new(&self.taylor, weight, power).with_revision(self.revision),
        };
        let model = model.with_composite(composite, &point.x).with_accuracy(0.5 * weight);
        self.step.fill(0.0);
        self.solver.solve(&model, &mut self.step);
        let predicted = model.decrease(&self.step);
        products.map_or(Ok(()), LiveProducts::finish)?;
        if !run.evaluator.visit(point, &self.step, &mut self.trial)? {
            return Ok(None);
        }
        run.judge(point, &mut self.trial, predicted).map(Some)
    }

    pub fn length(&self) -> f64 {
        norm(&self.step)
    }
}

/// The error in a decrease, which the progress tests allow for.
pub(super) fn allowance(run: &Run, point: &Point) -> f64 {
    let values = if run.setup.level != Level::Gradients { run.noise.at(point.total) } else { 0.0 };
    values + run.setup.composite.rounding(&point.x, &point.gradient)
}

/// A first estimate of the gradient from values, which sets the scale of the default tolerance.
pub(super) fn begin(run: &mut Run, point: &mut Point) -> Outcome<()> {
    if run.setup.level == Level::Gradients {
        if !run.evaluator.fetch_gradient(point)? {
            return Err(run.evaluator.dead_end());
        }
    } else if run.setup.settings.tolerance.is_none() && !gradient_by_step(run, point, 0.0)? {
        return Err(Stall::Domain.into());
    }
    run.start(point)
}

/// Sets the point's gradient by central differences with the step h.
pub(crate) fn gradient_by_step(run: &mut Run, point: &mut Point, h: f64) -> Outcome<bool> {
    run.set_steps(&point.x, h, CENTRAL_FLOOR);
    central_gradient(run, point)
}
