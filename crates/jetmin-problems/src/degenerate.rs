//! Problems that second-order methods cannot solve, or whose derivatives are not Lipschitz.

use crate::real::{abs, sum};
use crate::{Formula, Problem, Real};

enum Saddle {
    Monkey,
    Quartic,
    Peano,
}

impl Formula for Saddle {
    fn evaluate<T: Real>(&self, point: &[T]) -> T {
        let (x, y) = (point[0], point[1]);
        match self {
            Self::Monkey => x.powi(3) - x * y.powi(2) * 3.0 + (x.powi(2) + y.powi(2)).powi(2),
            Self::Quartic => x.powi(2) - y.powi(4) + y.powi(6),
            Self::Peano => (x.powi(2) * 0.5 - y) * (x.powi(2) - y) + x.powi(6) / 24.0,
        }
    }
}

/// x³ − 3xy² + (x² + y²)², from the origin, which only third derivatives show to be a saddle.
pub fn monkey_saddle() -> Problem {
    Problem::new("monkey_saddle", vec![0.0; 2], Saddle::Monkey).with_minimum(-27.0 / 256.0)
}

/// x² − y⁴ + y⁶, from the origin, which only fourth derivatives show to be a saddle.
pub fn quartic_saddle() -> Problem {
    Problem::new("quartic_saddle", vec![0.0; 2], Saddle::Quartic).with_minimum(-4.0 / 27.0)
}

/// Peano's (½x² − y)(x² − y), from the origin: a minimiser along every line, and yet a saddle. The
/// added term x⁶/24 bounds it below, and changes no derivative at the origin up to order 5.
pub fn peano_saddle() -> Problem {
    Problem::new("peano_saddle", vec![0.0; 2], Saddle::Peano).with_minimum(-1.0 / 48.0)
}

/// Σ|xᵢ − 1|^(p+β), whose pth derivative is Hölder continuous with the exponent β and with no
/// larger one.
pub fn holder(order: usize, exponent: f64, n: usize) -> Problem {
    struct Power(f64);
    impl Formula for Power {
        fn evaluate<T: Real>(&self, x: &[T]) -> T {
            sum(x.iter().map(|&x| abs(x - 1.0).powf(self.0)))
        }
    }
    let start = (0..n).map(|i| 1.0 + 2.0 * (1.0 + i as f64).cos()).collect();
    Problem::new("holder", start, Power(order as f64 + exponent)).with_minimum(0.0)
}
