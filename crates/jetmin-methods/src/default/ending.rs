//! How the default method ends: it distrusts each sign of convergence until it has checked it, and
//! each stall until it has tried afresh.

use super::model::{Curvature as Source, Model, Proposal};
use super::value_gradient::Improvement;
use super::{Flow, Search};
use crate::run::{HessianSource, Level, LiveProducts, Run, SaddleCheck};
use crate::{Curvature, Status};
use jetmin_subproblem::{DenseQuadratic, Lanczos};
use jetmin_tensor::vector::{dot, norm, scale};

/// With no tolerance set, a Newton step below this fraction of each variable ends the run.
const SETTLED: f64 = 1e-9;
const SETTLED_BY_VALUES: f64 = 1e-7;

/// Room for estimating the Hessian, where the run will do so.
pub(super) fn saddle_check(run: &mut Run, model: &Model, n: usize) -> Option<SaddleCheck> {
    if model.is_exact() {
        return None;
    }
    let free = run.free_count();
    let wanted = match run.level {
        Level::Values => run.settings.saddle_check.unwrap_or(free <= 20),
        Level::Gradients => run.settings.saddle_check.unwrap_or(free <= 50) && free <= 200,
    };
    let affordable = run.settings.require_memory(DenseQuadratic::bytes(n)).is_ok();
    (wanted && affordable && (n <= 500 || run.settings.saddle_check.is_some())).then(|| {
        match run.level {
            Level::Values => run.differences.reserve(&mut run.gateway, free * (free + 3) / 2, 0),
            Level::Gradients => run.differences.reserve(&mut run.gateway, free, 1),
        }
        SaddleCheck::new(n)
    })
}

impl Search<'_, '_> {
    pub(super) fn meets_tolerance(&self) -> bool {
        let tolerance = self.run.settings.tolerance;
        let unproven = tolerance.is_none() && self.estimator.is_some();
        !unproven && self.point.gradient_norm.is_some_and(|norm| norm <= tolerance.unwrap_or(0.0))
    }

    /// An estimated gradient must be confirmed by a better one.
    pub(super) fn verify_gradient(&mut self) -> Result<bool, Status> {
        let Some(tolerance) = self.run.settings.tolerance.filter(|_| self.estimator.is_some())
        else {
            return Ok(true);
        };
        if self.run.confirm_gradient(self.point, tolerance)? {
            return Ok(true);
        }
        // Forward differences would lead straight back to where they vanish.
        if self.estimator.as_ref().is_some_and(|estimator| estimator.is_rough()) {
            Err(Status::RoundingLimit)
        } else {
            Ok(false)
        }
    }

    /// The scale-free stopping test.
    pub(super) fn has_settled(&mut self, proposal: &Proposal) -> bool {
        if self.run.settings.tolerance.is_some() {
            return false;
        }
        let fraction = if self.estimator.is_some() { SETTLED_BY_VALUES } else { SETTLED };
        proposal.regularization == 0.0
            && self.run.is_negligible(&self.point.x, &self.step, fraction)
            || self.model.dense().is_some_and(|hessian| self.run.is_rounding(self.point, hessian))
    }

    /// A short step proves nothing if it came from a user's solver or from forward differences.
    pub(super) fn verify_settled(&mut self, proposal: &mut Proposal) -> Result<bool, Status> {
        if self.estimator.as_ref().is_some_and(|estimator| estimator.is_rough()) {
            return Err(Status::RoundingLimit);
        }
        if !self.model.has_custom_solver() {
            return Ok(true);
        }
        *proposal = self.model.own_step(self.run, self.point, self.radius, &mut self.step)?;
        Ok(self.has_settled(proposal))
    }

