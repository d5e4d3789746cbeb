//! The loop of ARp: adaptive regularisation with models of order p.

use super::practical::{self, Ray};
use super::sharp::{Sharp, StepSearch};
use super::storage::dense_bytes;
use crate::error::require;
use crate::measure::{HessianSource, LiveProducts, leave_saddle};
use crate::run::{Outcome, Point, Run, StepRecord};
use crate::settings::rising;
use crate::{Arp, Curvature, Error, Method, Settings};
use jetmin_oracle::{Request, Supplies};
use jetmin_subproblem::{
    Composite, DenseQuadratic, InnerTest, Lanczos, Model, Products, SubproblemSolver,
};
use jetmin_tensor::vector::{dot, norm};
use jetmin_tensor::{SymmetricTensor, Taylor, factorial};

/// Above these sizes, orders 2 and 3 use products where there are any: inexact steps for less time.
const LARGEST_HESSIAN: usize = 500;
const LARGEST_TENSOR: usize = 100;

/// σ stays between this and its inverse, clear of overflow.
const LARGEST_SIGMA: f64 = 1e300;
/// Lanczos steps in the search for negative curvature. More miss fewer saddles, at a product each.
const LANCZOS_STEPS: usize = 100;

/// How the derivatives above the gradient are held.
#[derive(Clone, Copy)]
pub(super) enum Storage {
    Dense,
    Products,
}

impl Storage {
    /// Checks the function and the memory.
    pub fn choose(
        arp: Arp,
        settings: &Settings,
        supplies: Supplies,
        composite: &Composite,
        n: usize,
    ) -> Result<Self, Error> {
        let sharp = arp.sharp_order().is_some();
        require(
            !(sharp && composite.has_penalty()),
            "penalty",
            "set",
            "unset with optimality or holder, whose measure covers feasible sets only",
        )?;
        let by_products = !sharp
            && supplies.order >= 1
            && match arp.order {
                2 => supplies.hessian_product,
                3 => supplies.third_product && (supplies.hessian_product || supplies.order >= 2),
                _ => false,
            };
        let stored = settings.require_memory(dense_bytes(arp.order, n));
        let small = n <= if arp.order == 2 { LARGEST_HESSIAN } else { LARGEST_TENSOR };
        if by_products && !(supplies.order >= arp.order && small && stored.is_ok()) {
            let hessian = if supplies.hessian_product { 0 } else { DenseQuadratic::bytes(n) / 4 };
            return settings.require_memory(hessian + 8 * 40 * n as u128).map(|()| Self::Products);
        }
        if supplies.order < arp.order {
            let (method, missing) =
                (Method::Arp(arp).to_string(), Request::Derivative(supplies.order + 1));
            return Err(Error::MissingDerivative { method, missing });
        }
        stored.map(|()| Self::Dense)
    }
}

