//! Steps on a quadratic that is fitted to the paid points.

mod descent;
mod misfit;
mod patience;
mod round;
mod samples;
mod sweep;

use super::stage::{Outlook, Reset, Slope, Stage};
use crate::measure::{self, Known, Measured, Source};
use crate::models::Whose;
use crate::run::{Outcome, Point, Run, Stall, StepRecord};
use descent::Descent;
use jetmin_tensor::vector::{all_finite, distance, norm};
use patience::{Patience, State};
use samples::Sample;

/// The first steps' share of each variable's size, without noise and with it. Longer steps see over ripples
/// and noise, and are likelier to land on a plateau or let the terms of a model swap their roles.
const QUIET_SHARE: f64 = 0.2;
const NOISY_SHARE: f64 = 0.4;
/// After a plateau, they are this share of the limit that caution sets.
const CAUTIOUS_SHARE: f64 = 0.25;
/// A fitted gradient under this share of the user's tolerance is worth testing.
const WELL_WITHIN: f64 = 0.1;
/// After a measurement, the region rises by this many times the gain that it found.
const ROOM: f64 = 4.0;

#[derive(Default)]
pub(super) struct Interpolation {
    /// `None` before the start, and if the model does not suit the function.
    phase: Option<Phase>,
}

struct Phase {
    descent: Descent,
    patience: Patience,
    state: State,
}

impl Phase {
    /// Brings the point to the center, with the fitted gradient.
    fn write(&self, run: &mut Run, at: &mut Point) {
        let Descent { samples, region, seen, .. } = &self.descent;
        samples.scatter(&region.center, &mut at.x);
        (at.value, at.total) = (*seen, *seen);
        self.write_gradient(run, at);
    }

    fn write_gradient(&self, run: &mut Run, at: &mut Point) {
        at.gradient.fill(0.0);
        if all_finite(&self.descent.gradient) {
            self.descent.samples.scatter(&self.descent.gradient, &mut at.gradient);
        }
        run.evaluator.adopt_gradient(at);
    }

    fn go_on_from(&mut self, run: &Run, at: &Point, measured: &Measured) {
        let descent = &mut self.descent;
        let kept = measured.probed.iter().filter(|probed| probed.total.is_finite());
        let probed: Vec<Sample> =
            kept.map(|p| Sample { x: descent.samples.gather(&p.x), value: p.total }).collect();
        let mut rises: Vec<f64> =
            probed.iter().map(|sample| (sample.value - at.total).abs()).collect();
        rises.sort_by(f64::total_cmp);
        let rise = rises
            .get(rises.len() / 2)
            .copied()
            .unwrap_or(0.0)
            .max(ROOM * (descent.seen - at.total));
        descent.samples.kept.extend(probed);
        descent.jump(at);
        descent.take(run, &measured.hessian, rise);
    }
}

impl Interpolation {
    fn begin(&mut self, run: &mut Run, start: &mut Point, share: Option<f64>) -> Outcome<()> {
        self.phase = None;
        // With workers, the first sweep has room for this.
        if run.setup.workers == 1 {
            measure::repeat(run, &start.x, start.value)?;
        }
        let share = share.unwrap_or(if run.noise.is_real() { NOISY_SHARE } else { QUIET_SHARE });
        self.phase = Descent::start(run, start, share)?.map(|descent| Phase {
            patience: Patience::new(start.total, &descent),
            descent,
            state: State::Going,
        });
        self.phase.as_ref().ok_or(Stall::Unsuited)?.write_gradient(run, start);
        Ok(())
    }
}

impl Stage for Interpolation {
    fn reset(&mut self, run: &mut Run, at: &mut Point, why: Reset) -> Outcome<()> {
        let phase = match why {
            Reset::Begin(_) => return self.begin(run, at, None),
            Reset::Cautiously(caution) => {
                return self.begin(run, at, Some(CAUTIOUS_SHARE * caution.share));
            }
            _ => self.phase.as_mut().ok_or(Stall::Unsuited)?,
        };
        match why {
            Reset::Measured(measured) => phase.go_on_from(run, at, measured),
            // The steps may have left this point already, so only a lower one is a new center.
            _ if at.total < phase.descent.seen => phase.descent.jump(at),
            _ => {}
        }
        if phase.state == State::Settled {
            phase.patience.renew(&phase.descent);
            phase.state = State::Going;
        }
        phase.write_gradient(run, at);
        Ok(())
    }

    fn propose(&mut self, _: &mut Run, _: &Point, _: Whose) -> Outcome<Outlook<'_>> {
        match self.phase.as_ref().map(|phase| phase.state) {
            Some(State::Going) => Ok(Outlook::Busy),
            Some(State::Settled) => Ok(Outlook::Settled),
            Some(State::Drowned) => Err(Stall::Drowned.into()),
            Some(State::Stuck) | None => Err(Stall::Unsuited.into()),
        }
    }

    /// A step is n + 1 evaluations, like one on differences.
    fn take(&mut self, run: &mut Run, at: &mut Point) -> Outcome<()> {
        let (phase, from) = (self.phase.as_mut().ok_or(Stall::Unsuited)?, at.x.clone());
        let end = phase.descent.samples.count + phase.descent.gradient.len();
        for _ in 0..=phase.descent.gradient.len() {
            let promise = phase.descent.iterate(run);
            phase.write(run, at);
            phase.state = phase.patience.after(run, &phase.descent, &promise?);
            let tolerance = run.setup.settings.tolerance.filter(|_| !run.noise.is_real());
            if phase.state == State::Going
                && tolerance.is_some_and(|most| norm(&phase.descent.gradient) < WELL_WITHIN * most)
            {
                phase.state = State::Settled;
            }
            if phase.state != State::Going || phase.descent.samples.count > end {
                break;
            }
        }
        if from == at.x && phase.state != State::Going {
            return Ok(());
        }
        run.record(
            at,
            StepRecord {
                regularization: 0.0,
                length: distance(&from, &at.x),
                accepted: from != at.x,
            },
        )
    }

    /// Curvature that led nowhere is not worth handing on.
    fn known(&mut self, run: &mut Run, _: &Point) -> Outcome<Known> {
        let sound =
            self.phase.as_ref().filter(|phase| phase.state != State::Stuck || run.noise.is_real());
        Ok(Known { hessian: sound.map(|phase| phase.descent.hessian()), source: Source::Fitted })
    }

    fn slope(&self, _: &Run) -> Slope {
        Slope::Fitted
    }
}
