//! The fallback that gives the default method the lazy cubic method's worst-case bound.

use crate::papers::{CubicSteps, LARGEST_LIPSCHITZ, Round, SeriesEnd, dense_bytes};
use crate::run::{Outcome, Stall, Stop, rounding};
use crate::steps::Search;

/// Above this size a dense Hessian costs too much, and the guard is off.
const LARGEST: usize = 200;
/// A window has this many steps, and this many more for each variable. A longer one interrupts
/// the bold steps less, and has a larger constant in the bound.
const WINDOW: usize = 30;
const WINDOW_PER_VARIABLE: usize = 2;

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
    /// Sets τ₀ in the units of the problem.
    pub fn new(search: &Search) -> Self {
        let norm = search.center.gradient_norm.unwrap_or(0.0);
        let largest_unit =
            (0..search.step.len()).map(|i| search.run.evaluator.frame.unit(i)).fold(0.0, f64::max);
        let scale = norm / (largest_unit * search.length()).powi(2);
        let lipschitz = if scale.is_normal() { scale } else { 1.0 };
        let value = search.center.total;
        Self { steps: 0, value, norm, smallest_norm: norm, lipschitz, first_lipschitz: lipschitz }
    }

    /// A window passes if it halves the smallest gradient norm γ, or gains what m lazy steps are
    /// sure to gain with ε = γ/2. One that fails is followed by those steps, from the best point.
    pub fn after_step(&mut self, search: &mut Search) -> Outcome<()> {
        let (setup, n) = (search.run.setup, search.step.len());
        self.note_gradient(search);
        self.steps += 1;
        // The lazy steps take differences that would leave a constraint.
        if n > LARGEST
            || setup.composite.region().is_some()
            || self.steps < WINDOW + WINDOW_PER_VARIABLE * n
        {
            return Ok(());
        }
        let (reuse, epsilon) = (setup.free_count(), 0.5 * self.smallest_norm);
        let round = Round { lipschitz: self.lipschitz, reuse, epsilon, last: false };
        let lowest = search.run.evaluator.gateway.best().total;
        let passed = self.smallest_norm <= 0.5 * self.norm
            || self.value - lowest >= reuse as f64 * round.progress();
        self.open_window(search);
        if passed || setup.settings.require_memory(dense_bytes(2, n)).is_err() {
            return Ok(());
        }
        tracing::debug!(target: "jetmin", lipschitz = round.lipschitz, "progress stalled; taking lazy cubic steps");
        self.lipschitz = match fall_back(search, round)? {
            SeriesEnd::Halt => (2.0 * self.lipschitz).min(LARGEST_LIPSCHITZ),
            SeriesEnd::Success | SeriesEnd::Solution => {
                (0.5 * self.lipschitz).max(self.first_lipschitz)
            }
        };
        self.note_gradient(search);
        self.open_window(search);
        Ok(())
    }

    fn note_gradient(&mut self, search: &Search) {
        let norm = search.center.gradient_norm.unwrap_or(f64::INFINITY);
        self.smallest_norm = self.smallest_norm.min(norm);
    }

    fn open_window(&mut self, search: &Search) {
        let lowest = search.run.evaluator.gateway.best().total;
        (self.steps, self.value, self.norm) = (0, lowest, self.smallest_norm);
    }
}

/// One series of lazy cubic steps from the best point.
fn fall_back(search: &mut Search, round: Round) -> Outcome<SeriesEnd> {
    let best = search.run.evaluator.gateway.best();
    if best.total < search.center.total - rounding(best.total) {
        search.center.move_to_best(best);
        search.arrive()?;
    }
    let mut steps = CubicSteps::new(search.run, search.step.len());
    let end = match steps.run(search.run, search.center, round) {
        // Steps too short to move are one more halt: the bold steps may still get on.
        Err(Stop::Stalled(Stall::Rounding)) => SeriesEnd::Halt,
        end => end?,
    };
    search.arrive().map(|()| end)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;

    #[test]
    fn a_window_without_progress_is_followed_by_lazy_steps() {
        on(Strategy::QuasiNewton, quadratic, &[2.0; 3], |search| {
            let mut guard = Guard::new(search);
            (1..WINDOW + 3 * WINDOW_PER_VARIABLE).for_each(|_| guard.after_step(search).unwrap());
            assert_eq!(points(search), 1);
            guard.after_step(search).unwrap();
            assert!(search.center.value < 7.0 && points(search) <= 1 + 2 * 3);
        });
    }
}
