//! Derivatives at the current point, offered to a solver as products.

use super::evaluator::Evaluator;
use super::outcome::Outcome;
use super::point::Point;
use super::state::Run;
use crate::Status;
use jetmin_oracle::Request;
use jetmin_subproblem::{Operator, Products};
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{all_finite, dot, norm};
use std::cell::RefCell;

/// A product by differences moves no variable by more than this share of its size, which balances
/// rounding against truncation.
const PRODUCT_STEP: f64 = 1e-7;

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
