//! Where a Jacobian can be nonzero.

use crate::FunctionError;
use serde::{Deserialize, Serialize};

/// The places where a Jacobian can be nonzero. A row is a residual, and a column is a variable.
///
/// The entries keep the order in which they were first given, and a sparse Jacobian's values follow that order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct JacobianPattern {
    entries: Vec<[usize; 2]>,
}

impl JacobianPattern {
    /// The pattern with these `[row, column]` entries. A repeat of an earlier entry is dropped, and takes no value.
    pub fn new(entries: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut entries: Vec<[usize; 2]> = entries.into_iter().collect();
        if !entries.is_sorted_by(|a, b| a < b) {
            let mut seen = std::collections::HashSet::with_capacity(entries.len());
            entries.retain(|entry| seen.insert(*entry));
        }
        Self { entries }
    }

    /// The `[row, column]` entries, in the order of their values.
    pub fn entries(&self) -> &[[usize; 2]] {
        &self.entries
    }

    /// Checks that it fits a Jacobian of this size.
    pub fn validate(&self, rows: usize, columns: usize) -> Result<(), FunctionError> {
        match self.entries.iter().find(|[row, column]| *row >= rows || *column >= columns) {
            Some(&[row, column]) => {
                Err(FunctionError::OutsideJacobian { row, column, rows, columns })
            }
            None => Ok(()),
        }
    }

    /// Writes the values of the entries to their places in a dense matrix, which is held row by row.
    pub(crate) fn scatter(&self, values: &[f64], columns: usize, dense: &mut [f64]) {
        for ([row, column], value) in self.entries.iter().zip(values) {
            dense[row * columns + column] = *value;
        }
    }
}
