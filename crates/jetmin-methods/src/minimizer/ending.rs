//! The end of a run, and its report.

use crate::measure::{Standing, standing};
use crate::run::{BEYOND_LUCK, Point, Run, rounding};
use crate::{Curvature, Precision, Report, Status, uncertainty};

pub(super) struct Ended {
    pub point: Point,
    pub status: Status,
    pub first_value: f64,
    pub noise: Option<f64>,
    /// Set by a simulation, which has chosen its point and its noise too.
    pub standing: Option<Standing>,
}

impl Ended {
    pub fn violation(&self) -> f64 {
        self.standing.as_ref().map_or(0.0, |standing| standing.violation)
    }

    /// Chooses the point to return.
    pub fn settle(&mut self, run: &Run) {
        if self.standing.is_none() {
            self.noise =
                run.noise.real(self.point.total).filter(|_| self.status != Status::Converged);
            self.take_best(run);
        }
    }

    /// Moves to the best point if the run did not converge and that is plainly lower, and says whether it did.
    fn take_best(&mut self, run: &Run) -> bool {
        let (best, status) = (run.evaluator.gateway.best(), self.status);
        // Among values that rounding cannot tell apart, the last iterate is the better point.
        let mut allowance =
            if status == Status::RoundingLimit { rounding(self.point.total) } else { 0.0 };
        // Nor is the luckiest draw better than the point that the method chose.
        if status != Status::TargetReached {
            allowance += BEYOND_LUCK * self.noise.unwrap_or(0.0);
        }
        let is_lower = status != Status::Converged && best.total < self.point.total - allowance;
        if is_lower {
            self.point.move_to_best(best);
        }
        is_lower
    }

    /// Measures what the report needs at the settled point.
    pub fn report(mut self, run: &mut Run) -> Report {
        if let Some(standing) = self.standing {
            return Report { noise: self.noise, ..written(run, self.point, self.status, standing) };
        }
        // Evaluating after a limit would also put a checkpoint off the path of the resumed run.
        let finished = self.status.is_at_rest() && run.setup.continuation.is_none();
        let squares = run.evaluator.gateway.oracle().least_squares();
        let fit = squares
            .filter(|_| finished)
            .and_then(|squares| uncertainty::fit(run, squares, &self.point).ok()?);
        let wanted = finished && run.setup.settings.inverse_hessian;
        let inverse_hessian =
            wanted.then(|| uncertainty::inverse_hessian(run, &self.point).ok()?).flatten();
        // These probes may have found a lower point. Only noise takes them far enough to change the errors.
        let has_moved = self.take_best(run) && self.noise.is_some();
        let fit =
            fit.filter(|_| !has_moved).or_else(|| Some(uncertainty::unmeasured_fit(run, squares?)));
        let standing = standing(run, &self.point, finished);
        Report {
            noise: self.noise,
            fit,
            inverse_hessian,
            ..written(run, self.point, self.status, standing)
        }
    }
}

/// The part of a report that costs no evaluation.
fn written(run: &mut Run, point: Point, status: Status, standing: Standing) -> Report {
    let (Standing { violation, active, multipliers }, converged) =
        (standing, status == Status::Converged);
    let flaw = run.evaluator.gateway.oracle().flaw().filter(|_| status == Status::FunctionFailed);
    Report {
        noise: None,
        violation,
        active,
        multipliers,
        fit: None,
        inverse_hessian: None,
        gradient: (run.setup.settings.keep_model && point.gradient_norm.is_some())
            .then_some(point.gradient),
        model_hessian: run.findings.hessian.take().map(|hessian| hessian.to_full()),
        value: point.total,
        gradient_norm: point.gradient_norm,
        x: point.x,
        status,
        iterations: run.monitor.iterations,
        guard_steps: run.findings.guard_steps,
        calls: run.evaluator.gateway.calls(),
        method: run.setup.settings.method,
        strategy: run.findings.strategy,
        curvature: if converged { run.findings.curvature } else { Curvature::Unchecked },
        optimality: run.findings.optimality.filter(|_| converged),
        failure: flaw.or_else(|| run.evaluator.gateway.failure().cloned()),
        precision: if run.is_single() { Precision::Single } else { Precision::Double },
        idle: run.findings.idle.clone(),
        rough: if status == Status::NotSmooth { run.findings.rough.clone() } else { Vec::new() },
        names: run.setup.settings.names.clone(),
        minima: Vec::new(),
        starts: None,
    }
}
