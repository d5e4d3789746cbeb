//! The one test that stands between a short step and `Converged`.
//!
//! A point is a minimiser if the Newton step is short, no direction leads down, and every variable still
//! matters. Most runs have already paid for the evidence of all three, so this file reads it. Whatever it
//! leaves in doubt goes to [`measurement`](super::measurement).

use super::accuracy::{Accuracy, Test};
use super::influence::{WEAK, WEAK_IF_SETTLED};
use super::trial::{Claim, Finding, OVERRULED, Reading, Rigour, Shape, Trial, Verdict};
use crate::Curvature;
use crate::measure::{self, Face, GaussNewton, HessianSource, Known, Negative, Rank, Source};
use crate::run::{Level, Outcome, Point, Run, is_projected};
use crate::steps::Step;
use jetmin_tensor::SymmetricTensor;

/// Where f vanishes, a last Newton step is taken if it is over this share of the accuracy.
const WORTH_A_STEP: f64 = 1e-2;

/// A kink may be near if the slope changes by this share of f, over a step of the accuracy.
const STIFF: f64 = 0.01;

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
            return Ok(Verdict::plain(Finding::NotYet, test));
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
        return Ok(Verdict::plain(finding, Test::new("a step that is blocked", 1.0, 0.0)));
    }
    let reading = match (&known.source, &known.hessian) {
        (Source::Exact, Some(hessian)) => trial.read_hessian(hessian),
        (Source::Factorised(negative), _) => trial.read_factors(negative.as_ref())?,
        (Source::Products(source), _) => trial.read_products(*source)?,
        (Source::Exact | Source::Fitted, _) => Reading::Doubtful,
        _ if claim.rigour >= Rigour::Stalled && trial.can_measure(known) => Reading::Doubtful,
        (Source::GaussNewton(fit), _) => trial.read_fit(known, fit)?,
        (Source::Secants { unexplored }, _) => trial.read_secants(known, unexplored)?,
    };
    let finding = match reading {
        Reading::Found(finding) => finding,
        Reading::Holds { curvature, .. } if trial.wants_measurement(known, curvature) => {
            trial.measure(known)?
        }
        Reading::Holds { mut influence, shape, curvature } => {
            trial.run.findings.curvature = curvature;
            if let (Source::Secants { .. }, Some(influence)) = (&known.source, &influence) {
                trial.note_stiffness(influence);
            }
            // A sparse Jacobian has each column from a difference of its own.
            let is_doubtful = (matches!(known.source, Source::Secants { .. })
                || claim.has_had_trouble && trial.run.evaluator.layout.is_none())
                && trial.is_influence_doubtful();
            if let Some(influence) = influence.as_mut().filter(|_| is_doubtful) {
                trial.probe_alone(influence, |_| true)?;
            }
            trial.conclude(known, influence.as_deref(), shape)?
        }
        Reading::Doubtful => trial.measure(known)?,
    };
    let finding = match finding {
        Finding::NotYet if claim.rigour >= Rigour::Stalled => trial.refute(None)?,
        finding => finding,
    };
    let is_stiff = trial.stiffness * trial.run.setup.settings.accuracy > STIFF
        && !matches!(known.source, Source::Exact)
        && trial.slope_persists();
    let Trial { test, measured, is_below_a_wall, .. } = trial;
    Ok(Verdict { finding, test, measured, is_stiff, is_below_a_wall })
}

