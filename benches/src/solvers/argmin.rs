//! argmin's solvers. They run with their defaults, except that nothing stops them early.

use super::adapter::{Adapter, MOST_ITERATIONS};
use super::solver::Solver;
use crate::{Done, Level, Task};
use argmin::core::{CostFunction, Error, Executor, Gradient, Hessian};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::newton::NewtonCG;
use argmin::solver::quasinewton::{BFGS, LBFGS};
use argmin::solver::trustregion::{Steihaug, TrustRegion};
use argmin_math::ArgminDot;
use std::cell::Cell;

#[derive(Clone, Copy)]
pub(super) enum Argmin {
    Steihaug,
    NewtonCg,
    Bfgs,
    Lbfgs,
}

impl Argmin {
    pub const ALL: [Self; 4] = [Self::Steihaug, Self::NewtonCg, Self::Bfgs, Self::Lbfgs];

    fn run(self, task: &Task) -> Result<(), Error> {
        let (problem, start, search) =
            (Adapter::new(task), task.start.clone(), MoreThuenteLineSearch::new());
        macro_rules! run {
            ($solver:expr $(, $setup:ident($argument:expr))?) => {
                Executor::new(problem, $solver)
                    .configure(|state| state.param(start)$(.$setup($argument))?.max_iters(MOST_ITERATIONS))
                    .run()
                    .map(drop)
            };
        }
        let n = task.start.len();
        match self {
            Self::Steihaug => run!(
                TrustRegion::new(Steihaug::new().with_max_iters(10 * n as u64))
                    .with_max_radius(1e20)?
            ),
            Self::NewtonCg => run!(NewtonCG::new(search).with_tolerance(1e-300)?),
            Self::Bfgs => {
                let identity: Vec<Vec<f64>> =
                    (0..n).map(|i| (0..n).map(|j| f64::from(i == j)).collect()).collect();
                run!(
                    BFGS::new(search).with_tolerance_grad(0.0)?.with_tolerance_cost(0.0)?,
                    inv_hessian(identity)
                )
            }
            Self::Lbfgs => {
                run!(LBFGS::new(search, 10).with_tolerance_grad(0.0)?.with_tolerance_cost(0.0)?)
            }
        }
    }
}

impl Solver for Argmin {
    fn name(&self) -> String {
        let name = match self {
            Self::Steihaug => "trust-steihaug",
            Self::NewtonCg => "newton-cg",
            Self::Bfgs => "bfgs",
            Self::Lbfgs => "l-bfgs",
        };
        format!("argmin {name}")
    }

    fn supports(&self, level: Level, bounded: bool) -> bool {
        !bounded && matches!(self, Self::Steihaug | Self::NewtonCg) == (level == Level::Hessians)
    }

    fn solve(&self, task: &Task) {
        // The meter has the result; an error is its signal, or the solver giving up.
        let _ = self.run(task);
    }
}

impl CostFunction for Adapter<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.value(x)?)
    }
}

impl Gradient for Adapter<'_, '_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(Adapter::gradient(self, x)?)
    }
}

impl Hessian for Adapter<'_, '_> {
    type Param = Vec<f64>;
    type Hessian = Matrix;

    fn hessian(&self, x: &Vec<f64>) -> Result<Matrix, Error> {
        let rows = Adapter::hessian(self, x)?.chunks(x.len()).map(<[f64]>::to_vec).collect();
        Ok(Matrix { rows, products: Cell::new(0) })
    }
}

/// Newton-CG's inner loop has no limit, and never ends on a NaN. Its matrix gives up for it.
#[derive(Clone)]
pub(super) struct Matrix {
    rows: Vec<Vec<f64>>,
    products: Cell<u64>,
}

impl ArgminDot<Vec<f64>, Vec<f64>> for Matrix {
    fn dot(&self, v: &Vec<f64>) -> Vec<f64> {
        if self.products.replace(self.products.get() + 1) > MOST_ITERATIONS {
            std::panic::resume_unwind(Box::new(Done));
        }
        self.rows.dot(v)
    }
}
