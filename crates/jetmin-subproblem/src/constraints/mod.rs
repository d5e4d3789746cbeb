//! Feasible sets and penalties, and their sum ψ.

mod bounds;
mod composite;
mod penalties;
mod scaled;
mod separable;
mod sets;

pub use composite::Composite;
pub(crate) use composite::Piece;
pub use penalties::{GroupLasso, L1};
pub use separable::{Bounds, ElasticNet};
pub use sets::{AffineSubspace, Ball, HalfSpace, Projection, Simplex, Sphere, Union};

use std::sync::Arc;

/// A closed set that is cheap to project onto. It may be nonconvex or disconnected.
pub trait FeasibleSet: Send + Sync {
    /// Moves `x` to a nearest point of the set.
    fn project(&self, x: &mut [f64]);

    /// Whether the set is convex. Certificates of optimality rely on the answer.
    fn is_convex(&self) -> bool;

    /// Checks the set against the number of variables, before a run.
    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        let _ = dimension;
        Ok(())
    }

    /// The same set in the variables xᵢ/`units`ᵢ, if it can be projected onto there. The units are
    /// positive. Steps along the set's edge need this where the variables differ widely in size.
    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn FeasibleSet>> {
        let _ = units;
        None
    }

    /// The set as a box, if it is one. Boxes get exact steps, and probes that stay inside.
    fn as_bounds(&self) -> Option<&Bounds> {
        None
    }
}

/// A convex function that is added to the objective, and need not be smooth.
pub trait Penalty: Send + Sync {
    /// The value at `x`; +∞ outside its domain.
    fn value(&self, x: &[f64]) -> f64;

    /// Replaces `x` with the y that minimises ψ(y) + ‖y − x‖² / (2·step).
    fn prox(&self, step: f64, x: &mut [f64]);

    /// Checks the penalty against the number of variables, before a run.
    fn validate(&self, dimension: usize) -> Result<(), InvalidConstraint> {
        let _ = dimension;
        Ok(())
    }

    /// The same penalty as a function of the variables xᵢ/`units`ᵢ, if it has a proximal map there.
    /// The units are positive. Steps need this where the variables differ widely in size.
    fn in_units(&self, units: &[f64]) -> Option<Arc<dyn Penalty>> {
        let _ = units;
        None
    }

    /// The penalty as an elastic net, if it is one. Those get exact steps.
    fn as_elastic_net(&self) -> Option<ElasticNet> {
        None
    }

    /// The box of which the penalty is the indicator, if it is one.
    fn as_bounds(&self) -> Option<&Bounds> {
        None
    }
}

/// A set or a penalty that makes no sense, with the reason.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidConstraint(String);

impl InvalidConstraint {
    /// An error with this message.
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

fn require(holds: bool, reason: impl FnOnce() -> String) -> Result<(), InvalidConstraint> {
    if holds { Ok(()) } else { Err(InvalidConstraint(reason())) }
}

fn require_length(name: &str, given: usize, dimension: usize) -> Result<(), InvalidConstraint> {
    require(given == dimension, || {
        format!("the length of {name} is {given}, but must be {dimension}, as x0's is")
    })
}

fn require_size(name: &str, size: f64) -> Result<(), InvalidConstraint> {
    require(size >= 0.0 && size.is_finite(), || {
        format!("{name} is {size}, but must be finite and at least 0")
    })
}
