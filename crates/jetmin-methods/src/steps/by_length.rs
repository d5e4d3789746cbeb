//! One trial for each step: judge it, go further if that pays, and adapt the target length.

use super::lengthen::{Wall, extrapolate};
use super::search::{Search, StepRule};
use crate::models::{Blame, LengthRules, Lengthening, Proposal, Resize, Rise, Trial};
use crate::run::{Outcome, Verdict};
use jetmin_tensor::vector::{dot, norm};

/// The share of its promise that a step must gain. Little, since a rejection gains nothing at all.
const ACCEPTED: f64 = 0.01;
/// The least that a rejected step keeps. Less believes the cubic fit further from its data.
const DEEPEST_CUT: f64 = 0.1;
/// What a step keeps that left the function's domain, where there is nothing to fit.
const BLIND_CUT: f64 = 0.2;

pub(super) struct ByLength {
    rules: LengthRules,
    wall: Wall,
}

impl ByLength {
    pub fn new(rules: LengthRules) -> Self {
        Self { rules, wall: Wall::default() }
    }

    /// The value may rise for a while, as long as it stays below the recent ones.
    fn is_acceptable(&self, search: &Search, verdict: Verdict, predicted: f64) -> bool {
        let allowance = match self.rules.rise {
            Rise::Never => 0.0,
            Rise::ToRecentValues => search.headroom(),
            Rise::WithinPromise => search.headroom().min(predicted),
        };
        let below_recent = allowance + verdict.decrease >= ACCEPTED * predicted && predicted > 0.0;
        verdict.ratio >= ACCEPTED || below_recent && !verdict.drowned
    }

    /// Shortens the step to the minimiser of a cubic through what is known along it.
    fn shrink(&self, search: &mut Search, proposal: Proposal, rise: f64, length: f64) {
        let Search { run, center, trial, step, .. } = &*search;
        let setup = run.setup;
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
        let fitted = self.rules.mildest_cut.min(best.max(DEEPEST_CUT));
        let fraction = if rise.is_finite() { fitted } else { BLIND_CUT };
        search.set_length(fraction * length);
        if setup.composite.is_trivial() && setup.users_solver.is_none() {
            search.shortened =
                search.model.shorten(search.center, proposal, fraction, &mut search.step);
        }
    }
}

impl StepRule for ByLength {
    fn take(&mut self, search: &mut Search, proposal: Proposal) -> Outcome<()> {
        if !search.run.evaluator.visit(search.center, &search.step, &mut search.trial)? {
            return Err(search.run.evaluator.dead_end());
        }
        let (predicted, length) = (proposal.predicted, search.length_of(&search.step));
        let plain_length = norm(&search.step);
        let verdict = search.run.judge(search.center, &mut search.trial, predicted)?;
        let mut accepted = self.is_acceptable(search, verdict, predicted);
        let tame = |most: f64| -verdict.decrease < most * predicted;
        if accepted || self.rules.observed_rise.is_some_and(tame) {
            accepted &= search.model.observe_trial(search.run, search.center, &mut search.trial)?;
        }
        if accepted {
            match self.rules.lengthening {
                Lengthening::Quartic => extrapolate(search, verdict)?,
                Lengthening::Leaps => self.wall.descend(search, length)?,
            }
            accepted = search.model.move_to(search.run, Some(search.center), &search.trial)?;
        }
        let before = search.length();
        if accepted {
            search.set_length(match (self.rules.resize)(verdict.ratio) {
                Resize::AtLeast(factor) => search.length().max(factor * length),
                Resize::To(factor) => factor * length,
                Resize::Keep => search.length(),
            });
            search.accept();
        } else {
            self.shrink(search, proposal, -verdict.decrease, length);
        }
        let trial = Trial { ratio: verdict.ratio };
        if search.model.after_trial(search.run, search.center, trial)? == Blame::Model {
            search.set_length(before);
        }
        search.record(proposal, plain_length, accepted)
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
            |search| {
                let before = search.length();
                step(search);
                assert_eq!(search.center.x, [3.0]);
                search.propose().unwrap();
                assert!((-0.31 * before..-0.09 * before).contains(&search.step[0]));
            },
        );
    }

    #[test]
    fn a_secant_model_learns_from_a_rejected_step() {
        on(
            Strategy::QuasiNewton,
            |x| (x[0] - 9.0).powi(2),
            &[10.0],
            |search| {
                step(search);
                assert_eq!(search.center.x, [10.0]);
                step(search);
                assert_near(&search.center.x, &[9.0], 1e-12);
            },
        );
    }

    #[test]
    fn the_value_may_rise_only_as_far_as_the_rules_allow() {
        for (strategy, most) in [(Strategy::DenseHessian, 3.0), (Strategy::QuasiNewton, 1.0)] {
            on(strategy, quadratic, &[2.0; 3], |search| {
                let crate::models::Stepping::ByLength(rules) = search.model.stepping() else {
                    panic!()
                };
                search.forget_recent(search.center.total + 3.0);
                let allows = |rise: f64| {
                    let verdict = Verdict { decrease: -rise, ratio: -rise, drowned: false };
                    ByLength::new(rules).is_acceptable(search, verdict, 1.0)
                };
                assert!(allows(0.9 * most) && !allows(most));
            });
        }
    }
}
