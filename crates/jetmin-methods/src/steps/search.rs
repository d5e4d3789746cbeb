//! The stage that steps on a [`Model`], and the state that its rules share: the step, its trial point
//! and the trust radius.

use super::kick::Kick;
use super::stage::{Caution, Outlook, Reset, Slope, Stage, Step};
use super::units::Units;
use crate::measure::{Known, Source};
use crate::models::{
    Evidence, Lesson, Model, Proposal, Rejected, Rules, StepRequest, Whose, trail_length,
};
use crate::run::{Level, Outcome, Point, Run, Sides, Stall, StepRecord, Stop};
use jetmin_tensor::vector::{dot, norm};

/// A step is accepted against the largest of this many recent values. More lets the path cut more
/// corners of a valley, and wander further.
const RECENT: usize = 3;
/// ‖x‖ says nothing of the scale if the slope needs this many times as far to use up the value.
/// Less overrides the user's start more often.
const TOO_SMALL: f64 = 100.0;
/// No radius is longer than this, whose square is still finite.
const LONGEST: f64 = 1e150;
/// A cautious search's limit grows by this factor a step. Less stays careful longer, and crawls.
const BOLDER: f64 = 1.05;
/// Steps too small to show in the values that a gradient by differences may vouch for. More gains
/// digits, at a gradient each.
const MOST_UNSEEN_STEPS: usize = 4;

pub(super) trait StepRule {
    /// Tries the step in `search.step`, moves the center if it is good, and adapts the radius.
    fn take(&mut self, search: &mut Search, run: &mut Run, center: &mut Point) -> Outcome<()>;
}

pub(super) struct Search {
    pub model: Box<dyn Model>,
    pub rules: Rules,
    pub step: Vec<f64>,
    pub proposal: Proposal,
    /// The step's length before it was given a random part.
    pub proposed_length: f64,
    /// Set while `step` holds one that has just been rejected.
    pub rejected: Option<Rejected>,
    /// The best end of the current step so far, and room for a rival to it.
    pub trial: Point,
    pub rival: Point,
    /// Δ, and the limit on it, which is low while the search is cautious.
    radius: f64,
    longest: f64,
    units: Units,
    kick: Kick,
    recent: [f64; RECENT],
    unseen_steps: usize,
}

pub(super) struct Descent<R> {
    search: Search,
    rule: R,
}

impl<R> Descent<R> {
    pub fn new(mut model: Box<dyn Model>, rule: R, run: &Run) -> Self {
        let n = run.setup.dimension;
        let search = Search {
            rules: model.rules(),
            model,
            step: vec![0.0; n],
            proposal: Proposal::default(),
            proposed_length: 0.0,
            rejected: None,
            trial: Point::new(n),
            rival: Point::new(n),
            radius: 0.0,
            longest: LONGEST,
            units: Units::default(),
            kick: Kick::default(),
            recent: [f64::INFINITY; RECENT],
            unseen_steps: 0,
        };
        Self { search, rule }
    }
}

impl<R: StepRule> Stage for Descent<R> {
    fn reset(&mut self, run: &mut Run, at: &mut Point, why: Reset) -> Outcome<()> {
        let search = &mut self.search;
        (search.rejected, search.unseen_steps) = (None, 0);
        match why {
            Reset::Begin(warm) => {
                search.begin(run, at)?;
                search.restart(run, at)?;
                warm.map_or(Ok(()), |hessian| search.model.reset(run, at, Lesson::Hessian(hessian)))
            }
            Reset::Cautiously(caution) => search.begin_cautiously(run, at, caution),
            Reset::Boldly | Reset::Afresh => {
                search.longest =
                    if matches!(why, Reset::Boldly) { LONGEST } else { search.longest };
                search.arrive(run, at)?;
                search.restart(run, at)
            }
            Reset::Rejoin => search.arrive(run, at),
            Reset::Radius | Reset::Remeasure => {
                if matches!(why, Reset::Remeasure) {
                    search.model.reset(run, at, Lesson::Remeasure)?;
                }
                search.reset_radius(run, at);
                Ok(())
            }
            Reset::Measured(measured) => {
                search.arrive(run, at)?;
                search.units.balance(run, &measured.hessian);
                search.reset_radius(run, at);
                search.model.reset(run, at, Lesson::Hessian(&measured.hessian))
            }
        }
    }

