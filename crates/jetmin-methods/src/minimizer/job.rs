//! Everything that the user has set.

use crate::run::{Preconditioner, SolverFactory};
use crate::{Continuation, Settings};
use jetmin_oracle::Cancellation;
use jetmin_subproblem::{Constraints, FeasibleSet, Penalty};
use std::sync::Arc;

/// The settings, and the parts that are code and so cannot be saved with them.
#[derive(Clone, Default)]
pub(super) struct Job {
    pub settings: Settings,
    pub set: Option<Arc<dyn FeasibleSet>>,
    pub constraints: Option<Constraints>,
    pub penalty: Option<Arc<dyn Penalty>>,
    pub solver: Option<Arc<SolverFactory>>,
    pub preconditioner: Option<Arc<Preconditioner>>,
    pub cancellation: Option<Cancellation>,
    pub continuation: Option<Continuation>,
}
