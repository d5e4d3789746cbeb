//! Algorithm 1 of Doikov and Grapiglia's tensor paper: a series of steps on one estimate of the top derivative.

use super::lattice;
use super::lazy::{LARGEST_LIPSCHITZ, LazyModel, SeriesEnd, allowance, gradient_by_step};
use super::secant::Secant;
use crate::LazyTensor;
use crate::measure::confirm_gradient;
use crate::run::{FORWARD_FLOOR, Outcome, Point, Run, Stall, StepRecord, Verdict, rounding};
use jetmin_oracle::Request;
use jetmin_tensor::vector::set_difference;
use jetmin_tensor::{SymmetricTensor, Taylor, factorial};

/// Between refreshes, σ is divided by `BOLDER` after a step with a ρ of `GOOD`, and grows by at least that,
/// and at most `MOST_GROWTH`, after a failure. More finds the scale sooner, and overshoots it.
const BOLDER: f64 = 4.0;
const GOOD: f64 = 0.5;
const MOST_GROWTH: f64 = 100.0;

/// A refresh follows when failures outnumber successes by m and this many. More trusts a poor tensor longer.
const SPARE_FAILURES: usize = 3;

/// A failure with a ρ below this teaches the tensor nothing. Less learns from further afield.
const WILD: f64 = -10.0;

/// Algorithm 1, with the estimate that comes before it.
pub(super) struct TensorSteps {
    model: LazyModel,
    /// xₜ. The caller's point is x̃ₜ, the lowest so far.
    current: Point,
    pub reuse: usize,
    /// The highest order that the function is asked for.
    supplied: usize,
    /// Whether the model's exact derivatives are those at the caller's point.
    loaded: bool,
    secant: Option<Secant>,
}

impl TensorSteps {
    pub fn new(lazy: LazyTensor, run: &Run) -> Self {
        let (p, n) = (lazy.order, run.setup.dimension);
        Self {
            model: LazyModel::new(p, Taylor::zeros(p, n), run.setup.solver()),
            current: Point::new(n),
            reuse: lazy.reuse.unwrap_or((p - 1) * run.setup.free_count() + 1),
            supplied: lazy.supplied_order(),
            loaded: false,
            secant: None,
        }
    }

    /// Makes the present top derivative the one that later steps carry on from, if they are to.
    pub fn follow(&mut self, lazy: LazyTensor, lipschitz: f64) {
        let top = self.model.taylor.derivative(lazy.order);
        self.secant = (lazy.secant || lazy.carry_on).then(|| Secant::new(top, lipschitz, lazy));
    }

    fn hessian(&self) -> Option<&SymmetricTensor> {
        (self.model.taylor.degree() >= 2 && self.model.revision > 0)
            .then(|| self.model.taylor.derivative(2))
    }

    pub fn is_solution(&self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        Ok(run.is_stationary(point, self.hessian())
            && (self.supplied > 0 || confirm_gradient(run, point, run.stationarity.epsilon())?))
    }

    /// ε^((p+1)/p) / (3σ)^(1/p), the part that (43) and (49) share.
    fn unit(&self, epsilon: f64, sigma: f64) -> f64 {
        epsilon * (epsilon / (3.0 * sigma)).powf(1.0 / self.model.taylor.degree() as f64)
    }

    /// Sets the model's exact derivatives at `point`.
    fn load(&mut self, run: &mut Run, point: &mut Point) -> Outcome<()> {
        let p = self.model.taylor.degree();
        self.model.revision += 1;
        if p > 1
            && !self.loaded
            && !lattice::fetch(run, point, self.supplied, &mut self.model.taylor)?
        {
            return Err(run.evaluator.dead_end());
        }
        self.loaded = true;
        Ok(())
    }

    /// The decrease that (43) asks of each step, with the denominator 2⁶·3^(1/p)·σ^(1/p)·(p + 1)!.
    fn progress(&self, run: &Run, sigma: f64) -> f64 {
        self.unit(run.stationarity.epsilon(), sigma)
            / (64.0 * factorial(self.model.taylor.degree() + 1))
    }

    /// Moves the model's exact derivatives from the current point to the trial, and says whether they are finite.
    fn follow_trial(&mut self, run: &mut Run) -> Outcome<bool> {
        let LazyModel { taylor, trial, revision, step, .. } = &mut self.model;
        let p = taylor.degree();
        let below = self.secant.as_ref().map(|_| taylor.derivative(p - 1).clone());
        self.loaded = false;
        *revision += u64::from(p > 2 || below.is_some());
        let finite = lattice::fetch(run, trial, self.supplied, taylor)?;
        if let (Some(secant), Some(below), true) = (&mut self.secant, below, finite) {
            let mut change = taylor.derivative(p - 1).clone();
            change.add_scaled(-1.0, &below);
            set_difference(step, &trial.x, &self.current.x);
            secant.update(step, change, taylor.derivative_mut(p));
        }
        Ok(finite)
    }