    fn propose(&mut self, run: &mut Run, at: &Point, solver: Whose) -> Outcome<Outlook<'_>> {
        let search = &mut self.search;
        let ask = StepRequest {
            center: at,
            radius: search.radius,
            solver,
            rejected: search.rejected.take(),
        };
        search.proposal = search.model.step(run, ask, &mut search.step)?;
        search.hold_back(run, at);
        Ok(Outlook::Step(Step {
            step: &search.step,
            gain: search.proposal.predicted,
            is_held_back: search.proposal.regularization > 0.0,
            diagonal: search.model.summary().diagonal,
        }))
    }

    fn take(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        self.search.proposed_length = run.evaluator.frame.length(&self.search.step);
        self.search.kick.add_to(run, at, &mut self.search.step);
        self.search.hold_back(run, at);
        self.rule.take(&mut self.search, run, at)
    }

    fn known(&mut self, run: &mut Run, at: &Point) -> Outcome<Known> {
        let mut known = self.search.model.known(run, at)?;
        let unexplored = || self.search.kick.unexplored(run, &at.x);
        match &mut known.source {
            Source::Secants { unexplored: waiting } => *waiting = unexplored().unwrap_or_default(),
            Source::GaussNewton(fit) => fit.unjittered = unexplored(),
            _ => {}
        }
        Ok(known)
    }

    fn slope(&self, run: &Run) -> Slope {
        self.search.slope(run)
    }
}

impl Search {
    fn begin(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        self.jump(run, at)?;
        if self.units.begin(self.model.summary().units) || !run.setup.composite.is_separable() {
            self.units.adopt(run);
        }
        self.forget_evidence(run, at);
        Ok(())
    }

    fn begin_cautiously(&mut self, run: &mut Run, at: &mut Point, caution: Caution) -> Outcome<()> {
        self.jump(run, at)?;
        self.forget_evidence(run, at);
        self.units.limit_by_slopes(run, at, caution.fall / caution.share);
        let in_own_units = run.evaluator.frame.scaled().is_none();
        self.longest = caution.share * if in_own_units { norm(&run.scales.typical) } else { 1.0 };
        self.restart(run, at)
    }

    fn forget_evidence(&mut self, run: &mut Run, at: &Point) {
        let (n, evidence) = (run.setup.dimension, self.rules.evidence);
        let has_trail = matches!(evidence, Evidence::Trail | Evidence::RandomisedTrail);
        run.trail.reset(if has_trail { trail_length(n) } else { 0 }, n);
        run.trail.push(at, run.differencing.error);
        self.kick.begin(run, evidence);
    }

    /// Makes `at` the model's center, with no step that led there.
    fn jump(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        self.forget_recent(at.total);
        match self.model.move_to(run, None, at)? {
            true => Ok(()),
            false if run.setup.level == Level::Gradients => Err(run.evaluator.dead_end()),
            false => Err(Stop::from(Stall::Domain)),
        }
    }

    fn arrive(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        self.jump(run, at)?;
        run.trail.push(at, run.differencing.error);
        self.units.follow(self.model.summary().units);
        if self.model.summary().units.is_some() {
            self.units.adopt(run);
        }
        Ok(())
    }

    /// Resets Δ, and starts the model afresh to match it.
    fn restart(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        self.reset_radius(run, at);
        self.model.reset(run, at, Lesson::Afresh { radius: self.radius })
    }

    /// Sets Δ from the size of x, unless x is plainly too small to say anything about the scale.
    fn reset_radius(&mut self, run: &Run, at: &Point) {
        let frame = &run.evaluator.frame;
        let reach = at.value.abs() / frame.slope(&at.gradient);
        let size = match frame.length(&at.x) {
            // A feasible point may lie anywhere, however far the answer is.
            _ if run.setup.composite.region().is_some() => frame.length(&run.scales.typical),
            0.0 => 1.0,
            size if reach > TOO_SMALL * size => size.max(reach.min(1.0)),
            size => size,
        };
        self.rules = self.model.rules();
        self.set_radius(self.rules.first_radius * size);
    }

