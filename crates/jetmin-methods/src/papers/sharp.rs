//! Steps 1 and 2 of the sharp paper's Algorithm 2.1. For q = 2 without constraints δ stays 1 and φ
//! is a trust-region problem, which is its Algorithm 4.1.

use crate::run::{Outcome, Point, Run};
use crate::settings::rising;
use crate::{Arp, Curvature, Optimality};
use jetmin_subproblem::{Measure, Model, SubproblemSolver, chi};
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::{add_scaled, dot, norm};

/// The slow function of section 5 meets (2.12) with equality, which rounding must not undo.
const EQUALITY: f64 = 1.0 + 1e-12;
/// Step 2 restarts its solver at most this often, which trades time in the subproblem for a larger δ.
const MOST_RESTARTS: usize = 20;
/// The halvings of δ tried for a termination in Step 2. More find a test that holds more often.
const HALVINGS: usize = 40;
/// The relative rounding allowed for in φ, in the model's value, and between two such values.
const MEASURE_ROUNDING: f64 = 1e-13;
const MODEL_ROUNDING: f64 = 1e-14;
const COMPARISON_ROUNDING: f64 = 1e-12;

#[derive(Clone)]
pub(super) struct Sharp {
    arp: Arp,
    /// q.
    order: usize,
    /// δₖ.
    radius: f64,
    /// δₛ, which becomes δₖ if the step is accepted.
    step_radius: f64,
}

pub(super) struct StepSearch<'a> {
    pub model: &'a Model<'a>,
    pub solver: &'a mut dyn SubproblemSolver,
    pub point: &'a Point,
    pub step: &'a mut [f64],
}

impl Sharp {
    pub fn new(arp: Arp, order: usize) -> Self {
        Self { arp, order, radius: arp.optimality_radius, step_radius: 1.0 }
    }

    pub fn accept(&mut self) {
        self.radius = self.step_radius;
    }

    /// Step 1.
    pub fn terminates(&self, run: &mut Run, point: &Point, taylor: &Taylor) -> bool {
        self.meets_test(run, point, taylor, self.radius)
    }

    /// (2.12) at this radius. If it holds, it goes into the report.
    fn meets_test(&self, run: &mut Run, point: &Point, taylor: &Taylor, delta: f64) -> bool {
        self.orders().all(|order| Self::holds_at(order, run, point, taylor, delta))
    }

    /// The orders that are tested, from the lowest.
    fn orders(&self) -> std::ops::RangeInclusive<usize> {
        (if self.arp.every_order { 1 } else { self.order })..=self.order
    }

    fn holds_at(order: usize, run: &mut Run, point: &Point, taylor: &Taylor, delta: f64) -> bool {
        let epsilon = run.stationarity.epsilon();
        let threshold = EQUALITY * epsilon * chi(order, delta);
        let phi = Measure::against(
            threshold,
            &taylor.truncated(order),
            delta,
            run.setup.composite,
            &point.x,
        );
        if phi.decrease > threshold {
            return false;
        }
        let bound = phi.upper_bound().filter(|&bound| bound <= threshold);
        let certified = bound.is_some();
        run.findings.optimality = Some(Optimality {
            order,
            epsilon,
            delta,
            phi: bound.unwrap_or(phi.decrease),
            certified,
        });
        run.findings.curvature = match order {
            1 => Curvature::Unchecked,
            _ if certified => Curvature::Checked,
            _ => Curvature::Sampled,
        };
        true
    }

    /// Step 2, from the solver's local minimiser of the model. Where that fails the inner tests,
    /// the step that attains φ shows the way down, and the solver starts again from there. Returns
    /// false if the model has no step that lowers it, and (2.12) holds for some δ (Lemma 2.6). If
    /// rounding leaves neither, the run has stalled.
    pub fn complete_step(
        &mut self,
        run: &mut Run,
        taylor: &Taylor,
        mut search: StepSearch,
    ) -> Outcome<bool> {
        let Arp { order: p, long_step, inner_accuracy: theta, .. } = self.arp;
        let (q, beta) = (self.order, self.arp.beta());
        let gap = (p - q) as f64 + beta;
        let mut end = search.point.x.clone();
        let (mut delta, mut restarts) = (1.0, 0);
        // A smaller δ would be lost in the rounding of the step.
        while delta > f64::EPSILON * norm(search.step).clamp(f64::EPSILON, 1.0) {
            self.step_radius = delta;
            let lowers = lowers(&search, search.step);
            let length = norm(search.step);
            // (2.18) and (2.19).
            if lowers && length >= long_step * run.stationarity.epsilon().powf(1.0 / gap) {
                self.step_radius = 1.0;
                return Ok(true);
            }
            if !lowers {
                search.step.fill(0.0);
            }
            run.setup.composite.land(&search.point.x, search.step, &mut end);
            let Some(expansion) = search.model.expand(search.step, q) else { return Ok(true) };
            // A step too short for the test to be computed can only be judged by the function.
            let curvature = if p >= 2 { taylor.derivative(2).frobenius_norm() } else { 0.0 };
            let projected = if run.setup.composite.is_trivial() {
                0.0
            } else {
                run.setup.composite.rounding(&end, &search.point.gradient)
            };
            let rounding =
                MEASURE_ROUNDING * (norm(&search.point.gradient) + curvature * length) * delta
                    + projected;
            // (2.20), or (4.5).
            let failure = |order: usize| {
                let allowed = theta * length.powf((p - order) as f64 + beta)
                    / rising(p - order, beta)
                    * chi(order, delta);
                let threshold = if lowers { allowed } else { 0.0 };
                let phi = Measure::estimate(
                    threshold,
                    &expansion.truncated(order),
                    delta,
                    run.setup.composite,
                    &end,
                );
                (!(lowers && phi.decrease <= threshold + rounding)).then_some(phi)
            };
            let Some(phi) = self.orders().rev().find_map(failure) else { return Ok(true) };
            if restarts < MOST_RESTARTS && phi.decrease > 0.0 && restart(&mut search, &phi.step) {
                (delta, restarts) = (1.0, restarts + 1);
            } else {
                delta *= 0.5;
            }
        }

        let point = search.point;
        let mut radii =
            std::iter::successors(Some(self.radius), |delta| Some(0.5 * delta)).take(HALVINGS);
        let holds = run.is_stationary(point, None)
            && radii.any(|delta| self.meets_test(run, point, taylor, delta));
        if holds { Ok(false) } else { Err(run.evaluator.dead_end()) }
    }
}

/// (2.18), by more than the rounding in x and in the model's terms.
fn lowers(search: &StepSearch, step: &[f64]) -> bool {
    let (value, decrease) = (search.model.value(step), search.model.decrease(step));
    let moves = search.point.x.iter().zip(step).any(|(x, s)| x + s != *x);
    moves && value < -MODEL_ROUNDING * (decrease.abs() + dot(search.model.slope(), step).abs())
}

/// Moves the step by `change` if that lowers the model, and lets the solver go on from there.
fn restart(search: &mut StepSearch, change: &[f64]) -> bool {
    let mut moved = search.step.to_vec();
    add_scaled(&mut moved, 1.0, change);
    let current = search.model.value(search.step);
    let better = lowers(search, &moved)
        && search.model.value(&moved) < current * (1.0 + COMPARISON_ROUNDING);
    if better {
        search.step.copy_from_slice(&moved);
        search.solver.solve(search.model, search.step);
    }
    better
}
