#![doc = include_str!("overview.md")]

pub use jetmin_methods::{
    Arp, Constraint, Control, Curvature, Error, Fit, History, Iteration, LazyCubic, LazyTensor,
    Method, Minimizer, Observer, Optimality, Parameter, Report, Settings, Status, Strategy, Table,
};
pub use jetmin_oracle::{
    Batch, BatchEvaluator, Calls, Cancellation, CheckpointError, DerivativeCheck, Entry, Failure,
    Function, FunctionError, LeastSquares, Loss, Mismatch, Oracle, Request, Sparsity, Supplies,
    Var, check_derivatives,
};
pub use jetmin_subproblem::{
    AffineSubspace, Ball, Bounds, Certainty, Composite, Conflict, ElasticNet, FeasibleSet,
    GroupLasso, HalfSpace, InvalidConstraint, L1, LanczosSolver, Measure, Model, Penalty,
    Projection, Simplex, Sphere, StandardSolver, SubproblemSolver, Union, chi,
};
pub use jetmin_tensor::{SymmetricTensor, Taylor};
