//! One step on values alone. A point costs 1 and a gradient n, so search well along each step.

use super::Search;
use super::model::Proposal;
use crate::Status;
use crate::run::Step;
use jetmin_tensor::vector::{dot, norm, set_scaled};
use std::mem::swap;

#[derive(Clone, Copy)]
struct Sample {
    /// The multiple of the proposed step.
    at: f64,
    /// The change in f + ψ.
    change: f64,
}

/// The lowest sample, and its nearest neighbours.
struct Bracket {
    /// The derivative at 0.
    slope: f64,
    best: Sample,
    below: Sample,
    further_below: Option<Sample>,
    above: Option<Sample>,
}

/// A place to try, and what a parabola expects to gain there over the best so far.
struct Candidate {
    at: f64,
    gain: f64,
}

impl Bracket {
    fn add(&mut self, sample: Sample) -> bool {
        let (lower, beyond) = (sample.change < self.best.change, sample.at > self.best.at);
        let displaced = if lower { std::mem::replace(&mut self.best, sample) } else { sample };
        if lower == beyond {
            self.further_below = Some(std::mem::replace(&mut self.below, displaced));
        } else {
            self.above = Some(displaced);
        }
        lower
    }

    fn next(&self) -> Candidate {
        let (best, below) = (self.best, self.below);
        let chord = |a: Sample, b: Sample| (b.change - a.change) / (b.at - a.at);
        // The parabola's second-order coefficient, from a third point or from the slope at 0.
        let tame = self.above.filter(|above| above.change < 10.0 * -best.change);
        let second = match tame.or(self.further_below) {
            Some(other) => (chord(best, other) - chord(below, best)) / (other.at - below.at),
            None => (chord(below, best) - self.slope) / best.at,
        };
        let first = chord(below, best) + second * (best.at - below.at);
        let vertex = if second > 0.0 { best.at - 0.5 * first / second } else { f64::INFINITY };
        let at = match self.above {
            Some(above) => {
                vertex.max(0.8 * below.at + 0.2 * best.at).min(best.at + 0.4 * (above.at - best.at))
            }
            None if vertex > best.at => {
                let at = vertex.clamp(2.0 * best.at, 10.0 * best.at);
                let offset = vertex.min(at) - best.at;
                return Candidate { at, gain: -offset * (first + second * offset) };
            }
            None => vertex.max(0.8 * below.at + 0.2 * best.at),
        };
        Candidate { at, gain: -(at - best.at) * (first + second * (at - best.at)) }
    }
}

impl Search<'_, '_> {
    pub(super) fn search_along(&mut self, proposal: Proposal) -> Result<(), Status> {
        let composite = self.run.composite;
        composite.land(&self.point.x, &self.step, &mut self.trial.x);
        let slope =
            dot(&self.point.gradient, &self.step) + composite.change(&self.point.x, &self.trial.x);
        let length = norm(&self.step);
        let Some(mut bracket) = self.backtrack(slope)? else {
            return Err(self.run.dead_end());
        };
        self.refine(&mut bracket)?;

        let length = bracket.best.at * length;
        let Some(estimator) = &mut self.estimator else { return Ok(()) };
        let accepted = estimator.estimate(self.run, &mut self.trial)?;
        if accepted {
            self.model.learn(self.run, self.point, &self.trial);
            swap(self.point, &mut self.trial);
            self.radius = (2.0 * length).max(0.5 * self.radius).min(1e150);
        } else {
            self.radius = 0.3 * length;
        }
        self.run.record(
            self.point,
            Step { regularization: proposal.regularization, length, accepted },
        )?;
        // A decrease far short of the slope's promise hints at a gradient made of noise.
        let poor = bracket.best.change > 0.1 * bracket.best.at * slope;
        if accepted && poor && self.gradient_is_suspect()? {
            return Err(Status::RoundingLimit);
        }
        Ok(())
    }

    fn gradient_is_suspect(&mut self) -> Result<bool, Status> {
        let Some(estimator) = &mut self.estimator else { return Ok(false) };
        estimator.is_suspect(self.run, self.point, &mut self.spare)
    }

