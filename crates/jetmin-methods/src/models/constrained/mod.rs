//! A quadratic model of f alone, for general constraints. It starts linear, may be indefinite, and
//! is minimised over the true feasible region.

mod matrix;
mod model;

use super::offer::{Build, Offer, Serves};
use crate::Strategy;
use crate::run::Level;
use jetmin_subproblem::DenseQuadratic;
use model::ConstrainedModel;
pub(crate) use model::resize_in_a_region;

pub(super) const GRADIENTS: Offer = Offer {
    strategy: Strategy::QuasiNewton,
    level: Level::Gradients,
    serves: Serves::Constrained,
    lacks: |s| s.lacks_order(1),
    suits: |_| true,
    bytes: |s| 4 * DenseQuadratic::bytes(s.dimension),
    build: Build::TrustRegion(|run| Box::new(ConstrainedModel::new(run))),
};

pub(super) const VALUES: Offer =
    Offer { strategy: Strategy::Values, level: Level::Values, lacks: |_| None, ..GRADIENTS };
