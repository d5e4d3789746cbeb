//! The one test that stands between a short step and `Converged`.
//!
//! A point is a minimiser if the Newton step is short, no direction leads down, and every variable still
//! matters. Most runs have already paid for the evidence of all three, so this file reads it. Whatever it
//! leaves in doubt goes to [`measurement`](super::measurement).

use super::accuracy::{Accuracy, Test};
use super::measurement::{WEAK, WEAK_IF_SETTLED};
use super::trial::{Claim, Finding, Rigour, Shape, Trial, Verdict};
use crate::Curvature;
use crate::measure::{
    self, Face, GaussNewton, HessianSource, Known, Negative, Rank, Secants, Shown, Source,
};
use crate::run::{Level, Outcome, Point, Run, SIGNIFICANT, Sides};
use crate::steps::Step;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::dot;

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
/// The quiet variables share at most this many probes.
const MOST_PROBES: usize = 4;
/// A model is not believed if a simpler one would gain this many times as much. Less doubts more of them.
const OVERRULED: f64 = 100.0;

/// What the evidence at hand shows.
enum Reading {
    Holds {
        influence: Option<Vec<f64>>,
        shape: Shape,
        curvature: Curvature,
    },
    Found(Finding),
    /// Only a measurement can tell.
    Doubtful,
}

/// Tests a claim that `at` is a minimiser. It moves `at` only if it finds a lower point.
pub(crate) fn verify(
    run: &mut Run,
    at: &mut Point,
    known: &Known,
    claim: Claim,
) -> Outcome<Verdict> {
    let mut trial = open(run, at, known, claim);
    if let Some(tolerance) = trial.run.setup.settings.tolerance {
        let test = test_gradient(&mut trial, tolerance)?;
        trial.tolerance = Some(test);
        if !trial.holds(test) && claim.rigour < Rigour::Stalled {
            return Ok(Verdict { finding: Finding::NotYet, test, measured: None });
        }
    }
    // At a cusp of the constraints the solver can go no further, and yet there is no stationary point.
    let is_blocked = |step: Step| {
        step.is_held_back
            && trial.run.scales.is_negligible(&trial.at.x, step.step, trial.accuracy.step)
    };
    if trial.run.setup.composite.region().is_some() && claim.step.is_some_and(is_blocked) {
        let finding =
            if claim.rigour >= Rigour::Stalled { Finding::Refuted } else { Finding::NotYet };
        return Ok(Verdict {
            finding,
            test: Test::new("a step that is blocked", 1.0, 0.0),
            measured: None,
        });
    }
    let is_asked = trial.run.setup.settings.saddle_check == Some(true);
    let reading = match (&known.source, &known.hessian) {
        (Source::Exact, Some(hessian)) => trial.read_hessian(hessian),
        (Source::Factorised(negative), _) => trial.read_factors(negative.as_ref())?,
        (Source::Products(source), _) => trial.read_products(*source)?,
        (Source::Exact | Source::Fitted, _) => Reading::Doubtful,
        _ if claim.rigour >= Rigour::Stalled && trial.can_measure(known) => Reading::Doubtful,
        (Source::GaussNewton(fit), _) => trial.read_fit(known, fit)?,
        (Source::Secants { unexplored }, _) => trial.read_secants(known, unexplored)?,
    };
    // A projection mixes the variables' units, which can hide a slope from the steps.
    let is_in_a_set =
        !trial.run.setup.composite.is_separable() && trial.run.setup.composite.region().is_none();
    let is_hard = matches!(known.source, Source::Secants { .. })
        && (trial.has_been_hard() || is_in_a_set)
        && trial.run.setup.settings.saddle_check.is_none();
    let wants_whole = is_asked || is_hard || claim.rigour == Rigour::Thorough;
    let finding = match reading {
        Reading::Found(finding) => finding,
        Reading::Holds { curvature, .. }
            if wants_whole
                && (curvature != Curvature::Checked
                    || is_in_a_set
                    || is_asked && !matches!(known.source, Source::Exact))
                && trial.can_measure(known) =>
        {
            trial.measure(known)?
        }
        Reading::Holds { influence, shape, curvature } => {
            trial.run.findings.curvature = curvature;
            let share = if claim.rigour >= Rigour::Stalled { WEAK } else { WEAK_IF_SETTLED };
            let finding = trial.examine(influence.as_deref(), share)?;
            if let Some(step) = claim
                .step
                .filter(|_| finding.is_none() && trial.run.setup.level != Level::Gradients)
                && !trial.accuracy.test(trial.run, trial.at, step, influence.as_deref()).passes()
                && trial
                    .claimed_accuracy()
                    .test(trial.run, trial.at, step, influence.as_deref())
                    .passes()
            {
                trial.take_last_step(step)?;
            }
            finding.unwrap_or(Finding::Minimiser(shape))
        }
        Reading::Doubtful => trial.measure(known)?,
    };
    let finding = match finding {
        Finding::NotYet if claim.rigour >= Rigour::Stalled => trial.refute(None)?,
        finding => finding,
    };
    Ok(Verdict { finding, test: trial.test, measured: trial.measured })
}

