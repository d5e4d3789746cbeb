//! The decision to stop, go back or restart. It is a pure function of what has happened.
//!
//! The run ends because every action but [`Action::Step`] uses something up: a stage, a kind of differences,
//! an attempt, orders of magnitude of f, or one of the restarts that may gain nothing. The stall watch bounds the
//! steps between them.

use super::drift::Sign;
use super::trial::{Finding, Rigour, Shape};
use crate::Status;
use crate::run::{Stall, Stop};
use crate::steps::Slope;

/// What has just happened.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    /// The next step is too short to matter.
    LooksDone,
    Stuck(Stall),
    Drifting(Sign),
    /// An attempt has used up its steps, and has not got below the plateau that it went back from.
    AttemptSpent,
    Found(Finding),
    /// A watch on the steps wants to end the run with this status.
    Condemned(Status),
}

/// What is so when it happens.
#[derive(Clone, Copy, Debug)]
pub(crate) struct History {
    pub slope: Slope,
    pub has_tolerance: bool,
    /// The stall that led to this event, if one did.
    pub stall: Option<Stall>,
    /// Whether another stage could take over, and whether differences could be made more accurate.
    pub can_hand_over: bool,
    pub can_sharpen: bool,
    /// Whether the latest restarts have gained nothing.
    pub is_fruitless: bool,
    /// The new attempts that have been made, whether another could be, and whether the present one is still
    /// above the best point.
    pub attempts: usize,
    pub can_start_over: bool,
    pub is_behind: bool,
    /// Whether the best point is lower than this one, and whether it is also somewhere else.
    pub is_above_best: bool,
    pub has_passed_lower_point: bool,
    pub is_noisy: bool,
    /// Whether f is next to nothing beside its fall, so that no new attempt could better it.
    pub is_perfect: bool,
    /// Whether the latest verification may have gone by the scales of a wall that the run has come down.
    pub is_below_a_wall: bool,
    /// Whether the gains shrink as variables keep doubling, and whether they have shrunk to nothing.
    pub is_easing: bool,
    pub has_run_off: bool,
    /// Whether a variable has grown by orders of magnitude, whether the run has been long or slow, and
    /// whether variables were still doubling as it made its last gains.
    pub is_far_out: bool,
    pub has_wandered: bool,
    pub is_spreading: bool,
    /// Whether it has stalled more than once.
    pub has_struggled: bool,
    pub smoothness: Smoothness,
}

/// What is known of kinks and jumps at the point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Smoothness {
    /// Nothing suggests one, or a test has found none.
    Smooth,
    /// One would explain a stall, but nothing else suggests it.
    Untested,
    /// The curvature is that of one, or the run has been in trouble.
    Suspect,
    /// There is one, and the run has gained plainly since it last met one; or it has not.
    RoughButGaining,
    Rough,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    /// Take the step that the model proposes.
    Step,
    Verify(Rigour),
    LookForIdle,
    LookForKinks,
    /// Measure the derivatives at the point again.
    Remeasure,
    /// The same by central differences; after a stall, once the noise has been measured.
    Sharpen,
    HandOver,
    /// Go on from where verification left the point, with what it measured.
    Resume,
    GoToBest,
    /// The same with short steps.
    GoToEdge,
    StartOver,
    /// Go on from the point with new scales and a new model.
    Renew,
    Converge,
    EndOnPlateau,
    EndOnKink,
    End(Stop),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decision {
    pub action: Action,
    /// The rule that made it, for the log.
    pub because: &'static str,
}

fn so(action: Action, because: &'static str) -> Decision {
    Decision { action, because }
}

pub(crate) fn decide(history: &History, event: &Event) -> Decision {
    let decision = if_smooth(history, event);
    let is_given_up = matches!(
        decision.action,
        Action::End(
            Stop::Stalled(Stall::Rounding | Stall::Drowned) | Stop::Ended(Status::NoDescent)
        )
    ) || history.stall.is_some()
        && matches!(decision.action, Action::StartOver)
        && !matches!(event, Event::Found(Finding::Idle(_)))
        || *event == Event::Drifting(Sign::Creeping)
        || matches!(event, Event::Stuck(_)) && history.smoothness == Smoothness::Suspect;
    let is_claimed =
        decision.action == Action::Converge && !history.has_tolerance && !history.is_perfect;
    match history.smoothness {
        Smoothness::Untested | Smoothness::Suspect if is_given_up => {
            so(Action::LookForKinks, "a kink would explain the stall")
        }
        Smoothness::Suspect if is_claimed => {
            so(Action::LookForKinks, "a kink would make the step short")
        }
        Smoothness::RoughButGaining => {
            so(Action::GoToBest, "there is a kink, but starting afresh has gained")
        }
        Smoothness::Rough => so(Action::EndOnKink, "there is a kink, and nothing more to gain"),
        _ => decision,
    }
}

