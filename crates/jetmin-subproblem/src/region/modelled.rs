//! What a method that models its constraints needs of a region. None of this is public API.

use super::descent::{Descent, Smooth};
use super::edges::Region;

#[doc(hidden)]
impl Region {
    /// Moves `x` to a feasible point nearby, or else toward the least violation, and says whether it is feasible.
    pub fn approach(&self, x: &mut [f64]) -> bool {
        self.land(x)
    }

    /// Writes a step from the feasible `x` that lowers the model, and says whether it ends on a stationary point.
    pub fn descend(&self, model: &mut dyn Smooth, x: &[f64], reach: f64, step: &mut [f64]) -> bool {
        step.fill(0.0);
        Descent { region: self, x, radius: f64::INFINITY, reach }.minimize(model, step).shift == 0.0
    }

    pub fn lower_limits(&self) -> Vec<f64> {
        self.constraints.blocks.iter().flat_map(|block| block.lower.iter().copied()).collect()
    }

    pub fn upper_limits(&self) -> Vec<f64> {
        self.constraints.blocks.iter().flat_map(|block| block.upper.iter().copied()).collect()
    }

    /// c(x).
    pub fn rows(&self, x: &[f64]) -> Vec<f64> {
        self.values(x)
    }

    /// Its Jacobian, row by row.
    pub fn row_slopes(&self, x: &[f64]) -> Vec<f64> {
        self.jacobian(x, |_| true)
    }
}
