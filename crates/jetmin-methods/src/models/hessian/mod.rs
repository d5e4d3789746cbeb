//! Curvature from the function itself, in each of the forms that it can be had.

mod audit;
mod capped;
mod matrix;
mod model;
mod reuse;

use super::offer::{Build, Offer, Serves, Situation};
use crate::Strategy;
use crate::measure::HessianSource;
use crate::run::Level;
use jetmin_oracle::Request;
use jetmin_subproblem::DenseQuadratic;
use matrix::{Matrix, SparseSource};
use model::HessianModel;

/// Up to this size, a function that offers both is asked for dense Hessians and not for products.
/// More gives exact steps, at O(n³) each.
const LARGEST_DENSE: usize = 200;

pub(super) const DENSE: Offer = Offer {
    strategy: Strategy::DenseHessian,
    level: Level::Gradients,
    serves: Serves::Both,
    lacks: |s| s.lacks_order(2),
    suits: |s| {
        s.dimension <= LARGEST_DENSE
            || s.constrained
            || !s.supplies.hessian_product && !s.supplies.sparse_hessian
    },
    bytes: |s| (DenseQuadratic::bytes(s.dimension) / 4).saturating_mul(5),
    build: Build::TrustRegion(|run| Box::new(HessianModel::new(Matrix::dense(run), run))),
};

pub(super) const SPARSE: Offer = Offer {
    strategy: Strategy::SparseHessian,
    level: Level::Gradients,
    serves: Serves::Both,
    lacks: |s| {
        let given = s.supplies.sparse_hessian && s.sparsity.is_some();
        s.lacks_order(1).or((!given).then_some(Request::SparseHessian))
    },
    suits: |_| true,
    bytes: sparse_bytes,
    build: Build::TrustRegion(|run| {
        Box::new(HessianModel::new(Matrix::sparse(run, SparseSource::Supplied), run))
    }),
};

pub(super) const COLOURED: Offer = Offer {
    strategy: Strategy::ColouredHessian,
    serves: Serves::Unconstrained,
    lacks: |s| s.lacks_order(1),
    suits: |s| s.sparsity.is_some() && !s.supplies.hessian_product,
    build: Build::TrustRegion(|run| {
        Box::new(HessianModel::new(Matrix::sparse(run, SparseSource::Coloured), run))
    }),
    ..SPARSE
};

pub(super) const PRODUCTS: Offer = Offer {
    strategy: Strategy::HessianProducts,
    level: Level::Gradients,
    serves: Serves::Both,
    lacks: |s| {
        s.lacks_order(1).or((!s.supplies.hessian_product).then_some(Request::HessianProduct))
    },
    suits: |_| true,
    bytes: |s| s.vectors(8),
    build: Build::TrustRegion(|run| {
        Box::new(HessianModel::new(Matrix::products(run, HessianSource::Products), run))
    }),
};

pub(super) const GRADIENT_DIFFERENCES: Offer = Offer {
    strategy: Strategy::GradientDifferences,
    serves: Serves::Unconstrained,
    lacks: |s| s.lacks_order(1),
    suits: |s| s.preconditioned,
    build: Build::TrustRegion(|run| {
        Box::new(HessianModel::new(Matrix::products(run, HessianSource::GradientDifferences), run))
    }),
    ..PRODUCTS
};

fn sparse_bytes(situation: &Situation) -> u128 {
    let entries = situation.sparsity.map_or(0, |sparsity| sparsity.entries().len());
    120 * entries as u128 + situation.vectors(10)
}
