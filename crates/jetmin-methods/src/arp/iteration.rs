//! The loop of ARp.

use super::Arp;
use super::sharp::{Sharp, StepSearch};
use crate::run::{HessianSource, LiveProducts, Point, Run, SaddleCheck, Step};
use crate::{Curvature, Status};
use jetmin_subproblem::{DenseQuadratic, Lanczos, Model, SubproblemSolver};
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::norm;

impl Arp {
    pub(crate) fn minimize(
        &self,
        run: &mut Run,
        point: &mut Point,
        dense: bool,
    ) -> Result<(), Status> {
        // Step 0.
        if !run.fetch_gradient(point)? {
            return Err(run.dead_end());
        }
        run.start(point)?;
        let mut state = State::new(*self, run, point.x.len(), dense);
        let mut sigma = self.regularization.unwrap_or(run.smallness());
        let least = self.min_regularization.unwrap_or(1e-40 * sigma).max(1e-300);
        state.require_derivatives(run, point)?;

        // Step 1.
        while !state.terminates(run, point)? {
            loop {
                // Step 2.
                run.may_step()?;
                let Some(predicted) = state.compute_step(run, point, sigma)? else { return Ok(()) };

                // Step 3: concise (23), sharp (2.21).
                if !run.visit(point, &state.step, &mut state.trial)? {
                    return Err(run.dead_end());
                }
                let mut ratio = run.judge(point, &mut state.trial, predicted)?.ratio;
                if ratio >= self.successful && !state.accept(run, point)? {
                    ratio = f64::NEG_INFINITY;
                }
                let accepted = ratio >= self.successful;
                run.record(
                    point,
                    Step { regularization: sigma, length: norm(&state.step), accepted },
                )?;

                // Step 4: concise (24), sharp (2.22).
                sigma = match ratio {
                    _ if ratio >= self.very_successful => (self.decrease * sigma).max(least),
                    _ if accepted => sigma,
                    0.0.. => self.increase * sigma,
                    _ => self.large_increase * sigma,
                };
                if sigma > 1e300 {
                    return Err(run.dead_end());
                }
                if accepted {
                    break;
                }
            }
        }
        Ok(())
    }
}

struct State {
    arp: Arp,
    /// The stored derivatives at the current point: all p, or those that are not products.
    taylor: Taylor,
    spare: Taylor,
    revision: u64,
    /// Whether the gradient is small but the curvature test failed.
    at_saddle: bool,
    sharp: Option<Sharp>,
    solver: Box<dyn SubproblemSolver>,
    step: Vec<f64>,
    trial: Point,
}

impl State {
    fn new(arp: Arp, run: &Run, n: usize, dense: bool) -> Self {
        let stored = match dense {
            true => arp.order,
            false if run.gateway.oracle().supplies().hessian_product => 1,
            false => 2,
        };
        Self {
            arp,
            taylor: Taylor::zeros(stored, n),
            spare: Taylor::zeros(stored, n),
            revision: 0,
            at_saddle: false,
            sharp: arp.sharp_order().map(|order| Sharp::new(arp, order)),
            solver: run.solver(),
            step: vec![0.0; n],
            trial: Point::new(n),
        }
    }

    fn require_derivatives(&mut self, run: &mut Run, point: &Point) -> Result<(), Status> {
        self.revision += 1;
        if run.fetch_derivatives(point, self.spare.degree(), &mut self.taylor)? {
            Ok(())
        } else {
            Err(run.dead_end())
        }
    }

    /// Moves to the trial point, unless a derivative there is not finite.
    fn accept(&mut self, run: &mut Run, point: &mut Point) -> Result<bool, Status> {
        let finite = run.fetch_gradient(&mut self.trial)?
            && run.fetch_derivatives(&self.trial, self.taylor.degree(), &mut self.spare)?;
        if finite {
            std::mem::swap(point, &mut self.trial);
            std::mem::swap(&mut self.taylor, &mut self.spare);
            self.revision += 1;
            self.sharp.iter_mut().for_each(Sharp::accept);
        }
        Ok(finite)
    }

