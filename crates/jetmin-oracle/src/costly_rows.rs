//! The limits on a simulation's rows.

/// A row holds if it is within this of its limits.
const HOLDS: f64 = 1e-10;

/// The limits of constraints that a function computes along with its value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CostlyRows {
    /// One for each row; −∞ for none.
    pub lower: Vec<f64>,
    /// One for each row; +∞ for none.
    pub upper: Vec<f64>,
}

impl CostlyRows {
    /// The rows `lower` ≤ c(x) ≤ `upper`.
    pub fn new(lower: &[f64], upper: &[f64]) -> Self {
        Self { lower: lower.into(), upper: upper.into() }
    }

    pub(crate) fn admit(&self, rows: &[f64]) -> bool {
        let holds = |i: usize| self.lower[i] - HOLDS <= rows[i] && rows[i] <= self.upper[i] + HOLDS;
        rows.len() == self.lower.len() && (0..rows.len()).all(holds)
    }
}