    /// The first-order test holds. Rules out a saddle, a secant model that is wrong, and a lower
    /// point left behind.
    pub(super) fn conclude(&mut self) -> Result<Flow, Status> {
        let best = self.run.gateway.best();
        let highest_unseen =
            1e3 * self.run.rounding(best.total) + 10.0 * self.run.noise(best.total);
        let moved = |i: usize| (best.x[i] - self.point.x[i]).abs() > 1e-2 * self.run.typical[i];
        if best.total < self.point.total - highest_unseen
            && (0..best.x.len()).any(moved)
            && self.note_restart()
        {
            self.point.move_to_best(self.run.gateway.best());
            return self.start_afresh();
        }
        let measured = self.measure_curvature()?;
        if self.leave_saddle(measured)? {
            return self.start_afresh();
        }
        let doubtful = self.run.settings.tolerance.is_none()
            && !self.model.is_exact()
            && self.point.gradient_norm != Some(0.0);
        if doubtful && !self.secant_is_confirmed(measured)? {
            if !self.note_restart() {
                return self.give_up(Status::RoundingLimit);
            }
            self.reset_radius();
            self.run.renew_patience();
            let proposal = self.propose()?;
            return self.take_step(proposal).map(|()| Flow::Continue);
        }
        Ok(Flow::Converged)
    }

    fn start_afresh(&mut self) -> Result<Flow, Status> {
        self.arrive()?;
        self.reset_model();
        self.run.renew_patience();
        Ok(Flow::Continue)
    }

    /// Counts the restarts that gain nothing, and says whether another is allowed.
    fn note_restart(&mut self) -> bool {
        let value = self.run.gateway.best().total;
        let gained =
            value < self.stalled_at - 1e3 * self.run.rounding(value) - 3.0 * self.run.noise(value);
        self.fruitless_restarts = if gained { 0 } else { self.fruitless_restarts + 1 };
        self.stalled_at = value;
        self.fruitless_restarts < 2
    }

    /// Fills the dense check, if there is one and it is needed, and teaches a secant model from it.
    fn measure_curvature(&mut self) -> Result<bool, Status> {
        if let Source::Exact(exact) = &mut self.model.curvature {
            if self.run.composite.is_separable() && exact.is_definite(0.0) {
                self.run.curvature = Curvature::Checked;
                return Ok(false);
            }
            let Some(hessian) = exact.dense() else { return Ok(false) };
            let check = self.check.get_or_insert_with(|| SaddleCheck::new(hessian.dimension()));
            check.hessian.as_mut_slice().copy_from_slice(hessian.as_slice());
            return Ok(check.decompose(self.run, self.point));
        }
        let Some(check) = &mut self.check else { return Ok(false) };
        self.estimator
            .iter()
            .for_each(|estimator| estimator.set_hessian_steps(self.run, self.point));
        let measured =
            check.is_current(self.run, self.point) || check.measure(self.run, self.point)?;
        if let Some(secant) = self.model.secant().filter(|_| measured) {
            let noise = self.run.noise(self.point.value) / self.point.value.abs();
            let floor = if self.estimator.is_none() {
                1e-8
            } else if noise > 1e-12 {
                3e-3
            } else {
                1e-6
            };
            check.teach(&mut secant.bfgs, floor);
        }
        Ok(measured)
    }

    fn leave_saddle(&mut self, measured: bool) -> Result<bool, Status> {
        if let Some(check) = &mut self.check {
            return Ok(measured && check.leave(self.run, self.point)?);
        }
        let asked = self.run.settings.saddle_check;
        let wanted = self.estimator.is_none() && asked.unwrap_or(self.model.is_exact());
        if !wanted || !self.run.composite.is_separable() || self.model.dense().is_some() {
            return Ok(false);
        }
        let (n, direction) = (self.step.len(), &mut self.spare.gradient);
        let mut free = vec![true; n];
        self.run.composite.face(&self.point.x, &self.point.gradient, &mut free, direction);
        let found = if let Source::Exact(exact) = &mut self.model.curvature {
            exact.negative_curvature(self.run, self.point, &free, direction)?
        } else {
            let mut lanczos = Lanczos::new(n, self.run.basis_bytes());
            let mut products =
                LiveProducts::new(self.run, self.point, HessianSource::GradientDifferences, 2);
            let found = lanczos.negative_curvature(&mut products, Some(&free), 0.0, 50, direction);
            products.finish().map(|()| found)?
        };
        self.run.curvature = Curvature::Sampled;
        let Some(curvature) = found else { return Ok(false) };
        self.run.descend_along(
            self.point,
            direction,
            |d| curvature * dot(d, d),
            &mut self.step,
            &mut self.trial,
        )
    }

