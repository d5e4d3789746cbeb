//! basin's solvers. They run with their defaults, except that nothing stops them early.

use super::adapter::{Adapter, MOST_ITERATIONS};
use super::solver::Solver;
use crate::{Done, Level, Task};
use basin::{
    Bfgs, Bobyqa, BoxBounds, ConstraintDescription, ConstraintSet, Constraints, CostFunction,
    DenseMatrix, Dogleg, Executor, Gradient, Hessian, Lbfgs, Lbfgsb, MoreSorensen, Newuoa,
    Steihaug, TrustRegion,
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Basin {
    MoreSorensen,
    Steihaug,
    Dogleg,
    Bfgs,
    Lbfgs,
    Lbfgsb,
    Newuoa,
    Bobyqa,
}

impl Basin {
    pub const ALL: [Self; 8] = [
        Self::MoreSorensen,
        Self::Steihaug,
        Self::Dogleg,
        Self::Bfgs,
        Self::Lbfgs,
        Self::Lbfgsb,
        Self::Newuoa,
        Self::Bobyqa,
    ];
}

impl Solver for Basin {
    fn name(&self) -> String {
        let name = match self {
            Self::MoreSorensen => "trust-exact",
            Self::Steihaug => "trust-steihaug",
            Self::Dogleg => "trust-dogleg",
            Self::Bfgs => "bfgs",
            Self::Lbfgs => "l-bfgs",
            Self::Lbfgsb => "l-bfgs-b",
            Self::Newuoa => "newuoa",
            Self::Bobyqa => "bobyqa",
        };
        format!("basin {name}")
    }

    fn supports(&self, level: Level, bounded: bool) -> bool {
        match self {
            Self::MoreSorensen | Self::Steihaug | Self::Dogleg => {
                level == Level::Hessians && !bounded
            }
            Self::Bfgs | Self::Lbfgs => level != Level::Hessians && !bounded,
            // The only peer for bounds at the level of Hessians, which it does not use.
            Self::Lbfgsb => bounded,
            Self::Newuoa => level == Level::Values && !bounded,
            Self::Bobyqa => level == Level::Values && bounded,
        }
    }

    fn solve(&self, task: &Task) {
        macro_rules! run {
            ($solver:expr) => {
                drop(
                    Executor::from_start(Adapter::new(task), $solver, task.start.clone())
                        .max_iter(MOST_ITERATIONS)
                        .run(),
                )
            };
        }
        // The default cap of 100 on the radius would lose the problems whose solution is far off.
        macro_rules! trust {
            ($step:expr) => {
                run!(TrustRegion::with_subproblem::<DenseMatrix<f64>>($step).with_max_radius(1e20))
            };
        }
        match self {
            Self::MoreSorensen => trust!(MoreSorensen::new()),
            Self::Steihaug => trust!(Steihaug::new()),
            Self::Dogleg => trust!(Dogleg),
            Self::Bfgs => run!(Bfgs::<Vec<f64>>::new()),
            Self::Lbfgs => run!(Lbfgs::<Vec<f64>>::new()),
            Self::Lbfgsb => {
                run!(Lbfgsb::<Vec<f64>>::new().with_absolute_projected_gradient_tolerance(0.0))
            }
            Self::Newuoa => run!(Newuoa::new().with_final_radius(1e-14)),
            Self::Bobyqa => run!(Bobyqa::new().with_final_radius(1e-14)),
        }
    }
}

impl CostFunction for Adapter<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Done;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Done> {
        self.value(x)
    }
}

impl Gradient for Adapter<'_, '_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Done> {
        Adapter::gradient(self, x)
    }

    fn gradient_into(&self, x: &Vec<f64>, out: &mut Vec<f64>) -> Result<(), Done> {
        out.clear();
        out.resize(x.len(), 0.0);
        Adapter::gradient_into(self, x, out)
    }

    fn cost_and_gradient_into(&self, x: &Vec<f64>, out: &mut Vec<f64>) -> Result<f64, Done> {
        let value = self.value(x)?;
        Gradient::gradient_into(self, x, out).map(|()| value)
    }
}

impl Hessian for Adapter<'_, '_> {
    type Hessian = DenseMatrix<f64>;

    fn hessian(&self, x: &Vec<f64>) -> Result<DenseMatrix<f64>, Done> {
        Ok(DenseMatrix::from_row_slice(x.len(), x.len(), &Adapter::hessian(self, x)?))
    }
}

impl Constraints for Adapter<'_, '_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.lower), Some(&self.upper)))
    }
}
