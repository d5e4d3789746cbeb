//! Verification by measurement, for a claim that the run's own evidence leaves in doubt.

use super::accuracy::Test;
use super::influence::{WEAK, WEAK_IF_MEASURED};
use super::recovery::is_noisy;
use super::trial::{Finding, OVERRULED, Rigour, Shape, Trial};
use crate::Curvature;
use crate::measure::{self, Depth, Face, Known, Measured, Newton, Rank, Source};
use crate::run::{
    Level, NoiseKind, OWN_ROUNDING, Outcome, Point, SIGNIFICANT, Stall, StepRecord, is_projected,
    rounding,
};
use crate::steps::Step;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::norm;

/// Unasked, the Hessian is measured in at most this many directions. With values it takes their square,
/// so above the second number only once the run has cost as much, or if the run has never moved.
const MOST_DIRECTIONS: usize = 100;
const MOST_BY_VALUES: usize = 20;
/// A probe of the values aims at a rise of this share of f. More is safer from rounding, and errs more
/// by truncation.
const RISE: f64 = 1e-9;
/// The rise is this share of that once a valley has been seen to bend, whose walls a straight probe climbs.
const IN_A_BEND: f64 = 0.1;
/// A value is about to vanish within this factor.
const NEARLY: f64 = 10.0;
/// Probes are repeated if what they show calls for a rise this many times smaller.
const TOO_COARSE: f64 = 1e3;
/// A run that has cost this many times as much as a measurement has been hard enough to need one.
const HARD: usize = 20;
/// The axes of a measurement serve again after a Newton step of up to this share of the resolutions.
const SAME_AXES: f64 = 1e-2;
/// A last step may miss its promise by this share. Less measures again where the curvature was only sampled.
const MISSED: f64 = 0.3;
/// The most values that are repeated to measure the noise.
const MOST_REPEATS: usize = 3;

fn values_to_measure(directions: usize) -> usize {
    directions * (directions + 3) / 2
}

impl Trial<'_, '_> {
    pub fn can_measure(&self, known: &Known) -> bool {
        self.can_afford(known, self.face.count())
    }

    pub fn has_been_hard(&self) -> bool {
        let count = self.face.count();
        let cost = if self.run.setup.level == Level::Gradients {
            count + 1
        } else {
            values_to_measure(count) + 1
        };
        self.run.evaluator.gateway.calls().points >= HARD * cost
    }

    pub fn can_afford(&self, known: &Known, directions: usize) -> bool {
        let (run, cost) = (&self.run, values_to_measure(directions));
        let is_cheap = run.setup.level == Level::Gradients
            || directions <= MOST_BY_VALUES
            || self.tolerance.is_none()
                && (cost <= run.evaluator.gateway.calls().points
                    || self.at.x == self.claim.start.x);
        known.hessian.is_some()
            && (run.setup.settings.saddle_check == Some(true)
                || directions <= MOST_DIRECTIONS && is_cheap)
    }

    /// What a probe of the values is to raise f by.
    fn rise(&self, hessian: Option<&SymmetricTensor>) -> f64 {
        let influence = hessian.map(|hessian| self.influence(hessian));
        let vanishing = self
            .accuracy
            .before_newtons_step()
            .vanishing(self.accuracy.range(self.at, influence.as_deref()));
        // The function's own rounding may be far above that of one operation, unless it has been measured.
        let projection = self.run.evaluator.frame.rounding(&self.at.x, &self.at.gradient);
        let is_known = self.run.noise.is_real() || self.run.is_single();
        let unknown = OWN_ROUNDING * (f64::EPSILON * self.at.total.abs() + projection);
        let noise = self.run.noise.at(self.at.total) + projection;
        let clear = OWN_ROUNDING * if is_known { noise } else { noise.max(unknown) };
        // A value that is about to vanish sets no scale, so the level at which it does stands in.
        let value = if self.at.total == 0.0 { vanishing } else { self.at.total.abs() };
        let near_zero = vanishing * (NEARLY * vanishing / value).min(1.0).powi(2);
        let aim =
            (RISE * self.accuracy.level(self.at)).max(value.max(RISE * vanishing).min(near_zero));
        let rise = (aim * if self.claim.is_bent { IN_A_BEND } else { 1.0 }).max(clear);
        if rise > 0.0 { rise.max(f64::MIN_POSITIVE.sqrt()) } else { RISE }
    }

