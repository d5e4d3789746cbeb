//! A search along each step, for a model whose move costs many evaluations while a point costs one.

use super::bracket::{Bracket, Candidate, Sample};
use super::search::{Search, StepRule};
use super::stage::Slope;
use crate::measure::mispredicted;
use crate::run::{Outcome, Point, Run, SIGNIFICANT, Stall};
use jetmin_tensor::vector::{dot, norm, set_scaled};
use std::mem::swap;

/// The next radius is `GROWTH` times the step taken, and at least `KEPT` of the last radius.
/// More starts the next search further out.
const GROWTH: f64 = 2.0;
const KEPT: f64 = 0.5;
/// The same after a step to a point with no gradient. Less is refused less often.
const CUT: f64 = 0.3;
/// The share of the slope's promise that a point must gain: Armijo's usual, which refuses few.
const SUFFICIENT: f64 = 1e-4;
/// A step that gains under this share has the gradient tested, at one evaluation.
const POOR: f64 = 0.1;
/// So does a second miss that rises by under this many times the promise, where the curvature
/// cannot be to blame.
const MILD_RISE: f64 = 2.0;
/// Forward differences are given up if they mispredict that probe by this share.
const MISPREDICTED: f64 = 0.2;
/// A miss keeps between these shares of its length: the parabola's vertex, within reason.
const DEEPEST_CUT: f64 = 0.03;
const MILDEST_CUT: f64 = 0.5;
const MOST_MISSES: usize = 60;
/// Backtracking ends at these shares of each variable, on a rough gradient and on a better one. A
/// step that short would have gained unless the gradient is wrong.
const SHORTEST_IF_ROUGH: f64 = 1e-8;
const SHORTEST: f64 = 1e-11;
/// A further point must promise this share of the gain so far, over n. Less spends more points to
/// save gradients.
const WORTH_A_POINT: f64 = 0.02;
const MOST_REFINEMENTS: usize = 8;

#[derive(Default)]
pub(super) struct LineSearch {
    multiple: Vec<f64>,
}

impl StepRule for LineSearch {
    fn take(&mut self, search: &mut Search, run: &mut Run, center: &mut Point) -> Outcome<()> {
        let composite = run.setup.composite;
        run.evaluator.frame.land(&center.x, &search.step, &mut search.trial.x);
        let slope =
            dot(&center.gradient, &search.step) + composite.change(&center.x, &search.trial.x);
        let Some(mut bracket) = self.backtrack(search, run, center, slope)? else {
            return Err(run.evaluator.dead_end());
        };
        self.refine(search, run, center, &mut bracket)?;

        let length = bracket.best.at * run.evaluator.frame.length(&search.step);
        let accepted = search.observe(run, center)? && search.accept(run, center)?;
        search.set_radius(if accepted {
            (GROWTH * length).max(KEPT * search.radius())
        } else {
            CUT * length
        });
        search.record(run, center, bracket.best.at * norm(&search.step), accepted)?;
        let poor = bracket.best.change > POOR * bracket.best.at * slope;
        if accepted && poor && has_wrong_gradient(search, run, center)? {
            return Err(Stall::Rounding.into());
        }
        Ok(())
    }
}

/// After a poor step, tests forward differences with one more probe.
fn has_wrong_gradient(search: &mut Search, run: &mut Run, center: &Point) -> Outcome<bool> {
    Ok(search.slope(run) == Slope::Biased
        && mispredicted(run, center, &center.gradient, &mut search.rival)? > MISPREDICTED)
}

impl LineSearch {
    /// Evaluates a multiple of the step as the rival; `None` if it does not move.
    fn sample(
        &mut self,
        search: &mut Search,
        run: &mut Run,
        center: &Point,
        at: f64,
    ) -> Outcome<Option<Sample>> {
        let Search { step, rival, .. } = search;
        let composite = run.setup.composite;
        self.multiple.resize(step.len(), 0.0);
        set_scaled(&mut self.multiple, at, step);
        if at > 1.0 && composite.has_penalty() {
            composite.confine(&center.x, &center.gradient, &mut self.multiple);
        }
        run.open_bounds.hold_back(&run.evaluator.frame, center, &mut self.multiple);
        if !run.evaluator.visit(center, &self.multiple, rival)? {
            return Ok(None);
        }
        let finite = run.evaluator.note_domain(rival);
        let penalty = if finite { composite.change(&center.x, &rival.x) } else { 0.0 };
        Ok(Some(Sample { at, change: rival.value - center.value + penalty }))
    }