fn if_smooth(h: &History, event: &Event) -> Decision {
    match event {
        Event::LooksDone => after_short_step(h),
        Event::Stuck(stall) => after_stall(h, *stall),
        Event::Found(finding) => after_finding(h, finding),
        Event::AttemptSpent => so(Action::GoToBest, "the new attempt has used up its steps"),
        Event::Drifting(Sign::RunningOff | Sign::Endless) => leave_plateau(h),
        Event::Drifting(Sign::Creeping) if h.is_far_out => leave_plateau(h),
        Event::Drifting(Sign::Crawling) if h.attempts == 0 && h.can_start_over => {
            so(Action::StartOver, "the run crawls outward")
        }
        Event::Drifting(Sign::Frozen) if h.slope != Slope::Fitted => {
            so(Action::LookForIdle, "the value has stopped changing")
        }
        Event::Drifting(_) => so(Action::Step, "there is nothing else to try"),
        // Beside a pole, every step gains far less than its slope promised, and yet it gains.
        Event::Condemned(Status::NoDescent) if h.is_above_best && !h.is_fruitless => {
            so(Action::GoToBest, "a rejected step was lower")
        }
        Event::Condemned(Status::Unbounded) if h.is_easing => {
            so(Action::EndOnPlateau, "the value has a limit")
        }
        Event::Condemned(status) => {
            so(Action::End((*status).into()), "a watch on the steps has ended the run")
        }
    }
}

fn after_short_step(h: &History) -> Decision {
    let is_suspect =
        h.has_run_off || h.is_far_out && (h.has_wandered && h.is_spreading || h.attempts > 1);
    match h.slope {
        Slope::Stale if !h.has_tolerance => so(Action::Remeasure, "the Jacobian is stale"),
        _ if may_go_back(h) => so(Action::GoToBest, "a lower point was passed"),
        _ if is_suspect => {
            so(Action::Verify(Rigour::Thorough), "the step is short, far from the start")
        }
        _ => so(Action::Verify(Rigour::Usual), "the step is short"),
    }
}

fn after_stall(h: &History, stall: Stall) -> Decision {
    match stall {
        Stall::Drowned if !h.has_tolerance => give_up(h, stall),
        _ if h.can_hand_over && (stall == Stall::Unsuited || h.slope == Slope::Fitted) => {
            so(Action::HandOver, "the model can go no further")
        }
        _ if h.slope == Slope::Stale && !h.is_fruitless => {
            so(Action::Remeasure, "the Jacobian is stale")
        }
        _ if h.can_sharpen => so(Action::Sharpen, "the differences may be to blame"),
        _ if !h.is_fruitless => so(Action::Verify(Rigour::Stalled), "the steps have stalled"),
        _ if !h.has_tolerance => so(Action::Verify(Rigour::LastResort), "the steps keep stalling"),
        _ => give_up(h, stall),
    }
}

fn after_finding(h: &History, finding: &Finding) -> Decision {
    match finding {
        Finding::Minimiser(_) if may_go_back(h) => so(Action::GoToBest, "a lower point was passed"),
        Finding::Minimiser(shape) => after_minimiser(h, *shape),
        Finding::Blurred => so(Action::Sharpen, "forward differences are too biased"),
        Finding::Idle(_) => leave_plateau(h),
        Finding::Edge => {
            so(Action::GoToEdge, "there is a lower point where the idle variables last mattered")
        }
        Finding::NotYet
            if h.has_tolerance && !matches!(h.slope, Slope::Supplied | Slope::Measured) =>
        {
            after_stall(h, Stall::Rounding)
        }
        Finding::NotYet => so(Action::Step, "the evidence does not show a minimiser yet"),
        Finding::Lower | Finding::Refuted | Finding::Bent if !h.is_fruitless => {
            so(Action::Resume, "the model was wrong")
        }
        Finding::Lower | Finding::Refuted | Finding::Bent => match h.stall {
            Some(stall) => give_up(h, stall),
            None => after_stall(h, Stall::Rounding),
        },
    }
}