    /// Measures the curvature on a part of the face, and says whether that led to a lower point.
    pub fn leaves_within(&mut self, known: &Known, part: &Face) -> Outcome<bool> {
        let rise = self.rise(known.hessian.as_ref());
        let measured = measure::measure_curvature(
            self.run,
            self.at,
            part,
            known.hessian.as_ref(),
            rise,
            Depth::Whole,
        )?;
        measured.map_or(Ok(false), |measured| measure::descend(self.run, self.at, part, &measured))
    }

    /// Finds the curvature along the whole face, and judges the claim by that alone.
    pub fn measure(&mut self, known: &Known) -> Outcome<Finding> {
        // Noise would pass for curvature. Some runs have not looked for it, or not at a value of this size.
        let level = self.run.setup.level;
        let is_unknown = match self.run.noise.kind {
            NoiseKind::Random => self.run.noise.is_unsure(self.at.value),
            _ => {
                (level == Level::Residuals || self.is_influence_doubtful())
                    && !self.run.noise.is_real()
            }
        };
        self.has_repeated = is_unknown;
        if is_unknown {
            self.look_for_noise()?;
        }
        let (mut rise, confirmed) =
            (self.rise(known.hessian.as_ref()), self.tolerance.map(|_| self.at.clone()));
        let is_usual = self.claim.rigour == Rigour::Usual
            && self.run.setup.settings.saddle_check != Some(true);
        let loose = self.accuracy.before_newtons_step();
        let gain = loose.gain(self.at).max(rise).max(loose.vanishing(loose.fall(self.at)));
        let depth = if is_usual && self.tolerance.is_none() {
            Depth::Enough { gain }
        } else {
            Depth::Whole
        };
        let mut measured = match (&known.source, &known.hessian) {
            (Source::Exact, Some(hessian)) => {
                measure::exact_curvature(self.run, self.at, &self.face, hessian)
            }
            (_, believed) => measure::measure_curvature(
                self.run,
                self.at,
                &self.face,
                believed.as_ref(),
                rise,
                depth,
            )?,
        };
        // A model that is far too stiff makes f seem to have vanished, and the probes too coarse.
        while let Some(coarse) = measured
            .take_if(|m| !m.probed.is_empty() && rise > TOO_COARSE * self.rise(Some(&m.hessian)))
        {
            rise = self.rise(Some(&coarse.hessian));
            measured = measure::measure_curvature(
                self.run,
                self.at,
                &self.face,
                Some(&coarse.hessian),
                rise,
                depth,
            )?;
        }
        confirmed.into_iter().for_each(|confirmed| *self.at = confirmed);
        let Some(mut measured) = measured else {
            // With no finite Hessian to be had, a tolerance is all that there is to meet.
            let is_met = self.tolerance.is_some_and(|test| test.passes());
            return if is_met { Ok(Finding::Minimiser(Shape::Firm)) } else { self.refute(None) };
        };
        for axis in &measured.axes {
            tracing::trace!(target: "jetmin", reach = self.run.scales.reach(&self.at.x, &axis.direction), slope = axis.slope, curvature = axis.curvature, error = axis.error, "axis");
        }
        if measure::descend(self.run, self.at, &self.face, &measured)? {
            return Ok(Finding::Lower);
        }
        self.note_stiffness(&self.influence(&measured.hessian));
        let finding = match self.run.setup.level {
            _ if self.tolerance.is_some_and(|test| test.passes()) => {
                Finding::Minimiser(Shape::Firm)
            }
            Level::Gradients => self.judge_by_gradients(known, &measured)?,
            _ => self.judge_by_values(&mut measured, rise)?,
        };
        let finding = match finding {
            Finding::Minimiser(_) if self.must_repeat(&measured) => Finding::Refuted,
            Finding::Minimiser(_) => self.accept(known, &measured)?,
            Finding::Refuted => self.refute(Some(&measured))?,
            finding => finding,
        };
        self.measured = Some(measured);
        Ok(finding)
    }

