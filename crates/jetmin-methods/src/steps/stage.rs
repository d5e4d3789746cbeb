//! What the engine asks of a way of taking steps.

use crate::measure::{Known, Measured};
use crate::models::Whose;
use crate::run::{Outcome, Point, Run};
use jetmin_tensor::SymmetricTensor;

/// A model, and the rule by which its steps are tried. It takes no part in stopping.
pub(crate) trait Stage {
    /// Begins at `at`, or goes on from there in another way.
    fn reset(&mut self, run: &mut Run, at: &mut Point, why: Reset) -> Outcome<()>;

    /// Works out the next step.
    fn propose(&mut self, run: &mut Run, at: &Point, solver: Whose) -> Outcome<Outlook<'_>>;

    /// Tries that step, moves `at` if it is good, and records it.
    fn take(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()>;

    /// What the model knows of the curvature at `at`.
    fn known(&mut self, run: &mut Run, at: &Point) -> Outcome<Known>;

    /// How far the gradient at `at` can be trusted.
    fn slope(&self, run: &Run) -> Slope;
}

#[derive(Clone, Copy)]
pub(crate) enum Reset<'r> {
    /// The stage is new. It may be given a warm start: the Hessian of the stage that it takes over from.
    Begin(Option<&'r SymmetricTensor>),
    /// Begin again, as if the run started here, with short steps.
    Cautiously(Caution),
    /// Forget what was learnt, and lift any limit that caution has set.
    Boldly,
    /// Forget what was learnt. The point may have jumped.
    Afresh,
    /// The point may have jumped, but what was learnt still holds.
    Rejoin,
    /// Only give the radius its first length again.
    Radius,
    /// Measure the derivatives at the point again.
    Remeasure,
    /// Go on with this curvature, which was measured at the point or next to it.
    Measured(&'r Measured),
}

/// For a while, no step changes a variable by much more than `share` of its size, nor goes further than
/// its slope needs to gain `fall`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Caution {
    pub share: f64,
    pub fall: f64,
}

pub(crate) enum Outlook<'o> {
    Step(Step<'o>),
    /// The gradient is only fitted, so no one step says anything. The stage has more to gain, or has not.
    Busy,
    Settled,
}

#[derive(Clone, Copy)]
pub(crate) struct Step<'s> {
    pub step: &'s [f64],
    /// The decrease that the model predicts.
    pub gain: f64,
    /// Whether it stops short of the model's minimiser.
    pub is_held_back: bool,
    /// Each variable's own curvature, if derivatives at the point give it.
    pub diagonal: Option<&'s [f64]>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Slope {
    Supplied,
    /// By differences at the point, which are good enough to stop on.
    Measured,
    /// By forward differences of values, so that it vanishes a little away from the minimiser.
    Biased,
    /// Carried here from where it was measured.
    Stale,
    /// Fitted to points further off, which can show nothing of this one.
    Fitted,
}