/// Algorithm 2.1 of either paper.
pub(super) fn minimize(
    arp: Arp,
    storage: Storage,
    run: &mut Run,
    point: &mut Point,
) -> Outcome<()> {
    // Step 0.
    if !run.evaluator.fetch_gradient(point)? {
        return Err(run.evaluator.dead_end());
    }
    run.start(point)?;
    let mut state = State::new(arp, run, point.x.len(), storage);
    let mut sigma = arp.regularization.unwrap_or(run.stationarity.smallness());
    let (successful, least) = match arp.practical {
        true => (
            practical::SUCCESSFUL,
            arp.min_regularization.unwrap_or(practical::LEAST_SIGMA * sigma.min(1.0)),
        ),
        false => (arp.successful, arp.least_regularization(sigma).max(1.0 / LARGEST_SIGMA)),
    };
    state.require_derivatives(run, point)?;
    let mut probes_sigma = arp.practical && arp.regularization.is_none();
    // Step 1.
    while !state.terminates(run, point)? {
        state.complete_derivatives(run, point)?;
        if std::mem::take(&mut probes_sigma) {
            sigma = state.probe_sigma(run, point)?.unwrap_or(sigma).max(least);
        }
        loop {
            if sigma > LARGEST_SIGMA {
                return Err(run.evaluator.dead_end());
            }
            // Step 2.
            run.monitor.may_step()?;
            let Some(predicted) = state.compute_step(run, point, sigma)? else { return Ok(()) };
            let ray = arp.practical.then(|| state.ray(run, point, predicted)).transpose()?;
            if ray.as_ref().is_some_and(|ray| !ray.is_worth_evaluating(point, &state.step)) {
                sigma *= practical::INCREASE;
                continue;
            }
            // Step 3: concise (23), sharp (2.21).
            if !run.evaluator.visit(point, &state.step, &mut state.trial)? {
                return Err(run.evaluator.dead_end());
            }
            let mut ratio = run.judge(point, &mut state.trial, predicted)?.ratio;
            if ratio >= successful && !state.accept(run, point)? {
                ratio = f64::NEG_INFINITY;
            }
            let is_solution =
                arp.test_every_trial && ratio < successful && state.ends_on_trial(run, point)?;
            let accepted = ratio >= successful || is_solution;
            run.record(
                point,
                StepRecord { regularization: sigma, length: norm(&state.step), accepted },
            )?;
            if is_solution {
                return Ok(());
            }
            // Step 4: concise (24), sharp (2.22).
            sigma = match ratio {
                _ if let Some(ray) = ray => ray.next_sigma(sigma, ratio).max(least),
                _ if ratio >= arp.very_successful => (arp.decrease * sigma).max(least),
                _ if accepted => sigma,
                0.0.. => arp.increase * sigma,
                _ => arp.large_increase * sigma,
            };
            if accepted {
                break;
            }
        }
    }
    Ok(())
}

struct State {
    arp: Arp,
    /// The stored derivatives at the current point: all p, or those that are not products.
    taylor: Taylor,
    spare: Taylor,
    /// The highest order in `taylor` that is up to date.
    fetched: usize,
    revision: u64,
    /// Whether the gradient is small but the curvature test failed.
    at_saddle: bool,
    sharp: Option<Sharp>,
    solver: Box<dyn SubproblemSolver>,
    step: Vec<f64>,
    trial: Point,
}

impl State {
    fn new(arp: Arp, run: &Run, n: usize, storage: Storage) -> Self {
        let stored = match storage {
            Storage::Dense => arp.order,
            Storage::Products if run.evaluator.gateway.oracle().supplies().hessian_product => 1,
            Storage::Products => 2,
        };
        Self {
            arp,
            taylor: Taylor::zeros(stored, n),
            spare: Taylor::zeros(stored, n),
            fetched: 0,
            revision: 0,
            at_saddle: false,
            sharp: arp.sharp_order().map(|order| Sharp::new(arp, order)),
            solver: run.setup.solver(),
            step: vec![0.0; n],
            trial: Point::new(n),
        }
    }

    /// The orders to fetch at a new point: those of the test, if it may pass, and otherwise all.
    fn wanted(&self, run: &Run, point: &Point) -> usize {
        let may_pass = point.gradient_norm.is_some_and(|norm| norm <= run.stationarity.epsilon());
        let tested = if may_pass { self.arp.sharp_order().unwrap_or(2) } else { usize::MAX };
        tested.min(self.taylor.degree())
    }

    fn require_derivatives(&mut self, run: &mut Run, point: &Point) -> Outcome<()> {
        (self.revision, self.fetched) = (self.revision + 1, self.wanted(run, point));
        let finite = run.evaluator.fetch_derivatives(point, self.fetched, &mut self.taylor)?;
        if finite { Ok(()) } else { Err(run.evaluator.dead_end()) }
    }

    /// The end of Step 1: the orders that the test did without.
    fn complete_derivatives(&mut self, run: &mut Run, point: &Point) -> Outcome<()> {
        while self.fetched < self.taylor.degree() {
            self.fetched += 1;
            let out = self.taylor.derivative_mut(self.fetched).as_mut_slice();
            if !run.evaluator.fetch_derivative(point, self.fetched, out)? {
                return Err(run.evaluator.dead_end());
            }
        }
        Ok(())
    }