/// Looks for variables that have stopped mattering, in a run whose value no longer changes.
pub(crate) fn look_for_idle(
    run: &mut Run,
    at: &mut Point,
    known: &Known,
    start: &Point,
) -> Outcome<Verdict> {
    let mut trial = open(
        run,
        at,
        known,
        Claim {
            step: None,
            start,
            rigour: Rigour::Usual,
            refuted_at: f64::INFINITY,
            renewed_at: f64::INFINITY,
            has_had_trouble: false,
            is_bent: false,
        },
    );
    let is_sound = matches!(known.source, Source::Exact | Source::GaussNewton(_));
    let influence =
        known.hessian.as_ref().filter(|_| is_sound).map(|hessian| trial.influence(hessian));
    // A variable that was led off its plateau is left to the steps, until they claim the end.
    let suspects = std::mem::take(&mut trial.run.scales.suspects);
    let finding = trial.examine(influence.as_deref(), WEAK)?.unwrap_or(Finding::NotYet);
    trial.run.scales.suspects.extend(suspects);
    trial.run.scales.suspects.sort_unstable();
    trial.run.scales.suspects.dedup();
    Ok(Verdict::plain(finding, trial.test))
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
    let accuracy = Accuracy::new(run, claim.start);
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
        stiffness: 0.0,
        is_below_a_wall: false,
        measured: None,
        unheld: Vec::new(),
        has_settled_for_less: false,
        has_repeated: false,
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
    /// Whether evidence that holds, and has shown this much of the curvature, is still not enough.
    fn wants_measurement(&self, known: &Known, shown: Curvature) -> bool {
        let (composite, is_partial) = (self.run.setup.composite, shown != Curvature::Checked);
        // A projection mixes the variables' units, which can hide a slope from the steps.
        let is_in_a_set = is_projected(composite);
        let is_wanted = match (self.run.setup.settings.saddle_check, &known.source) {
            (Some(true), source) => is_partial || is_in_a_set || !matches!(source, Source::Exact),
            _ if self.claim.rigour == Rigour::Thorough => is_partial || is_in_a_set,
            (None, Source::Secants { .. }) => is_in_a_set || is_partial && self.has_been_hard(),
            _ => false,
        };
        is_wanted && self.can_measure(known)
    }

    /// The evidence holds. It remains to see that every variable matters, and to take a last step that is owed.
    fn conclude(
        &mut self,
        known: &Known,
        influence: Option<&[f64]>,
        shape: Shape,
    ) -> Outcome<Finding> {
        let share = if self.claim.rigour >= Rigour::Stalled { WEAK } else { WEAK_IF_SETTLED };
        if let Some(finding) = self.examine(influence, share)? {
            return Ok(finding);
        }
        let is_above_zero =
            self.at.total > self.accuracy.vanishing(self.accuracy.range(self.at, influence));
        let is_owed = |step: &Step| {
            // A value on its way to 0 has no digit right, and one Newton step doubles those of x.
            let is_newtons = match &known.source {
                Source::GaussNewton(fit) => {
                    fit.rank == Rank::Full && self.run.setup.level == Level::Gradients
                }
                source => matches!(source, Source::Exact),
            };
            if is_newtons && self.has_vanished(influence) {
                return self.run.scales.reach(&self.at.x, step.step)
                    > WORTH_A_STEP * self.accuracy.step;
            }
            let passes =
                |accuracy: Accuracy| accuracy.test(self.run, self.at, *step, influence).passes();
            self.run.setup.level != Level::Gradients
                && (!passes(self.accuracy) || is_above_zero && self.has_vanished(influence))
                && passes(self.claimed_accuracy())
        };
        if let Some(step) = self.claim.step.filter(is_owed) {
            let (before, is_promised) = (self.at.total, self.has_vanished(influence));
            self.take_last_step(step)?;
            // A value that only seemed to vanish, beside a derivative that is far too large, stays as it is.
            if is_promised && before - self.at.total < step.gain / OVERRULED && is_above_zero {
                return Ok(Finding::Refuted);
            }
        }
        self.look_for_a_wall(known, influence)?;
        Ok(Finding::Minimiser(shape))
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

    /// A Jacobian gives most of the Hessian, so one or two values test the rest.
    fn read_fit(&mut self, known: &Known, fit: &GaussNewton) -> Outcome<Reading> {
        let influence = Some(self.influence_of(|i| fit.diagonal[i]));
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
            let claim = Claim {
                step: Some(step),
                start: &start,
                has_had_trouble: false,
                is_bent: false,
                rigour: Rigour::Stalled,
                refuted_at: f64::INFINITY,
                renewed_at: f64::INFINITY,
            };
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
