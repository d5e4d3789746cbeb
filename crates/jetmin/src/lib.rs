#![doc = include_str!("overview.md")]

pub use jetmin_inference::{Band, Derived, End, Estimate, Interval, ProfilePoint};
pub use jetmin_methods::{
    Arp, Candidate, Constraint, Control, Curvature, Error, Fit, History, Iteration, LazyCubic,
    LazyTensor, Method, Minimizer, Minimum, Observer, Optimality, Outputs, Parameter, Precision,
    Report, Settings, Solver, Starts, Status, Strategy, Table, Trial,
};
pub use jetmin_oracle::{
    Batch, BatchEvaluator, Calls, Cancellation, CheckpointError, CostlyRows, DerivativeCheck,
    Entry, Failure, Function, FunctionError, JacobianPattern, LeastSquares, Loss, Mismatch, Oracle,
    Request, Sparsity, Supplies, Var, check_derivatives,
};
pub use jetmin_subproblem::{
    AffineSubspace, Ball, Bounds, Certainty, Composite, Conflict, ElasticNet, FeasibleSet,
    GroupLasso, HalfSpace, InnerTest, InvalidConstraint, L1, LanczosSolver, Measure, Model,
    Penalty, Products, Projection, Simplex, Sphere, StandardSolver, SubproblemSolver, Union, chi,
};
pub use jetmin_tensor::{SymmetricTensor, Taylor};
pub use num_traits::{self, Float, FloatConst};

/// Test problems with known answers. It needs the feature `problems`.
///
/// ```
/// let problem = jetmin::problems::Mgh::Rosenbrock.problem();
/// let report = jetmin::Minimizer::new().minimize(problem.function(), &problem.start).unwrap();
/// assert!(report.value < 1e-12);
/// ```
#[cfg(feature = "problems")]
pub use jetmin_problems as problems;

/// The feasible sets and the penalties, together. Each is at the top level too.
pub mod sets {
    pub use crate::{
        AffineSubspace, Ball, Bounds, ElasticNet, FeasibleSet, GroupLasso, HalfSpace, L1, Penalty,
        Projection, Simplex, Sphere, Union,
    };
}

/// The traits for plugging in parts of your own, and what they work on. Each is at the top level too.
pub mod extend {
    pub use crate::{
        Batch, BatchEvaluator, Composite, FeasibleSet, Model, Observer, Oracle, Penalty, Products,
        SubproblemSolver, Supplies, SymmetricTensor, Taylor,
    };
}
