//! What all methods share during a run: the gateway, the step test, the stopping test and the
//! record of progress.

mod products;
mod saddle;
mod step_test;
mod stopping;
mod watch;

pub(crate) use products::{HessianSource, LiveProducts};
pub(crate) use saddle::SaddleCheck;
pub(crate) use step_test::Verdict;

use crate::minimizer::Preconditioner;
use crate::{
    Control, Curvature, Iteration, Minimizer, Observer, Optimality, Settings, Status, Strategy,
    Table,
};
use jetmin_oracle::{Best, Differences, Gateway, Request};
use jetmin_subproblem::{Composite, LanczosSolver, StandardSolver, SubproblemSolver};
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::{all_finite, norm};
use watch::Watch;

/// The shortest forward difference, as a fraction of its variable's size: near the square root of
/// the precision of `f64`.
pub(crate) const FORWARD_FLOOR: f64 = 1.5e-8;

/// Whether a method may ask for gradients.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Level {
    Values,
    Gradients,
}

#[derive(Clone)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// f(x); +∞ outside the domain.
    pub value: f64,
    /// f(x) + ψ(x).
    pub total: f64,
    /// The gradient or its estimate, if `gradient_norm` is set.
    pub gradient: Vec<f64>,
    /// The norm of the proximal gradient.
    pub gradient_norm: Option<f64>,
}

impl Point {
    pub fn new(n: usize) -> Self {
        Self {
            x: vec![0.0; n],
            value: f64::INFINITY,
            total: f64::INFINITY,
            gradient: vec![0.0; n],
            gradient_norm: None,
        }
    }

    pub fn move_to_best(&mut self, best: &Best) {
        self.x.copy_from_slice(&best.x);
        (self.value, self.total, self.gradient_norm) = (best.value, best.total, None);
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.gradient.copy_from_slice(&other.gradient);
        (self.value, self.total, self.gradient_norm) =
            (other.value, other.total, other.gradient_norm);
    }
}

/// A step, as the observer sees it.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub regularization: f64,
    pub length: f64,
    pub accepted: bool,
}

pub(crate) struct Run<'a> {
    pub gateway: Gateway<'a>,
    pub composite: &'a Composite,
    pub settings: &'a Settings,
    pub level: Level,
    pub differences: Differences,
    /// Difference steps, one for each variable.
    pub steps: Vec<f64>,
    /// The largest magnitude that each variable has had, or a guess for one that began at 0.
    pub typical: Vec<f64>,
    /// The noise that was measured, as a fraction of the value.
    pub measured_noise: f64,
    pub iterations: usize,
    pub strategy: Option<Strategy>,
    pub curvature: Curvature,
    pub optimality: Option<Optimality>,
    pub preconditioner: Option<&'a Preconditioner>,
    minimizer: &'a Minimizer,
    /// The gradient norm at the start.
    first_norm: Option<f64>,
    largest_sensitivity: f64,
    observer: Option<&'a mut dyn Observer>,
    watch: Watch,
    scratch: Vec<f64>,
}

impl<'a> Run<'a> {
    pub fn new(
        minimizer: &'a Minimizer,
        gateway: Gateway<'a>,
        composite: &'a Composite,
        level: Level,
        start: &Point,
        observer: Option<&'a mut dyn Observer>,
    ) -> Self {
        let n = start.x.len();
        let bounds = composite.bounds();
        let mut run = Self {
            gateway,
            composite,
            settings: &minimizer.settings,
            level,
            differences: bounds
                .map_or(Differences::new(n), |b| Differences::within(b.lower(), b.upper())),
            steps: vec![0.0; n],
            typical: vec![0.0; n],
            measured_noise: 0.0,
            iterations: 0,
            strategy: None,
            curvature: Curvature::Unchecked,
            optimality: None,
            preconditioner: minimizer.preconditioner.as_deref(),
            minimizer,
            first_norm: None,
            largest_sensitivity: 0.0,
            observer,
            watch: Watch::new(n),
            scratch: vec![0.0; n],
        };
        run.forget(start);
        run
    }

    /// Drops all that was learnt, as if the run began at `start`.
    pub fn forget(&mut self, start: &Point) {
        let smallest = start.x.iter().filter(|x| **x != 0.0).map(|x| x.abs()).reduce(f64::min);
        for (typical, x) in self.typical.iter_mut().zip(&start.x) {
            *typical = if *x == 0.0 { smallest.unwrap_or(1.0) } else { x.abs() };
        }
        (self.measured_noise, self.iterations, self.first_norm) = (0.0, 0, None);
        self.watch.restart(start);
    }

    pub fn free_count(&self) -> usize {
        (0..self.typical.len()).filter(|&i| !self.composite.is_fixed(i)).count()
    }

    /// The user's subproblem solver, if there is one.
    pub fn custom_solver(&self) -> Option<Box<dyn SubproblemSolver>> {
        self.minimizer.solver.as_ref().map(|create| create())
    }

    pub fn solver(&self) -> Box<dyn SubproblemSolver> {
        let matrix_free = || LanczosSolver::with_basis_bytes(self.basis_bytes());
        self.custom_solver()
            .unwrap_or_else(|| Box::new(StandardSolver::new().matrix_free(matrix_free())))
    }

    /// The memory that a Lanczos basis may take.
    pub fn basis_bytes(&self) -> usize {
        (self.settings.memory_limit / 8).min(256 << 20)
    }