    /// The σ that one offset bears out, if the function is finite there.
    fn probe_sigma(&mut self, run: &mut Run, point: &Point) -> Outcome<Option<f64>> {
        // An offset in no pattern that a problem might have stands for a random one.
        (0..self.step.len())
            .for_each(|i| self.step[i] = std::f64::consts::SQRT_2 * (2.4 * (i + 1) as f64).sin());
        if !run.evaluator.visit(point, &self.step, &mut self.trial)?
            || !self.trial.value.is_finite()
        {
            return Ok(None);
        }
        jetmin_tensor::vector::set_difference(&mut self.step, &self.trial.x, &point.x);
        let mut ray = self.ray(run, point, 0.0)?;
        ray.coefficients[0] = dot(&point.gradient, &self.step);
        Ok(Some(ray.fitting_sigma(self.trial.value - point.value))
            .filter(|sigma| *sigma < LARGEST_SIGMA))
    }

    /// The polynomial along the step. Its first term takes in the change of any penalty.
    fn ray(&self, run: &mut Run, point: &Point, predicted: f64) -> Outcome<Ray> {
        let (s, mut image) = (&self.step[..], self.step.clone());
        let products = LiveProducts::new(run, point, HessianSource::Products, self.arp.order);
        let mut coefficients = vec![-predicted];
        for order in 2..=self.arp.order {
            match order {
                _ if order <= self.taylor.degree() => image.copy_from_slice(
                    self.taylor.derivative(order).apply(&vec![s; order - 1]).as_slice(),
                ),
                2 => products.hessian(s, &mut image),
                _ => products.third(s, s, &mut image),
            }
            coefficients.push(dot(&image, s) / factorial(order));
            coefficients[0] -= coefficients[order - 1];
        }
        products.finish().map(|()| Ray { coefficients, length: norm(s) })
    }

    /// Moves to the trial point, unless a derivative there is not finite.
    fn accept(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        if !run.evaluator.fetch_gradient(&mut self.trial)? {
            return Ok(false);
        }
        let wanted = self.wanted(run, &self.trial);
        let finite = run.evaluator.fetch_derivatives(&self.trial, wanted, &mut self.spare)?;
        if finite {
            self.fetched = wanted;
            std::mem::swap(point, &mut self.trial);
            std::mem::swap(&mut self.taylor, &mut self.spare);
            self.revision += 1;
            self.sharp.iter_mut().for_each(Sharp::accept);
        }
        Ok(finite)
    }

    /// Makes the stopping test at a trial point that was rejected, and moves there only if it holds.
    fn ends_on_trial(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        let may_pass = self.trial.total <= point.total
            && run.evaluator.fetch_gradient(&mut self.trial)?
            && run.is_stationary(&self.trial, None);
        let (center, sharp, at_saddle) = (point.clone(), self.sharp.clone(), self.at_saddle);
        if !(may_pass && self.accept(run, point)?) {
            return Ok(false);
        }
        if self.terminates(run, point)? {
            return Ok(true);
        }
        (*point, self.sharp, self.at_saddle) = (center, sharp, at_saddle);
        self.require_derivatives(run, point)?;
        self.complete_derivatives(run, point).map(|()| false)
    }

