//! The Jacobian from residuals alone: measured seldom, and kept up to date by every paid point.

use super::basis::Basis;
use super::belief::{Belief, terms};
use super::quadrics::Quadrics;
use super::secant::Secant;
use super::source::Derivatives;
use crate::measure;
use crate::models::model::{Blame, Rise, Rules};
use crate::run::{Linearisation, Outcome, Point, Run, Stall, soften};
use faer::Mat;
use jetmin_oracle::LeastSquares;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_difference};
use std::borrow::Cow;

/// A point whose value rose by this factor says nothing about the model.
const WILD: f64 = 100.0;
/// A step is poor if its ρ is below this. After this many in a row, a stale Jacobian is measured.
/// Fewer pay n evaluations more often.
const POOR: f64 = 0.1;
const PATIENCE: usize = 3;
/// A measured Jacobian serves until a variable has moved by this share. More saves measuring it again.
const STILL_FRESH: f64 = 1e-4;
/// Nor may later points have changed a column by this share.
const STILL_ALIKE: f64 = 1e-2;
/// The belief is dropped if it had a column this many times too large: it was learnt on a steeper part
/// of the function, and would mislead for long. Less forgets more that was of use.
const OUTDATED: f64 = 10.0;
/// No reach is over this many times its variable's size, which keeps the filter clear of overflow.
const FARTHEST: f64 = 1e6;
/// The basis keeps within these bytes if it can. Less keeps fewer of the second derivatives.
const BASIS_BYTES: usize = 200 << 20;

/// The number of vectors that stand for `count` residuals.
pub(super) fn capacity(count: usize, n: usize) -> usize {
    (BASIS_BYTES / 8 / count.max(1)).clamp(2 * n + 4, terms(n) + 2 * n + 8).min(count)
}

pub(super) struct Tracker {
    squares: LeastSquares,
    belief: Belief,
    /// `None` if the residuals are few enough to stand for themselves.
    basis: Option<Basis>,
    quadrics: Quadrics,
    /// The center and its residuals, before any loss; and those of the latest trial.
    x: Vec<f64>,
    residuals: Vec<f64>,
    trial: Vec<f64>,
    /// Where the Jacobian was last measured, and whether it is still that accurate.
    measured_at: Vec<f64>,
    measured_norms: Vec<f64>,
    is_stale: bool,
    /// The largest norm that each column has had.
    largest: Vec<f64>,
    blame: Blame,
    poor_steps: usize,
}

impl Tracker {
    pub fn new(squares: LeastSquares, n: usize) -> Self {
        let rows = capacity(squares.count, n);
        Self {
            squares,
            belief: Belief::new(rows, n),
            basis: (rows < squares.count).then(|| Basis::new(rows)),
            quadrics: Quadrics::empty(),
            x: Vec::new(),
            residuals: Vec::new(),
            trial: Vec::new(),
            measured_at: Vec::new(),
            measured_norms: Vec::new(),
            is_stale: true,
            largest: vec![0.0; n],
            blame: Blame::Radius,
            poor_steps: 0,
        }
    }