/// Looks for variables that have stopped mattering, in a run whose value no longer changes.
pub(crate) fn look_for_idle(
    run: &mut Run,
    at: &mut Point,
    known: &Known,
    start: &Point,
) -> Outcome<Verdict> {
    let mut trial = open(run, at, known, Claim { step: None, start, rigour: Rigour::Usual });
    let is_sound = matches!(known.source, Source::Exact | Source::GaussNewton(_));
    let influence =
        known.hessian.as_ref().filter(|_| is_sound).map(|hessian| trial.influence(hessian));
    let finding = trial.examine(influence.as_deref(), WEAK)?.unwrap_or(Finding::NotYet);
    Ok(Verdict { finding, test: trial.test, measured: None })
}

fn open<'t, 'a>(
    run: &'t mut Run<'a>,
    at: &'t mut Point,
    known: &Known,
    claim: Claim<'t>,
) -> Trial<'t, 'a> {
    // A variable that has stayed at 0 has only a guess for its scale, until its slope corrects that.
    run.scales.follow(at);
    run.findings.curvature = Curvature::Unchecked;
    let face = if matches!(known.source, Source::Fitted) {
        Face::open(run, at)
    } else {
        Face::at(run, at)
    };
    let accuracy = Accuracy::new(run.setup.settings, claim.start);
    let accuracy =
        if claim.rigour == Rigour::LastResort { accuracy.at_a_stall() } else { accuracy };
    Trial {
        run,
        at,
        face,
        claim,
        accuracy,
        tolerance: None,
        test: Test::new("none", 0.0, 0.0),
        measured: None,
    }
}

/// An estimated gradient must be measured again, with its error.
fn test_gradient(trial: &mut Trial, tolerance: f64) -> Outcome<Test> {
    let is_small = trial.at.gradient_norm.is_some_and(|norm| norm <= tolerance);
    let is_estimated = trial.run.setup.level != Level::Gradients;
    let is_confirmed =
        is_small && (!is_estimated || measure::confirm_gradient(trial.run, trial.at, tolerance)?);
    let norm = trial.at.gradient_norm.unwrap_or(f64::INFINITY);
    trial.face.slope = Face::at(trial.run, trial.at).slope;
    Ok(match is_confirmed || norm > tolerance {
        true => Test::new("the gradient", norm, tolerance),
        false => Test::new("the gradient with its error", f64::INFINITY, tolerance),
    })
}

impl Trial<'_, '_> {
    fn checked_unless_refused(&self, curvature: Curvature) -> Curvature {
        if self.run.setup.settings.saddle_check == Some(false) {
            Curvature::Unchecked
        } else {
            curvature
        }
    }

    /// The usual case takes one factorisation. Any other needs the Hessian's axes.
    fn read_hessian(&mut self, hessian: &SymmetricTensor) -> Reading {
        let influence = self.influence(hessian);
        if !measure::is_firmly_definite(self.run, self.at, &self.face, hessian) {
            return Reading::Doubtful;
        }
        // A step that is lost in rounding, since the curvatures are too unlike, gains less than one variable alone.
        let own_gain =
            |i: usize| (self.face.slope[i] * self.size(i)).powi(2) / (2.0 * influence[i]);
        let alone =
            (0..influence.len()).filter(|&i| influence[i] > 0.0).map(own_gain).fold(0.0, f64::max);
        match self.claim.step {
            Some(step)
                if !step.is_held_back && alone <= OVERRULED * step.gain.abs()
                    || self.tolerance.is_some() => {}
            _ => return Reading::Doubtful,
        }
        match self.is_claim_settled(Some(&influence)) {
            true => Reading::Holds {
                influence: Some(influence),
                shape: Shape::Firm,
                curvature: Curvature::Checked,
            },
            false if self.claim.rigour >= Rigour::Stalled => Reading::Doubtful,
            false => Reading::Found(Finding::NotYet),
        }
    }

