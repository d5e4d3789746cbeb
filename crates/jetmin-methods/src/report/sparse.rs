//! The covariance of a sparse fit, of which only the part that is asked for is computed.

use crate::Error;
use crate::error::require;
use jetmin_oracle::{JacobianPattern, Layout, lossless};
use jetmin_subproblem::{Problem, Quadratic, Regularizer, SparseQuadratic};
use jetmin_tensor::vector::dot;
use serde::{Deserialize, Serialize};

/// What is added to the unit diagonal of JᵀJ. A direction with less curvature than this is undetermined.
const DAMPING: f64 = 1e-13;
/// A parameter is undetermined if the damping decides this share of its variance.
const UNDETERMINED: f64 = 1e-2;
const MOST_BYTES: usize = 2 << 30;

/// The Jacobian at the answer, with its rows weighted for any loss and with zeros for the parameters that are held.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SparseFit {
    pub rows: usize,
    pub pattern: JacobianPattern,
    #[serde(with = "lossless::list")]
    pub values: Vec<f64>,
}

impl SparseFit {
    /// The rows and columns `wanted` of (JᵀJ)⁻¹, for `n` parameters. Those of an undetermined one are infinite.
    pub fn inverse(&self, n: usize, wanted: &[usize]) -> Result<Vec<f64>, Error> {
        self.pattern.validate(self.rows, n)?;
        let count = self.pattern.entries().len();
        require(
            self.values.len() == count,
            "the length of the Jacobian",
            self.values.len(),
            count,
        )?;
        let layout = Layout::new(self.pattern.entries(), self.rows, n);
        let unit =
            |j: usize| Some(1.0 / layout.column_norm(&self.values, j)).filter(|u| u.is_normal());
        let units: Vec<f64> = (0..n).map(|j| unit(j).unwrap_or(1.0)).collect();
        let scaled = self
            .pattern
            .entries()
            .iter()
            .zip(&self.values)
            .map(|([_, j], value)| value * units[*j]);
        let too_large = || Error::TooLarge { needed: 4 * (n as u128).pow(2), limit: MOST_BYTES };
        let entries = layout.gram_entries(MOST_BYTES / 100).ok_or_else(too_large)?;
        let mut matrix =
            SparseQuadratic::new(n, entries.iter().copied(), MOST_BYTES).ok_or_else(too_large)?;
        layout.write_gram(&scaled.collect::<Vec<f64>>(), &entries, matrix.values_mut());
        let (zeros, mut column) = (vec![0.0; n], vec![0.0; n]);
        let mut problem = Problem::new(&zeros, Regularizer::Radius(1.0));
        problem.ridge = DAMPING;
        let damping = DAMPING + matrix.minimize(&problem, &mut column).shift;

        let k = wanted.len();
        let mut inverse = vec![f64::INFINITY; k * k];
        for (a, &i) in wanted.iter().enumerate() {
            column.fill(0.0);
            column[i] = 1.0;
            if matrix.solve_shifted(&mut column)
                && damping * dot(&column, &column) <= UNDETERMINED * column[i]
            {
                for (b, &j) in wanted.iter().enumerate().take(a + 1) {
                    if b == a || inverse[b * k + b].is_finite() {
                        inverse[a * k + b] = column[j] * units[i] * units[j];
                        inverse[b * k + a] = inverse[a * k + b];
                    }
                }
            }
        }
        Ok(inverse)
    }
}
