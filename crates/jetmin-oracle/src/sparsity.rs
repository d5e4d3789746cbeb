//! The pattern of a sparse Hessian, and the groups of columns that can be probed together.

use crate::{FunctionError, Layout};

/// A place in a symmetric matrix, with `row <= column`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    /// The smaller index.
    pub row: usize,
    /// The larger index.
    pub column: usize,
}

/// Where a Hessian can be nonzero, the diagonal included.
///
/// Each symmetric pair is held once. The entries keep the order in which they were first given,
/// and a sparse Hessian's values follow that order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sparsity {
    entries: Vec<Entry>,
}

impl Sparsity {
    /// The pattern with these `[row, column]` entries. Give one triangle, either one: a repeat or
    /// a mirror image of an earlier entry is dropped, and takes no value.
    pub fn new(entries: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut seen = std::collections::HashSet::new();
        let ordered = entries.into_iter().map(|[i, j]| Entry { row: i.min(j), column: i.max(j) });
        Self { entries: ordered.filter(|entry| seen.insert([entry.row, entry.column])).collect() }
    }

    /// The entries within `bandwidth` of the diagonal, column by column. 1 is tridiagonal.
    pub fn banded(dimension: usize, bandwidth: usize) -> Self {
        let column = |column: usize| {
            (column.saturating_sub(bandwidth)..=column).map(move |row| Entry { row, column })
        };
        Self { entries: (0..dimension).flat_map(column).collect() }
    }

    /// The entries, in the order of their values.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub(crate) fn validate(&self, dimension: usize) -> Result<(), FunctionError> {
        match self.entries.iter().find(|entry| entry.column >= dimension) {
            Some(&Entry { row, column }) => {
                Err(FunctionError::EntryOutOfRange { row, column, dimension })
            }
            None => Ok(()),
        }
    }
}

/// Groups of columns that share no row, so that one probe measures a whole group (Curtis, Powell
/// and Reid). A band of half-width b takes 2b + 1 groups.
#[derive(Clone, Debug)]
pub struct Colouring {
    pub(crate) entries: Vec<Entry>,
    pub(crate) colour_of: Vec<usize>,
    count: usize,
}

impl Colouring {
    /// Colours the columns greedily, in their natural order.
    pub fn new(sparsity: &Sparsity, dimension: usize) -> Self {
        let both = |entry: &Entry| [[entry.row, entry.column], [entry.column, entry.row]];
        let entries: Vec<[usize; 2]> = sparsity.entries.iter().flat_map(both).collect();
        let colour_of = Layout::new(&entries, dimension, dimension).colours();
        let count = colour_of.iter().max().map_or(0, |last| last + 1);
        Self { entries: sparsity.entries.clone(), colour_of, count }
    }

    /// The number of groups, which is the number of gradients that a Hessian costs.
    pub fn count(&self) -> usize {
        self.count
    }
}
