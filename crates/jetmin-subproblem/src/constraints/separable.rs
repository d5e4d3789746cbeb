//! The two kinds of term that are sums over the variables, and so get exact steps.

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

    pub(crate) fn over(&self, units: &[f64]) -> Self {
        let over =
            |edges: &[f64]| edges.iter().zip(units).map(|(edge, unit)| edge / unit).collect();
        Self { lower: over(&self.lower), upper: over(&self.upper) }
    }

    pub(super) fn intersect(&self, other: &Self) -> Self {
        Self {
            lower: self.lower.iter().zip(&other.lower).map(|(a, b)| a.max(*b)).collect(),
            upper: self.upper.iter().zip(&other.upper).map(|(a, b)| a.min(*b)).collect(),
        }
    }
}

/// l1·‖x‖₁ + ½·l2·‖x‖².
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ElasticNet {
    pub(crate) l1: f64,
    pub(crate) l2: f64,
}

impl ElasticNet {
    /// The penalty with these weights.
    pub fn new(l1: f64, l2: f64) -> Self {
        Self { l1, l2 }
    }
}