fn after_minimiser(h: &History, shape: Shape) -> Decision {
    // Two terms of a model that have merged are a minimiser, and seldom the one that is wanted.
    let has_merged = shape == Shape::Merged && !h.is_perfect;
    // A function that ignores scale lets its variables grow for a while, and then comes to rest by itself.
    let has_wandered =
        h.has_wandered && (h.is_spreading || shape != Shape::Flat) || h.has_struggled;
    let has_slid =
        shape != Shape::Firm && (h.has_run_off || h.is_far_out && (has_wandered || has_merged));
    match () {
        () if h.has_tolerance => so(Action::Converge, "the tolerance is met"),
        () if has_slid => leave_plateau(h),
        () if has_merged && h.attempts == 0 && h.can_start_over => {
            so(Action::StartOver, "two terms of the model have merged")
        }
        () if shape == Shape::Redundant
            && h.is_far_out
            && !h.is_perfect
            && h.attempts == 0
            && h.can_start_over =>
        {
            so(Action::StartOver, "parameters that the data do not determine have gone far")
        }
        () if h.is_below_a_wall => so(Action::Renew, "the scales may be those of a wall"),
        () => so(Action::Converge, "the point is a minimiser"),
    }
}

fn may_go_back(h: &History) -> bool {
    h.has_passed_lower_point && (h.is_behind || !h.is_fruitless)
}

fn leave_plateau(h: &History) -> Decision {
    match () {
        () if h.can_start_over => so(Action::StartOver, "the run is on a plateau"),
        () if h.is_behind && h.has_passed_lower_point => {
            so(Action::GoToBest, "the last attempt ended on a higher plateau")
        }
        () => so(Action::EndOnPlateau, "no attempt is left"),
    }
}

