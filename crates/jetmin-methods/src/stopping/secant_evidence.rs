//! Verification by the run's own steps, for a model that has only gradients to go by.

use super::accuracy::Test;
use super::trial::{Finding, OVERRULED, Reading, Shape, Trial};
use crate::Curvature;
use crate::measure::{self, HessianSource, Known, Secants, Shown};
use crate::run::{Level, Outcome, SIGNIFICANT, Sides};
use jetmin_tensor::vector::max_abs;

/// A variable is quiet unless its own Newton step is within this many times the accuracy.
const HELD: f64 = 100.0;
/// It is quiet anyway if it changes f by under this share, which may be all another variable's doing.
const FAINT: f64 = 1e-5;
/// One that changes f by under this share is hidden from the test of the slope, so its own step must be
/// within `OWN_STEP` times the accuracy.
const SLIGHT: f64 = 1e-3;
const OWN_STEP: f64 = 10.0;
/// Neither may be over this share of its resolution, which a step along a tail would reach.
const LONGEST_OWN_STEP: f64 = 1e-2;
/// Forward differences serve to the end if their bias moves the minimiser by this many times the accuracy.
const BIASED: f64 = 3.0;
/// A size that is only a guess may be too small by this factor.
const GUESSED: f64 = 10.0;
/// A run of fewer steps has had no time to magnify a slope along negative curvature, so it may leave far less of one.
/// More asks that of runs in which it costs a step.
const FEW_STEPS: usize = 12;
/// The quiet variables share at most this many probes.
const MOST_PROBES: usize = 4;

impl Trial<'_, '_> {
    /// A secant model's steps are their own test, in the variables that they have explored.
    pub fn read_secants(&mut self, known: &Known, unexplored: &[usize]) -> Outcome<Reading> {
        let (saddle_check, can_measure) =
            (self.run.setup.settings.saddle_check, self.can_measure(known));
        let reading = match self.tolerance {
            // A run that stops on a tolerance may not have come near enough for its steps to show anything.
            Some(test) if !test.passes() => return Ok(Reading::Found(Finding::NotYet)),
            Some(_) if can_measure && saddle_check != Some(false) => return Ok(Reading::Doubtful),
            Some(_) => Reading::Holds {
                influence: None,
                shape: Shape::Firm,
                curvature: Curvature::Unchecked,
            },
            None => match self.is_blurred(known) {
                true => Reading::Found(Finding::Blurred),
                false => self.read_trail(can_measure)?,
            },
        };
        let Reading::Holds { influence, shape, mut curvature } = reading else {
            return Ok(reading);
        };
        let mut unexplored = unexplored.to_vec();
        let is_inert = |i: usize| influence.as_ref().is_some_and(|all| self.is_inert(i, all[i]));
        unexplored.retain(|&i| self.face.free[i] && !is_inert(i));
        if saddle_check == Some(true) && !can_measure {
            if self.leaves_by_search(HessianSource::GradientDifferences)? {
                return Ok(Reading::Found(Finding::Lower));
            }
            curvature = self.searched();
        } else if curvature != Curvature::Checked
            && !unexplored.is_empty()
            && self.tolerance.is_none()
        {
            match self.face.only(&unexplored).filter(|part| part.count() < self.face.count()) {
                Some(part) if self.can_afford(known, part.count()) => {
                    if self.leaves_within(known, &part)? {
                        return Ok(Reading::Found(Finding::Lower));
                    }
                }
                None if can_measure => return Ok(Reading::Doubtful),
                _ => curvature = Curvature::Unchecked,
            }
        }
        Ok(Reading::Holds { influence, shape, curvature: self.checked_unless_refused(curvature) })
    }

    /// Whether the bias of forward differences could move the minimiser by more than the accuracy, or hide a slope.
    fn is_blurred(&mut self, known: &Known) -> bool {
        if self.run.setup.level == Level::Gradients || self.run.differencing.sides == Sides::Central
        {
            return false;
        }
        let Some(hessian) = &known.hessian else { return true };
        let bias = measure::bias_of_forward_differences(self.run, self.at, hessian);
        let shift = measure::shift_of_minimiser(self.run, self.at, &self.face, hessian, &bias);
        let hidden = (0..bias.len())
            .filter(|&i| self.face.free[i])
            .map(|i| bias[i] * self.size(i))
            .fold(0.0, f64::hypot);
        let shift = Test::new(
            "the bias of the step",
            self.run.scales.reach(&self.at.x, &shift),
            BIASED * self.accuracy.step,
        );
        !(self.holds(shift)
            && (self.has_vanished(None)
                || self.holds(Test::new(
                    "the bias of the slope",
                    hidden,
                    self.accuracy.slope(self.at),
                ))))
    }

