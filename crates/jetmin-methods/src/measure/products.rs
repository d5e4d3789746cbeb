//! Derivatives at the current point, offered to a solver as products.

use crate::Status;
use crate::run::{Evaluator, Outcome, Point, Run};
use jetmin_oracle::Request;
use jetmin_subproblem::{Lanczos, Operator, Products};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{all_finite, dot, norm};
use std::cell::RefCell;

/// A product by differences moves no variable by more than this share of its size, which balances
/// rounding against truncation.
const PRODUCT_STEP: f64 = 1e-7;
/// Lanczos steps in the search for negative curvature, up to and above a size. More miss fewer
/// saddles, at a product each.
const LANCZOS_STEPS: usize = 100;
const LANCZOS_STEPS_WHEN_LARGE: usize = 20;
const LARGE: usize = 10_000;
/// The search keeps this much of its basis. It needs the rest again only if it finds a way down.
const BASIS_BYTES: usize = 32 << 20;

/// A direction of length 1, and the negative curvature along it.
pub(crate) struct Negative {
    pub direction: Vec<f64>,
    pub curvature: f64,
}

/// Searches a Hessian that is too large to write out for negative curvature on the free variables.
pub(crate) fn search_negative_curvature(
    run: &mut Run,
    at: &Point,
    source: HessianSource,
) -> Outcome<Option<Negative>> {
    let n = at.x.len();
    let (mut free, mut direction) = (vec![true; n], vec![0.0; n]);
    run.setup.composite.face(&at.x, &at.gradient, &mut free, &mut direction);
    let steps = if n <= LARGE { LANCZOS_STEPS } else { LANCZOS_STEPS_WHEN_LARGE };
    let mut lanczos = Lanczos::new(n, run.setup.basis_bytes().min(BASIS_BYTES));
    let mut products = LiveProducts::new(run, at, source, 2);
    let found = lanczos.negative_curvature(&mut products, Some(&free), 0.0, steps, &mut direction);
    products.finish().map(|()| found.map(|curvature| Negative { direction, curvature }))
}

#[derive(Clone, Copy)]
pub(crate) enum HessianSource<'h> {
    Products,
    GradientDifferences,
    Stored(&'h SymmetricTensor),
}

/// Makes each product through the gateway. After a halt or a bad product it gives NaN, which ends
/// the solve; [`finish`](Self::finish) then tells why.
pub(crate) struct LiveProducts<'r, 'a> {
    run: RefCell<&'r mut Run<'a>>,
    point: &'r Point,
    source: HessianSource<'r>,
    degree: usize,
    outcome: RefCell<Outcome<()>>,
}

impl<'r, 'a> LiveProducts<'r, 'a> {
    pub fn new(
        run: &'r mut Run<'a>,
        point: &'r Point,
        source: HessianSource<'r>,
        degree: usize,
    ) -> Self {
        Self { run: RefCell::new(run), point, source, degree, outcome: RefCell::new(Ok(())) }
    }

    pub fn finish(self) -> Outcome<()> {
        self.outcome.into_inner()
    }

    fn product(
        &self,
        request: Request,
        out: &mut [f64],
        call: impl FnOnce(&mut Run<'a>, &mut [f64]) -> Result<bool, jetmin_oracle::Halt>,
    ) {
        let mut outcome = self.outcome.borrow_mut();
        *outcome = outcome.and_then(|()| {
            let run = &mut self.run.borrow_mut();
            let finite = call(run, out)? || {
                (0..out.len()).for_each(|i| run.evaluator.excuse(self.point, &[i], &mut out[i]));
                all_finite(out)
            };
            finite.then_some(()).ok_or(Status::NonFiniteDerivative(request).into())
        });
        if outcome.is_err() {
            out.fill(f64::NAN);
        }
    }
}

impl Products for LiveProducts<'_, '_> {
    fn hessian(&self, v: &[f64], out: &mut [f64]) {
        let Point { x, gradient, .. } = self.point;
        match self.source {
            HessianSource::Stored(hessian) => hessian.apply_into(&[v], out, &mut []),
            HessianSource::Products => {
                self.product(Request::HessianProduct, out, |run, out| {
                    run.evaluator.gateway.hessian_product(x, v, out)
                });
            }
            HessianSource::GradientDifferences => {
                self.product(Request::Derivative(1), out, |run, out| {
                    let share = |i: usize| v[i].abs() / run.scales.resolution(i, x[i]);
                    let step = PRODUCT_STEP * norm(v) / (0..x.len()).map(share).fold(0.0, f64::max);
                    let Evaluator { gateway, differences, .. } = &mut run.evaluator;
                    differences.hessian_product(gateway, x, gradient, v, step, out)
                })
            }
        }
    }

    fn degree(&self) -> usize {
        self.degree
    }

    fn third(&self, u: &[f64], v: &[f64], out: &mut [f64]) {
        self.product(Request::ThirdProduct, out, |run, out| {
            run.evaluator.gateway.third_product(&self.point.x, [u, v], out)
        });
    }

    fn precondition(&self, v: &[f64], out: &mut [f64]) -> bool {
        let Some(solve) = self.run.borrow().setup.preconditioner else { return false };
        out.fill(0.0);
        solve(&self.point.x, v, out);
        if !(dot(v, out) > 0.0) {
            // Not positive definite here; the plain vector is always a safe choice.
            out.copy_from_slice(v);
        }
        true
    }
}

impl Operator for LiveProducts<'_, '_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.hessian(v, out);
    }

    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> bool {
        Products::precondition(self, v, out)
    }
}