    /// With secant updates, goes on from a series without a refresh, for as long as the steps gain what
    /// (43) asks at that series' σ, on average. Says whether it found a solution.
    pub fn carry_on(&mut self, run: &mut Run, point: &mut Point, mut sigma: f64) -> Outcome<bool> {
        let (p, progress) = (self.model.taylor.degree(), self.progress(run, sigma));
        let Some(secant) = &mut self.secant else { return Ok(false) };
        secant.release(self.model.taylor.derivative_mut(p));
        let (most, mut failures) = (self.reuse + SPARE_FAILURES, 0);
        while failures < most {
            self.load(run, point)?;
            self.current.copy_from(point);
            let Some(Verdict { decrease, ratio, .. }) = self.model.step(run, point, sigma, None)?
            else {
                break;
            };
            let accepted = ratio > WILD
                && self.follow_trial(run)?
                && decrease + allowance(run, point) >= progress;
            if accepted {
                point.copy_from(&self.model.trial);
                self.loaded = true;
            }
            run.record(
                point,
                StepRecord { regularization: sigma, length: self.model.length(), accepted },
            )?;
            if accepted && self.is_solution(run, point)? {
                return Ok(true);
            }
            failures = if accepted { failures.saturating_sub(1) } else { failures + 1 };
            sigma = match ratio {
                _ if !accepted => {
                    // The σ whose term is the whole error of the step.
                    let fitting = factorial(p + 1) * (decrease / ratio - decrease)
                        / self.model.length().powi(p as i32 + 1);
                    (BOLDER * sigma).max(fitting.min(MOST_GROWTH * sigma))
                }
                GOOD.. => (sigma / BOLDER).max(1.0 / LARGEST_LIPSCHITZ),
                _ => sigma,
            };
        }
        Ok(false)
    }

    /// Sets the model's derivatives at `point`, the top one by differences.
    pub fn estimate(&mut self, run: &mut Run, point: &mut Point, sigma: f64) -> Outcome<bool> {
        let p = self.model.taylor.degree();
        let inside = self.unit(run.stationarity.epsilon(), sigma)
            / (128.0 * sigma * (8.0 * (p + 1) as f64).powi(p as i32));
        let h = 4.0 / (run.setup.free_count() as f64).sqrt() * inside.powf(1.0 / (p + 1) as f64);
        self.load(run, point)?;
        let taylor = &mut self.model.taylor;
        if self.supplied + 1 < p {
            return lattice::estimate(run, point, self.supplied, p, h, taylor);
        }
        run.set_steps(&point.x, h, FORWARD_FLOOR);
        // At the floor, a forward difference errs by the curvature times the step. Once that could
        // be the whole gradient, only central differences can go on.
        let bias = sigma * jetmin_tensor::vector::norm(&run.evaluator.steps);
        if p == 1
            && point.gradient_norm.or(self.current.gradient_norm).is_some_and(|norm| norm <= bias)
            && run.evaluator.steps.iter().any(|&step| step > h)
        {
            return gradient_by_step(run, point, h);
        }
        taylor.derivative_mut(0).as_mut_slice()[0] = point.value;
        let base = taylor.derivative(p - 1).as_slice().to_vec();
        let finite = run.evaluator.difference(&point.x, &base, taylor.derivative_mut(p))?;
        if p > 1 {
            return Ok(run.evaluator.screen(finite, Request::Derivative(p - 1)));
        }
        point.gradient.copy_from_slice(taylor.derivative(1).as_slice());
        if finite && run.evaluator.adopt_gradient(point) {
            Ok(true)
        } else {
            Err(Stall::Domain.into())
        }
    }

    pub fn run(&mut self, run: &mut Run, lowest: &mut Point, sigma: f64) -> Outcome<SeriesEnd> {
        let p = self.model.taylor.degree();
        let progress = self.progress(run, sigma);
        // Step 0.
        self.current.copy_from(lowest);
        self.model.taylor.derivative_mut(1).as_mut_slice().copy_from_slice(&lowest.gradient);
        let (mut gained, mut most_gained) = (0.0, 0.0);
        // Step 1.
        for taken in 1..=self.reuse {
            // Step 2.
            let Some(Verdict { decrease, .. }) =
                self.model.step(run, &self.current, sigma, None)?
            else {
                // The step gains nothing, which fails (43). From the start, a larger σ can do no better.
                return if taken > 1 { Ok(SeriesEnd::Halt) } else { Err(run.evaluator.dead_end()) };
            };
            let usable = decrease.is_finite() && (p == 1 || self.follow_trial(run)?);
            let mut solved = false;
            if usable {
                gained += decrease;
                let improved = gained + allowance(run, &self.current) >= most_gained;
                // Step 3. A flat spot that is higher than the lowest point is no solution.
                solved = p > 1
                    && gained + rounding(lowest.total) >= most_gained - allowance(run, lowest)
                    && run.is_stationary(&self.model.trial, self.hessian())
                    && (self.supplied > 0
                        || confirm_gradient(
                            run,
                            &mut self.model.trial,
                            run.stationarity.epsilon(),
                        )?);
                if improved || solved {
                    most_gained = gained.max(most_gained);
                    lowest.copy_from(&self.model.trial);
                    self.loaded = true;
                }
                if p == 1 {
                    // The estimate stands in for the gradient at every point of the series.
                    (self.current.value, self.current.total) =
                        (self.model.trial.value, self.model.trial.total);
                    self.current.x.copy_from_slice(&self.model.trial.x);
                } else {
                    std::mem::swap(&mut self.current, &mut self.model.trial);
                }
            }
            // Step 4.
            let accepted = solved
                || usable
                    && most_gained + allowance(run, lowest) >= progress * taken as f64
                    && (most_gained > 0.0 || decrease >= -allowance(run, lowest));
            let at = if accepted { &self.current } else { &*lowest };
            run.record(
                at,
                StepRecord { regularization: sigma, length: self.model.length(), accepted },
            )?;
            if solved || !accepted {
                return Ok(if solved { SeriesEnd::Solution } else { SeriesEnd::Halt });
            }
        }
        Ok(SeriesEnd::Success)
    }
}
