//! The pieces of work that the loop is made of: reviewing a point, taking a step, and carrying out a decision.

use super::plan::Plan;
use crate::Status;
use crate::measure::{Measured, measure_noise, rough_variables};
use crate::models::Whose;
use crate::run::{Level, NoiseKind, Outcome, PLAIN, Point, Run, Scales, Sides, Stall, Stop};
use crate::steps::{Caution, Outlook, Reset, Slope, Step};
use crate::stopping::{
    Accuracy, Action, Attempts, Claim, Decision, Drift, Event, Finding, History, Restarts, Rigour,
    Sign, Smoothness, Verdict, decide, gains_too_little, has_passed_lower_point, is_above_best,
    is_noisy, look_for_idle, verify,
};
use jetmin_tensor::SymmetricTensor;

/// However long the steps, the point is verified each time the value falls to this share of what it was.
/// More looks sooner, and oftener in vain.
const VANISHING: f64 = 1e-22;
/// A value under this share of its fall cannot be bettered by a new attempt.
const PERFECT: f64 = 1e-12;

/// A run that meets kinks goes on while each new start gains this share of the value.
const PLAIN_GAIN: f64 = 1e-3;

/// It looks for one at this many stalls, and at each doubling of that.
const MANY_STALLS: usize = 4;

/// What the loop is to do.
#[derive(Clone)]
pub(super) enum Next {
    /// Ask the stage for a step, and see whether it is short.
    Review,
    /// Take that step.
    Step,
    Decide(Event),
    Converged,
    /// The run is over, unless the guard can still gain.
    End(Stop),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Attempt {
    Leading,
    /// The search has gone back uphill on purpose, and must not be moved to the best point.
    Behind,
}

pub(super) struct Course {
    plan: Plan,
    start: Point,
    drift: Drift,
    attempts: Attempts,
    restarts: Restarts,
    /// The stall that is being looked into, and the number so far.
    stall: Option<Stall>,
    stalls: usize,
    /// What the latest verification measured.
    measured: Option<Measured>,
    /// The value at the latest point that was measured in vain.
    refuted_at: f64,
    /// The size of the value at which this attempt last took its scales afresh.
    renewed_at: f64,
    is_below_a_wall: bool,
    has_had_trouble: bool,
    is_bent: bool,
    /// What is known of kinks at the point, and the value where one was last found.
    smoothness: Smoothness,
    rough_at: f64,
    /// Whether the stage holds a step that has not been taken.
    has_step: bool,
    /// The size of the value when it was last seen to be vanishing.
    vanishing_from: f64,
}

impl Course {
    pub fn new(run: &Run, start: Point, plan: Plan) -> Self {
        Self {
            plan,
            drift: Drift::new(run, &start),
            start,
            attempts: Attempts::default(),
            restarts: Restarts::new(),
            stall: None,
            stalls: 0,
            measured: None,
            refuted_at: f64::INFINITY,
            renewed_at: f64::INFINITY,
            is_below_a_wall: false,
            has_had_trouble: false,
            is_bent: false,
            smoothness: Smoothness::Untested,
            rough_at: f64::INFINITY,
            has_step: false,
            vanishing_from: f64::INFINITY,
        }
    }

    pub fn into_start(self) -> Point {
        self.start
    }

    /// The Hessian that was last measured, or else the model's, unless that would take calls to write out.
    pub fn hessian(&mut self, run: &mut Run, at: &Point) -> Option<SymmetricTensor> {
        let is_free = run.findings.strategy != Some(crate::Strategy::HessianProducts);
        let measured = self.measured.take().map(|measured| measured.hessian);
        measured.or_else(|| is_free.then(|| self.plan.stage.known(run, at).ok()?.hessian)?)
    }

    pub fn attempt(&self) -> Attempt {
        if self.attempts.is_behind() { Attempt::Behind } else { Attempt::Leading }
    }

