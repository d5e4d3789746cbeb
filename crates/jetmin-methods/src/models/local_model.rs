//! What the default method's loop asks of a model.

use super::request::{Proposal, StepRequest};
use crate::run::{Outcome, Point, Run, Stall, StepRecord};

/// A belief about f near the center, which is the point that the method is at.
///
/// The first six methods make a model. The others have defaults for one that gets exact gradients
/// and learns nothing between centers.
pub(crate) trait LocalModel {
    /// How its steps should be tried.
    fn stepping(&self) -> Stepping;

    /// The first target length, in units of ‖x‖.
    fn first_length(&mut self) -> f64;

    /// Makes `to` the center, and says whether the model is finite there; if not, it stays. `from`
    /// is the old center, if a step led from it.
    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &Point) -> Outcome<bool>;

    /// Writes a step from the center.
    fn propose(&mut self, run: &mut Run, ask: StepRequest, step: &mut [f64]) -> Outcome<Proposal>;

    /// What it can vouch for at the center.
    fn evidence(&self) -> Evidence;

    /// Measures the curvature at the center as far as it can, takes that in, and moves `center` if
    /// negative curvature leads down.
    fn inspect(&mut self, run: &mut Run, center: &mut Point, depth: Depth) -> Outcome<Inspection>;

    /// Gives the point its gradient, and says whether that is finite.
    fn gradient_at(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        run.evaluator.fetch_gradient(point)
    }

    /// The same at the start of the run, which cannot go on without it.
    fn begin(&mut self, run: &mut Run, start: &mut Point) -> Outcome<()> {
        if self.gradient_at(run, start)? { Ok(()) } else { Err(run.evaluator.dead_end()) }
    }

    /// The unit of each variable in which its steps should be measured, if it has its own.
    fn units(&self) -> Option<&[f64]> {
        None
    }

    /// Takes in the end of a step, and says whether it could be moved to.
    fn observe_trial(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        let finite = self.gradient_at(run, trial)?;
        if finite {
            self.observe(run, center, trial);
        }
        Ok(finite)
    }

    /// Has the last word on a step, and may revise the gradient at the center that it led to.
    fn after_trial(
        &mut self,
        _run: &mut Run,
        _center: &mut Point,
        _trial: Trial,
    ) -> Outcome<Blame> {
        Ok(Blame::Length)
    }

    /// Takes in a point whose gradient was paid for, whether or not its step is accepted.
    fn observe(&mut self, _run: &Run, _center: &Point, _sample: &Point) {}

    /// Drops what it has learnt, so that its next step has about this length.
    fn restart(&mut self, _run: &Run, _center: &Point, _length: f64) {}

    /// Cuts a rejected step to `fraction`, if that is cheaper than proposing again and as good.
    fn shorten(
        &mut self,
        _center: &Point,
        _rejected: Proposal,
        _fraction: f64,
        _step: &mut [f64],
    ) -> Option<Proposal> {
        None
    }

    /// sᵀHs for the function's own Hessian at the center, if the model has it.
    fn curvature_along(
        &mut self,
        _run: &mut Run,
        _center: &Point,
        _step: &[f64],
    ) -> Outcome<Option<f64>> {
        Ok(None)
    }

    /// Takes a step, for a model whose stepping is [`Stepping::Itself`].
    fn advance(&mut self, _run: &mut Run, _center: &mut Point) -> Outcome<StepRecord> {
        Err(Stall::Rounding.into())
    }

    /// After a stall, the model that is to go on in its place, ready at the center.
    fn successor(
        &mut self,
        _run: &mut Run,
        _center: &mut Point,
    ) -> Outcome<Option<Box<dyn LocalModel>>> {
        Ok(None)
    }

    /// Whether, as a successor, it begins with curvature that it was handed.
    fn has_learnt(&self) -> bool {
        false
    }

    /// After a stall with no successor, spends evaluations on the model itself.
    fn improve(&mut self, _run: &mut Run, _center: &mut Point) -> Outcome<Improvement> {
        Ok(Improvement::Exhausted)
    }

    /// After a poor step, tests an estimated gradient, and says whether it is wrong.
    fn gradient_is_wrong(&mut self, _run: &mut Run, _center: &Point) -> Outcome<bool> {
        Ok(false)
    }

    /// Whether one more step that is too small to show in the values may be taken on trust.
    fn vouches_for_unseen_step(&mut self) -> bool {
        false
    }

    /// For each variable, the rise in f that its curvature makes over its size, if that has been
    /// measured at the center.
    fn influence(&self) -> Option<&[f64]> {
        None
    }

    /// The same with nothing left out for being doubtful, which is good enough to choose units by.
    fn rough_influence(&self) -> Option<&[f64]> {
        self.influence()
    }

    /// Whether the latest inspection found a direction with no curvature to speak of.
    fn is_degenerate(&self) -> bool {
        false
    }

    /// Whether that is news: at the start, every direction made a difference.
    fn has_lost_rank(&self) -> bool {
        false
    }

    /// Whether the gradient at the center is no more than rounding would make it.
    fn gradient_is_rounding(&self, _run: &mut Run, _center: &Point) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Evidence {
    pub gradient: GradientSource,
    pub curvature: CurvatureSource,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum GradientSource {
    Supplied,
    /// Good enough to step on, but it vanishes away from the minimiser.
    Rough,
    Estimated,
    /// From points further off, which can show nothing of the center.
    Fitted,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CurvatureSource {
    /// Taken at the center.
    Fresh,
    /// Gathered on the way, and so possibly wrong in any direction.
    Learnt,
    /// Learnt for f, and measured for the constraints.
    Constrained,
    /// JᵀJ at the center, which is most of it.
    Jacobian,
}

/// How a step went.
#[derive(Clone, Copy)]
pub(crate) struct Trial {
    /// ρ.
    pub ratio: f64,
}

/// What a poor step is put down to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Blame {
    Length,
    /// The model has learnt better, so the length stays.
    Model,
}

/// How much of the curvature to measure, where that costs evaluations.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Depth {
    /// Until a surprise has become unlikely.
    Enough,
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Inspection {
    LeftSaddle,
    /// There is no way down, and the true Newton step is at most `doubt` times the model's.
    Measured {
        doubt: f64,
    },
    /// The model was found wrong in a cheaper way, and has been put right.
    Corrected,
    Unmeasured,
}

impl Inspection {
    /// For a model that holds the whole Hessian.
    pub fn whole(left_saddle: bool) -> Self {
        if left_saddle { Self::LeftSaddle } else { Self::Measured { doubt: 1.0 } }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Improvement {
    /// The values are noisier than was thought, so what was learnt from them is void.
    FoundNoise,
    Sharper,
    Exhausted,
}

#[derive(Clone, Copy)]
pub(crate) enum Stepping {
    /// Try each step once, and adapt the target length: for a model that is cheap to move.
    ByLength(LengthRules),
    /// Search along each step: for a model that is dear to move.
    AlongLine,
    /// Leave it to the model, which learns from every point and keeps a region of its own.
    Itself,
}

/// How far a model's steps are trusted.
#[derive(Clone, Copy)]
pub(crate) struct LengthRules {
    /// The next target length after an accepted step with this ρ.
    pub resize: fn(f64) -> Resize,
    /// The most of a rejected step's length that the next may keep.
    pub mildest_cut: f64,
    pub rise: Rise,
    /// A rejected point is observed if it rose by less than this many times the promise.
    pub observed_rise: Option<f64>,
    pub lengthening: Lengthening,
}

/// A target length, in units of the step just taken.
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

/// How to go on along a step that ends on a slope.
#[derive(Clone, Copy)]
pub(crate) enum Lengthening {
    /// To the minimiser of a quartic fit, which needs [`LocalModel::curvature_along`].
    Quartic,
    /// By leaps, when the steps look like the descent of an exponential wall.
    Leaps,
}