fn give_up(h: &History, stall: Stall) -> Decision {
    let may_try_again = !(h.is_noisy || h.has_tolerance || stall == Stall::Drowned)
        && h.attempts == 0
        && h.can_start_over;
    match () {
        () if h.is_behind && stall != Stall::Drowned => {
            so(Action::GoToBest, "the new attempt has stalled")
        }
        () if may_try_again => so(Action::StartOver, "the run has stalled, and not for noise"),
        () if stall == Stall::Rounding
            && h.is_far_out
            && h.has_wandered
            && h.attempts > 1
            && !h.is_noisy =>
        {
            so(Action::EndOnPlateau, "every attempt has slid far out")
        }
        () => so(Action::End(stall.into()), "nothing more can be gained"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An ordinary run with gradients, on its first attempt.
    const PLAIN: History = History {
        slope: Slope::Supplied,
        has_tolerance: false,
        stall: None,
        can_hand_over: false,
        can_sharpen: false,
        is_fruitless: false,
        attempts: 0,
        can_start_over: true,
        is_behind: false,
        is_above_best: false,
        has_passed_lower_point: false,
        is_noisy: false,
        is_perfect: false,
        is_below_a_wall: false,
        is_easing: false,
        has_run_off: false,
        is_far_out: false,
        has_wandered: false,
        is_spreading: false,
        has_struggled: false,
        smoothness: Smoothness::Smooth,
    };

    #[test]
    #[rustfmt::skip]
    fn each_event_and_history_has_its_action() {
        use {Action::*, Event::*, Finding::*, Rigour::*, Shape::*, Stall::*};
        let last = History { attempts: 2, can_start_over: false, ..PLAIN };
        let stuck = History { is_fruitless: true, stall: Some(Rounding), ..PLAIN };
        let slid = History { is_far_out: true, has_wandered: true, is_spreading: true, ..PLAIN };
        let table = [
            (LooksDone, PLAIN, Verify(Usual)),
            (LooksDone, slid, Verify(Thorough)),
            (LooksDone, History { slope: Slope::Stale, ..PLAIN }, Remeasure),
            (LooksDone, History { has_passed_lower_point: true, ..PLAIN }, GoToBest),
            (LooksDone, History { has_passed_lower_point: true, is_fruitless: true, ..PLAIN }, Verify(Usual)),
            (Stuck(Rounding), PLAIN, Verify(Stalled)),
            (Stuck(Rounding), stuck, Verify(LastResort)),
            (Stuck(Rounding), History { has_tolerance: true, ..stuck }, End(Rounding.into())),
            (Stuck(Rounding), History { can_sharpen: true, ..PLAIN }, Sharpen),
            (Stuck(Rounding), History { can_hand_over: true, ..PLAIN }, Verify(Stalled)),
            (Stuck(Unsuited), History { can_hand_over: true, ..PLAIN }, HandOver),
            (Stuck(Drowned), History { can_hand_over: true, ..PLAIN }, End(Drowned.into())),
            (Found(Bent), PLAIN, Resume),
            (Found(Bent), History { is_fruitless: true, ..PLAIN }, Verify(LastResort)),
            (Found(Minimiser(Firm)), PLAIN, Converge),
            (Found(Minimiser(Firm)), slid, Converge),
            (Found(Minimiser(Flat)), PLAIN, Converge),
            (Found(Minimiser(Flat)), History { is_spreading: false, ..slid }, Converge),
            (Found(Minimiser(Flat)), slid, StartOver),
            (Found(Minimiser(Redundant)), PLAIN, Converge),
            (Found(Minimiser(Merged)), PLAIN, StartOver),
            (Found(Minimiser(Merged)), History { attempts: 1, ..PLAIN }, Converge),
            (Found(Minimiser(Merged)), History { is_perfect: true, ..PLAIN }, Converge),
            (Found(NotYet), PLAIN, Step),
            (Found(Blurred), PLAIN, Sharpen),
            (Found(Lower), PLAIN, Resume),
            (Found(Refuted), History { stall: None, ..stuck }, Verify(LastResort)),
            (Found(Refuted), stuck, StartOver),
            (Found(Refuted), History { is_noisy: true, ..stuck }, End(Rounding.into())),
            (Found(Refuted), History { is_behind: true, attempts: 1, ..stuck }, GoToBest),
            (Found(Edge), PLAIN, GoToEdge),
            (Found(Minimiser(Firm)), History { is_below_a_wall: true, ..PLAIN }, Renew),
            (Found(Minimiser(Merged)), History { is_below_a_wall: true, ..PLAIN }, StartOver),
            (Found(Idle(vec![0])), PLAIN, StartOver),
            (Found(Idle(vec![0])), last, EndOnPlateau),
            (Found(Idle(vec![0])), History { is_behind: true, has_passed_lower_point: true, ..last }, GoToBest),
            (Drifting(Sign::RunningOff), last, EndOnPlateau),
            (Drifting(Sign::Endless), last, EndOnPlateau),
            (Drifting(Sign::Crawling), PLAIN, StartOver),
            (Drifting(Sign::Crawling), last, Step),
            (Drifting(Sign::Frozen), PLAIN, LookForIdle),
            (Drifting(Sign::Creeping), PLAIN, Step),
            (Drifting(Sign::Creeping), History { is_far_out: true, ..last }, EndOnPlateau),
            (Found(Minimiser(Flat)), History { is_far_out: true, has_struggled: true, ..PLAIN }, StartOver),
            (Found(Minimiser(Redundant)), History { is_far_out: true, ..PLAIN }, StartOver),
            (Found(Minimiser(Firm)), History { smoothness: Smoothness::Untested, ..PLAIN }, Converge),
            (Found(Minimiser(Firm)), History { smoothness: Smoothness::Suspect, ..PLAIN }, LookForKinks),
            (Found(Minimiser(Firm)), History { smoothness: Smoothness::RoughButGaining, ..PLAIN }, GoToBest),
            (Found(Minimiser(Firm)), History { smoothness: Smoothness::Rough, ..PLAIN }, EndOnKink),
            (Found(Refuted), History { smoothness: Smoothness::Untested, ..stuck }, LookForKinks),
            (AttemptSpent, last, GoToBest),
            (Condemned(Status::NoDescent), PLAIN, End(Status::NoDescent.into())),
            (Condemned(Status::NoDescent), History { is_above_best: true, ..PLAIN }, GoToBest),
            (Condemned(Status::Unbounded), History { is_easing: true, ..PLAIN }, EndOnPlateau),
        ];
        for (event, history, action) in table {
            assert_eq!(decide(&history, &event).action, action, "{event:?} {history:?}");
        }
    }
}