    /// Has the stage propose a step, and says whether that looks like the end.
    pub fn review(&mut self, run: &mut Run, at: &Point) -> Outcome<Next> {
        self.stall = None;
        let is_estimated = run.setup.level != Level::Gradients;
        let accuracy = Accuracy::new(run, &self.start);
        // At a low accuracy, a stale Jacobian seems to have settled too soon, and measuring it is dear.
        let is_early = run.is_single() && self.plan.stage.slope(run) == Slope::Stale;
        let accuracy = if is_estimated && !is_early { accuracy.before_a_step() } else { accuracy };
        let tolerance = run.setup.settings.tolerance;
        let is_small = tolerance.zip(at.gradient_norm).is_some_and(|(most, norm)| norm <= most);
        if is_small && self.plan.stage.slope(run) != Slope::Fitted {
            self.has_step = false;
            return Ok(Next::Decide(Event::LooksDone));
        }
        let is_stale = self.plan.stage.slope(run) == Slope::Stale;
        let looks_done = match self.plan.stage.propose(run, at, Whose::Users)? {
            Outlook::Step(step) if gains_too_little(run, step) => {
                if !is_stale {
                    return Ok(Next::Converged);
                }
                true
            }
            Outlook::Busy => false,
            Outlook::Settled => true,
            Outlook::Step(_) if tolerance.is_some() => false,
            Outlook::Step(_)
                if at.total.abs() < VANISHING * accuracy.fall(at).min(self.vanishing_from) =>
            {
                self.vanishing_from = at.total.abs();
                true
            }
            Outlook::Step(step) => accuracy.may_be_met(run, at, step),
        };
        self.has_step = true;
        Ok(if looks_done { Next::Decide(Event::LooksDone) } else { Next::Step })
    }

    /// Takes a step, and watches for a run that will never settle.
    pub fn step(&mut self, run: &mut Run, at: &mut Point) -> Outcome<Next> {
        run.monitor.may_step()?;
        if !std::mem::take(&mut self.has_step) {
            self.plan.stage.propose(run, at, Whose::Users)?;
        }
        self.plan.stage.take(run, at)?;
        if run.setup.settings.tolerance.is_some() {
            return Ok(Next::Review);
        }
        self.attempts.follow(at);
        if self.attempts.is_spent(run) {
            return Ok(Next::Decide(Event::AttemptSpent));
        }
        Ok(self
            .drift
            .after_step(at)
            .map_or(Next::Review, |sign| Next::Decide(Event::Drifting(sign))))
    }

    /// Has the last word on a `stop`: a decision may find a way on, or a truer status.
    pub fn recover(&mut self, run: &mut Run, stop: Stop) -> Outcome<Next> {
        self.has_step = false;
        match stop {
            Stop::Stalled(stall) => Ok(Next::Decide(Event::Stuck(stall))),
            Stop::Ended(status @ (Status::NoDescent | Status::Unbounded))
                if run.evaluator.gateway.verdict().is_ok() =>
            {
                Ok(Next::Decide(Event::Condemned(status)))
            }
            stop => Err(stop),
        }
    }

    pub fn reset(&mut self, run: &mut Run, at: &mut Point, why: Reset) -> Outcome<Next> {
        self.has_step = false;
        run.stall.renew();
        self.plan.stage.reset(run, at, why).map(|()| Next::Review)
    }

    /// Decides what to do about an event, logs that, and does it.
    pub fn decide(&mut self, run: &mut Run, at: &mut Point, event: Event) -> Outcome<Next> {
        let is_setback = match event {
            Event::Stuck(_) | Event::Condemned(_) => true,
            Event::Found(Finding::Lower | Finding::Refuted | Finding::Bent) => self.stall.is_none(),
            _ => false,
        };
        if is_setback {
            self.count_restart(run, at);
        }
        if let Event::Stuck(stall) = event {
            (self.stall, self.stalls) = (Some(stall), self.stalls + 1);
            if self.stalls >= MANY_STALLS && self.stalls.is_power_of_two() {
                self.smoothness = Smoothness::Suspect;
            }
        }
        self.is_bent |= event == Event::Found(Finding::Bent);
        self.has_had_trouble |= matches!(
            event,
            Event::Stuck(_) | Event::Drifting(_) | Event::Found(Finding::Edge | Finding::Idle(_))
        );
        self.act(run, at, self.history(run, at), event, is_setback)
    }

