//! The kinds of call to a function, and their counts.

/// One kind of call to an [`Oracle`](crate::Oracle).
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Request {
    /// The dense derivative of this order; order 0 is the value.
    Derivative(usize),
    /// The Hessian times a vector.
    HessianProduct,
    /// The third derivative applied to two vectors.
    ThirdProduct,
    /// The entries of a sparse Hessian.
    SparseHessian,
    /// The residuals of a sum of squares.
    Residuals,
    /// Their Jacobian, or that of a simulation's rows.
    Jacobian,
    /// A simulation's value and rows.
    Simulation,
    /// The entries of a sparse Jacobian.
    SparseJacobian,
}

impl Request {
    /// Whether its answer gives the function's value.
    pub(crate) fn is_value(self) -> bool {
        matches!(self, Self::Derivative(0) | Self::Residuals | Self::Simulation)
    }
}

impl std::fmt::Display for Request {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Derivative(0) => f.write_str("value"),
            Self::Derivative(1) => f.write_str("gradient"),
            Self::Derivative(2) => f.write_str("Hessian"),
            Self::Derivative(order) => write!(f, "derivative of order {order}"),
            Self::HessianProduct => f.write_str("Hessian product"),
            Self::ThirdProduct => f.write_str("third-derivative product"),
            Self::SparseHessian => f.write_str("sparse Hessian"),
            Self::Residuals => f.write_str("vector of residuals"),
            Self::Simulation => f.write_str("simulation"),
            Self::Jacobian => f.write_str("Jacobian"),
            Self::SparseJacobian => f.write_str("sparse Jacobian"),
        }
    }
}

/// How often the function was called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Calls {
    /// Points at which the function was asked for anything. The budget counts these.
    pub points: usize,
    /// Values, or vectors of residuals.
    pub values: usize,
    /// Gradients, or Jacobians.
    pub gradients: usize,
    /// Hessians, dense or sparse.
    pub hessians: usize,
    /// Dense derivatives of order 3 and up.
    pub higher: usize,
    /// Products with the Hessian or the third derivative.
    pub products: usize,
    /// Runs of a closure over [`Var`](crate::Var) beyond the one at each point, made for its derivatives.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub repeats: usize,
}

pub(crate) fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl Calls {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            points: self.points + other.points,
            values: self.values + other.values,
            gradients: self.gradients + other.gradients,
            hessians: self.hessians + other.hessians,
            higher: self.higher + other.higher,
            products: self.products + other.products,
            repeats: self.repeats + other.repeats,
        }
    }

    pub(crate) fn count(&mut self, request: Request) {
        *match request {
            Request::Derivative(0) | Request::Residuals | Request::Simulation => &mut self.values,
            Request::Derivative(1) | Request::Jacobian | Request::SparseJacobian => {
                &mut self.gradients
            }
            Request::Derivative(2) | Request::SparseHessian => &mut self.hessians,
            Request::Derivative(_) => &mut self.higher,
            Request::HessianProduct | Request::ThirdProduct => &mut self.products,
        } += 1;
    }
}

/// How far a run has got.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Progress<'p> {
    /// The place of the next call in the run, which is the same after a resumption.
    pub call: u64,
    pub points: usize,
    /// The lowest point; empty if there is none yet.
    pub x: &'p [f64],
    pub value: f64,
}
