//! A quadratic fitted to the paid points, so that a step costs one evaluation. Differences take
//! over from it to show that the end is a minimiser, and where it makes no headway.

mod calibration;
mod descent;
mod ellipsoid;
mod gauge;
mod patience;
mod regression;
mod samples;
mod shape;
mod sweep;

use super::differences::{DifferenceModel, Legacy, VALUES};
use super::local_model::{
    CurvatureSource, Depth, Evidence, GradientSource, Inspection, LocalModel, Stepping,
};
use super::offer::Offer;
use super::request::{Proposal, StepRequest};
use crate::run::{Outcome, Point, Run, Stall, StepRecord};
use crate::{Status, Strategy};
use descent::Descent;
use gauge::{Gauge, Kind};
use jetmin_subproblem::DenseQuadratic;
use jetmin_tensor::vector::{all_finite, distance, norm};
use patience::{Patience, State};

/// The most variables for which this model is chosen. Its time for each evaluation grows as n³.
const LARGEST: usize = 50;
/// With more free variables than this, differences take fewer evaluations unless there is noise.
const LARGEST_WITHOUT_NOISE: usize = 12;
/// The first steps' share of each variable's size, at the start and at each return from a plateau.
/// Longer steps see over ripples and noise, and are likelier to land on a plateau.
const FIRST_SHARES: [f64; 3] = [0.4, 0.05, 0.005];
/// The same at the start if there is no noise. More lets the terms of a model swap their roles.
const QUIET_SHARE: f64 = 0.2;
/// A fitted gradient under this share of the user's tolerance is worth testing.
const WELL_WITHIN: f64 = 0.1;

pub(super) const INTERPOLATION: Offer = Offer {
    strategy: Strategy::Interpolation,
    suits: |s| s.supplies.order == 0 && s.plain && !s.parallel && s.dimension <= LARGEST,
    bytes: |s| {
        (VALUES.bytes)(s).saturating_add(DenseQuadratic::bytes(samples::most_points(s.dimension)))
    },
    build: |_| Box::new(Interpolation { phase: None, attempts: 0 }),
    ..VALUES
};

struct Interpolation {
    /// `None` before the start, and if differences are to take over at once.
    phase: Option<Phase>,
    attempts: usize,
}

struct Phase {
    descent: Descent,
    patience: Patience,
    state: State,
}

impl Phase {
    fn write_gradient(&self, run: &mut Run, point: &mut Point) -> bool {
        point.gradient.fill(0.0);
        if all_finite(&self.descent.gradient) {
            self.descent.samples.scatter(&self.descent.gradient, &mut point.gradient);
        }
        run.evaluator.adopt_gradient(point);
        true
    }

    /// The curvature that was learnt, unless it led nowhere.
    fn legacy(&self, run: &Run) -> Option<Legacy> {
        let n = run.setup.dimension;
        let Descent { samples, region, prior, .. } = &self.descent;
        let whole = |part: &Vec<f64>| {
            let mut whole = vec![0.0; n];
            samples.scatter(part, &mut whole);
            whole
        };
        (self.state == State::Settled || run.noise.is_real).then(|| Legacy {
            axes: region.axes.iter().map(whole).collect(),
            duals: region.duals.iter().map(whole).collect(),
            curvatures: prior.curvatures.clone(),
        })
    }
}

impl Interpolation {
    fn may_go_on(&self, run: &Run) -> Outcome<()> {
        match self.phase.as_ref().map(|phase| phase.state) {
            Some(State::Going) => Ok(()),
            // A tolerance that the user set is tested on differences.
            Some(State::Drowned) if run.setup.settings.tolerance.is_none() => {
                Err(Status::RoundingLimit.into())
            }
            _ => Err(Stall::Rounding.into()),
        }
    }
}

impl LocalModel for Interpolation {
    fn stepping(&self) -> Stepping {
        Stepping::Itself
    }

    fn first_length(&mut self) -> f64 {
        1.0
    }