    /// Two values may agree by luck, so noise that is found is measured by a few more. One that fails shows nothing.
    fn look_for_noise(&mut self) -> Outcome<()> {
        for _ in 0..MOST_REPEATS {
            let again = measure::repeat(self.run, &self.at.x, self.at.value)?;
            let noise = &self.run.noise;
            if again.is_some()
                && !(noise.kind == NoiseKind::Random && noise.is_unsure(self.at.value))
            {
                break;
            }
        }
        Ok(())
    }

    /// Along an edge, variables in ill-matched units hide one another's slopes. So a flat or a stall there is
    /// believed only when a second measurement, in the units that the first has shown, finds the same.
    fn must_repeat(&self, measured: &Measured) -> bool {
        let is_same = (self.claim.refuted_at - self.at.total).abs()
            <= self.accuracy.at_a_stall().gain(self.at)
                + SIGNIFICANT * self.run.noise.at(self.at.total);
        let is_doubtful = measured.has_flat() || self.has_settled_for_less;
        self.face.is_loaded()
            && is_projected(self.run.setup.composite)
            && is_doubtful
            && !is_same
            && self.tolerance.is_none()
            && self.claim.rigour < Rigour::LastResort
    }

    /// The Newton step on measured curvature, within the bounds.
    fn newton(&self, measured: &Measured, influence: &[f64]) -> Newton {
        let nothing = self.accuracy.vanishing(self.accuracy.range(self.at, Some(influence)));
        let (mut newton, composite) =
            (measured.newton(self.run, self.at, nothing), self.run.setup.composite);
        let Some(bounds) = composite.bounds() else { return newton };
        for (i, step) in newton.step.iter_mut().enumerate() {
            *step =
                step.max(bounds.lower()[i] - self.at.x[i]).min(bounds.upper()[i] - self.at.x[i]);
        }
        newton
    }

    fn judge_by_gradients(&mut self, known: &Known, measured: &Measured) -> Outcome<Finding> {
        let influence = self.influence(&measured.hessian);
        let newton = self.newton(measured, &influence);
        if self.is_settled(self.accuracy, newton.as_step(), Some(&influence)) {
            return Ok(Finding::Minimiser(Shape::Firm));
        }
        let (test, is_stalled) = (self.test, self.claim.rigour >= Rigour::Stalled);
        // A model on the exact Hessian is left to take its own step, unless it sees none to take.
        let is_left = matches!(known.source, Source::Exact)
            && !is_stalled
            && !self.is_claim_settled(Some(&influence));
        self.test = test;
        if is_left {
            return Ok(Finding::NotYet);
        }
        if self.claim.rigour < Rigour::LastResort && self.step_down(newton.as_step())? {
            return Ok(Finding::Lower);
        }
        Ok(self.settle_for_rounding(&newton, &influence))
    }

