//! Curvature from the function itself, with a third-order correction to each step.

use super::Strategy;
use super::model::{Proposal, Request, Stepper};
use crate::Status;
use crate::run::{FORWARD_FLOOR, HessianSource, LiveProducts, Point, Run};
use jetmin_oracle::{Colouring, Request as Call, SecantTensor};
use jetmin_subproblem::{DenseQuadratic, Lanczos, Quadratic, SparseQuadratic};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, dot, norm, scale, set_difference};
use std::mem::swap;

pub(super) struct Exact {
    hessian: Hessian,
    third: SecantTensor,
    /// The third-order correction that is part of the latest step, and scratch space.
    correction: Vec<f64>,
    image: Vec<f64>,
    /// The gradient norm at the start, against which a Lanczos solve sets its accuracy.
    first_norm: f64,
    has_exact_third: bool,
}

/// The stored forms keep the previous Hessian too, for the secant tensor.
#[expect(clippy::large_enum_variant, reason = "there is one for each run, and it is boxed")]
enum Hessian {
    Dense { current: DenseQuadratic, previous: SymmetricTensor },
    Sparse { current: SparseQuadratic, previous: Vec<f64>, colouring: Option<Colouring> },
    Products { lanczos: Lanczos, source: HessianSource<'static> },
}

impl Exact {
    /// `None` for the strategies that use secant curvature.
    pub fn new(run: &mut Run, strategy: Strategy, n: usize) -> Option<Self> {
        let products = |run: &Run, source| Hessian::Products {
            lanczos: Lanczos::new(n, run.basis_bytes()),
            source,
        };
        let hessian = match strategy {
            Strategy::DenseHessian => Hessian::Dense {
                current: DenseQuadratic::new(n),
                previous: SymmetricTensor::zeros(2, n),
            },
            Strategy::SparseHessian | Strategy::ColouredHessian => {
                let sparsity = run.gateway.oracle().sparsity()?;
                let entries = sparsity.entries().iter().map(|entry| [entry.row, entry.column]);
                let colouring =
                    (strategy == Strategy::ColouredHessian).then(|| Colouring::new(sparsity, n));
                let probes = colouring.as_ref().map_or(0, Colouring::count).saturating_mul(8 * n);
                let room = (run.settings.memory_limit / 2).checked_sub(probes);
                let previous = vec![0.0; sparsity.entries().len()];
                match room.and_then(|room| SparseQuadratic::new(n, entries, room)) {
                    Some(current) => Hessian::Sparse { current, previous, colouring },
                    None => {
                        // Only the analysis can tell that the factors would not fit.
                        run.strategy = Some(Strategy::GradientDifferences);
                        products(run, HessianSource::GradientDifferences)
                    }
                }
            }
            Strategy::HessianProducts => products(run, HessianSource::Products),
            Strategy::GradientDifferences => products(run, HessianSource::GradientDifferences),
            _ => return None,
        };
        let stored = if matches!(hessian, Hessian::Products { .. }) { 0 } else { n };
        Some(Self {
            hessian,
            third: SecantTensor::new(stored),
            correction: vec![0.0; n],
            image: vec![0.0; n],
            first_norm: 0.0,
            has_exact_third: run.gateway.oracle().supplies().third_product,
        })
    }

    pub fn dense(&self) -> Option<&SymmetricTensor> {
        match &self.hessian {
            Hessian::Dense { current, .. } => Some(current.matrix()),
            _ => None,
        }
    }

    pub fn refresh(
        &mut self,
        run: &mut Run,
        from: Option<&Point>,
        point: &Point,
    ) -> Result<bool, Status> {
        self.first_norm = self.first_norm.max(point.gradient_norm.unwrap_or(0.0));
        self.third.clear();
        match &mut self.hessian {
            Hessian::Dense { current, previous } => {
                let finite = run.gateway.derivative(&point.x, 2, previous.as_mut_slice())?;
                if !run.screen(finite, Call::Derivative(2)) {
                    return Ok(false);
                }
                swap(current.matrix_mut(), previous);
            }
            Hessian::Sparse { current, previous, colouring } => {
                let finite = match colouring {
                    None => run.gateway.sparse_hessian(&point.x, previous)?,
                    Some(colouring) => {
                        run.set_steps(&point.x, 0.0, FORWARD_FLOOR);
                        run.differences.sparse_hessian(
                            &mut run.gateway,
                            &point.x,
                            &point.gradient,
                            &run.steps,
                            colouring,
                            previous,
                        )?
                    }
                };
                if !run.screen(
                    finite,
                    if colouring.is_some() { Call::Derivative(1) } else { Call::SparseHessian },
                ) {
                    return Ok(false);
                }
                current.values_mut().swap_with_slice(previous);
            }
            Hessian::Products { lanczos, .. } => {
                lanczos.reset();
                return Ok(true);
            }
        }
        if let Some(from) = from.filter(|_| !self.has_exact_third) {
            set_difference(&mut run.steps, &point.x, &from.x);
            self.hessian.apply_stored(&run.steps, &mut self.correction, &mut self.image);
            self.third.update(
                &run.steps,
                [&from.gradient, &point.gradient],
                [&self.correction, &self.image],
            );
        }
        Ok(true)
    }