    /// Concise (20), or sharp (2.12).
    fn terminates(&mut self, run: &mut Run, point: &mut Point) -> Result<bool, Status> {
        self.at_saddle = false;
        let hessian = (self.taylor.degree() >= 2).then(|| self.taylor.derivative(2));
        if !run.is_stationary(point, hessian) {
            return Ok(false);
        }
        if let Some(sharp) = &self.sharp {
            return Ok(sharp.terminates(run, point, &self.taylor));
        }
        if self.arp.order == 1 {
            return Ok(true);
        }
        let (n, tolerance) = (point.x.len(), self.arp.curvature_tolerance.unwrap_or(run.epsilon()));
        match hessian {
            Some(hessian) if run.composite.is_trivial() => {
                let mut matrix = DenseQuadratic::new(n);
                matrix.matrix_mut().clone_from(hessian);
                let rounding = 4.0 * f64::EPSILON * norm(hessian.as_slice());
                self.at_saddle =
                    !matrix.is_definite(tolerance.max(rounding).max(f64::MIN_POSITIVE), None);
                run.curvature = Curvature::Checked;
            }
            Some(hessian) => {
                // The paper has no constraints. With them, look for a way down on the face.
                if SaddleCheck::leave_with(hessian, run, point)? {
                    self.require_derivatives(run, point)?;
                    return Ok(false);
                }
            }
            None => {
                let (mut free, mut direction) = (vec![true; n], vec![0.0; n]);
                run.composite.face(&point.x, &point.gradient, &mut free, &mut direction);
                let (mut lanczos, separable) =
                    (Lanczos::new(n, run.basis_bytes()), run.composite.is_separable());
                let mut products = LiveProducts::new(run, point, HessianSource::Products, 2);
                self.at_saddle = separable
                    && lanczos
                        .negative_curvature(
                            &mut products,
                            Some(&free),
                            tolerance,
                            100,
                            &mut direction,
                        )
                        .is_some();
                products.finish()?;
                run.curvature = if separable { Curvature::Sampled } else { Curvature::Unchecked };
            }
        }
        Ok(!self.at_saddle)
    }

    /// Finds a step, and returns the decrease of the Taylor polynomial along it. `None` is the sharp
    /// paper's termination in Step 2.
    fn compute_step(
        &mut self,
        run: &mut Run,
        point: &Point,
        sigma: f64,
    ) -> Result<Option<f64>, Status> {
        let (arp, composite) = (self.arp, run.composite);
        let power = arp.order as f64 + arp.beta();
        // Inside, the term is σ/r·‖s‖ʳ: the concise paper's (10). The sharp paper's (2.16) has
        // σ/(p + β)! instead.
        let divisor = if self.sharp.is_some() { rising(arp.order - 1, arp.beta()) } else { 1.0 };
        let Self { taylor, solver, step, sharp, revision, at_saddle, .. } = self;
        step.fill(0.0);
        let weight = sigma / divisor;
        if taylor.degree() == arp.order {
            let model = Model::new(taylor, weight, power).with_composite(composite, &point.x);
            let model = model
                .with_revision(*revision)
                .with_accuracy(arp.inner_accuracy)
                .at_saddle(*at_saddle);
            solver.solve(&model, step);
            let search = StepSearch { model: &model, solver: &mut **solver, point, step };
            let found = sharp.as_mut().is_none_or(|sharp| sharp.complete_step(run, taylor, search));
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
        let model =
            model.with_revision(*revision).with_accuracy(arp.inner_accuracy).at_saddle(*at_saddle);
        solver.solve(&model, step);
        let predicted = model.decrease(step);
        products.finish().map(|()| Some(predicted))
    }
}

/// The sharp paper's (k + β)! = (1 + β)(2 + β)…(k + β).
pub(super) fn rising(k: usize, beta: f64) -> f64 {
    (1..=k).map(|l| l as f64 + beta).product()
}