    /// Values are too dear to measure twice, so a Newton step that is nearly short enough is taken unchecked.
    fn judge_by_values(&mut self, measured: &mut Measured, rise: f64) -> Outcome<Finding> {
        let (accuracy, mut has_moved) = (self.accuracy.before_newtons_step(), false);
        loop {
            let influence = self.influence(&measured.hessian);
            let newton = self.newton(measured, &influence);
            let step = newton.as_step();
            if measured.checked == Curvature::Unchecked {
                let is_lower = self.step_down(step)? || self.move_to_lowest(measured);
                self.test = Test::new("the gain along the axes", newton.gain, rise);
                return Ok(if is_lower { Finding::Lower } else { Finding::Refuted });
            }
            let is_exact = self.is_settled(self.accuracy, step, Some(&influence));
            // Straight probes cannot follow a curved flat, so the step along one never settles. If going on has
            // gained nothing once, the gain alone decides.
            let in_vain = self.tolerance.is_none()
                && (self.claim.refuted_at - self.at.total).abs().max(newton.gain)
                    <= accuracy.gain(self.at);
            let is_near = is_exact
                || in_vain && measured.has_flat() && !is_noisy(self.run, self.at)
                || self.is_settled(accuracy, step, Some(&influence));
            let is_close =
                newton.gain <= rise && self.run.scales.reach(&self.at.x, &newton.step) <= SAME_AXES;
            if is_near {
                let is_vanishing = !is_exact
                    && accuracy.has_vanished(self.run, self.at, step.gain, Some(&influence));
                let before = self.at.total;
                let is_taken = is_exact && has_moved || self.take_last_step(step)?;
                // The value shows whether the step did what it was trusted to do.
                if is_taken
                    && is_vanishing
                    && !self.accuracy.has_vanished(
                        self.run,
                        self.at,
                        self.at.total.abs(),
                        Some(&influence),
                    )
                {
                    return Ok(Finding::Lower);
                }
                // A step that was owed, and that f failed on, has yet to be taken.
                if !(is_taken || is_exact || self.run.evaluator.dead_end() != Stall::Domain.into())
                {
                    return Ok(Finding::Refuted);
                }
                let is_misled = !(is_exact || is_vanishing || measured.has_flat())
                    && self.has_misled(step, before);
                // Curvature that was only sampled may be to blame itself.
                return Ok(match () {
                    () if is_misled && measured.checked == Curvature::Checked => Finding::Bent,
                    () if is_misled && is_taken => Finding::Lower,
                    () => Finding::Minimiser(Shape::Firm),
                });
            }
            // Near a singular zero, the probes' own error promises far more than is left to gain.
            let is_spurious = step.gain > OVERRULED * self.at.total.abs()
                && accuracy.has_vanished(self.run, self.at, step.gain, Some(&influence));
            let moved = self.step_down(step)?;
            has_moved |= moved && is_spurious;
            if !moved || is_spurious || has_moved && is_close {
                return Ok(match self.settle_for_rounding(&newton, &influence) {
                    Finding::Refuted if has_moved || self.move_to_lowest(measured) => {
                        Finding::Lower
                    }
                    finding => finding,
                });
            }
            // On a curved edge, or off it, the same axes no longer serve.
            if !is_close || self.face.is_loaded() {
                return Ok(Finding::Lower);
            }
            has_moved = true;
            self.face.slope = Face::at(self.run, self.at).slope;
            match measure::sweep_again(self.run, self.at, &self.face, measured, rise)? {
                Some(again) => *measured = again,
                None => return Ok(Finding::Lower),
            }
        }
    }

    /// Whether a step from the value `before` has missed its promise by so much that it leaves more than the accuracy.
    /// Straight probes overstate the curvature of a valley that bends.
    fn has_misled(&self, step: Step, before: f64) -> bool {
        let unseen = SIGNIFICANT * self.run.error_at(self.at);
        let missed = ((before - self.at.total - step.gain).abs() - unseen) / step.gain;
        missed > MISSED
            && missed * self.run.scales.reach(&self.at.x, step.step) > self.accuracy.step
    }

    /// Takes a step that is too short to verify. An estimated gradient stays the one before it.
    pub fn take_last_step(&mut self, step: Step) -> Outcome<bool> {
        let norm = self.at.gradient_norm;
        self.run.evaluator.forget_obstacle();
        let is_taken = self.step_down(step)?;
        self.at.gradient_norm = self.at.gradient_norm.or(norm);
        Ok(is_taken)
    }

