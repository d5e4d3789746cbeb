//! A box as a set, and as a penalty.

use super::{Bounds, FeasibleSet, InvalidConstraint, Penalty, require, require_length};
use std::sync::Arc;

impl FeasibleSet for Bounds {
    fn project(&self, x: &mut [f64]) {
        for (x, (&lower, &upper)) in x.iter_mut().zip(self.lower().iter().zip(self.upper())) {
            *x = x.max(lower).min(upper);
        }
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        require_length("the lower bounds", self.lower().len(), dimension)?;
        require_length("the upper bounds", self.upper().len(), dimension)?;
        self.lower().iter().zip(self.upper()).enumerate().try_for_each(|(i, (&lower, &upper))| {
            require(lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY, || {
                format!(
                    "the bounds of x[{i}] are lower = {lower} and upper = {upper}, but must have \
                     lower <= upper and allow a finite value"
                )
            })
        })
    }

    fn as_bounds(&self) -> Option<&Bounds> {
        Some(self)
    }

    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        Some(Arc::new(self.over(units)))
    }
}

impl Penalty for Bounds {
    fn value(&self, x: &[f64]) -> f64 {
        let inside = (0..x.len()).all(|i| (self.lower()[i]..=self.upper()[i]).contains(&x[i]));
        if inside { 0.0 } else { f64::INFINITY }
    }

    fn prox(&self, _: f64, x: &mut [f64]) {
        self.project(x);
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        FeasibleSet::validate(self, dimension)
    }

    fn as_bounds(&self) -> Option<&Bounds> {
        Some(self)
    }
}