    /// Evaluates a multiple of the step into `spare`; `None` if it does not move.
    fn sample(&mut self, at: f64) -> Result<Option<Sample>, Status> {
        let mut scaled = std::mem::take(&mut self.spare.gradient);
        set_scaled(&mut scaled, at, &self.step);
        if at > 1.0 && self.run.composite.has_penalty() {
            self.run.composite.confine(&self.point.x, &self.point.gradient, &mut scaled);
        }
        let moved = self.run.visit(self.point, &scaled, &mut self.spare);
        self.spare.gradient = scaled;
        if !moved? {
            return Ok(None);
        }
        self.run.note_domain(&self.spare);
        let penalty = if self.spare.total.is_finite() {
            self.run.composite.change(&self.point.x, &self.spare.x)
        } else {
            0.0
        };
        Ok(Some(Sample { at, change: self.spare.value - self.point.value + penalty }))
    }

    /// Shortens the step until the value falls, and leaves that point in `trial`.
    fn backtrack(&mut self, slope: f64) -> Result<Option<Bracket>, Status> {
        let (mut at, mut above) = (1.0, None);
        let noise = self.run.noise(self.point.total)
            + self.run.composite.rounding(&self.point.x, &self.point.gradient);
        for attempt in 0..60 {
            // A gain below the noise cannot be seen. An accurate gradient is believed instead.
            let drowned = -slope * at < 4.0 * noise;
            let believed = attempt == 0
                && drowned
                && self.estimator.as_mut().is_some_and(|e| e.may_step_blind());
            if !(slope < 0.0 || believed) || drowned && attempt > 0 {
                break;
            }
            // A step this short would have gained, unless the gradient is wrong.
            let rough = self.estimator.as_ref().is_some_and(|estimator| estimator.is_rough());
            if attempt > 0
                && self.run.is_negligible(
                    &self.point.x,
                    &self.step,
                    if rough { 1e-8 } else { 1e-11 } / at,
                )
            {
                break;
            }
            let Some(sample) = self.sample(at)? else { break };
            if sample.change <= 1e-4 * at * slope && sample.change < 0.0 && !drowned
                || believed && sample.change <= 4.0 * noise
            {
                swap(&mut self.trial, &mut self.spare);
                let origin = Sample { at: 0.0, change: 0.0 };
                return Ok(Some(Bracket {
                    slope,
                    best: sample,
                    below: origin,
                    further_below: None,
                    above,
                }));
            }
            // Where the change is no more than the slope promised, the curvature is not to blame.
            let mild = sample.change < -2.0 * slope * at;
            if attempt >= 1 && mild && self.gradient_is_suspect()? {
                break;
            }
            above = Some(sample);
            let vertex = -0.5 * slope * at / (sample.change - slope * at);
            at *= if vertex > 0.03 { vertex.min(0.5) } else { 0.03 };
        }
        Ok(None)
    }

    /// Follows parabolas while they promise enough, and leaves the lowest point in `trial`.
    fn refine(&mut self, bracket: &mut Bracket) -> Result<(), Status> {
        let composite = self.run.composite;
        // A step that ends on a kink or a bound must not be pulled back off it.
        let on_edge = |i: usize| self.step[i] != 0.0 && composite.is_edge(i, self.trial.x[i]);
        let landed = !composite.is_trivial() && (0..self.step.len()).any(on_edge);
        let share = 0.02 / self.step.len() as f64;
        let noise = 4.0 * self.run.noise(self.trial.total);
        for _ in 0..if composite.is_separable() { 8 } else { 0 } {
            let Candidate { at, gain } = bracket.next();
            if !(gain > noise - share * bracket.best.change) || landed && at < 1.0 {
                break;
            }
            let Some(sample) = self.sample(at)? else { break };
            if bracket.add(sample) {
                swap(&mut self.trial, &mut self.spare);
            }
        }
        Ok(())
    }
}
