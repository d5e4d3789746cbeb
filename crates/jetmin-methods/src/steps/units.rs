//! Choosing the units of the run's frame.

use crate::run::{Point, Run};
use jetmin_tensor::SymmetricTensor;

/// Units are renewed when a size is this many times off. Less follows closer, and takes more time.
const OUTGROWN: f64 = 2.0;
/// Steps leave the user's units when a variable's scale has fallen by this factor. Less follows it
/// sooner, and takes more time.
const COLLAPSED: f64 = 1e6;

/// A unit is at least this share of its variable's size. Less would lose steps in rounding.
const SMALLEST_SHARE: f64 = 1e-8;

/// Each unit is the model's own, or else a share of its variable's typical size.
#[derive(Default)]
pub(super) struct Units {
    /// Empty if all are 1.
    shares: Vec<f64>,
    /// Empty if the model has none, or they have led to a plateau.
    models: Vec<f64>,
    /// Set once ψ or the user's own parts have been found to rule out any but the user's units.
    refused: bool,
}

impl Units {
    /// Takes the model's units from now on, and says whether it has any.
    pub fn begin(&mut self, models: Option<&[f64]>) -> bool {
        self.models = models.unwrap_or_default().into();
        models.is_some()
    }

    pub fn follow(&mut self, models: Option<&[f64]>) {
        self.models.iter_mut().zip(models.unwrap_or_default()).for_each(|(own, unit)| *own = *unit);
    }

    fn wanted(&self, run: &Run, i: usize) -> f64 {
        if let Some(&unit) = self.models.get(i) {
            return unit;
        }
        run.scales.typical[i]
            * self.shares.get(i).map_or(1.0, |share| share.clamp(SMALLEST_SHARE, 1.0))
    }

    /// A user's solver and preconditioner keep the user's units, and so does an elastic net, whose
    /// exact steps need one weight for all variables.
    pub fn adopt(&mut self, run: &mut Run) {
        let setup = run.setup;
        let exact_net = setup.composite.has_penalty() && setup.composite.is_separable();
        let allowed = setup.users_solver.is_none() && setup.preconditioner.is_none() && !exact_net;
        let sizes: Vec<f64> = (0..setup.dimension).map(|i| self.wanted(run, i)).collect();
        self.refused = !(allowed && run.evaluator.frame.adopt(&sizes));
    }

    /// Takes units in which the curvatures of this Hessian are alike. A step that is solved for along a
    /// set's edge needs them, and so does one whose curvatures are too unlike for rounding.
    pub fn balance(&mut self, run: &mut Run, hessian: &SymmetricTensor) {
        if !self.models.is_empty() {
            return;
        }
        let stiffness = |i: usize| hessian.get(&[i, i]).max(0.0).sqrt() * run.scales.typical[i];
        let all = || (0..hessian.dimension()).map(stiffness);
        let softest = all().filter(|&stiffness| stiffness > 0.0).fold(f64::INFINITY, f64::min);
        self.shares = all().map(|stiffness| (softest / stiffness).min(1.0)).collect();
        self.adopt(run);
    }

    /// Shrinks the units over which the slopes at `center` would gain more than `fall`.
    pub fn limit_by_slopes(&mut self, run: &mut Run, center: &Point, fall: f64) {
        self.models.clear();
        let share = |(slope, size): (&f64, &f64)| (fall / (slope * size).abs()).min(1.0);
        self.shares = center.gradient.iter().zip(&run.scales.typical).map(share).collect();
        self.adopt(run);
    }

    pub fn are_outgrown(&self, run: &Run) -> bool {
        let (scales, mut all) = (&run.scales, 0..run.setup.dimension);
        let off = |unit: f64, wanted: f64| unit.max(wanted) > OUTGROWN * unit.min(wanted);
        match run.evaluator.frame.scaled() {
            _ if self.refused => false,
            Some(scaled) => all.any(|i| off(scaled.units[i], self.wanted(run, i))),
            None => all.any(|i| scales.largest_size(i, 0.0) > COLLAPSED * scales.typical[i]),
        }
    }
}