    /// The size against which a change in variable `i`, now at `x`, is judged.
    pub fn size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(1e-3 * self.typical[i])
    }

    /// The largest size that variable `i`, now at `x`, has had.
    pub fn largest_size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(self.typical[i])
    }

    /// The size to which a difference step in variable `i`, now at `x`, is proportioned.
    pub fn probe_size(&self, i: usize, x: f64) -> f64 {
        x.abs().max(0.1 * self.typical[i])
    }

    /// Sets each difference step to `wanted`, or to `floor` times its variable's size if that is
    /// more.
    pub fn set_steps(&mut self, x: &[f64], wanted: f64, floor: f64) {
        for i in 0..x.len() {
            self.steps[i] = wanted.max(floor * self.probe_size(i, x[i]));
        }
    }

    /// Evaluates the end of `step`, and returns false, with no call, if it does not move. A point
    /// that cannot be made feasible gets the value +∞.
    pub fn visit(&mut self, from: &Point, step: &[f64], to: &mut Point) -> Result<bool, Status> {
        (to.value, to.total, to.gradient_norm) = (f64::INFINITY, f64::INFINITY, None);
        if self.composite.land(&from.x, step, &mut to.x) {
            if to.x == from.x {
                return Ok(false);
            }
            to.value = self.gateway.value(&to.x)?;
            to.total = to.value + self.composite.value(&to.x);
        }
        Ok(true)
    }

    /// Asks for the gradient, unless the point has it, and says whether it is finite.
    pub fn fetch_gradient(&mut self, point: &mut Point) -> Result<bool, Status> {
        if point.gradient_norm.is_none() {
            self.gateway.derivative(&point.x, 1, &mut point.gradient)?;
            if self.composite.bounds().is_some() {
                (0..point.x.len())
                    .filter(|&i| self.composite.is_fixed(i))
                    .for_each(|i| point.gradient[i] = 0.0);
            }
            let finite = self.adopt_gradient(point);
            self.screen(finite, Request::Derivative(1));
        }
        Ok(point.gradient_norm.is_some())
    }

    /// Fills `taylor` up to `degree`, at a point that has its gradient, and says whether the
    /// derivatives are finite.
    pub fn fetch_derivatives(
        &mut self,
        point: &Point,
        degree: usize,
        taylor: &mut Taylor,
    ) -> Result<bool, Status> {
        taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&point.gradient);
        for order in 2..=degree {
            let finite = self.gateway.derivative(
                &point.x,
                order,
                taylor.derivative_mut(order).as_mut_slice(),
            )?;
            if !self.screen(finite, Request::Derivative(order)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Notes that a derivative was not finite, in case that is what ends the run.
    pub fn screen(&mut self, finite: bool, request: Request) -> bool {
        if !finite {
            self.watch.obstacle = Some(Status::NonFiniteDerivative(request));
        }
        finite
    }

    /// Takes `point.gradient` as the gradient, if it is finite.
    pub fn adopt_gradient(&mut self, point: &mut Point) -> bool {
        point.gradient_norm = if self.composite.is_trivial() {
            Some(norm(&point.gradient)).filter(|norm| norm.is_finite())
        } else {
            all_finite(&point.gradient).then(|| {
                self.composite.proximal_gradient(&point.x, &point.gradient, &mut self.scratch);
                norm(&self.scratch)
            })
        };
        point.gradient_norm.is_some()
    }

    /// The status for a run that can go no further.
    pub fn dead_end(&self) -> Status {
        self.watch.obstacle.unwrap_or(Status::RoundingLimit)
    }

    /// Shows the start to the observer, once.
    pub fn start(&mut self, point: &Point) -> Result<(), Status> {
        if self.first_norm.is_some() {
            return Ok(());
        }
        self.first_norm = Some(point.gradient_norm.unwrap_or(0.0));
        if self.settings.tolerance.is_none() {
            self.largest_sensitivity = self.sensitivity(point);
        }
        self.notify(point, Step { regularization: 0.0, length: 0.0, accepted: true })
    }

    /// Call before each step.
    pub fn may_step(&self) -> Result<(), Status> {
        let spent = self.settings.max_iterations.is_some_and(|most| self.iterations >= most);
        if spent { Err(Status::IterationLimit) } else { Ok(()) }
    }

    /// Call after each step, with the point that the method is now at.
    pub fn record(&mut self, point: &Point, step: Step) -> Result<(), Status> {
        self.iterations += 1;
        self.notify(point, step)?;
        if step.accepted {
            self.watch_for_unboundedness(point)?;
            self.typical
                .iter_mut()
                .zip(&point.x)
                .for_each(|(size, x)| *size = if x.abs() > *size { x.abs() } else { *size });
        }
        self.watch_for_stalling(point, step)
    }

    fn notify(&mut self, point: &Point, step: Step) -> Result<(), Status> {
        let iteration = Iteration {
            number: self.iterations,
            value: point.total,
            gradient_norm: point.gradient_norm.unwrap_or(f64::NAN),
            regularization: step.regularization,
            step_length: step.length,
            accepted: step.accepted,
            calls: self.gateway.calls(),
        };
        tracing::debug!(
            target: "jetmin",
            number = iteration.number,
            value = iteration.value,
            gradient_norm = iteration.gradient_norm,
            regularization = step.regularization,
            step_length = step.length,
            accepted = step.accepted,
            evaluations = iteration.calls.points,
            "iteration"
        );
        if self.settings.verbose {
            Table::new(std::io::stderr()).observe(&iteration, &point.x);
        }
        match self.observer.as_mut().map(|observer| observer.observe(&iteration, &point.x)) {
            Some(Control::Stop) => Err(Status::Stopped),
            _ => Ok(()),
        }
    }
}
