//! The fallback that gives the default method the lazy cubic method's worst-case bound.

use super::Search;
use crate::Status;
use crate::lazy::{CubicSteps, Ending, Round};
use crate::run::Point;

/// Above this size a dense Hessian costs too much, and the guard is off.
const LARGEST: usize = 200;

/// Progress is counted over windows of O(n) steps.
pub(super) struct Guard {
    steps: usize,
    /// The lowest value and the smallest gradient norm, at the start of the window.
    value: f64,
    norm: f64,
    smallest_norm: f64,
    /// τ, and its floor τ₀.
    lipschitz: f64,
    first_lipschitz: f64,
}

impl Guard {
    pub fn new(start: &Point) -> Self {
        let norm = start.gradient_norm.unwrap_or(0.0);
        Self {
            steps: 0,
            value: start.total,
            norm,
            smallest_norm: norm,
            lipschitz: 1.0,
            first_lipschitz: 1.0,
        }
    }

    /// Sets τ₀ in the units of the problem.
    pub fn set_scale(&mut self, start: &Point, radius: f64) {
        let scale = start.gradient_norm.unwrap_or(0.0) / (radius * radius);
        self.first_lipschitz = if scale.is_normal() { scale } else { 1.0 };
        self.lipschitz = self.first_lipschitz;
    }
}

impl Search<'_, '_> {
    /// A window passes if it halves the smallest gradient norm γ, or gains what m lazy steps are
    /// sure to gain with ε = γ/2. One that fails is followed by those steps, from the best point.
    pub(super) fn guard_progress(&mut self) -> Result<(), Status> {
        let (guard, n) = (&mut self.guard, self.step.len());
        guard.smallest_norm =
            guard.smallest_norm.min(self.point.gradient_norm.unwrap_or(f64::INFINITY));
        guard.steps += 1;
        if n > LARGEST || guard.steps < 30 + 2 * n {
            return Ok(());
        }
        let reuse = self.run.free_count();
        let round = Round {
            lipschitz: guard.lipschitz,
            reuse,
            epsilon: 0.5 * guard.smallest_norm,
            last: false,
        };
        let lowest = self.run.gateway.best().total;
        let passed = guard.smallest_norm <= 0.5 * guard.norm
            || guard.value - lowest >= reuse as f64 * round.progress();
        (guard.steps, guard.value, guard.norm) = (0, lowest, guard.smallest_norm);
        if passed || self.run.settings.require_memory(crate::arp::dense_bytes(2, n)).is_err() {
            return Ok(());
        }
        tracing::debug!(target: "jetmin", lipschitz = round.lipschitz, "progress stalled; taking lazy cubic steps");
        if lowest < self.point.total - self.run.rounding(lowest) {
            self.point.move_to_best(self.run.gateway.best());
            self.arrive()?;
        }
        let mut steps = CubicSteps::new(self.run, n);
        let ending = steps.run(self.run, self.point, round);
        // Steps too short to move are one more halt: the bold steps may still get on.
        let ending = match ending {
            Err(Status::RoundingLimit) => Ending::Halt,
            ending => ending?,
        };
        self.arrive()?;
        let guard = &mut self.guard;
        guard.lipschitz = match ending {
            Ending::Halt => (2.0 * guard.lipschitz).min(1e200),
            Ending::Success | Ending::Solution => {
                (0.5 * guard.lipschitz).max(guard.first_lipschitz)
            }
        };
        guard.smallest_norm =
            guard.smallest_norm.min(self.point.gradient_norm.unwrap_or(f64::INFINITY));
        (guard.value, guard.norm) = (self.run.gateway.best().total, guard.smallest_norm);
        Ok(())
    }
}
