//! One trial for each step: judge it, go further if that pays, and adapt the trust radius.

use super::lengthen::{Wall, extrapolate};
use super::search::{Search, StepRule};
use super::stage::Slope;
use crate::models::{Blame, Rejected, Resize, Rise, Walls};
use crate::run::{Outcome, Point, Run, Stall, Verdict};
use jetmin_tensor::vector::{dot, norm};

/// The share of its promise that a step must gain. Little, since a rejection gains nothing at all.
const ACCEPTED: f64 = 0.01;
/// The least that a rejected step keeps. Less believes the cubic fit further from its data.
const DEEPEST_CUT: f64 = 0.1;
/// What a step keeps that left the function's domain, where there is nothing to fit.
const BLIND_CUT: f64 = 0.2;
/// A gradient by differences is in doubt once this many steps in a row have failed. Fewer measure the
/// noise oftener.
const DOUBTED: usize = 8;

/// A model may take the blame for this many rejections in a row. One that learns nothing from them would otherwise
/// propose the same step for ever.
const EXCUSED: usize = 6;

#[derive(Default)]
pub(super) struct TrustRegion {
    wall: Wall,
    failures: usize,
}

/// The value may rise for a while, as long as it stays below the recent ones.
fn is_acceptable(rise: Rise, headroom: f64, verdict: Verdict, predicted: f64) -> bool {
    let allowance = match rise {
        Rise::Never => 0.0,
        Rise::ToRecentValues => headroom,
        Rise::WithinPromise => headroom.min(predicted),
    };
    let below_recent = allowance + verdict.decrease >= ACCEPTED * predicted && predicted > 0.0;
    verdict.ratio >= ACCEPTED || below_recent && !verdict.drowned
}

/// Shortens the step to the minimiser of a cubic through what is known along it.
fn shrink(search: &mut Search, run: &Run, center: &Point, rise: f64, length: f64) {
    let (Search { trial, step, proposal, .. }, setup) = (&*search, run.setup);
    let penalty = setup.composite.change(&center.x, &trial.x);
    let slope = dot(&center.gradient, step) + penalty;
    // φ(t) = slope·t + second·t² + third·t³.
    let second = match trial.gradient_norm {
        Some(_) => 3.0 * rise - 2.0 * slope - (dot(&trial.gradient, step) + penalty),
        None => -proposal.predicted - slope,
    };
    let third = rise - slope - second;
    let root = (second * second - 3.0 * third * slope).sqrt();
    let best =
        if second > 0.0 { -slope / (second + root) } else { (root - second) / (3.0 * third) };
    let fitted = search.rules.mildest_cut.min(best.max(DEEPEST_CUT));
    let fraction = if rise.is_finite() { fitted } else { BLIND_CUT };
    let is_plain = setup.composite.is_trivial() && setup.users_solver.is_none();
    search.rejected = is_plain.then_some(Rejected { proposal: *proposal, fraction });
    search.set_radius(fraction * length);
}

impl StepRule for TrustRegion {
    fn take(&mut self, search: &mut Search, run: &mut Run, center: &mut Point) -> Outcome<()> {
        if !run.evaluator.visit(center, &search.step, &mut search.trial)? {
            return Err(run.evaluator.dead_end());
        }
        if search.trial.total.is_infinite()
            && search.backs_off(run, center, &search.trial.x.clone())
        {
            return self.take(search, run, center);
        }
        let (rules, predicted) = (search.rules, search.proposal.predicted);
        let (length, plain_length) = (run.evaluator.frame.length(&search.step), norm(&search.step));
        let verdict = run.judge(center, &mut search.trial, predicted)?;
        // Where the values cannot tell, choosing by them would only pick the luckiest.
        let is_unseen = search.slope(run) != Slope::Supplied && verdict.drowned;
        let mut accepted = match is_unseen {
            true if search.trust_unseen_step(run) => true,
            true => return Err(Stall::Rounding.into()),
            false => is_acceptable(rules.rise, search.headroom(center), verdict, predicted),
        };
        if accepted || rules.observed_rise.is_some_and(|most| -verdict.decrease < most * predicted)
        {
            let is_finite = search.observe(run, center)?;
            // A square root has a value on its bound, but no slope.
            if !is_finite
                && search.slope(run) == Slope::Supplied
                && search.backs_off(run, center, &search.trial.x.clone())
            {
                return self.take(search, run, center);
            }
            accepted &= is_finite;
        }
        if accepted {
            extrapolate(search, run, center, verdict)?;
            if rules.walls == Walls::Leap {
                self.wall.descend(search, run, center, length)?;
            }
            accepted = search.accept(run, center)?;
        }
        let (before, ratio) = (search.radius(), if is_unseen { 1.0 } else { verdict.ratio });
        match (rules.resize)(ratio) {
            _ if !accepted => {
                shrink(search, run, center, -verdict.decrease, length.min(search.proposed_length))
            }
            Resize::AtLeast(factor) => search.set_radius(before.max(factor * length)),
            Resize::To(factor) => search.set_radius(factor * length),
            Resize::Keep => {}
        }
        if search.model.after_trial(run, center, ratio)? == Blame::Model && self.failures < EXCUSED
        {
            search.set_radius(before);
        }
        search.record(run, center, plain_length, accepted)?;
        self.failures = if accepted { 0 } else { self.failures + 1 };
        let is_doubted = self.failures == DOUBTED
            && search.slope(run) != Slope::Supplied
            && run.noise.is_unmeasured(center.value);
        if is_doubted { Err(Stall::Rounding.into()) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;

    #[test]
    fn a_rejected_step_stays_put_and_shortens_the_next() {
        on(
            Strategy::DenseHessian,
            |x| x[0].hypot(1.0),
            &[3.0],
            |begun| {
                let before = begun.propose()[0];
                begun.step();
                assert_eq!(begun.at.x, [3.0]);
                assert!((0.09..0.31).contains(&(begun.propose()[0] / before)));
            },
        );
    }

    #[test]
    fn a_secant_model_learns_from_a_rejected_step() {
        on(
            Strategy::QuasiNewton,
            |x| (x[0] - 9.0).powi(2),
            &[10.0],
            |begun| {
                begun.step();
                assert_eq!(begun.at.x, [10.0]);
                assert_near(&begun.propose(), &[-1.0], 1e-12);
            },
        );
    }

    #[test]
    fn the_value_may_rise_only_as_far_as_the_rules_allow() {
        for (rule, most) in [(Rise::ToRecentValues, 3.0), (Rise::WithinPromise, 1.0)] {
            let allows = |rise: f64| {
                is_acceptable(
                    rule,
                    3.0,
                    Verdict { decrease: -rise, ratio: -rise, drowned: false },
                    1.0,
                )
            };
            assert!(allows(0.9 * most) && !allows(most));
        }
    }
}
