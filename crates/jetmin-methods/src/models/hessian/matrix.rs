//! The Hessian at the center: dense, sparse, or known by products.

use super::capped::{Capped, Spent};
use crate::Strategy;
use crate::measure::{HessianSource, LiveProducts, Negative, Source};
use crate::run::{Evaluator, FORWARD_FLOOR, Outcome, Point, Run};
use jetmin_oracle::{Colouring, Request};
use jetmin_subproblem::{DenseQuadratic, Lanczos, Quadratic, SparseQuadratic};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::all_finite;

/// Up to this size the whole Hessian is written out for verification, at a product for each variable.
const LARGEST_WRITTEN_OUT: usize = 50;

/// The stored forms keep the previous Hessian too, for the secant tensor.
#[expect(clippy::large_enum_variant, reason = "there is one for each run, and it is boxed")]
pub(super) enum Matrix {
    Dense { current: DenseQuadratic, previous: SymmetricTensor },
    Sparse { current: SparseQuadratic, previous: Vec<f64>, colouring: Option<Colouring> },
    Products { lanczos: Lanczos, source: HessianSource<'static>, spent: Spent },
}

#[derive(PartialEq)]
pub(super) enum SparseSource {
    Supplied,
    Coloured,
}

impl Matrix {
    pub fn dense(run: &Run) -> Self {
        let n = run.setup.dimension;
        Self::Dense { current: DenseQuadratic::new(n), previous: SymmetricTensor::zeros(2, n) }
    }

    pub fn products(run: &Run, source: HessianSource<'static>) -> Self {
        let lanczos = Lanczos::new(run.setup.dimension, run.setup.basis_bytes());
        Self::Products { lanczos, source, spent: Spent::default() }
    }

    /// Falls back on products if the factors would take over half the memory, which only their
    /// analysis can tell.
    pub fn sparse(run: &mut Run, source: SparseSource) -> Self {
        let n = run.setup.dimension;
        let stored = run.evaluator.gateway.oracle().sparsity().and_then(|sparsity| {
            let entries = sparsity.entries().iter().map(|entry| [entry.row, entry.column]);
            let colouring = (source == SparseSource::Coloured).then(|| Colouring::new(sparsity, n));
            let probes = colouring.as_ref().map_or(0, Colouring::count).saturating_mul(8 * n);
            let room = (run.setup.settings.memory_limit / 2).checked_sub(probes)?;
            let current = SparseQuadratic::new(n, entries, room)?;
            Some(Self::Sparse { current, previous: vec![0.0; sparsity.entries().len()], colouring })
        });
        stored.unwrap_or_else(|| {
            run.findings.strategy = Some(Strategy::GradientDifferences);
            Self::products(run, HessianSource::GradientDifferences)
        })
    }

    pub fn is_stored(&self) -> bool {
        !matches!(self, Self::Products { .. })
    }

    pub fn as_dense(&self) -> Option<&SymmetricTensor> {
        if let Self::Dense { current, .. } = self { Some(current.matrix()) } else { None }
    }

    /// The whole Hessian, if it is dense, or exact and small.
    pub fn written_out(
        &mut self,
        run: &mut Run,
        center: &Point,
    ) -> Outcome<Option<SymmetricTensor>> {
        let n = center.x.len();
        let exact = matches!(
            self,
            Self::Sparse { colouring: None, .. }
                | Self::Products { source: HessianSource::Products, .. }
        );
        let wanted = run.setup.settings.tolerance.is_none()
            && run.setup.settings.saddle_check != Some(false);
        if !(exact && wanted && n <= LARGEST_WRITTEN_OUT) {
            return Ok(self.as_dense().cloned());
        }
        let mut whole = SymmetricTensor::zeros(2, n);
        self.with(run, center, |hessian| whole.fill_from_products(|v, out| hessian.apply(v, out)))?;
        Ok(Some(whole))
    }

    /// Whether the matrix is dense, and positive definite with `shift` added.
    pub fn is_definite(&mut self, shift: f64) -> bool {
        let Self::Dense { current, .. } = self else { return false };
        current.is_definite(shift, None)
    }

    /// Takes the Hessian at `point`, if it is finite there.
    pub fn move_to(&mut self, run: &mut Run, point: &Point) -> Outcome<bool> {
        match self {
            Self::Dense { current, previous } => {
                let finite = run.evaluator.fetch_derivative(point, 2, previous.as_mut_slice())?;
                if finite {
                    std::mem::swap(current.matrix_mut(), previous);
                }
                Ok(finite)
            }
            Self::Sparse { current, previous, colouring } => {
                let finite = if let Some(colouring) = colouring {
                    run.set_steps(&point.x, 0.0, FORWARD_FLOOR);
                    let Evaluator { gateway, differences, steps, .. } = &mut run.evaluator;
                    let Point { x, gradient, .. } = point;
                    let finite = differences
                        .sparse_hessian(gateway, x, gradient, steps, colouring, previous)?;
                    run.evaluator.screen(finite, Request::Derivative(1))
                } else {
                    let evaluator = &mut run.evaluator;
                    if !evaluator.gateway.sparse_hessian(&point.x, previous)? {
                        let entries =
                            evaluator.gateway.oracle().sparsity().map_or(&[][..], |s| s.entries());
                        for (at, value) in entries.iter().zip(&mut *previous) {
                            evaluator.excuse(point, &[at.row, at.column], value);
                        }
                    }
                    evaluator.screen(all_finite(previous), Request::SparseHessian)
                };
                if finite {
                    current.values_mut().swap_with_slice(previous);
                }
                Ok(finite)
            }
            Self::Products { lanczos, spent, .. } => {
                lanczos.reset();
                *spent = Spent::default();
                Ok(true)
            }
        }
    }

    /// Runs `work` on the Hessian at `center`.
    pub fn with<R>(
        &mut self,
        run: &mut Run,
        center: &Point,
        work: impl FnOnce(&mut dyn Quadratic) -> R,
    ) -> Outcome<R> {
        match self {
            Self::Dense { current, .. } => Ok(work(current)),
            Self::Sparse { current, .. } => Ok(work(current)),
            Self::Products { lanczos, source, spent } => {
                let mut products = LiveProducts::new(run, center, *source, 2);
                let result = match source {
                    HessianSource::GradientDifferences => {
                        work(&mut lanczos.on(&mut Capped { products: &mut products, spent }))
                    }
                    _ => work(&mut lanczos.on(&mut products)),
                };
                products.finish().map(|()| result)
            }
        }
    }

    /// Applies the previous and the current Hessian, where they are stored.
    pub fn apply_stored(&mut self, v: &[f64], before: &mut [f64], now: &mut [f64]) {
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

    /// What kind of Hessian it is, if it is not written out.
    pub fn source(&mut self, run: &Run, center: &Point) -> Source {
        match self {
            Self::Products { source, .. } => Source::Products(*source),
            Self::Sparse { .. } if run.setup.settings.saddle_check == Some(false) => {
                Source::Factorised(None)
            }
            Self::Sparse { current, .. } => {
                let (mut free, mut direction) = (vec![true; center.x.len()], center.x.clone());
                run.setup.composite.face(&center.x, &center.gradient, &mut free, &mut direction);
                let found = current.negative_curvature(Some(&free), &mut direction);
                Source::Factorised(found.map(|curvature| Negative { direction, curvature }))
            }
            Self::Dense { .. } => Source::Exact,
        }
    }
}
