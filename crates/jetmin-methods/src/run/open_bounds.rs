//! Bounds on which the function has no value, as x·ln x has none at 0. Steps go only part of the way to them.

use super::{Frame, Point};
use jetmin_subproblem::{Bounds, Composite};
use jetmin_tensor::vector::set_difference;

/// The share of its way to such a bound that a variable keeps. Less gets there in fewer steps, and passes
/// more answers that lie just short of it.
const KEPT: f64 = 0.1;

#[derive(Default)]
pub(crate) struct OpenBounds {
    /// For each variable, whether its lower and its upper bound are open. Empty until one is.
    lower: Vec<bool>,
    upper: Vec<bool>,
}

impl OpenBounds {
    /// Takes in a step that ended where there is no value, and says whether it met a bound that is new.
    pub fn take_failure(&mut self, composite: &Composite, from: &[f64], to: &[f64]) -> bool {
        let Some(bounds) = composite.bounds() else { return false };
        let mut is_new = false;
        for (open, limits) in [(&mut self.lower, bounds.lower()), (&mut self.upper, bounds.upper())]
        {
            for i in (0..to.len()).filter(|&i| to[i] == limits[i] && from[i] != limits[i]) {
                open.resize(to.len(), false);
                is_new |= !std::mem::replace(&mut open[i], true);
            }
        }
        is_new
    }

    pub fn are_none(&self) -> bool {
        self.lower.is_empty() && self.upper.is_empty()
    }

    /// The open bound that variable `i` would meet by going down this slope.
    pub fn ahead(&self, composite: &Composite, i: usize, slope: f64) -> Option<f64> {
        let bounds = composite.bounds()?;
        let (open, limits) =
            if slope > 0.0 { (&self.lower, bounds.lower()) } else { (&self.upper, bounds.upper()) };
        (open.get(i) == Some(&true)).then(|| limits[i])
    }

    /// The bounds for a step from `x`. `None` if none is open.
    pub fn inner(&self, composite: &Composite, x: &[f64]) -> Option<Bounds> {
        let bounds = composite.bounds().filter(|_| !self.are_none())?;
        let side = |open: &[bool], limits: &[f64]| -> Vec<f64> {
            let limit = |i: usize| match limits[i] + KEPT * (x[i] - limits[i]) {
                _ if open.get(i) != Some(&true) => limits[i],
                inner if inner == limits[i] => x[i],
                inner => inner,
            };
            (0..x.len()).map(limit).collect()
        };
        Some(Bounds::new(&side(&self.lower, bounds.lower()), &side(&self.upper, bounds.upper())))
    }

    /// Holds back the variables that `step` takes too near an open bound, and says whether there were any.
    pub fn hold_back(&self, frame: &Frame, center: &Point, step: &mut [f64]) -> bool {
        let (x, composite) = (&center.x, frame.composite());
        let Some(inner) = self.inner(composite, x) else { return false };
        let is_within =
            |i: usize| (inner.lower()[i] - x[i]..=inner.upper()[i] - x[i]).contains(&step[i]);
        if (0..x.len()).all(is_within) {
            return false;
        }
        let (narrower, mut end) = (composite.within(inner), vec![0.0; x.len()]);
        let landed = frame.for_composite(&narrower).land(x, step, &mut end);
        if landed {
            set_difference(step, &end, x);
        }
        landed
    }
}
