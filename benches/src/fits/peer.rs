//! The `levenberg-marquardt` crate, a port of MINPACK, on closures.

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use peer_algebra::{DMatrix, DVector, Dyn, Owned};

pub(super) const NAME: &str = "levenberg-marquardt";

/// Both closures take the parameters. The Jacobian is written column by column, as the crate holds it.
pub(super) struct Closures<'a> {
    pub count: usize,
    pub residuals: &'a dyn Fn(&[f64], &mut [f64]),
    pub jacobian: &'a dyn Fn(&[f64], &mut [f64]),
}

struct Adapter<'a> {
    closures: Closures<'a>,
    x: DVector<f64>,
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for Adapter<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, x: &DVector<f64>) {
        self.x.copy_from(x);
    }

    fn params(&self) -> DVector<f64> {
        self.x.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        let mut residuals = DVector::zeros(self.closures.count);
        (self.closures.residuals)(self.x.as_slice(), residuals.as_mut_slice());
        Some(residuals)
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        let mut jacobian = DMatrix::zeros(self.closures.count, self.x.len());
        (self.closures.jacobian)(self.x.as_slice(), jacobian.as_mut_slice());
        Some(jacobian)
    }
}

/// Returns the sum of squares.
pub(super) fn solve(solver: LevenbergMarquardt<f64>, closures: Closures, start: &[f64]) -> f64 {
    let (_, report) = solver.minimize(Adapter { closures, x: DVector::from_column_slice(start) });
    2.0 * report.objective_function
}