    /// Concise (20), or sharp (2.12).
    fn terminates(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        self.at_saddle = false;
        let hessian = (self.fetched >= 2).then(|| self.taylor.derivative(2));
        if !run.is_stationary(point, hessian) {
            return Ok(false);
        }
        if let Some(sharp) = &self.sharp {
            return Ok(sharp.terminates(run, point, &self.taylor));
        }
        if self.arp.order == 1 {
            return Ok(true);
        }
        let (n, tolerance) =
            (point.x.len(), self.arp.curvature_tolerance.unwrap_or(run.stationarity.epsilon()));
        match hessian {
            Some(hessian) if run.setup.composite.is_trivial() => {
                let mut matrix = DenseQuadratic::new(n);
                matrix.matrix_mut().clone_from(hessian);
                let rounding = 4.0 * f64::EPSILON * norm(hessian.as_slice());
                self.at_saddle =
                    !matrix.is_definite(tolerance.max(rounding).max(f64::MIN_POSITIVE), None);
                run.findings.curvature = Curvature::Checked;
            }
            Some(hessian) => {
                // The paper has no constraints. With them, look for a way down on the face.
                let mut shifted = hessian.clone();
                shifted.add_scaled(
                    self.arp.curvature_tolerance.unwrap_or(0.0),
                    &SymmetricTensor::identity(n),
                );
                if leave_saddle(run, point, Some(&shifted))? {
                    self.require_derivatives(run, point)?;
                    return Ok(false);
                }
            }
            None => {
                let (mut free, mut direction) = (vec![true; n], vec![0.0; n]);
                run.setup.composite.face(&point.x, &point.gradient, &mut free, &mut direction);
                let (mut lanczos, separable) =
                    (Lanczos::new(n, run.setup.basis_bytes()), run.setup.composite.is_separable());
                let mut products = LiveProducts::new(run, point, HessianSource::Products, 2);
                self.at_saddle = separable
                    && lanczos
                        .negative_curvature(
                            &mut products,
                            Some(&free),
                            tolerance,
                            LANCZOS_STEPS,
                            &mut direction,
                        )
                        .is_some();
                products.finish()?;
                run.findings.curvature =
                    if separable { Curvature::Sampled } else { Curvature::Unchecked };
            }
        }
        Ok(!self.at_saddle)
    }

    /// Finds a step, and returns the decrease of the Taylor polynomial along it. `None` is the sharp
    /// paper's termination in Step 2.
    fn compute_step(&mut self, run: &mut Run, point: &Point, sigma: f64) -> Outcome<Option<f64>> {
        let (arp, composite) = (self.arp, run.setup.composite);
        let power = arp.order as f64 + arp.beta();
        // Inside, the term is σ/r·‖s‖ʳ: the concise paper's (10). The sharp paper's (2.16) has
        // σ/(p + β)! instead.
        let divisor = if self.sharp.is_some() { rising(arp.order - 1, arp.beta()) } else { 1.0 };
        let Self { taylor, solver, step, sharp, revision, at_saddle, .. } = self;
        step.fill(0.0);
        let weight = sigma / divisor;
        let test = if arp.decoupled && !*at_saddle {
            InnerTest::FirstOrder
        } else {
            InnerTest::SecondOrder
        };
        if taylor.degree() == arp.order {
            let model = Model::new(taylor, weight, power).with_composite(composite, &point.x);
            let model = model
                .with_revision(*revision)
                .with_accuracy(arp.inner_accuracy)
                .at_saddle(*at_saddle);
            // The sharp paper's inner test is made afterwards.
            let model = if sharp.is_some() { model } else { model.stopping_on(test) };
            solver.solve(&model, step);
            let search = StepSearch { model: &model, solver: &mut **solver, point, step };
            let found = sharp
                .as_mut()
                .map_or(Ok(true), |sharp| sharp.complete_step(run, taylor, search))?;
            return Ok(found.then(|| model.decrease(step)));
        }
        let source = if taylor.degree() >= 2 {
            HessianSource::Stored(taylor.derivative(2))
        } else {
            HessianSource::Products
        };
        let products = LiveProducts::new(run, point, source, arp.order);
        let model = Model::from_products(&point.gradient, &products, weight, power)
            .with_composite(composite, &point.x);
        let model = model
            .with_revision(*revision)
            .with_accuracy(arp.inner_accuracy)
            .at_saddle(*at_saddle)
            .stopping_on(test);
        solver.solve(&model, step);
        let predicted = model.decrease(step);
        products.finish().map(|()| Some(predicted))
    }
}
