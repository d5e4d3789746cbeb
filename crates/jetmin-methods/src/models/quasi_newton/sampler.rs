//! Testing a BFGS matrix against the true Hessian H, with fewer gradients than there are variables.
//!
//! Conjugate gradients solve Hd = r for a random r, with the matrix as the preconditioner and one
//! gradient for each product. Directions that the run has measured take no iterations. The part of
//! r along a direction of no or negative curvature can never shrink, so a residual that has become
//! small shows that there is none, unless r all but missed it.

use crate::Curvature;
use crate::models::local_model::Inspection;
use crate::run::{HessianSource, LiveProducts, Outcome, Point, Run, leave_by_search};
use jetmin_oracle::LimitedBfgs;
use jetmin_subproblem::Products;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_difference, set_scaled};

/// The test passes when the residual is this small, in units of one entry of r. That is also about
/// the chance of missing a direction with no curvature, and far above that of missing a saddle.
const RESIDUAL: f64 = 1e-3;
/// A curvature under this share of the matrix's own is too near 0 for this test to judge.
const FAINT: f64 = 1e-5;
/// The result serves until a variable has moved by this share of its size.
const STILL_CURRENT: f64 = 1e-3;

pub(super) struct Sampler {
    /// Where the test was last made, and what it showed.
    at: Vec<f64>,
    outcome: Option<Inspection>,
    free: Vec<bool>,
    residual: Vec<f64>,
    preconditioned: Vec<f64>,
    /// Each direction, followed by the Hessian times it.
    pairs: Vec<f64>,
    /// As [`LocalModel::influence`](crate::models::LocalModel::influence), from the products made.
    pub influence: Vec<f64>,
    /// Whether the Hessian took the last direction to 0.
    pub found_flat: bool,
}

impl Sampler {
    pub fn new(n: usize) -> Self {
        Self {
            at: vec![f64::NAN; n],
            outcome: None,
            free: vec![true; n],
            residual: vec![0.0; n],
            preconditioned: vec![0.0; n],
            pairs: Vec::with_capacity(2 * n * n),
            influence: vec![0.0; n],
            found_flat: false,
        }
    }

    pub fn forget(&mut self) {
        self.at.fill(f64::NAN);
        self.found_flat = false;
    }

    /// Teaches `bfgs` what it measures. `None` if only the whole Hessian can tell.
    pub fn test(
        &mut self,
        run: &mut Run,
        center: &mut Point,
        bfgs: &mut LimitedBfgs,
    ) -> Outcome<Option<Inspection>> {
        set_difference(&mut self.residual, &center.x, &self.at);
        // A flat direction that did not end the run needs the whole Hessian.
        if self.found_flat {
            return Ok(None);
        }
        if !run.scales.is_negligible(&center.x, &self.residual, STILL_CURRENT) {
            self.at.copy_from_slice(&center.x);
            self.pairs.clear();
            self.outcome = self.iterate(run, center, bfgs)?;
            let n = center.x.len();
            self.pairs.chunks(2 * n).for_each(|pair| {
                bfgs.remember(&pair[..n], &pair[n..]);
            });
        }
        Ok(self.outcome)
    }

