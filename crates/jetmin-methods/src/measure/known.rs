//! What a model knows of the curvature at its center, as data for verification to start from.

use super::products::{HessianSource, Negative};
use jetmin_tensor::SymmetricTensor;

pub(crate) struct Known {
    /// The model's Hessian of f, unless it is too large to write out.
    pub hessian: Option<SymmetricTensor>,
    pub source: Source,
}

/// Where that curvature came from, which says how far it can be trusted.
pub(crate) enum Source {
    /// The function gave it at the center.
    Exact,
    /// The function gave it as a large sparse matrix, whose factors show any negative curvature.
    Factorised(Option<Negative>),
    /// It is too large to write out, and is known by products.
    Products(HessianSource<'static>),
    /// It is 2JᵀJ, which leaves out the residuals' own curvature.
    GaussNewton(GaussNewton),
    /// It was gathered from the changes in the gradient, and may be wrong in any direction.
    Secants {
        /// The variables in which no random step has broken the symmetries of the start.
        unexplored: Vec<usize>,
    },
    /// It was fitted to values, and so was the gradient. Neither shows anything of the center.
    Fitted,
}

/// A step toward a quadratic's minimiser, and the decrease that it predicts.
pub(crate) struct Newton {
    pub step: Vec<f64>,
    pub gain: f64,
}

pub(crate) struct GaussNewton {
    /// The shortest step to the least value of the linear model.
    pub newton: Newton,
    pub rank: Rank,
    /// The error of the columns of J, as a share of their norms.
    pub error: f64,
    /// The directions in which the run has moved. Steps are driven away from a saddle along those.
    pub explored: Vec<Vec<f64>>,
    /// The variables that no step has given a random part, if steps have one.
    pub unjittered: Option<Vec<usize>>,
    /// That of 2JᵀJ.
    pub diagonal: Vec<f64>,
}

/// The rank of J on the free variables.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rank {
    Full,
    /// As it was at the start: the model has a redundant parameter.
    Deficient,
    /// It was full at the start, as before two terms of a model merge.
    Lost,
}