    /// Tests the model's step against the latest gradients, and probes the variables that they say too little of.
    pub fn read_trail(&mut self, can_measure: bool) -> Outcome<Reading> {
        let not_yet = Ok(Reading::Found(Finding::NotYet));
        let mut secants = Secants::read(self.run, self.at, &self.face);
        if !self.is_borne_out(&secants) {
            return not_yet;
        }
        let (n, before, has_vanished) =
            (self.at.x.len(), secants.len(), self.has_vanished(Some(&self.felt(&secants))));
        let mut quiet: Vec<usize> =
            (0..n).filter(|&i| self.is_quiet(i, secants.influence[i])).collect();
        for _ in 0..MOST_PROBES {
            let count = quiet.len();
            if count == 0 {
                break;
            }
            let Some(probe) =
                secants.probe(self.run, self.at, &self.face, self.claim.start, &quiet)?
            else {
                break;
            };
            let unseen = (SIGNIFICANT * self.run.noise.at(probe.total))
                .max(OVERRULED * self.accuracy.gain(self.at));
            if probe.total < self.at.total - unseen && !has_vanished {
                *self.at = probe;
                return Ok(Reading::Found(Finding::Lower));
            }
            quiet.retain(|&i| self.is_quiet(i, secants.influence[i]));
            if quiet.len() == count || quiet.iter().all(|&i| self.is_inert(i, secants.influence[i]))
            {
                break;
            }
        }
        if secants.len() > before && !self.is_borne_out(&secants) {
            return not_yet;
        }
        // What is left is on a plateau, or is weak and has not come to rest. Only a variable that f never
        // uses shows nothing at all.
        let (shown, is_felt) =
            (secants.shown(), |&i: &usize| self.face.is_loose(i) && secants.influence[i] > 0.0);
        if can_measure && (shown == Shown::Negative || quiet.iter().any(is_felt)) {
            return Ok(Reading::Doubtful);
        }
        let is_whole = matches!(shown, Shown::Positive(count) if count >= self.face.count());
        let curvature = if is_whole { Curvature::Checked } else { Curvature::Sampled };
        Ok(Reading::Holds { influence: Some(self.felt(&secants)), shape: Shape::Firm, curvature })
    }

    fn felt(&self, secants: &Secants) -> Vec<f64> {
        secants
            .influence
            .iter()
            .zip(&self.face.free)
            .map(|(influence, free)| influence * f64::from(*free))
            .collect()
    }

    /// Whether the model's step is short, and the latest gradients explain the slope that it rests on.
    fn is_borne_out(&mut self, secants: &Secants) -> bool {
        let (influence, level) = (self.felt(secants), self.accuracy.level(self.at));
        if !self.is_claim_settled(Some(&influence)) {
            return false;
        }
        if self.has_vanished(Some(&influence)) {
            return true;
        }
        // A variable near 0 has only a guess for its size, so it counts as far as its curvature lets it go.
        // Its slope may have responded to the stiffest variable, which leaves it only Hᵢⱼ²/Hⱼⱼ of its own.
        let stiffest = max_abs(&influence);
        let reach = |i: usize| {
            (self.size(i) * (level * stiffest).sqrt() / influence[i])
                .max(self.at.x[i].abs())
                .min(GUESSED * self.size(i))
        };
        let explanation =
            secants.explain(&self.face, &(0..influence.len()).map(reach).collect::<Vec<f64>>());
        let doubt = if self.run.monitor.iterations < FEW_STEPS { OVERRULED } else { 1.0 };
        let allowed =
            (self.accuracy.slope(self.at) / doubt).max(SIGNIFICANT * self.run.differencing.error);
        let gain = (OVERRULED * self.claimed_accuracy().gain(self.at))
            .max(self.run.noise.at(self.at.total));
        self.holds(Test::new("the gain by the latest gradients", explanation.gain, gain))
            && self.holds(Test::new("the unexplained slope", explanation.unexplained, allowed))
    }

    /// Whether the evidence does not show that variable `i` is held, by its own curvature or by a bound.
    fn is_quiet(&self, i: usize, influence: f64) -> bool {
        let (composite, level) = (self.run.setup.composite, self.accuracy.level(self.at));
        let rests_on_bound =
            !(self.face.free[i] || composite.is_fixed(i) || composite.has_penalty())
                && self.at.gradient[i].abs() * self.size(i) <= self.accuracy.slope(self.at);
        let span = self.run.scales.span_of(i, self.at, influence);
        (self.face.is_loose(i) || rests_on_bound)
            && (influence * span * span <= FAINT * level || self.is_moving(i, influence))
    }

    /// Whether a supplied slope has always been 0, even at a probe that moved its variable. It then has no curvature.
    fn is_inert(&self, i: usize, influence: f64) -> bool {
        self.run.setup.level == Level::Gradients
            && influence == 0.0
            && self.run.scales.steepest[i] == 0.0
    }

    /// Whether the Newton step of variable `i` alone is too long.
    fn is_moving(&self, i: usize, influence: f64) -> bool {
        let narrowing = self.run.scales.narrowing(i, self.at.x[i]);
        let is_slight = self.over_resolution(i, influence) <= SLIGHT * self.accuracy.level(self.at);
        let share = (if is_slight { OWN_STEP } else { HELD } * self.claimed_accuracy().step)
            .min(LONGEST_OWN_STEP);
        let slope =
            self.face.slope[i].abs() * self.size(i) - SIGNIFICANT * self.run.differencing.error;
        slope > share * influence * narrowing
    }
}