    fn iterate(
        &mut self,
        run: &mut Run,
        center: &mut Point,
        bfgs: &mut LimitedBfgs,
    ) -> Outcome<Option<Inspection>> {
        let Self { free, residual, preconditioned, pairs, influence, found_flat, .. } = self;
        let (n, composite) = (free.len(), run.setup.composite);
        composite.face(&center.x, &center.gradient, free, residual);
        let count = free.iter().filter(|free| **free).count();
        (0..n).for_each(|i| {
            residual[i] = f64::from(free[i]) * draw(i) * bfgs.initial_diagonal(i).sqrt()
        });
        influence.fill(0.0);
        *found_flat = false;
        let mut doubt: f64 = 1.0;
        for taken in 0..=count {
            let left: f64 = (0..n).map(|i| residual[i].powi(2) / bfgs.initial_diagonal(i)).sum();
            if left.sqrt() <= RESIDUAL {
                run.findings.curvature =
                    if taken == count { Curvature::Checked } else { Curvature::Sampled };
                return Ok(Some(Inspection::Measured { doubt }));
            }
            if taken == count {
                break;
            }
            preconditioned.copy_from_slice(residual);
            bfgs.solve(preconditioned);
            (0..n).for_each(|i| preconditioned[i] *= f64::from(free[i]));
            let product = dot(residual, preconditioned);
            pairs.resize(2 * n * (taken + 1), 0.0);
            let (earlier, pair) = pairs.split_at_mut(2 * n * taken);
            let (direction, image) = pair.split_at_mut(n);
            direction.copy_from_slice(preconditioned);
            for old in earlier.chunks(2 * n) {
                let overlap = dot(direction, &old[n..]) / dot(&old[..n], &old[n..]);
                add_scaled(direction, -overlap, &old[..n]);
            }

            let products = LiveProducts::new(run, center, HessianSource::GradientDifferences, 2);
            products.hessian(direction, image);
            if products.finish().is_err() {
                run.evaluator.gateway.verdict()?;
                break;
            }
            add_scaled(image, composite.ridge(), direction);
            let size = |i: usize| run.scales.size(i, center.x[i]);
            let reach = (0..n).map(|i| direction[i].abs() / size(i)).fold(0.0, f64::max);
            for i in 0..n {
                image[i] *= f64::from(free[i]);
                influence[i] = influence[i].max(image[i].abs() * size(i) / reach);
            }
            let curvature = dot(direction, image);
            if !(curvature > FAINT * product) {
                // The Hessian takes the direction to 0, so that r has no other part left to find.
                preconditioned.copy_from_slice(image);
                bfgs.solve(preconditioned);
                let on_scale = |i: usize| {
                    !free[i] || center.x[i] == 0.0 || center.x[i].abs() > FAINT * size(i)
                };
                if dot(preconditioned, image) <= FAINT * FAINT * product && (0..n).all(on_scale) {
                    pairs.truncate(2 * n * taken);
                    (*found_flat, run.findings.curvature) = (true, Curvature::Sampled);
                    return Ok(Some(Inspection::Measured { doubt: f64::INFINITY }));
                }
                let length = norm(direction);
                let left = curvature < 0.0
                    && leave_by_search(run, center, |_, _, _, out| {
                        set_scaled(out, 1.0 / length, direction);
                        Ok(Some(curvature / length / length))
                    })?;
                pairs.truncate(2 * n * taken);
                return Ok(left.then_some(Inspection::LeftSaddle));
            }
            doubt = doubt.max(product / curvature);
            let along = dot(residual, direction) / curvature;
            add_scaled(residual, -along, image);
        }
        Ok(None)
    }
}

/// An entry of r: between ½ and 1½ in magnitude, so that no single variable is missed, and in no
/// pattern that a symmetry of the function could share.
fn draw(i: usize) -> f64 {
    let spread = |irrational: f64| (irrational * ((i + 1) * (i + 1)) as f64).fract();
    (0.5 + spread(std::f64::consts::SQRT_2)).copysign(spread(std::f64::consts::E) - 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use crate::models::Depth;
    use jetmin_oracle::Var;

    /// Conjugate gradients end in as many steps as there are distinct eigenvalues.
    #[test]
    fn thirty_variables_take_a_gradient_for_each_distinct_curvature() {
        for (odd_curvature, leaves) in [(3.0, false), (-0.01, true)] {
            let f =
                |x: &[Var]| x[1..].iter().map(|x| x * x).sum::<Var>() + odd_curvature * x[0] * x[0];
            on(Strategy::QuasiNewton, f, &[0.0; 30], |search| {
                let inspection = search.model.inspect(search.run, search.center, Depth::Enough);
                assert_eq!(inspection.unwrap() == Inspection::LeftSaddle, leaves);
                assert_eq!(points(search), 3 + usize::from(leaves));
            });
        }
    }
}