    fn read_factors(&mut self, negative: Option<&Negative>) -> Outcome<Reading> {
        Ok(match () {
            () if self.leaves_along(negative)? => Reading::Found(Finding::Lower),
            () if self.is_claim_settled(None) => {
                Reading::Holds { influence: None, shape: Shape::Firm, curvature: self.searched() }
            }
            () => Reading::Found(Finding::NotYet),
        })
    }

    /// A step by products is solved for only roughly, so the latest gradients test it.
    fn read_products(&mut self, source: HessianSource) -> Outcome<Reading> {
        let influence = match self.tolerance {
            Some(test) if !test.passes() => return Ok(Reading::Found(Finding::NotYet)),
            Some(_) => None,
            None => match self.read_trail(false)? {
                Reading::Holds { influence, .. } => influence,
                reading => return Ok(reading),
            },
        };
        if self.searched() != Curvature::Unchecked && self.leaves_by_search(source)? {
            return Ok(Reading::Found(Finding::Lower));
        }
        Ok(Reading::Holds { influence, shape: Shape::Firm, curvature: self.searched() })
    }

    /// What a search for negative curvature has checked. It knows nothing of a set's own.
    fn searched(&self) -> Curvature {
        let is_separable = self.run.setup.composite.is_separable();
        self.checked_unless_refused(if is_separable {
            Curvature::Sampled
        } else {
            Curvature::Unchecked
        })
    }

    fn leaves_by_search(&mut self, source: HessianSource) -> Outcome<bool> {
        let negative = measure::search_negative_curvature(self.run, self.at, source)?;
        self.leaves_along(negative.as_ref())
    }

    fn leaves_along(&mut self, negative: Option<&Negative>) -> Outcome<bool> {
        let Some(Negative { direction, curvature }) =
            negative.filter(|_| self.run.setup.composite.is_separable())
        else {
            return Ok(false);
        };
        measure::descend_along(self.run, self.at, &self.face, direction, |step| {
            curvature * dot(step, step)
        })
    }

    /// A Jacobian gives most of the Hessian, so one or two values test the rest.
    fn read_fit(&mut self, known: &Known, fit: &GaussNewton) -> Outcome<Reading> {
        let influence = known.hessian.as_ref().map(|hessian| self.influence(hessian));
        let (composite, own_gain) =
            (self.run.setup.composite, self.claim.step.map_or(0.0, |step| step.gain));
        let can_measure = self.can_measure(known);
        // Along a flat, the tensor would only send steps astray.
        let is_flat = fit.rank != Rank::Full
            && self.is_settled(self.claimed_accuracy(), fit.newton.as_step(), influence.as_deref());
        if !(is_flat || self.is_claim_settled(influence.as_deref())) {
            return Ok(Reading::Found(Finding::NotYet));
        }
        let has_vanished = self.has_vanished(influence.as_deref())
            && (fit.rank == Rank::Full || self.at.value == 0.0);
        let nil = self.accuracy.step.powi(2) * self.at.value;
        let is_overruled = !(is_flat || has_vanished)
            && self.tolerance.is_none()
            && fit.newton.gain > (OVERRULED * own_gain).max(nil);
        let curvature = match &known.hessian {
            _ if is_overruled && can_measure && composite.is_separable() => {
                return Ok(Reading::Doubtful);
            }
            // A sum of squares cannot fall below 0.
            _ if self.face.count() == 0 || has_vanished && composite.is_convex() => {
                Curvature::Checked
            }
            Some(hessian) if self.run.setup.settings.saddle_check != Some(false) => match composite
                .is_convex()
                && measure::curves_as_expected(self.run, self.at, &self.face, hessian, fit)?
            {
                true => Curvature::Sampled,
                false if can_measure => return Ok(Reading::Doubtful),
                false => Curvature::Unchecked,
            },
            _ => Curvature::Unchecked,
        };
        let shape = match fit.rank {
            Rank::Full => Shape::Firm,
            Rank::Deficient => Shape::Redundant,
            Rank::Lost => Shape::Merged,
        };
        Ok(Reading::Holds { influence, shape, curvature })
    }

