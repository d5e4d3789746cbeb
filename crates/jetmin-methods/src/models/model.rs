//! What a step asks of a model.

use super::request::{Proposal, StepRequest};
use crate::measure::{self, Known};
use crate::run::{Outcome, Point, Run};
use jetmin_tensor::SymmetricTensor;

/// A belief about f near the center, which is the point that the method is at. It takes no part in
/// stopping, and gets any derivative that the function lacks from [`measure`].
pub(crate) trait Model {
    /// How its steps should be tried from the present center.
    fn rules(&mut self) -> Rules;

    /// Makes `to` the center, and says whether the model is finite there; if not, it stays. `from` is the
    /// old center, if a step led from it. Without one, `to` may still need its gradient.
    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool>;

    /// Writes a step from the center.
    fn step(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal>;

    /// Replaces what it has learnt.
    fn reset(&mut self, run: &mut Run, center: &mut Point, lesson: Lesson) -> Outcome<()>;

    /// Its curvature at the center, for verification.
    fn known(&mut self, run: &mut Run, center: &Point) -> Outcome<Known>;

    /// Takes in the end of a step, accepted or not, and says whether it could be moved to.
    fn observe(&mut self, run: &mut Run, _center: &Point, trial: &mut Point) -> Outcome<bool> {
        measure::gradient(run, trial)
    }

    /// Has the last word on a step with this ρ, and may revise the gradient at the center that it led to.
    fn after_trial(&mut self, _run: &mut Run, _center: &mut Point, _ratio: f64) -> Outcome<Blame> {
        Ok(Blame::Radius)
    }

    /// What it knows at no cost, which is read at every step.
    fn summary(&self) -> Summary<'_> {
        Summary::default()
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Summary<'m> {
    /// The unit of each variable in which its steps should be measured, if it has its own.
    pub units: Option<&'m [f64]>,
    /// Each variable's own curvature, if derivatives at the center give it.
    pub diagonal: Option<&'m [f64]>,
    /// Whether its gradient was carried here from where it was measured.
    pub is_stale: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Lesson<'l> {
    /// Forget everything, so that the next step has about this length.
    Afresh { radius: f64 },
    /// Keep the curvature, and measure the derivatives at the center again.
    Remeasure,
    /// Take this Hessian, which was measured or comes from another model.
    Hessian(&'l SymmetricTensor),
}

/// What a poor step is put down to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Blame {
    Radius,
    /// The model has learnt better, so the radius stays.
    Model,
}

/// How far a model's steps are trusted. A line search reads only the first two fields.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    /// The first radius, in units of ‖x‖.
    pub first_radius: f64,
    pub evidence: Evidence,
    /// The next radius after an accepted step with this ρ.
    pub resize: fn(f64) -> Resize,
    /// The most of a rejected step's length that the next may keep.
    pub mildest_cut: f64,
    pub rise: Rise,
    /// A rejected point is observed if it rose by less than this many times the promise.
    pub observed_rise: Option<f64>,
    pub walls: Walls,
}

/// What the steps must leave behind for verification to read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Evidence {
    /// Nothing, since the model has its curvature from the function.
    None,
    /// The latest points and gradients, since its steps are solved for only roughly.
    Trail,
    /// Those, and a random part in the first step, so that no symmetry hides a saddle from a secant model.
    RandomisedTrail,
    /// A slight random part alone. Gauss–Newton steps never shrink an error along negative curvature.
    Jittered,
}

/// A radius, in units of the step just taken.
pub(crate) enum Resize {
    AtLeast(f64),
    To(f64),
    Keep,
}

/// How far the value may rise on an accepted step.
#[derive(Clone, Copy)]
pub(crate) enum Rise {
    Never,
    ToRecentValues,
    /// And by no more than the step meant to gain.
    WithinPromise,
}

/// What to do when the steps look like the descent of an exponential wall.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Walls {
    Walk,
    Leap,
}
