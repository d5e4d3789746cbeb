//! The state that every step works on: the center, its model, and the target length.

use super::units::Units;
use crate::Status;
use crate::models::{LocalModel, Proposal, StepRequest, Whose};
use crate::run::{Outcome, Point, Run, StepRecord};
use jetmin_oracle::Request;
use jetmin_tensor::vector::norm;

/// A step is accepted against the largest of this many recent values. More lets the path cut more
/// corners of a valley, and wander further.
const RECENT: usize = 3;
/// ‖x‖ says nothing of the scale if the slope needs this many times as far to use up the value.
/// Less overrides the user's start more often.
const TOO_SMALL: f64 = 100.0;
/// No target is longer than this, whose square is still finite.
const LONGEST: f64 = 1e150;

/// A cautious search's limit grows by this factor a step. Less stays careful longer, and crawls.
const BOLDER: f64 = 1.05;

pub(super) trait StepRule {
    /// Tries the step in `search.step`, moves the center if it is good, and adapts the length.
    fn take(&mut self, search: &mut Search, proposal: Proposal) -> Outcome<()>;
}

pub(crate) struct Search<'r, 'a> {
    pub run: &'r mut Run<'a>,
    pub center: &'r mut Point,
    pub model: Box<dyn LocalModel>,
    pub step: Vec<f64>,
    /// The best end of the current step so far, and room for a rival to it.
    pub trial: Point,
    pub(super) rival: Point,
    /// A shortened form of the step just rejected, which `step` already holds.
    pub(super) shortened: Option<Proposal>,
    /// Δ, the target length of a step.
    length: f64,
    /// The limit on it, which is low while the search is cautious.
    longest: f64,
    units: Units,
    recent: [f64; RECENT],
    /// `None` until a step is taken on the present model.
    pub(super) rule: Option<Box<dyn StepRule>>,
}

impl<'r, 'a> Search<'r, 'a> {
    pub fn begin(
        run: &'r mut Run<'a>,
        center: &'r mut Point,
        mut model: Box<dyn LocalModel>,
    ) -> Outcome<Self> {
        let n = center.x.len();
        model.begin(run, center)?;
        run.start(center)?;
        if !model.move_to(run, None, center)? {
            return Err(run.evaluator.dead_end());
        }
        let mut search = Self {
            step: vec![0.0; n],
            trial: Point::new(n),
            rival: Point::new(n),
            shortened: None,
            length: 0.0,
            longest: LONGEST,
            units: Units::default(),
            recent: [center.total; RECENT],
            rule: None,
            run,
            center,
            model,
        };
        if search.units.begin(search.model.units()) || !search.run.setup.composite.is_separable() {
            search.adopt_units();
        }
        search.restart();
        Ok(search)
    }

    pub fn length(&self) -> f64 {
        self.length
    }

    /// The length of a step, in the units of the frame.
    pub fn length_of(&self, step: &[f64]) -> f64 {
        self.run.evaluator.frame.length(step)
    }

    /// Measures steps against each variable's size from now on.
    pub fn adopt_units(&mut self) {
        self.units.adopt(self.run);
    }

    /// Takes units in which the measured curvatures are alike, as a step along a set's edge needs.
    pub fn balance_units(&mut self) {
        if let Some(influence) = self.model.rough_influence()
            && self.run.setup.composite.region().is_none()
        {
            self.units.balance(self.run, self.center, influence);
        }
    }

    /// Begins again from the center, and for a while changes no variable by much more than `share`
    /// of its size in a step, nor further than its slope needs to gain `fall`.
    pub fn begin_cautiously(&mut self, share: f64, fall: f64) -> Outcome<()> {
        self.run.scales.restart(&self.center.x, self.run.setup.composite);
        // Probes on a wrong scale can take a steep function for a noisy one.
        self.run.noise.measured = 0.0;
        self.model.begin(self.run, self.center)?;
        self.units.limit_by_slopes(self.run, self.center, fall / share);
        let in_own_units = self.run.evaluator.frame.scaled().is_none();
        self.longest = share * if in_own_units { norm(&self.run.scales.typical) } else { 1.0 };
        self.start_afresh()
    }