    /// A secant model's steps are their own test, in the variables that they have explored.
    fn read_secants(&mut self, known: &Known, unexplored: &[usize]) -> Outcome<Reading> {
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
        unexplored.retain(|&i| self.face.free[i]);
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
    fn read_trail(&mut self, can_measure: bool) -> Outcome<Reading> {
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
            if quiet.len() == count {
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
        let reach = |i: usize| {
            (self.size(i) * (level / influence[i]).sqrt()).max(self.at.x[i].abs()).min(self.size(i))
        };
        let explanation =
            secants.explain(&self.face, &(0..influence.len()).map(reach).collect::<Vec<f64>>());
        let allowed = self.accuracy.slope(self.at).max(SIGNIFICANT * self.run.differencing.error);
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
        (self.face.is_loose(i) || rests_on_bound)
            && (influence <= FAINT * level || self.is_moving(i, influence))
    }

    /// Whether the Newton step of variable `i` alone is too long.
    fn is_moving(&self, i: usize, influence: f64) -> bool {
        let narrowing = self.run.scales.resolution(i, self.at.x[i]) / self.size(i);
        let is_slight = influence * narrowing.powi(2) <= SLIGHT * self.accuracy.level(self.at);
        let share = (if is_slight { OWN_STEP } else { HELD } * self.claimed_accuracy().step)
            .min(LONGEST_OWN_STEP);
        let slope =
            self.face.slope[i].abs() * self.size(i) - SIGNIFICANT * self.run.differencing.error;
        slope > share * influence * narrowing
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;
    use crate::fixture::*;
    use crate::models::Whose;
    use crate::steps::Outlook;
    use jetmin_oracle::Var;

    const FORMS: [Strategy; 6] = [
        Strategy::DenseHessian,
        Strategy::ColouredHessian,
        Strategy::HessianProducts,
        Strategy::GradientDifferences,
        Strategy::QuasiNewton,
        Strategy::Values,
    ];

    /// The finding on a run that claims to have stalled at its start, and the value that it leaves.
    fn stalled_at(strategy: Strategy, f: fn(&[Var]) -> Var, x: &[f64]) -> (Finding, f64) {
        on(strategy, f, x, |Begun { stage, run, at }| {
            let (start, known) = (at.clone(), stage.known(run, at).unwrap());
            let Ok(Outlook::Step(step)) = stage.propose(run, at, Whose::Own) else { panic!() };
            let claim = Claim { step: Some(step), start: &start, rigour: Rigour::Stalled };
            (verify(run, at, &known, claim).unwrap().finding, at.total)
        })
    }

    #[test]
    fn every_form_leaves_a_saddle() {
        for strategy in FORMS {
            let (finding, value) = stalled_at(strategy, |x| 1.0 + saddle(x), &[0.0; 2]);
            assert!(finding == Finding::Lower && value < 0.9, "{strategy}: {finding:?} {value}");
        }
    }

    #[test]
    fn a_measurement_tells_a_bowl_from_a_valley_and_a_slope() {
        for strategy in [Strategy::DenseHessian, Strategy::QuasiNewton, Strategy::Values] {
            let found = |f, x| stalled_at(strategy, f, x).0;
            assert_eq!(
                found(quadratic, &[1.0, 2.0, 3.0]),
                Finding::Minimiser(Shape::Firm),
                "{strategy}"
            );
            assert_eq!(found(quadratic, &[1.001, 2.0, 3.0]), Finding::Lower, "{strategy}");
            assert_eq!(
                found(|x| (x[0] + x[1] - 3.0).cosh(), &[1.0, 2.0]),
                Finding::Minimiser(Shape::Flat),
                "{strategy}"
            );
        }
    }
}
