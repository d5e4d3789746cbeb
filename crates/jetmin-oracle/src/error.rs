//! What can be wrong with a function before it is called.

use crate::Request;

/// A function that was put together wrongly, or that cannot be checked.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FunctionError {
    /// A derivative was given without the one below it.
    #[error("the function has a {given} but no {missing}; supply both, or neither")]
    Gap {
        /// What was given.
        given: Request,
        /// What it needs.
        missing: Request,
    },
    /// A sparsity pattern names a variable that does not exist.
    #[error(
        "the sparsity pattern has an entry at ({row}, {column}), but there are {dimension} variables"
    )]
    EntryOutOfRange {
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
        /// The number of variables.
        dimension: usize,
    },
    /// A Jacobian's pattern names a residual or a variable that does not exist.
    #[error(
        "the Jacobian's pattern has an entry at ({row}, {column}), but there are {rows} residuals and {columns} variables"
    )]
    OutsideJacobian {
        /// The entry's row.
        row: usize,
        /// The entry's column.
        column: usize,
        /// The number of residuals.
        rows: usize,
        /// The number of variables.
        columns: usize,
    },
    /// A Jacobian, a sigma or a loss was given for a function that has no residuals.
    #[error(
        "{given} applies to residuals; make the function with Function::residuals, automatic_residuals or curve"
    )]
    NeedsResiduals {
        /// What was given.
        given: &'static str,
    },
    /// A simulation's row has limits that no number meets. A missing limit is given as NaN.
    #[error(
        "simulation row {row} has lower = {lower} and upper = {upper}, but needs both, with lower <= upper and room for a finite value"
    )]
    BadLimits {
        /// The row, counted from 0.
        row: usize,
        /// Its lower limit.
        lower: f64,
        /// Its upper limit.
        upper: f64,
    },
    /// A sum of squares has no terms.
    #[error("there are no residuals; a fit needs at least one observation")]
    NoResiduals,
    /// Data that belong together differ in length.
    #[error("{name} has {given} entries for {rows} residuals, so row {} is incomplete", given.min(rows))]
    WrongLength {
        /// Which data.
        name: &'static str,
        /// Their length.
        given: usize,
        /// The number of residuals.
        rows: usize,
    },
    /// An observation or its standard deviation cannot be used.
    #[error("{name}[{row}] is {value}, but must be {valid}; mend or drop row {row}")]
    BadDatum {
        /// Which data.
        name: &'static str,
        /// The row, counted from 0.
        row: usize,
        /// The number there.
        value: f64,
        /// What it should be.
        valid: &'static str,
    },
    /// The scale of a [`Loss`](crate::Loss) cannot be used.
    #[error("the scale of the loss is {scale}, but must be positive and finite")]
    BadLossScale {
        /// What was given.
        scale: f64,
    },
    /// Automatic derivatives would take more memory than the limit. A run ends with this as its failure.
    #[error(
        "the automatic derivatives need {needed} bytes of memory, but the limit is {limit} bytes; raise memory_limit"
    )]
    TooLarge {
        /// The bytes needed.
        needed: u128,
        /// The limit, in bytes.
        limit: usize,
    },
    /// The function failed, or was not finite, where its derivatives were to be checked.
    #[error("cannot check derivatives here: {cause}")]
    NotCheckable {
        /// What went wrong.
        cause: String,
    },
}
