//! The function on which ARp meets its worst-case bound.

use jetmin_oracle::{Failure, Oracle, Supplies};

/// The function of one variable in section 5 of Cartis, Gould and Toint, "Sharp worst-case
/// evaluation complexity bounds", built by Hermite interpolation.
///
/// From 0, with σ₀ = p!, ARp of order p takes ⌈ε^(−(p+1)/(p−q+1))⌉ iterations to reach a minimiser
/// of order q. Each has ρ = (p − q + 1)/(p + 1), which must lie between η₁ and η₂.
///
/// The path is unstable: each step multiplies an error in x by the function's Lipschitz constant.
/// So within a millionth of a piece's length from a knot, the function returns the knot's own data.
#[derive(Clone, Debug)]
pub struct SlowFunction {
    order: usize,
    optimality: usize,
    /// With a flat knot before the first and after the last, as in the paper's Theorem 5.2.
    knots: Vec<Knot>,
}

#[derive(Clone, Copy, Debug)]
struct Knot {
    x: f64,
    value: f64,
    /// The derivative of order q. All others are 0.
    derivative: f64,
}

fn factorial(k: usize) -> f64 {
    (1..=k).map(|i| i as f64).product()
}

impl SlowFunction {
    /// The function for model order p, optimality order q and accuracy ε. `None` unless 1 ≤ q ≤ p
    /// and 0 < ε ≤ 1, or if it would need more than ten million pieces.
    pub fn new(order: usize, optimality: usize, epsilon: f64) -> Option<Self> {
        Self::holder(order, optimality, 1.0, epsilon)
    }

    /// The same construction with p + β in place of p + 1, for an exponent β in (0, 1]. The pth derivative is then
    /// β-Hölder continuous, with a constant that does not depend on ε. With σ₀ = (p − 1 + β)!, ARp takes
    /// ⌈ε^(−(p+β)/(p−q+β))⌉ iterations, each with ρ = (p − q + β)/(p + β).
    pub fn holder(order: usize, optimality: usize, beta: f64, epsilon: f64) -> Option<Self> {
        let is_share = |x: f64| x > 0.0 && x <= 1.0;
        ((1..=order).contains(&optimality) && is_share(epsilon) && is_share(beta)).then_some(())?;
        let (p, q) = (order as f64, optimality as f64);
        let exponent = (p + beta) / (p - q + beta);
        // (5.7). A power that is an integer must not be rounded up past it.
        let count = (epsilon.powf(-exponent) * (1.0 - 1e-13)).ceil();
        (count <= 1e7).then_some(())?;
        let chi: f64 = (1..=optimality).map(|l| 1.0 / factorial(l)).sum();
        // (5.18).
        let (mut x, mut value) = (0.0, 2.0 * (2.0 * q * chi).powf(exponent));
        let mut knots = vec![Knot { x: -1.0, value, derivative: 0.0 }];
        for k in 0..=count as usize {
            // (5.8), (5.10) and (5.15).
            let size = (epsilon + epsilon * (count - k as f64) / count) * chi;
            knots.push(Knot { x, value, derivative: -size * factorial(optimality) });
            x += (q * size).powf(1.0 / (p - q + beta));
            if k < count as usize {
                value -= (p - q + beta) / (q * (p + beta)) * (q * size).powf(exponent);
            }
        }
        knots.push(Knot { x, value, derivative: 0.0 });
        Some(Self { order, optimality, knots })
    }

    /// The derivative of the given order at `x`. It is continuous up to order p.
    pub fn derivative(&self, x: f64, order: usize) -> f64 {
        let at = |knot: Knot| match order {
            0 => knot.value,
            _ => f64::from(order == self.optimality) * knot.derivative,
        };
        let next = self.knots.partition_point(|knot| knot.x < x).clamp(1, self.knots.len() - 1);
        let (left, right) = (self.knots[next - 1], self.knots[next]);
        let (length, t) = (right.x - left.x, (x - left.x) / (right.x - left.x));
        if !(1e-6..1.0 - 1e-6).contains(&t) {
            return at(if t < 0.5 { left } else { right });
        }
        let coefficients = self.piece(left, right);
        let term = |k: usize| {
            coefficients[k] * factorial(k) / factorial(k - order) * t.powi((k - order) as i32)
        };
        let change = (order..coefficients.len()).map(term).sum::<f64>() / length.powi(order as i32);
        change + if order == 0 { left.value } else { 0.0 }
    }

    /// The coefficients in t ∈ [0, 1] of the interpolant (5.1), less the left value, from divided
    /// differences on p + 1 copies of each end.
    fn piece(&self, left: Knot, right: Knot) -> Vec<f64> {
        let (p, q, length) = (self.order, self.optimality, right.x - left.x);
        let mut table: Vec<f64> =
            (0..2 * p + 2).map(|i| if i <= p { 0.0 } else { right.value - left.value }).collect();
        for level in 1..table.len() {
            for i in (level..table.len()).rev() {
                let knot = if i <= p { left } else { right };
                table[i] = match i > p && i - level <= p {
                    true => table[i] - table[i - 1],
                    false => {
                        f64::from(level == q) * knot.derivative * length.powi(q as i32)
                            / factorial(q)
                    }
                };
            }
        }
        let mut coefficients = vec![0.0; table.len()];
        for (i, entry) in table.iter().enumerate().rev() {
            let node = f64::from(i > p);
            for k in (0..table.len()).rev() {
                coefficients[k] =
                    if k > 0 { coefficients[k - 1] } else { *entry } - node * coefficients[k];
            }
        }
        coefficients
    }
}

impl Oracle for SlowFunction {
    fn supplies(&self) -> Supplies {
        Supplies::up_to(self.order)
    }

    fn evaluate(&mut self, x: &[f64], order: usize, out: &mut [f64]) -> Result<(), Failure> {
        let (&[x], [out]) = (x, out) else {
            return Err(Failure::stop("the slow function has one variable"));
        };
        *out = self.derivative(x, order);
        Ok(())
    }
}