    fn begin(&mut self, run: &mut Run, start: &mut Point) -> Outcome<()> {
        let attempt = self.attempts;
        (self.attempts, self.phase) = (self.attempts + 1, None);
        let settings = run.setup.settings;
        let (mut gauge, again) = (Gauge::new(), run.evaluator.gateway.value(&start.x)?);
        if again.is_finite() {
            gauge.take_repeat(start.value, again);
        }
        let noisy =
            gauge.kind == Kind::Random || settings.noise > 0.0 || settings.relative_noise > 0.0;
        if !noisy && settings.strategy.is_none() && run.setup.free_count() > LARGEST_WITHOUT_NOISE {
            return Ok(());
        }
        let share = match attempt {
            0 if !noisy => QUIET_SHARE,
            _ => FIRST_SHARES[attempt.min(FIRST_SHARES.len() - 1)],
        };
        let Some(descent) = Descent::start(run, start, share, gauge)? else { return Ok(()) };
        self.phase = Some(Phase {
            patience: Patience::new(start.total, &descent),
            descent,
            state: State::Going,
        });
        self.gradient_at(run, start).map(drop)
    }

    fn gradient_at(&mut self, run: &mut Run, point: &mut Point) -> Outcome<bool> {
        Ok(self.phase.as_ref().is_none_or(|phase| phase.write_gradient(run, point)))
    }

    /// The first steps have already left the start, so only a lower point is a new center.
    fn move_to(&mut self, _: &mut Run, _: Option<&Point>, to: &Point) -> Outcome<bool> {
        if let Some(phase) = self.phase.as_mut().filter(|phase| to.total < phase.descent.seen) {
            phase.descent.jump(to);
        }
        Ok(true)
    }

    fn propose(&mut self, run: &mut Run, _: StepRequest, step: &mut [f64]) -> Outcome<Proposal> {
        step.fill(0.0);
        self.may_go_on(run).map(|()| Proposal { predicted: 0.0, regularization: 0.0 })
    }

    /// A step is n + 1 evaluations, like one on differences.
    fn advance(&mut self, run: &mut Run, center: &mut Point) -> Outcome<StepRecord> {
        let Some(phase) = &mut self.phase else { return Err(Stall::Rounding.into()) };
        let from = center.x.clone();
        for _ in 0..=phase.descent.gradient.len() {
            let promise = phase.descent.iterate(run);
            let Descent { samples, region, seen, value, .. } = &phase.descent;
            samples.scatter(&region.center, &mut center.x);
            (center.value, center.total) = (*seen, *seen);
            run.noise.found(phase.descent.gauge.at(*value), *seen);
            phase.write_gradient(run, center);
            phase.state = phase.patience.after(run, &phase.descent, &promise?);

            let tolerance = run
                .setup
                .settings
                .tolerance
                .filter(|_| phase.state == State::Going && !run.noise.is_real);
            if tolerance
                .is_some_and(|tolerance| norm(&phase.descent.gradient) < WELL_WITHIN * tolerance)
            {
                phase.state = State::Settled;
            }
            if phase.state != State::Going {
                break;
            }
        }
        if from == center.x {
            self.may_go_on(run)?;
        }
        Ok(StepRecord {
            regularization: 0.0,
            length: distance(&from, &center.x),
            accepted: from != center.x,
        })
    }

    fn evidence(&self) -> Evidence {
        Evidence { gradient: GradientSource::Fitted, curvature: CurvatureSource::Learnt }
    }

    fn inspect(&mut self, _: &mut Run, _: &mut Point, _: Depth) -> Outcome<Inspection> {
        Ok(Inspection::Unmeasured)
    }

    fn successor(
        &mut self,
        run: &mut Run,
        center: &mut Point,
    ) -> Outcome<Option<Box<dyn LocalModel>>> {
        let best = run.evaluator.gateway.best();
        if self.phase.is_none() && self.attempts == 1 && best.total < center.total {
            center.move_to_best(best);
        }
        let legacy = self.phase.as_ref().and_then(|phase| phase.legacy(run));
        if self.phase.is_none() {
            run.findings.strategy = Some(Strategy::Values);
        }
        Ok(Some(Box::new(DifferenceModel::succeed(run, center, legacy)?)))
    }
}
