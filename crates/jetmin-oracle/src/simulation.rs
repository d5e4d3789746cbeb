//! Functions whose constraints cost as much as their value, since one call gives both.

use crate::batch::Threads;
use crate::{BatchEvaluator, Failure, Function, FunctionError};

impl<'a> Function<'a> {
    /// A function whose every call also writes the rows of the constraints `lower` ≤ c(x) ≤ `upper`, with ±∞ for no
    /// limit. Each row is modelled as the value is, so it costs no call of its own. The start may be infeasible.
    ///
    /// Add both [`gradient`](Self::gradient) and the rows' [`jacobian`](Self::jacobian), or neither.
    ///
    /// ```
    /// use jetmin_oracle::Function;
    ///
    /// // The lightest beam whose stress is at most 1.
    /// let beam = Function::simulation(&[f64::NEG_INFINITY], &[1.0], |x: &[f64], c: &mut [f64]| {
    ///     c[0] = 6.0 / (x[0] * x[1] * x[1]);
    ///     x[0] * x[1]
    /// });
    /// ```
    pub fn simulation(
        lower: &[f64],
        upper: &[f64],
        mut simulate: impl FnMut(&[f64], &mut [f64]) -> f64 + 'a,
    ) -> Self {
        Self::try_simulation(lower, upper, move |x, rows| Ok(simulate(x, rows)))
    }

    /// As [`simulation`](Self::simulation), for a call that can fail.
    pub fn try_simulation(
        lower: &[f64],
        upper: &[f64],
        mut simulate: impl FnMut(&[f64], &mut [f64]) -> Result<f64, Failure> + 'a,
    ) -> Self {
        let writer = move |x: &[f64], out: &mut [f64]| {
            simulate(x, &mut out[1..]).map(|value| out[0] = value)
        };
        Self::from_writer(Box::new(writer)).with_rows(lower, upper)
    }

    /// A simulation whose calls run side by side, on the current rayon pool.
    pub fn parallel_simulation(
        lower: &[f64],
        upper: &[f64],
        simulate: impl Fn(&[f64], &mut [f64]) -> f64 + Sync + 'a,
    ) -> Self {
        Self::try_parallel_simulation(lower, upper, move |x, rows| Ok(simulate(x, rows)))
    }

    /// As [`parallel_simulation`](Self::parallel_simulation), for a call that can fail.
    pub fn try_parallel_simulation(
        lower: &[f64],
        upper: &[f64],
        simulate: impl Fn(&[f64], &mut [f64]) -> Result<f64, Failure> + Sync + 'a,
    ) -> Self {
        let writer = move |x: &[f64], out: &mut [f64]| {
            simulate(x, &mut out[1..]).map(|value| out[0] = value)
        };
        Self::batched_simulation(lower, upper, Threads(writer))
    }

    /// A simulation that comes from a [`BatchEvaluator`], which delivers the value and then the rows.
    pub fn batched_simulation(
        lower: &[f64],
        upper: &[f64],
        evaluator: impl BatchEvaluator + 'a,
    ) -> Self {
        Self::batched(evaluator).with_rows(lower, upper)
    }

    fn with_rows(self, lower: &[f64], upper: &[f64]) -> Self {
        let limit = |side: &[f64], row: usize| side.get(row).copied().unwrap_or(f64::NAN);
        let mistake = (0..lower.len().max(upper.len())).find_map(|row| {
            let (lower, upper) = (limit(lower, row), limit(upper, row));
            let is_sound = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            (!is_sound).then_some(FunctionError::BadLimits { row, lower, upper })
        });
        self.limited_by(crate::CostlyRows::new(lower, upper)).refuse(mistake)
    }
}