    fn softened<'r>(&self, residuals: &'r [f64]) -> Cow<'r, [f64]> {
        let mut softened = Cow::Borrowed(residuals);
        if self.squares.loss.is_some() {
            soften(self.squares, softened.to_mut());
        }
        softened
    }

    fn coordinates(&mut self, v: Vec<f64>) -> Vec<f64> {
        let Some(basis) = &mut self.basis else { return v };
        if basis.is_full() {
            let (n, rows) = (self.x.len(), self.belief.mean.nrows());
            basis.shrink(&mut self.belief.mean, terms(n).min(rows - n / 2 - 2));
        }
        basis.extend(v)
    }

    /// The distance in each variable over which the residuals are expected to bend: Moré's scales,
    /// brought to the size of x. Returns the change in the residuals over one.
    fn set_reach(&mut self, run: &Run) -> f64 {
        let n = self.x.len();
        let size = |i: usize| run.scales.unless_narrow(i, self.x[i], run.scales.size(i, self.x[i]));
        let effects: Vec<f64> = (0..n).map(|i| size(i) * self.largest[i]).collect();
        let effect = norm(&effects) / (n as f64).sqrt();
        for i in 0..n {
            let reach = effect / self.largest[i];
            self.belief.reach[i] =
                if reach.is_normal() { reach.min(FARTHEST * size(i)) } else { size(i) };
        }
        effect
    }

    /// Rebuilds the model from the belief, and gives the center its gradient.
    fn publish(&mut self, run: &mut Run, center: &mut Point) -> bool {
        let softened = self.softened(&self.residuals);
        let residuals =
            self.basis.as_ref().map_or_else(|| softened.to_vec(), |basis| basis.project(&softened));
        let (jacobian, bends) = (self.belief.jacobian(), self.belief.bends());
        self.quadrics = Quadrics { residuals, jacobian, bends, error: self.quadrics.error };
        let has_changed = |(j, &measured): (usize, &f64)| {
            !((self.quadrics.column_norm(j) - measured).abs() <= STILL_ALIKE * measured)
        };
        self.is_stale |= self.measured_norms.iter().enumerate().any(has_changed);
        let Quadrics { residuals, jacobian, .. } = &self.quadrics;
        (0..self.x.len())
            .for_each(|j| center.gradient[j] = 2.0 * dot(jacobian.col_as_slice(j), residuals));
        run.evaluator.adopt_gradient(center) && self.belief.mean.is_all_finite()
    }

    /// Takes differences at the center. They correct the belief, or replace it.
    fn measure(&mut self, run: &mut Run, center: &mut Point, memory: Memory) -> Outcome<bool> {
        let mut at = run.evaluator.linearisation.take().unwrap_or(Linearisation::new(self.squares));
        at.residuals.clone_from(&self.residuals);
        let measured = measure::jacobian(run, &center.x, run.differencing.sides, &mut at);
        if measured == Ok(true) {
            self.take_in(run, &at, memory);
        }
        run.evaluator.linearisation = Some(at);
        Ok(measured? && self.publish(run, center))
    }

    fn take_in(&mut self, run: &Run, at: &Linearisation, memory: Memory) {
        let n = self.x.len();
        let loss = self.squares.loss;
        let slopes: Vec<f64> = loss
            .iter()
            .flat_map(|loss| at.residuals.iter().map(|&r| loss.soften(r).slope))
            .collect();
        let column = |j: usize| {
            let mut column: Vec<f64> = at.jacobian.chunks_exact(n).map(|row| row[j]).collect();
            column.iter_mut().zip(&slopes).for_each(|(entry, slope)| *entry *= slope);
            column
        };
        self.measured_norms = (0..n).map(|j| norm(&column(j))).collect();
        let effect = |norms: &dyn Fn(usize) -> f64| {
            (0..n).map(|j| norms(j) * run.scales.size(j, self.x[j])).fold(0.0, f64::hypot)
        };
        let believed = effect(&|j| norm(self.belief.mean.col_as_slice(j)));
        let keeps = memory == Memory::Kept
            && self.belief.mean.is_all_finite()
            && believed <= OUTDATED * effect(&|j| self.measured_norms[j]);
        if !keeps {
            self.belief.mean = Mat::zeros(self.belief.mean.nrows(), terms(n));
            self.largest.fill(0.0);
        }
        // Coordinates last until the basis shrinks, and each costs several passes over the residuals.
        let has_room =
            self.basis.as_ref().is_none_or(|basis| basis.len() + n <= self.belief.mean.nrows());
        let mut known = vec![None; n];
        for j in 0..if keeps { n } else { 0 } {
            let coordinates = self.coordinates(column(j));
            known[j] = has_room.then(|| coordinates.clone());
            self.belief.observe_column(j, coordinates);
        }
        // The measurement outranks the belief, however sure that was.
        for j in 0..n {
            let coordinates = known[j].take().unwrap_or_else(|| self.coordinates(column(j)));
            self.largest[j] = self.largest[j].max(norm(&coordinates));
            self.belief.mean.col_as_slice_mut(j).copy_from_slice(&coordinates);
        }
        self.set_reach(run);
        if !keeps {
            self.belief.begin();
        }
        self.measured_at.clone_from(&at.x);
        (self.quadrics.error, self.is_stale, self.poor_steps) = (at.error, false, 0);
    }

    fn measure_again(&mut self, run: &mut Run, center: &mut Point, memory: Memory) -> Outcome<()> {
        if self.measure(run, center, memory)? { Ok(()) } else { Err(Stall::Domain.into()) }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Memory {
    Kept,
    Dropped,
}

impl Derivatives for Tracker {
    const RULES: Rules =
        Rules { rise: Rise::Never, observed_rise: Some(f64::INFINITY), ..Secant::RULES };

    fn quadrics(&self) -> &Quadrics {
        &self.quadrics
    }

    fn is_stale(&self) -> bool {
        self.is_stale
    }

    fn observe(&mut self, run: &mut Run, center: &Point, trial: &mut Point) -> Outcome<bool> {
        let mut step = vec![0.0; self.x.len()];
        set_difference(&mut step, &trial.x, &center.x);
        let stale = self.measured_at != self.x && self.belief.blames_slope(&step);
        self.blame = if stale { Blame::Model } else { Blame::Radius };
        if trial.value <= WILD * center.value || trial.total < center.total {
            run.evaluator.gateway.residuals(&trial.x)?.clone_into(&mut self.trial);
            let mut change = self.softened(&self.trial).into_owned();
            add_scaled(&mut change, -1.0, &self.softened(&self.residuals));
            let (change, effect) = (self.coordinates(change), self.set_reach(run));
            let noise = measure::residual_error(run, &self.x, &self.residuals) / effect;
            self.belief.observe(&step, change, noise);
        }
        Ok(true)
    }

    fn move_to(&mut self, run: &mut Run, from: Option<&Point>, to: &mut Point) -> Outcome<bool> {
        if from.is_none() {
            if self.x != to.x {
                run.evaluator.gateway.residuals(&to.x)?.clone_into(&mut self.residuals);
                self.x.clone_from(&to.x);
            }
            // Noise that the user stated is that of the value, and says nothing of the residuals'.
            if self.measured_at.is_empty() && run.noise.is_real() {
                measure::measure_noise(run, to)?;
            }
            return self.measure(run, to, Memory::Dropped);
        }
        let mut step = vec![0.0; self.x.len()];
        set_difference(&mut step, &to.x, &self.x);
        self.belief.advance(&step);
        self.x.clone_from(&to.x);
        std::mem::swap(&mut self.residuals, &mut self.trial);
        set_difference(&mut step, &to.x, &self.measured_at);
        // An amplitude that has all but vanished has taken the columns of its factors with it.
        let has_vanished = |(x, before): (&f64, &f64)| x.abs() < STILL_FRESH * before.abs();
        self.is_stale |= !run.scales.is_negligible(&to.x, &step, STILL_FRESH)
            || to.x.iter().zip(&self.measured_at).any(has_vanished);
        Ok(true)
    }

    fn after_trial(&mut self, run: &mut Run, center: &mut Point, ratio: f64) -> Outcome<Blame> {
        let poor = ratio < POOR;
        let blame = std::mem::replace(&mut self.blame, Blame::Radius);
        self.poor_steps = if poor { self.poor_steps + 1 } else { 0 };
        let spent = blame == Blame::Model && self.poor_steps >= PATIENCE;
        if !self.publish(run, center) || spent {
            self.measure_again(run, center, Memory::Kept)?;
        }
        Ok(if poor { blame } else { Blame::Radius })
    }

    /// A Jacobian that is not stale is measured again only because the differences have changed.
    fn remeasure(&mut self, run: &mut Run, center: &mut Point) -> Outcome<()> {
        self.measure_again(run, center, if self.is_stale { Memory::Kept } else { Memory::Dropped })
    }
}