    /// Shortens the step until the value falls, and makes that point the trial.
    fn backtrack(
        &mut self,
        search: &mut Search,
        run: &mut Run,
        center: &Point,
        slope: f64,
    ) -> Outcome<Option<Bracket>> {
        let (mut at, mut above) = (1.0, None);
        let projection = run.evaluator.frame.rounding(&center.x, &center.gradient);
        let noise = SIGNIFICANT * (run.noise.at(center.total) + projection);
        let rough = search.slope(run) == Slope::Biased;
        let shortest = if rough { SHORTEST_IF_ROUGH } else { SHORTEST };
        for misses in 0..MOST_MISSES {
            // A gain below the noise cannot be seen. An accurate gradient is believed instead.
            let drowned = -slope * at < noise;
            let believed = misses == 0 && drowned && search.trust_unseen_step(run);
            let tiny = run.scales.is_negligible(&center.x, &search.step, shortest / at);
            if !(slope < 0.0 || believed) || misses > 0 && (drowned || tiny) {
                break;
            }
            let Some(sample) = self.sample(search, run, center, at)? else { break };
            if sample.change.is_infinite() && search.backs_off(run, center, &search.rival.x.clone())
            {
                return self.backtrack(
                    search,
                    run,
                    center,
                    dot(&center.gradient, &search.step).max(slope),
                );
            }
            if sample.change <= SUFFICIENT * at * slope && sample.change < 0.0 && !drowned
                || believed && sample.change <= noise
            {
                swap(&mut search.trial, &mut search.rival);
                return Ok(Some(Bracket::new(slope, sample, above)));
            }
            let mild = sample.change < -MILD_RISE * slope * at;
            if misses > 0 && mild && has_wrong_gradient(search, run, center)? {
                break;
            }
            above = Some(sample);
            let vertex = -0.5 * slope * at / (sample.change - slope * at);
            at *= if vertex > DEEPEST_CUT { vertex.min(MILDEST_CUT) } else { DEEPEST_CUT };
        }
        Ok(None)
    }

    /// Follows parabolas while they promise enough, and makes the lowest point the trial.
    fn refine(
        &mut self,
        search: &mut Search,
        run: &mut Run,
        center: &Point,
        bracket: &mut Bracket,
    ) -> Outcome<()> {
        let (composite, n) = (run.setup.composite, search.step.len());
        // A step that ends on a kink or a bound must not be pulled back off it.
        let on_edge = |i: usize| search.step[i] != 0.0 && composite.is_edge(i, search.trial.x[i]);
        let landed = !composite.is_trivial() && (0..n).any(on_edge);
        let room = search.room(run).max(1.0);
        let share = WORTH_A_POINT / n as f64;
        let noise = SIGNIFICANT * run.noise.at(search.trial.total);
        for _ in 0..if composite.is_separable() { MOST_REFINEMENTS } else { 0 } {
            let Candidate { at, gain } = bracket.next();
            if !(gain > noise - share * bracket.best.change) || landed && at < 1.0 || at > room {
                break;
            }
            let Some(sample) = self.sample(search, run, center, at)? else { break };
            if bracket.add(sample) {
                swap(&mut search.trial, &mut search.rival);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::Strategy;
    use crate::fixture::*;

    #[test]
    fn one_search_reaches_the_minimiser_of_a_parabola_near_or_far() {
        for minimiser in [9.5, 1.0] {
            on(
                Strategy::Values,
                |x| (x[0] - minimiser).powi(2),
                &[10.0],
                |begun| {
                    begun.step();
                    assert_near(&begun.at.x, &[minimiser], 1e-5);
                    assert_eq!(points(begun.run), 5);
                },
            );
        }
    }

    #[test]
    fn it_backs_out_of_a_region_with_no_values() {
        on(
            Strategy::Values,
            |x| x[0] - (x[0] - 8.0).ln(),
            &[10.0],
            |begun| {
                begun.step();
                assert!((8.5..9.95).contains(&begun.at.x[0]));
            },
        );
    }
}
