//! Lazy cubic steps with momentum, for convex functions.
//!
//! The momentum and the test of a step are those of Grapiglia and Nesterov, "Accelerated regularized Newton methods for
//! minimizing composite convex functions". That test asks nothing of the matrix, so a stale one may serve.

use super::cubic_steps::{CubicSteps, Goal, HessianForm, Round, Spacing};
use super::lazy::{LARGEST_LIPSCHITZ, begin, gradient_by_step};
use crate::LazyCubic;
use crate::measure::confirm_gradient;
use crate::run::{Level, Outcome, Point, Run, Stall, StepRecord};
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// The estimate Σ aᵢ·(f(xᵢ) + ∇f(xᵢ)·(x − xᵢ)) + ‖x − x₀‖³/3, by which f(xₖ) − f* ≤ ‖x₀ − x*‖³/(3A).
struct Momentum {
    origin: Vec<f64>,
    /// Σ aᵢ∇f(xᵢ), and A = Σ aᵢ.
    slope: Vec<f64>,
    weight: f64,
}

impl Momentum {
    fn at_rest(x: &[f64]) -> Self {
        Self { origin: x.into(), slope: vec![0.0; x.len()], weight: 0.0 }
    }

    /// The a with 2σa³ = (A + a)². The iteration contracts by at least a third.
    fn next_weight(&self, sigma: f64) -> f64 {
        (0..100).fold(0.5 / sigma, |a, _| (self.weight + a).powf(2.0 / 3.0) / (2.0 * sigma).cbrt())
    }

    /// The way from `x` to the point that the next step starts at, toward the estimate's minimiser.
    fn lead(&self, x: &[f64], a: f64) -> Vec<f64> {
        let (share, root) =
            (a / (self.weight + a), norm(&self.slope).sqrt().max(f64::MIN_POSITIVE));
        (0..x.len()).map(|i| share * (self.origin[i] - self.slope[i] / root - x[i])).collect()
    }
}

fn has_gradient(run: &mut Run, point: &mut Point) -> Outcome<bool> {
    match run.setup.level {
        _ if !point.total.is_finite() => Ok(false),
        Level::Gradients => run.evaluator.fetch_gradient(point),
        _ => Ok(point.gradient_norm.is_some() || gradient_by_step(run, point, 0.0)?),
    }
}

fn is_solution(run: &mut Run, point: &mut Point, steps: &CubicSteps) -> Outcome<bool> {
    let hessian = steps.hessian().filter(|_| steps.model.revision > 0);
    Ok(run.is_stationary(point, hessian)
        && (run.setup.level == Level::Gradients
            || confirm_gradient(run, point, run.stationarity.epsilon())?))
}

pub(super) fn minimize(lazy: LazyCubic, run: &mut Run, point: &mut Point) -> Outcome<()> {
    begin(run, point)?;
    if !has_gradient(run, point)? {
        return Err(Stall::Domain.into());
    }
    let (n, mut sigma) = (point.x.len(), lazy.lipschitz.unwrap_or(run.stationarity.smallness()));
    let reuse = lazy.reuse.unwrap_or(n);
    let mut steps =
        CubicSteps::new(n, HessianForm::of(lazy), Spacing::Shortest, run.setup.solver());
    let (mut momentum, mut from) = (Momentum::at_rest(&point.x), point.clone());
    // The steps tried on the present Hessian.
    let mut age = reuse;
    while !is_solution(run, point, &steps)? {
        let a = momentum.next_weight(sigma);
        if !run.evaluator.visit(point, &momentum.lead(&point.x, a), &mut from)? {
            from.copy_from(point);
        }
        let mut is_sound = has_gradient(run, &mut from)?;
        if is_sound && age >= reuse {
            let round = Round { lipschitz: sigma, reuse, epsilon: 0.0, goal: Goal::None };
            is_sound = steps.estimate_hessian(run, &from, round)?;
            age = if is_sound { 0 } else { reuse };
        }
        let model = &mut steps.model;
        model.taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&from.gradient);
        let verdict = if is_sound { model.step(run, &from, sigma, None)? } else { None };
        let is_at_rest = momentum.weight == 0.0;
        if is_at_rest && is_sound && verdict.is_none() || sigma > LARGEST_LIPSCHITZ {
            return Err(run.evaluator.dead_end());
        }
        let passes = verdict.is_some()
            && has_gradient(run, &mut model.trial)?
            && -dot(&model.trial.gradient, &model.step)
                >= norm(&model.trial.gradient).powf(1.5) / (2.0 * sigma).sqrt();
        let gains = |decrease: f64| {
            if is_at_rest { decrease > 0.0 } else { model.trial.total <= point.total }
        };
        let accepted = passes && verdict.is_some_and(|verdict| gains(verdict.decrease));
        if accepted {
            point.copy_from(&model.trial);
            add_scaled(&mut momentum.slope, a, &point.gradient);
            momentum.weight += a;
        } else if passes || verdict.is_none() {
            // The momentum has carried the run uphill, or out of the domain.
            momentum = Momentum::at_rest(&point.x);
        }
        run.record(point, StepRecord { regularization: sigma, length: model.length(), accepted })?;
        (sigma, age) = (
            if accepted { (0.5 * sigma).max(1.0 / LARGEST_LIPSCHITZ) } else { 2.0 * sigma },
            age + 1,
        );
    }
    Ok(())
}
