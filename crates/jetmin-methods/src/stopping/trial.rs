//! A claim that a point is a minimiser, what can come of it, and the tests that every kind of evidence shares.

use super::accuracy::{Accuracy, Test};
use crate::Curvature;
use crate::measure::{self, Face, HessianSource, Measured, Negative, Newton};
use crate::run::{Level, Outcome, Point, Run, Sample};
use crate::steps::Step;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::dot;

/// A variable gets a new scale if it is under `FAR_BELOW` of its size, its step is under `AT_REST`
/// of itself, and it changes f by `MATTERS` of the value there. Looser values chase the digits of
/// more variables that are really 0.
const FAR_BELOW: f64 = 0.03;
const AT_REST: f64 = 0.1;
const MATTERS: f64 = 1e-2;

/// A model is not believed if a simpler one would gain this many times as much. Less doubts more of them.
pub(super) const OVERRULED: f64 = 100.0;

/// A slope has faded at this share of its latest changes.
const FADED: f64 = 1e-4;

/// What the evidence at hand shows.
pub(super) enum Reading {
    Holds {
        influence: Option<Vec<f64>>,
        shape: Shape,
        curvature: Curvature,
    },
    Found(Finding),
    /// Only a measurement can tell.
    Doubtful,
}

#[derive(Clone, Copy)]
pub(crate) struct Claim<'c> {
    /// The model's own step, if it has one to go by.
    pub step: Option<Step<'c>>,
    pub start: &'c Point,
    pub rigour: Rigour,
    /// The value at the latest claim that a measurement refuted; +∞ if there was none.
    pub refuted_at: f64,
    /// The size of the value at which the scales were last taken afresh, below a wall; +∞ if they never were.
    pub renewed_at: f64,
    /// Whether the run has stalled or met a plateau, after which its evidence is no longer sound.
    pub has_had_trouble: bool,
    /// Whether an earlier claim has met with [`Finding::Bent`].
    pub is_bent: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Rigour {
    /// Read the run's own evidence, and measure only what that leaves in doubt.
    Usual,
    /// Measure the whole Hessian, since the run has wandered.
    Thorough,
    /// The same, since the steps have stalled. If the Newton step then gains nothing, rounding is the limit.
    Stalled,
    /// The same for the last time.
    LastResort,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Finding {
    Minimiser(Shape),
    /// The evidence does not bear the claim out yet, and nothing shows that the model is wrong.
    NotYet,
    /// Forward differences are too biased to tell.
    Blurred,
    /// A step on the whole curvature has missed its promise, so the valley bends within the probes.
    Bent,
    /// Verification has moved to a lower point.
    Lower,
    /// The model is wrong, and no lower point was found.
    Refuted,
    /// These variables have stopped mattering.
    Idle(Vec<usize>),
    /// The best point is now one where such variables still mattered.
    Edge,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    /// No direction was seen to be flat.
    Firm,
    /// It is one of a line or a surface of minimisers.
    Flat,
    /// The same for a fit, whose Jacobian shows it.
    Redundant,
    /// The same for a fit whose parameters were independent at the start, as when two terms have merged.
    Merged,
}

pub(crate) struct Verdict {
    pub finding: Finding,
    /// The last comparison that was made.
    pub test: Test,
    pub measured: Option<Measured>,
    /// Whether the curvature that was estimated is so large that a kink may have made it.
    pub is_stiff: bool,
    /// Whether the scales by which it was judged may be those of a wall that the run has come down.
    pub is_below_a_wall: bool,
}

impl Verdict {
    /// One that was reached with nothing measured.
    pub(super) fn plain(finding: Finding, test: Test) -> Self {
        Self { finding, test, measured: None, is_stiff: false, is_below_a_wall: false }
    }
}

/// The point on trial.
pub(super) struct Trial<'t, 'a> {
    pub run: &'t mut Run<'a>,
    pub at: &'t mut Point,
    pub face: Face,
    pub claim: Claim<'t>,
    pub accuracy: Accuracy,
    /// Set if the user's tolerance decides, and not the accuracy.
    pub tolerance: Option<Test>,
    pub test: Test,
    pub measured: Option<Measured>,
    /// The variables that have been moved alone at no cost, so that no edge holds them.
    pub unheld: Vec<usize>,
    /// The most that the curvature of any variable changes f by over its resolution, as a share of f.
    pub stiffness: f64,
    pub is_below_a_wall: bool,
    /// Whether the accuracy had to be lowered, since a Newton step gained nothing.
    pub has_settled_for_less: bool,
    /// Whether the value has been taken a second time, to look for noise.
    pub has_repeated: bool,
}

impl Trial<'_, '_> {
    pub fn checked_unless_refused(&self, curvature: Curvature) -> Curvature {
        if self.run.setup.settings.saddle_check == Some(false) {
            Curvature::Unchecked
        } else {
            curvature
        }
    }

    /// What a search for negative curvature has checked. It knows nothing of a set's own.
    pub fn searched(&self) -> Curvature {
        let is_separable = self.run.setup.composite.is_separable();
        self.checked_unless_refused(if is_separable {
            Curvature::Sampled
        } else {
            Curvature::Unchecked
        })
    }

    pub fn leaves_by_search(&mut self, source: HessianSource) -> Outcome<bool> {
        let negative = measure::search_negative_curvature(self.run, self.at, source)?;
        self.leaves_along(negative.as_ref())
    }

    pub fn leaves_along(&mut self, negative: Option<&Negative>) -> Outcome<bool> {
        let Some(Negative { direction, curvature }) =
            negative.filter(|_| self.run.setup.composite.is_separable())
        else {
            return Ok(false);
        };
        measure::descend_along(self.run, self.at, &self.face, direction, |step| {
            curvature * dot(step, step)
        })
    }

    /// Keeps a comparison for the log, and says whether it passes.
    pub fn holds(&mut self, test: Test) -> bool {
        self.test = test;
        test.passes()
    }

    /// For each free variable, the rise in f that its own curvature makes over its size.
    pub fn influence(&self, hessian: &SymmetricTensor) -> Vec<f64> {
        self.influence_of(|i| hessian.get(&[i, i]))
    }

    /// The same from the Hessian's diagonal.
    pub fn influence_of(&self, diagonal: impl Fn(usize) -> f64) -> Vec<f64> {
        let own = |i: usize| {
            (diagonal(i) + self.run.setup.composite.ridge()).max(0.0) * self.size(i).powi(2)
        };
        (0..self.at.x.len()).map(|i| if self.face.free[i] { own(i) } else { 0.0 }).collect()
    }

    /// What an `influence` of variable `i` comes to over its resolution.
    pub fn over_resolution(&self, i: usize, influence: f64) -> f64 {
        influence * self.run.scales.narrowing(i, self.at.x[i]).powi(2)
    }

    pub fn size(&self, i: usize) -> f64 {
        self.run.scales.size(i, self.at.x[i])
    }

    /// Whether a step is too small to matter.
    pub fn is_settled(
        &mut self,
        accuracy: Accuracy,
        step: Step,
        influence: Option<&[f64]>,
    ) -> bool {
        if let Some(test) = self.tolerance {
            return self.holds(test);
        }
        // Where f vanishes, every variable may be on its way to 0 together.
        if let Some(influence) =
            influence.filter(|_| !accuracy.has_vanished(self.run, self.at, step.gain, influence))
        {
            self.rescale(step.step, influence);
        }
        self.holds(accuracy.test(self.run, self.at, step, influence))
    }

    /// A gradient by differences is dear, so there the model's last step is taken unchecked.
    pub fn claimed_accuracy(&self) -> Accuracy {
        if self.run.setup.level != Level::Gradients {
            self.accuracy.before_a_step()
        } else {
            self.accuracy
        }
    }

    /// Whether f has vanished, by the model's own step.
    pub fn has_vanished(&self, influence: Option<&[f64]>) -> bool {
        let gain = self.claim.step.map_or(0.0, |step| step.gain);
        self.claimed_accuracy().has_vanished(self.run, self.at, gain, influence)
    }

    /// Whether the model's own step is too small to matter.
    pub fn is_claim_settled(&mut self, influence: Option<&[f64]>) -> bool {
        match (self.tolerance, self.claim.step) {
            (Some(test), _) => self.holds(test),
            (None, step) => {
                step.is_some_and(|step| self.is_settled(self.claimed_accuracy(), step, influence))
            }
        }
    }

    /// A variable that has come to rest far below its size, and matters there, was judged on the wrong scale.
    fn rescale(&mut self, step: &[f64], influence: &[f64]) {
        let value = self.at.total.abs();
        // On the way to a zero of high order, a model's step is often short. But the slope says that f will vanish.
        if dot(&self.at.x, &self.face.slope) > value {
            return;
        }
        for (i, &x) in self.at.x.iter().enumerate() {
            let share = x.abs() / self.run.scales.size(i, x);
            let at_rest =
                step[i].abs() < AT_REST * x.abs() && !self.run.setup.composite.is_edge(i, x);
            if share < FAR_BELOW
                && at_rest
                && self.face.is_loose(i)
                && influence[i] * share * share > MATTERS * value
            {
                self.run.scales.typical[i] = x.abs();
            }
        }
    }

    /// Takes in curvatures that were estimated from changes, which grow without limit at a kink.
    pub fn note_stiffness(&mut self, influence: &[f64]) {
        let own = |i: usize| self.over_resolution(i, influence[i]);
        self.stiffness =
            (0..influence.len()).map(own).fold(0.0, f64::max) / self.accuracy.level(self.at);
    }

    /// Whether the slope has not been seen to fade over the latest steps, as it does where f is smooth.
    pub fn slope_persists(&self) -> bool {
        let Self { run, at, face, .. } = self;
        let steepest = |slope: &dyn Fn(usize) -> f64| {
            (0..at.x.len()).map(|i| slope(i).abs() * self.size(i)).fold(0.0, f64::max)
        };
        let change = |sample: &Sample| {
            steepest(&|i| f64::from(face.free[i]) * (sample.gradient[i] - at.gradient[i]))
        };
        let before = run.trail.samples().iter().map(change).fold(0.0, f64::max);
        run.setup.level != Level::Gradients || steepest(&|i| face.slope[i]) >= FADED * before
    }
}

impl Newton {
    pub(super) fn as_step(&self) -> Step<'_> {
        Step { step: &self.step, gain: self.gain, is_held_back: false, diagonal: None }
    }
}