    fn act(
        &mut self,
        run: &mut Run,
        at: &mut Point,
        history: History,
        event: Event,
        is_setback: bool,
    ) -> Outcome<Next> {
        self.smoothness = Smoothness::Untested;
        let Decision { action, because } = decide(&history, &event);
        let evaluations = run.evaluator.gateway.calls().points;
        tracing::debug!(target: "jetmin", ?event, ?action, because, value = at.total, evaluations, "decision");
        tracing::trace!(target: "jetmin", ?history);
        match action {
            Action::Step => Ok(
                if self.has_step
                    || event == Event::Found(Finding::NotYet)
                        && run.setup.settings.tolerance.is_some()
                {
                    Next::Step
                } else {
                    Next::Review
                },
            ),
            Action::Verify(rigour) => self.verify(run, at, rigour),
            Action::LookForIdle => {
                let known = self.plan.stage.known(run, at)?;
                Ok(self.take_verdict(look_for_idle(run, at, &known, &self.start)?))
            }
            Action::LookForKinks => {
                let smoothness = self.look_for_kinks(run, at)?;
                self.act(run, at, History { smoothness, ..history }, event, is_setback)
            }
            Action::EndOnKink => Ok(Next::End(Status::NotSmooth.into())),
            Action::Remeasure => self.reset(run, at, Reset::Remeasure),
            Action::Sharpen => self.sharpen(run, at),
            Action::HandOver => {
                self.restarts = Restarts::new();
                run.stall.renew();
                self.plan.hand_over(run, at).map(|()| Next::Review)
            }
            Action::Resume => match self.measured.take() {
                Some(measured) => self.reset(run, at, Reset::Measured(&measured)),
                None => self.reset(run, at, Reset::Afresh),
            },
            Action::GoToBest => self.go_to_best(run, at, is_setback),
            Action::GoToEdge => {
                self.attempts.abandon();
                at.move_to_best(run.evaluator.gateway.best());
                self.begin_again(run, at, Attempts::AT_AN_EDGE)
            }
            Action::StartOver => {
                let caution = self.attempts.begin(run, &self.start);
                at.copy_from(&self.start);
                self.begin_again(run, at, caution)
            }
            Action::Renew => self.renew(run, at),
            Action::Converge => Ok(Next::Converged),
            Action::EndOnPlateau => Ok(Next::End(run.end_on_plateau(self.idle(at, event)))),
            Action::End(stop) => Ok(Next::End(stop)),
        }
    }

    fn history(&self, run: &Run, at: &Point) -> History {
        let is_perfect = at.total.abs() <= PERFECT * (self.start.total - at.total);
        let is_estimated = run.setup.level != Level::Gradients;
        History {
            slope: self.plan.stage.slope(run),
            has_tolerance: run.setup.settings.tolerance.is_some(),
            stall: self.stall,
            can_hand_over: self.plan.successor.is_some(),
            can_sharpen: is_estimated
                && (run.differencing.sides == Sides::Forward || run.noise.is_unmeasured(at.value)),
            is_fruitless: self.restarts.are_fruitless(),
            attempts: self.attempts.made,
            can_start_over: self.attempts.are_left() && at.x != self.start.x,
            is_behind: self.attempts.is_behind(),
            is_above_best: is_above_best(run, at),
            has_passed_lower_point: has_passed_lower_point(run, at),
            is_noisy: is_noisy(run, at),
            is_perfect,
            is_below_a_wall: self.is_below_a_wall,
            is_easing: self.drift.is_easing(),
            has_run_off: self.drift.has_run_off(at),
            is_far_out: !self.drift.far_out(at).is_empty(),
            has_wandered: self.drift.has_wandered() && !is_perfect,
            is_spreading: self.drift.is_spreading(at),
            has_struggled: self.stalls > 1 || self.attempts.made > 1,
            // Values that change each time would hide a kink.
            smoothness: if run.noise.kind == NoiseKind::Random {
                Smoothness::Smooth
            } else {
                self.smoothness
            },
        }
    }

    fn count_restart(&mut self, run: &Run, at: &Point) {
        let best = run.evaluator.gateway.best().total;
        self.restarts.count(run, if self.attempts.is_behind() { at.total } else { best });
    }

    fn verify(&mut self, run: &mut Run, at: &mut Point, rigour: Rigour) -> Outcome<Next> {
        // A stall has shrunk the radius, and a user's solver may only have been lazy.
        if rigour >= Rigour::Stalled {
            self.stall.get_or_insert(Stall::Rounding);
            self.plan.stage.reset(run, at, Reset::Radius)?;
        }
        let known = self.plan.stage.known(run, at)?;
        let step: Option<Step> = match run.setup.settings.tolerance {
            Some(_) => None,
            None => match self.plan.stage.propose(run, at, Whose::Own) {
                Ok(Outlook::Step(step)) => Some(step),
                Ok(_) | Err(Stop::Stalled(_)) => None,
                Err(stop) => return Err(stop),
            },
        };
        self.has_step = step.is_some();
        let (value, claim) = (
            at.total,
            Claim {
                step,
                start: &self.start,
                rigour,
                refuted_at: self.refuted_at,
                renewed_at: self.renewed_at,
                has_had_trouble: self.has_had_trouble,
                is_bent: self.is_bent,
            },
        );
        let verdict = verify(run, at, &known, claim)?;
        if verdict.measured.is_some() {
            self.refuted_at = value;
        }
        Ok(self.take_verdict(verdict))
    }

