//! A box.

use super::{FeasibleSet, InvalidConstraint, Penalty, require, require_length};

/// Lower and upper bounds on each variable, ±∞ for none. As a penalty, it is the box's indicator.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Bounds {
    /// The box `lower` ≤ x ≤ `upper`.
    pub fn new(lower: &[f64], upper: &[f64]) -> Self {
        Self { lower: lower.to_vec(), upper: upper.to_vec() }
    }

    /// The lower bounds.
    pub fn lower(&self) -> &[f64] {
        &self.lower
    }

    /// The upper bounds.
    pub fn upper(&self) -> &[f64] {
        &self.upper
    }

    pub(super) fn intersect(&self, other: &Self) -> Self {
        Self {
            lower: self.lower.iter().zip(&other.lower).map(|(a, b)| a.max(*b)).collect(),
            upper: self.upper.iter().zip(&other.upper).map(|(a, b)| a.min(*b)).collect(),
        }
    }
}

impl FeasibleSet for Bounds {
    fn project(&self, x: &mut [f64]) {
        for (x, (&lower, &upper)) in x.iter_mut().zip(self.lower.iter().zip(&self.upper)) {
            *x = x.max(lower).min(upper);
        }
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        require_length("the lower bounds", self.lower.len(), dimension)?;
        require_length("the upper bounds", self.upper.len(), dimension)?;
        self.lower.iter().zip(&self.upper).enumerate().try_for_each(|(i, (&lower, &upper))| {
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
}

impl Penalty for Bounds {
    fn value(&self, x: &[f64]) -> f64 {
        let inside = (0..x.len()).all(|i| (self.lower[i]..=self.upper[i]).contains(&x[i]));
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