    /// Keeps the step off the open bounds. Its promise shrinks with its slope.
    fn hold_back(&mut self, run: &Run, center: &Point) {
        if run.open_bounds.are_none() {
            return;
        }
        let before = dot(&center.gradient, &self.step);
        if run.open_bounds.hold_back(&run.evaluator.frame, center, &mut self.step) {
            let share = (dot(&center.gradient, &self.step) / before).min(1.0);
            self.proposal.predicted *= share.max(0.0);
            self.proposal.curvature = None;
        }
    }

    /// Takes in that the step has no value at `end`. If a bound may be to blame, the variables on it are held
    /// back, and this says that the step is worth another try.
    pub fn backs_off(&mut self, run: &mut Run, center: &Point, end: &[f64]) -> bool {
        let is_new = run.open_bounds.take_failure(run.setup.composite, &center.x, end);
        if is_new {
            self.hold_back(run, center);
        }
        is_new
    }

    pub fn slope(&self, run: &Run) -> Slope {
        match run.setup.level {
            Level::Gradients => Slope::Supplied,
            Level::Values if run.differencing.sides == Sides::Forward => Slope::Biased,
            _ if self.model.summary().is_stale => Slope::Stale,
            _ => Slope::Measured,
        }
    }

    /// Whether one more step that is too small to show in the values may be taken on trust. Counts it.
    pub fn trust_unseen_step(&mut self, run: &Run) -> bool {
        self.unseen_steps += 1;
        self.slope(run) == Slope::Measured && self.unseen_steps <= MOST_UNSEEN_STEPS
    }

    pub fn radius(&self) -> f64 {
        self.radius
    }

    pub fn set_radius(&mut self, radius: f64) {
        self.radius = radius.min(self.longest);
    }

    /// The largest multiple of the step that may be tried.
    pub fn room(&self, run: &Run) -> f64 {
        self.longest / run.evaluator.frame.length(&self.step)
    }

    /// Shows the trial point to the model, and says whether it could be moved to.
    pub fn observe(&mut self, run: &mut Run, center: &Point) -> Outcome<bool> {
        let finite = self.model.observe(run, center, &mut self.trial)?;
        if finite {
            run.trail.push(&self.trial, run.differencing.error);
        }
        Ok(finite)
    }

    /// Makes the trial point the center, and says whether the model could follow.
    pub fn accept(&mut self, run: &mut Run, center: &mut Point) -> Outcome<bool> {
        let moved = self.model.move_to(run, Some(center), &mut self.trial)?;
        if moved {
            std::mem::swap(center, &mut self.trial);
            self.recent.rotate_left(1);
            self.recent[RECENT - 1] = center.total;
            self.kick.accept();
        }
        Ok(moved)
    }

    pub fn record(
        &mut self,
        run: &mut Run,
        center: &Point,
        length: f64,
        accepted: bool,
    ) -> Outcome<()> {
        run.record(
            center,
            StepRecord { regularization: self.proposal.regularization, length, accepted },
        )?;
        self.longest = (BOLDER * self.longest).min(LONGEST);
        self.units.follow(self.model.summary().units);
        if self.units.are_outgrown(run) {
            let frame = &run.evaluator.frame;
            let (before, first) = (frame.length(&self.step), frame.scaled().is_none());
            self.units.adopt(run);
            if first && before > 0.0 {
                self.set_radius(self.radius * run.evaluator.frame.length(&self.step) / before);
            }
        }
        Ok(())
    }

    /// How far the highest of the recent values lies above the center's.
    pub fn headroom(&self, center: &Point) -> f64 {
        self.recent.into_iter().fold(center.total, f64::max) - center.total
    }

    pub fn forget_recent(&mut self, value: f64) {
        self.recent = [value; RECENT];
    }
}