    /// Moves to the end of the Newton step if that is no worse, as far as the values or the slopes can tell.
    fn step_down(&mut self, newton: Step) -> Outcome<bool> {
        let (run, mut end) = (&mut *self.run, Point::new(newton.step.len()));
        if run.monitor.may_step().is_err()
            || !run.evaluator.visit(self.at, newton.step, &mut end)?
            || !run.evaluator.note_domain(&end)
        {
            return Ok(false);
        }
        let is_lower = match run.setup.level {
            Level::Gradients => {
                run.judge(self.at, &mut end, newton.gain)?.decrease > 0.0
                    && run.evaluator.fetch_gradient(&mut end)?
            }
            _ => {
                end.total
                    <= self.at.total
                        + (SIGNIFICANT * run.noise.at(self.at.total) - newton.gain).max(0.0)
            }
        };
        if is_lower {
            if end.gradient_norm.is_none() {
                end.gradient.clone_from(&self.at.gradient);
            }
            *self.at = end;
            run.stall.renew();
            run.record(
                self.at,
                StepRecord { regularization: 0.0, length: norm(newton.step), accepted: true },
            )?;
        }
        Ok(is_lower)
    }

    fn move_to_lowest(&mut self, measured: &Measured) -> bool {
        let unseen = rounding(self.at.total) + SIGNIFICANT * self.run.noise.at(self.at.total);
        let lowest = measured.probed.iter().min_by(|a, b| a.total.total_cmp(&b.total));
        let Some(lowest) = lowest.filter(|lowest| lowest.total < self.at.total - unseen) else {
            return false;
        };
        self.at.x.clone_from(&lowest.x);
        (self.at.value, self.at.total, self.at.gradient_norm) = (lowest.value, lowest.total, None);
        true
    }

    /// A Newton step on measured curvature has gained nothing, so rounding is the limit.
    fn settle_for_rounding(&mut self, newton: &Newton, influence: &[f64]) -> Finding {
        let is_settled =
            self.is_settled(self.accuracy.at_a_stall(), newton.as_step(), Some(influence));
        self.has_settled_for_less = is_settled;
        if is_settled { Finding::Minimiser(Shape::Firm) } else { Finding::Refuted }
    }

    /// The step has settled. That is the end, unless it is so for a lack of curvature.
    fn accept(&mut self, known: &Known, measured: &Measured) -> Outcome<Finding> {
        // Noise that a large first value hid can pass for the curvature of a flat.
        let is_irregular = measured.has_flat() || !self.run.setup.composite.is_separable();
        if is_irregular && !measured.probed.is_empty() && !self.has_repeated {
            let before = self.run.noise.at(self.at.value);
            self.look_for_noise()?;
            if self.run.noise.at(self.at.value) > SIGNIFICANT * before {
                return Ok(Finding::Refuted);
            }
        }
        self.look_for_a_wall(known, Some(&self.influence(&measured.hessian)))?;
        self.run.findings.curvature = measured.checked;
        let shape = match &known.source {
            _ if !measured.has_flat() => Shape::Firm,
            Source::GaussNewton(fit) if fit.rank == Rank::Lost => Shape::Merged,
            Source::GaussNewton(_) => Shape::Redundant,
            _ => Shape::Flat,
        };
        // Values that rose on both sides of every axis have shown that each variable matters.
        if !measured.probed.is_empty() && shape == Shape::Firm && !self.is_influence_doubtful() {
            return Ok(Finding::Minimiser(shape));
        }
        let influence = self.believable(measured)?;
        let share = if measured.probed.is_empty() { WEAK_IF_MEASURED } else { WEAK };
        Ok(self.examine(Some(&influence), share)?.unwrap_or(Finding::Minimiser(shape)))
    }

    /// The claim has failed. If it was the last, the cause may be a variable that has stopped mattering.
    pub fn refute(&mut self, measured: Option<&Measured>) -> Outcome<Finding> {
        if self.claim.rigour != Rigour::LastResort || is_noisy(self.run, self.at) {
            return Ok(Finding::Refuted);
        }
        let influence = measured.map(|measured| self.believable(measured)).transpose()?;
        Ok(self.examine(influence.as_deref(), WEAK)?.unwrap_or(Finding::Refuted))
    }
}
