//! What is fixed for the length of a run.

use crate::{Continuation, Settings};
use jetmin_subproblem::{Composite, LanczosSolver, StandardSolver, SubproblemSolver};

/// A Lanczos basis gets one part in this many of the memory limit, and at most this many bytes.
/// Past that it is generated twice, which trades products for memory.
const BASIS_SHARE: usize = 8;
const LARGEST_BASIS: usize = 256 << 20;

pub(crate) type Preconditioner = dyn Fn(&[f64], &[f64], &mut [f64]) + Send + Sync;
pub(crate) type SolverFactory = dyn Fn() -> Box<dyn SubproblemSolver> + Send + Sync;

/// Whether a method may ask for gradients.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Level {
    Values,
    /// As `Values`, but a gradient comes from differences of residuals.
    Residuals,
    Gradients,
}

#[derive(Clone, Copy)]
pub(crate) struct Setup<'a> {
    pub dimension: usize,
    pub level: Level,
    /// The points that are evaluated side by side, in one round.
    pub workers: usize,
    pub settings: &'a Settings,
    /// ψ: the bounds, the set and the penalty.
    pub composite: &'a Composite,
    pub users_solver: Option<&'a SolverFactory>,
    pub preconditioner: Option<&'a Preconditioner>,
    pub continuation: Option<&'a Continuation>,
}

impl Setup<'_> {
    /// The distance from `x` to the nearer bound of variable `i`.
    pub fn room(&self, i: usize, x: f64) -> f64 {
        self.composite.bounds().map_or(f64::INFINITY, |b| (x - b.lower()[i]).min(b.upper()[i] - x))
    }

    /// Whether the bounds let variable `i` be `x`.
    pub fn allows(&self, i: usize, x: f64) -> bool {
        self.composite.bounds().is_none_or(|b| (b.lower()[i]..=b.upper()[i]).contains(&x))
    }

    /// The number of variables that the bounds do not fix.
    pub fn free_count(&self) -> usize {
        (0..self.dimension).filter(|&i| !self.composite.is_fixed(i)).count()
    }

    /// The user's subproblem solver, or else the standard one.
    pub fn solver(&self) -> Box<dyn SubproblemSolver> {
        self.users_solver.map_or_else(|| self.standard_solver(), |create| create())
    }

    pub fn standard_solver(&self) -> Box<dyn SubproblemSolver> {
        let matrix_free = LanczosSolver::with_basis_bytes(self.basis_bytes());
        Box::new(StandardSolver::new().matrix_free(matrix_free))
    }

    /// The memory that a Lanczos basis may take.
    pub fn basis_bytes(&self) -> usize {
        (self.settings.memory_limit / BASIS_SHARE).min(LARGEST_BASIS)
    }
}