    pub fn be_bold(&mut self) {
        self.longest = LONGEST;
    }

    /// The largest multiple of the step that may be tried.
    pub(super) fn room(&self) -> f64 {
        self.longest / self.length_of(&self.step)
    }

    pub(super) fn set_length(&mut self, length: f64) {
        self.length = length.min(self.longest);
    }

    /// Sets Δ from the size of x, unless x is plainly too small to say anything about the scale.
    pub fn reset_length(&mut self) {
        let reach = self.center.value.abs() / self.run.evaluator.frame.slope(&self.center.gradient);
        let size = match self.length_of(&self.center.x) {
            // A feasible point may lie anywhere, however far the answer is.
            _ if self.run.setup.composite.region().is_some() => {
                self.length_of(&self.run.scales.typical)
            }
            0.0 => 1.0,
            size if reach > TOO_SMALL * size => size.max(reach.min(1.0)),
            size => size,
        };
        let first = self.model.first_length();
        self.set_length(first * size);
        self.shortened = None;
    }

    /// Resets Δ, and starts the model afresh to match it.
    pub fn restart(&mut self) {
        self.reset_length();
        self.model.restart(self.run, self.center, self.length);
    }

    /// Writes the next step to try.
    pub fn propose(&mut self) -> Outcome<Proposal> {
        match self.shortened.take() {
            Some(proposal) => Ok(proposal),
            None => self.ask(self.length, Whose::Users),
        }
    }

    /// Puts the model's successor in its place, and says whether it had one.
    pub fn hand_over(&mut self) -> Outcome<bool> {
        let Some(model) = self.model.successor(self.run, self.center)? else { return Ok(false) };
        (self.model, self.rule) = (model, None);
        self.reset_length();
        if !self.model.has_learnt() {
            self.restart();
        }
        Ok(true)
    }

    /// Writes the model's step of at most about this length.
    pub fn ask(&mut self, length: f64, solver: Whose) -> Outcome<Proposal> {
        let ask = StepRequest { center: self.center, length, solver };
        self.model.propose(self.run, ask, &mut self.step)
    }

    /// Brings the model up to date after the center has jumped.
    pub fn arrive(&mut self) -> Outcome<()> {
        let finite = self.model.gradient_at(self.run, self.center)?
            && self.model.move_to(self.run, None, self.center)?;
        if !finite {
            return Err(Status::NonFiniteDerivative(Request::Derivative(1)).into());
        }
        self.units.follow(self.model.units());
        if self.model.units().is_some() {
            self.adopt_units();
        }
        self.forget_recent(self.center.total);
        self.shortened = None;
        Ok(())
    }

    /// The same, and forgets all that was learnt elsewhere.
    pub fn start_afresh(&mut self) -> Outcome<()> {
        self.arrive()?;
        self.restart();
        self.run.stall.renew();
        Ok(())
    }

    /// Makes the trial point the center.
    pub(super) fn accept(&mut self) {
        std::mem::swap(self.center, &mut self.trial);
        self.recent.rotate_left(1);
        self.recent[RECENT - 1] = self.center.total;
    }

    pub(super) fn record(
        &mut self,
        proposal: Proposal,
        length: f64,
        accepted: bool,
    ) -> Outcome<()> {
        let regularization = proposal.regularization;
        self.run.record(self.center, StepRecord { regularization, length, accepted })?;
        self.longest = (BOLDER * self.longest).min(LONGEST);
        self.units.follow(self.model.units());
        if self.units.are_outgrown(self.run) {
            let before = self.length_of(&self.step);
            let first = self.run.evaluator.frame.scaled().is_none();
            self.adopt_units();
            if first && before > 0.0 {
                self.set_length(self.length * self.length_of(&self.step) / before);
            }
        }
        Ok(())
    }

    /// How far the highest of the recent values lies above the center's.
    pub(super) fn headroom(&self) -> f64 {
        self.recent.into_iter().fold(self.center.total, f64::max) - self.center.total
    }

    pub(super) fn forget_recent(&mut self, value: f64) {
        self.recent = [value; RECENT];
    }
}
