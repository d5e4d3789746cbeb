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
    /// The function failed, or was not finite, where its derivatives were to be checked.
    #[error("cannot check derivatives here: {cause}")]
    NotCheckable {
        /// What went wrong.
        cause: String,
    },
}