    /// Runs `work` on the Hessian at `point`.
    fn with_quadratic<R>(
        hessian: &mut Hessian,
        run: &mut Run,
        point: &Point,
        work: impl FnOnce(&mut dyn Quadratic) -> R,
    ) -> Result<R, Status> {
        match hessian {
            Hessian::Dense { current, .. } => Ok(work(current)),
            Hessian::Sparse { current, .. } => Ok(work(current)),
            Hessian::Products { lanczos, source } => {
                let mut products = LiveProducts::new(run, point, *source, 2);
                let result = work(&mut lanczos.on(&mut products));
                products.finish().map(|()| result)
            }
        }
    }

    pub fn propose(
        &mut self,
        run: &mut Run,
        stepper: &mut Stepper,
        point: &Point,
        radius: f64,
        step: &mut [f64],
    ) -> Result<Proposal, Status> {
        // Far from the solution, an accurate Newton step is not worth its products.
        let progress = point.gradient_norm.unwrap_or(0.0) / self.first_norm;
        let residual = if step.len() <= 50 || !self.is_matrix_free() {
            1e-12
        } else {
            progress.sqrt().clamp(1e-6, 0.01)
        };
        let request = Request {
            composite: run.composite,
            point,
            radius,
            residual,
            stored: self.dense().is_some(),
        };
        let outcome = Self::with_quadratic(&mut self.hessian, run, point, |q| {
            stepper.step(q, &request, step)
        })?;
        let proposal = Proposal::new(outcome, step);
        let corrected = outcome.on_face && self.find_correction(run, point, step)?;
        // Where the quadratic already had to be held back, its correction is trusted less.
        let corrected = corrected
            && norm(&self.correction) <= norm(step) * if outcome.shift == 0.0 { 1.2 } else { 0.5 };
        // The correction knows nothing of the kink at 0, so it must not cross it.
        let crosses =
            |i: usize| (point.x[i] + step[i]) * (point.x[i] + step[i] + self.correction[i]) < 0.0;
        if corrected && !(run.composite.has_penalty() && (0..step.len()).any(crosses)) {
            add_scaled(step, 1.0, &self.correction);
        } else {
            self.correction.fill(0.0);
        }
        Ok(proposal)
    }

    /// Sets d = −(H + λI)⁻¹·½T\[s, s\], on the factors that gave s, and says whether there is one.
    fn find_correction(
        &mut self,
        run: &mut Run,
        point: &Point,
        step: &[f64],
    ) -> Result<bool, Status> {
        if self.has_exact_third {
            if !run.gateway.third_product(&point.x, [step, step], &mut self.correction)? {
                return Ok(false);
            }
        } else if self.third.is_ready() {
            self.hessian.apply_stored(step, &mut self.image, &mut self.correction);
            add_scaled(&mut self.correction, -1.0, &self.image);
            self.third.apply_twice(step, &mut self.correction);
        } else {
            return Ok(false);
        }
        scale(&mut self.correction, -0.5);
        let correction = &mut self.correction;
        let solved =
            Self::with_quadratic(&mut self.hessian, run, point, |q| q.solve_shifted(correction))?;
        Ok(solved)
    }

    /// Shortens the latest step along its curved path: αs + α²d.
    pub fn shorten(
        &mut self,
        proposal: Proposal,
        gradient: &[f64],
        fraction: f64,
        step: &mut [f64],
    ) -> Proposal {
        add_scaled(step, -1.0, &self.correction);
        let shortened = proposal.shortened(gradient, step, fraction);
        scale(step, fraction);
        scale(&mut self.correction, fraction * fraction);
        add_scaled(step, 1.0, &self.correction);
        shortened
    }

    /// sᵀHs.
    pub fn curvature_along(
        &mut self,
        run: &mut Run,
        point: &Point,
        s: &[f64],
    ) -> Result<f64, Status> {
        let image = &mut self.image;
        Self::with_quadratic(&mut self.hessian, run, point, |q| q.apply(s, image))?;
        Ok(dot(s, image))
    }

    /// Whether it is known by products, so that a rejected step can be solved for afresh with no
    /// new factorisation.
    pub fn is_matrix_free(&self) -> bool {
        matches!(self.hessian, Hessian::Products { .. })
    }

    /// Whether the dense Hessian plus `shift` is positive definite.
    pub fn is_definite(&mut self, shift: f64) -> bool {
        let Hessian::Dense { current, .. } = &mut self.hessian else { return false };
        current.is_definite(shift, None)
    }

    /// Searches a Hessian that is not dense for negative curvature on the `free` variables.
    pub fn negative_curvature(
        &mut self,
        run: &mut Run,
        point: &Point,
        free: &[bool],
        direction: &mut [f64],
    ) -> Result<Option<f64>, Status> {
        let steps = if free.len() <= 10_000 { 100 } else { 20 };
        match &mut self.hessian {
            Hessian::Products { lanczos, source } => {
                let mut products = LiveProducts::new(run, point, *source, 2);
                let found =
                    lanczos.negative_curvature(&mut products, Some(free), 0.0, steps, direction);
                products.finish().map(|()| found)
            }
            Hessian::Sparse { current, .. } => {
                Ok(current.negative_curvature(Some(free), direction))
            }
            Hessian::Dense { .. } => Ok(None),
        }
    }
}

impl Hessian {
    /// Applies the previous and the current Hessian, where they are stored.
    fn apply_stored(&mut self, v: &[f64], before: &mut [f64], now: &mut [f64]) {
        match self {
            Self::Dense { current, previous } => {
                previous.apply_into(&[v], before, &mut []);
                current.apply(v, now);
            }
            Self::Sparse { current, previous, .. } => {
                current.apply_values(previous, v, before);
                current.apply(v, now);
            }
            Self::Products { .. } => {}
        }
    }
}