    /// Checks a secant model's short step against fresh curvature: the whole Hessian if it was
    /// measured, and otherwise that along the gradient with each variable scaled to its size.
    fn secant_is_confirmed(&mut self, measured: bool) -> Result<bool, Status> {
        let fraction = 100.0 * if self.estimator.is_some() { SETTLED_BY_VALUES } else { SETTLED };
        if measured {
            // Rounding in the gradient may keep the step from ever being as short as is wanted.
            let first_time = self.stalled_at.is_infinite();
            return self.newton_step_is_within(if first_time { 0.01 * fraction } else { fraction });
        }
        if let (Some(estimator), Some(secant)) = (&self.estimator, self.model.secant())
            && self.run.composite.is_separable()
            && !estimator.is_flat(self.run, self.point, fraction)
        {
            estimator.teach(secant.bfgs.restart());
            return Ok(false);
        }
        let (run, point) = (&mut *self.run, &*self.point);
        run.composite.slopes(&point.x, &point.gradient, &mut self.step);
        let size = |i: usize| run.size(i, point.x[i]);
        (0..point.x.len()).for_each(|i| self.step[i] *= -size(i) * size(i));
        let largest = (0..point.x.len()).map(|i| self.step[i].abs() / size(i)).fold(0.0, f64::max);
        if !largest.is_normal() {
            return Ok(true);
        }
        scale(&mut self.step, 10.0 * fraction / largest);
        if !run.visit(point, &self.step, &mut self.trial)? {
            return Ok(true);
        }
        // The minimum along this line is near if the function has turned upward by its end.
        let promised =
            -dot(&point.gradient, &self.step) - run.composite.change(&point.x, &self.trial.x);
        let verdict = run.judge(point, &mut self.trial, promised)?;
        if verdict.decrease
            <= 0.5 * promised
                + if verdict.drowned && self.estimator.is_some() {
                    run.noise(point.total)
                } else {
                    0.0
                }
        {
            return Ok(true);
        }
        self.reset_model();
        Ok(false)
    }

    fn newton_step_is_within(&mut self, fraction: f64) -> Result<bool, Status> {
        let radius = norm(&self.run.typical);
        self.model.own_step(self.run, self.point, radius, &mut self.step)?;
        Ok(self.run.is_negligible(&self.point.x, &self.step, fraction))
    }

    /// The steps have stopped making progress. Tries a better gradient, then fresh curvature.
    pub(super) fn recover(&mut self, stall: Status) -> Result<Flow, Status> {
        self.run.renew_patience();
        if let Some(estimator) = &mut self.estimator {
            match estimator.improve(self.run, self.point)? {
                Improvement::FoundNoise => {
                    self.reset_model();
                    return Ok(Flow::Continue);
                }
                Improvement::Sharper => {
                    self.reset_radius();
                    return Ok(Flow::Continue);
                }
                Improvement::Exhausted => {}
            }
        }
        let may_restart = self.note_restart();
        let measured = may_restart && self.measure_curvature()?;
        if may_restart && self.leave_saddle(measured)? {
            return self.start_afresh();
        }
        let settled = stall == Status::RoundingLimit
            && self.run.settings.tolerance.is_none()
            && (measured || self.model.is_exact());
        if settled && self.newton_step_is_within(1e-6)? {
            return Ok(Flow::Converged);
        }
        if !may_restart {
            return self.give_up(stall);
        }
        self.reset_radius();
        if !measured {
            self.model.forget(self.run, self.point, self.radius);
        }
        Ok(Flow::Continue)
    }

    fn give_up(&mut self, stall: Status) -> Result<Flow, Status> {
        let close = stall == Status::RoundingLimit
            && self.run.is_as_close_as_rounding_allows(self.point)?;
        if close { Ok(Flow::Converged) } else { Err(stall) }
    }
}
