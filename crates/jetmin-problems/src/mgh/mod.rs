//! The problems of Moré, Garbow and Hillstrom, "Testing unconstrained optimization software", ACM
//! Transactions on Mathematical Software 7 (1981). Each is a sum of squared residuals.

mod data;
mod fixed;
mod names;
mod scalable;

pub use names::Mgh;

use crate::{Formula, Problem, Real};

impl Mgh {
    /// The problem at its standard size and start.
    pub fn problem(self) -> Problem {
        self.sized(self.dimension())
    }

    /// The problem with `n` variables, if it can have that many. Those from Watson's on can vary.
    pub fn with_dimension(self, n: usize) -> Option<Problem> {
        let possible = match self {
            _ if self < Self::Watson => n == self.dimension(),
            Self::Watson => (2..=31).contains(&n),
            Self::ExtendedRosenbrock => n.is_multiple_of(2),
            Self::ExtendedPowell => n.is_multiple_of(4),
            Self::LinearRank1ZeroEdges => n >= 3,
            _ => true,
        };
        (possible && n > 0).then(|| self.sized(n))
    }

    fn sized(self, n: usize) -> Problem {
        use Mgh::*;
        let pattern: &[f64] = match self {
            Rosenbrock | ExtendedRosenbrock => &[-1.2, 1.0],
            FreudensteinRoth => &[0.5, -2.0],
            PowellBadlyScaled => &[0.0, 1.0],
            JennrichSampson => &[0.3, 0.4],
            HelicalValley => &[-1.0, 0.0, 0.0],
            Gaussian => &[0.4, 1.0, 0.0],
            Meyer => &[0.02, 4000.0, 250.0],
            Gulf => &[5.0, 2.5, 0.15],
            Box3d => &[0.0, 10.0, 20.0],
            PowellSingular | ExtendedPowell => &[3.0, -1.0, 0.0, 1.0],
            Wood => &[-3.0, -1.0],
            KowalikOsborne => &[0.25, 0.39, 0.415, 0.39],
            BrownDennis => &[25.0, 5.0, -5.0, -1.0],
            Osborne1 => &[0.5, 1.5, -1.0, 0.01, 0.02],
            BiggsExp6 => &[1.0, 2.0, 1.0, 1.0, 1.0, 1.0],
            Osborne2 => &[1.3, 0.65, 0.65, 0.7, 0.6, 3.0, 5.0, 7.0, 2.0, 4.5, 5.5],
            Watson => &[0.0],
            Penalty2 | BrownAlmostLinear => &[0.5],
            BroydenTridiagonal | BroydenBanded => &[-1.0],
            _ => &[1.0],
        };
        let coordinate = |i: usize| {
            let (j, grid) = ((i + 1) as f64, (i + 1) as f64 / (n + 1) as f64);
            match self {
                Penalty1 => j,
                VariablyDimensioned => 1.0 - j / n as f64,
                Trigonometric => 1.0 / n as f64,
                DiscreteBoundaryValue | DiscreteIntegral => grid * (grid - 1.0),
                Chebyquad => grid,
                _ => pattern[i % pattern.len()],
            }
        };
        let m = n as f64;
        let mut problem = Problem::new(self.name(), (0..n).map(coordinate).collect(), self);
        problem.minimum = match self {
            LinearRank1 => Some(m * (m - 1.0) / (2.0 * (2.0 * m + 1.0))),
            LinearRank1ZeroEdges => Some((m * m + 3.0 * m - 6.0) / (2.0 * (2.0 * m - 3.0))),
            JennrichSampson | Bard | Gaussian | Meyer | KowalikOsborne | BrownDennis | Osborne1
            | Osborne2 | Watson | Penalty1 | Penalty2 | Chebyquad => None,
            _ => Some(0.0),
        };
        problem
    }
}

impl Formula for Mgh {
    fn evaluate<T: Real>(&self, x: &[T]) -> T {
        let mut total: Option<T> = None;
        let residual =
            |r: T| total = Some(total.map_or_else(|| r.powi(2), |total| total + r.powi(2)));
        match self {
            Self::Rosenbrock => scalable::residuals(Self::ExtendedRosenbrock, x, residual),
            Self::PowellSingular => scalable::residuals(Self::ExtendedPowell, x, residual),
            _ if *self < Self::Watson => fixed::residuals(*self, x, residual),
            _ => scalable::residuals(*self, x, residual),
        }
        total.unwrap_or_else(|| T::constant(0.0))
    }
}