    fn take_verdict(&mut self, verdict: Verdict) -> Next {
        let Verdict { finding, test, measured, is_stiff, is_below_a_wall } = verdict;
        tracing::debug!(target: "jetmin", ?finding, test = test.name, found = test.found, allowed = test.allowed, "verification");
        (self.measured, self.is_below_a_wall) = (measured, is_below_a_wall);
        if is_stiff || self.stall.is_some() || self.rough_at.is_finite() {
            self.smoothness = Smoothness::Suspect;
        }
        Next::Decide(Event::Found(finding))
    }

    fn look_for_kinks(&mut self, run: &mut Run, at: &Point) -> Outcome<Smoothness> {
        run.findings.rough = rough_variables(run, at)?;
        if run.findings.rough.is_empty() {
            return Ok(Smoothness::Smooth);
        }
        let best = run.evaluator.gateway.best().total;
        let gain = std::mem::replace(&mut self.rough_at, best) - best;
        let is_plain = gain > PLAIN_GAIN * Accuracy::new(run, &self.start).level(at);
        Ok(if is_plain { Smoothness::RoughButGaining } else { Smoothness::Rough })
    }

    /// Turns to central differences. After a stall it measures the noise first.
    fn sharpen(&mut self, run: &mut Run, at: &mut Point) -> Outcome<Next> {
        let (known, was_forward) =
            (run.noise.at(at.value), run.differencing.sides == Sides::Forward);
        run.differencing.sides = Sides::Central;
        if self.stall.is_some() && run.noise.is_unmeasured(at.value) {
            measure_noise(run, at)?;
        }
        let growth = run.noise.at(at.value) / known;
        if growth > PLAIN && run.noise.is_real() {
            // What was learnt from such values is void.
            (at.gradient_norm, self.restarts) = (None, Restarts::new());
            run.differencing.responses.clear();
            self.reset(run, at, Reset::Afresh)
        } else if was_forward || PLAIN.sqrt() * growth < 1.0 {
            self.restarts = Restarts::new();
            self.reset(run, at, Reset::Remeasure)
        } else {
            Ok(Next::Decide(Event::Stuck(self.stall.unwrap_or(Stall::Rounding))))
        }
    }

    fn go_to_best(&mut self, run: &mut Run, at: &mut Point, is_counted: bool) -> Outcome<Next> {
        if self.attempts.is_behind() {
            self.restarts = Restarts::new();
        } else if !is_counted {
            self.count_restart(run, at);
        }
        let why = if self.attempts.is_behind() { Reset::Boldly } else { Reset::Afresh };
        self.attempts.abandon();
        at.move_to_best(run.evaluator.gateway.best());
        run.scales.follow(at);
        self.reset(run, at, why)
    }

    fn begin_again(&mut self, run: &mut Run, at: &mut Point, caution: Caution) -> Outcome<Next> {
        // A line search follows a slope more closely than a fit does, unless there is noise.
        if self.plan.stage.slope(run) == Slope::Fitted && !run.noise.is_real() {
            self.plan.replace(run);
        }
        run.scales.restart(&self.start, run.setup.composite);
        if at.x != self.start.x {
            run.scales.follow(at);
        }
        self.renewed_at = f64::INFINITY;
        self.forget_course(run, at);
        self.reset(run, at, Reset::Cautiously(caution))
    }

    /// Goes on from the point as a new run would, with nothing that was learnt on the way there.
    fn renew(&mut self, run: &mut Run, at: &mut Point) -> Outcome<Next> {
        // A fit's first steps would climb the wall again.
        if self.plan.stage.slope(run) == Slope::Fitted {
            self.plan.replace(run);
        }
        (run.scales, self.renewed_at) = (Scales::of(&at.x, run.setup.composite), at.total.abs());
        self.forget_course(run, at);
        let next = self.reset(run, at, Reset::Begin(None))?;
        run.scales.begin_at(at);
        Ok(next)
    }

    fn forget_course(&mut self, run: &mut Run, at: &mut Point) {
        // Probes on a wrong scale can take a steep function for a noisy one. A repeat that differs cannot.
        let random = Some(run.noise).filter(|noise| noise.kind == NoiseKind::Random);
        run.forget_noise();
        run.noise = random.unwrap_or(run.noise);
        if run.setup.level != Level::Gradients {
            at.gradient_norm = None;
        }
        (self.drift, self.restarts) = (Drift::new(run, at), Restarts::new());
    }

    /// The variables to blame for a plateau.
    fn idle(&self, at: &Point, event: Event) -> Vec<usize> {
        match event {
            Event::Found(Finding::Idle(variables)) => variables,
            Event::Found(_) | Event::Drifting(Sign::Creeping) if !self.drift.has_run_off(at) => {
                self.drift.far_out(at)
            }
            _ => self.drift.running(),
        }
    }
}
