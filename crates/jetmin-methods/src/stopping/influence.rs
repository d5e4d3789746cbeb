//! The last part of verification: whether every variable still matters.

use super::recovery::is_above_best;
use super::trial::{Finding, OVERRULED, Trial};
use crate::measure::{self, Measured, Weakness, examine_weak, weak_variables};
use crate::run::{Level, Outcome};

/// A variable is probed if it changes f by under this share: where the Newton step has settled, and
/// where the value alone has. More spends evaluations on variables that are merely weak.
pub(super) const WEAK_IF_SETTLED: f64 = 1e-8;
pub(super) const WEAK: f64 = 1e-6;
/// After a measurement, a variable is in doubt if it changes f by under this share.
pub(super) const WEAK_IF_MEASURED: f64 = 1e-3;

/// The most of f that shared probes can credit a variable with.
const LENT: f64 = 0.03;
/// A variable takes part in a flat if it has this share of its direction.
const TAKES_PART: f64 = 1e-2;

impl Trial<'_, '_> {
    /// Whether values have gathered the curvature in a way that may credit one variable with another's.
    pub fn is_influence_doubtful(&self) -> bool {
        self.run.setup.level != Level::Gradients
            && (self.is_unsound() || self.run.setup.composite.region().is_some())
    }

    fn is_unsound(&self) -> bool {
        self.claim.has_had_trouble || self.run.noise.is_real() || self.at.x == self.claim.start.x
    }

    fn is_perfect(&self) -> bool {
        self.at.total.abs() <= self.accuracy.vanishing(self.accuracy.fall(self.at))
    }

    /// Lowers the influence of each of these variables to what values show, with it moved alone.
    pub fn probe_alone(
        &mut self,
        influence: &mut [f64],
        variables: impl Fn(usize) -> bool,
    ) -> Outcome<()> {
        if self.is_perfect() || self.tolerance.is_some() {
            return Ok(());
        }
        let tied = self.run.tied_variables(self.at);
        // One that an edge holds has a slope, unless it has merely drifted there.
        let is_level = |i: usize| {
            self.at.gradient[i].abs() * self.run.scales.resolution(i, self.at.x[i])
                <= WEAK_IF_MEASURED * self.at.total.abs()
        };
        let probed: Vec<usize> = (0..influence.len())
            .filter(|&i| self.face.free[i] && variables(i) && (!tied.contains(&i) || is_level(i)))
            .collect();
        for i in probed {
            let narrowing = self.run.scales.narrowing(i, self.at.x[i]);
            let believed = influence[i] * narrowing.powi(2);
            // Differences along constraints share their probes, which lends a variable only so much.
            if self.run.setup.composite.region().is_some()
                && !self.is_unsound()
                && believed > LENT * self.at.total.abs()
            {
                continue;
            }
            let own = measure::own_influence(self.run, self.at, i, believed)?;
            influence[i] = own.min(believed).max(0.0) / narrowing.powi(2);
            if own <= WEAK * self.at.total.abs() {
                self.unheld.push(i);
            }
            // A shallow dip that is narrower than the probes rises on both sides too.
            if own <= WEAK_IF_MEASURED * self.at.total.abs()
                && !self.run.scales.suspects.contains(&i)
            {
                self.run.scales.suspects.push(i);
            }
        }
        Ok(())
    }

    /// Looks into the variables that change f by under this `share`. `None` if each of them is
    /// determined, or never mattered.
    pub fn examine(&mut self, influence: Option<&[f64]>, share: f64) -> Outcome<Option<Finding>> {
        if self.tolerance.is_some() {
            return Ok(None);
        }
        let best = self.run.evaluator.gateway.best();
        let gain = OVERRULED * self.accuracy.at_a_stall().gain(self.at);
        if self.is_influence_doubtful()
            && !self.is_perfect()
            && is_above_best(self.run, self.at)
            && best.total < self.at.total - gain
        {
            self.at.move_to_best(best);
            return Ok(Some(Finding::Lower));
        }
        let mut weak = weak_variables(self.run, self.at, influence, share);
        let tied = if weak.is_empty() { Vec::new() } else { self.run.tied_variables(self.at) };
        weak.retain(|i| self.face.is_loose(*i) && !tied.contains(i) || self.unheld.contains(i));
        Ok(match examine_weak(self.run, self.at, self.claim.start, &weak)? {
            Weakness::Harmless => None,
            Weakness::Idle(variables) => Some(Finding::Idle(variables)),
            Weakness::LowerPoint => Some(Finding::Edge),
        })
    }

    /// Each variable's influence. One that takes part in a flat may owe that to the others, or to a wall at the
    /// flat's far end, so it is probed alone.
    pub fn believable(&mut self, measured: &Measured) -> Outcome<Vec<f64>> {
        let mut influence = self.influence(&measured.hessian);
        influence
            .iter_mut()
            .zip(&measured.most_influence)
            .for_each(|(influence, most)| *influence = influence.min(*most));
        let (scales, x) = (&self.run.scales, &self.at.x);
        let mut in_flats = vec![false; x.len()];
        for i in measured.flats.iter().flat_map(|flat| scales.taking_part(x, flat, TAKES_PART)) {
            in_flats[i] = true;
        }
        for i in (0..x.len()).filter(|&i| in_flats[i]) {
            if self.over_resolution(i, influence[i]) <= WEAK_IF_MEASURED * self.at.total.abs() {
                influence[i] = 0.0;
            }
        }
        let is_flat = measured.has_flat() && !measured.probed.is_empty();
        let beside_a_flat = if is_flat { self.at.total.abs() } else { 0.0 };
        let (is_doubtful, felt) = (self.is_influence_doubtful(), influence.clone());
        self.probe_alone(&mut influence, |i| {
            is_doubtful || felt[i] > 0.0 && (in_flats[i] || felt[i] <= beside_a_flat)
        })?;
        Ok(influence)
    }
}
