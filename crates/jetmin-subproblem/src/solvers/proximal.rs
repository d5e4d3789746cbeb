//! A smooth function plus a term known by its proximal map, after Stella, Themelis, Sopasakis and
//! Patrinos, "A simple and efficient algorithm for nonlinear model predictive control" (PANOC):
//! proximal-gradient steps, accelerated by L-BFGS on their residual.

use jetmin_tensor::SecantPairs;
use jetmin_tensor::vector::{add_scaled, dot, norm, set_difference};

pub(crate) trait Objective {
    /// Writes the smooth part's gradient, and returns its value.
    fn smooth(&mut self, s: &[f64], gradient: &mut [f64]) -> f64;
    /// Applies the proximal map, and returns the other part's value at the result.
    fn prox(&mut self, length: f64, s: &mut [f64]) -> f64;
    /// The point that steps are added to, which sets their rounding error.
    fn origin(&self) -> &[f64];
}

/// A point, and its proximal-gradient step.
struct State {
    s: Vec<f64>,
    gradient: Vec<f64>,
    /// The end of the step, which is feasible, and the objective there.
    landed: Vec<f64>,
    landed_value: f64,
    /// `s` − `landed`.
    residual: Vec<f64>,
    /// The forward-backward envelope, which the iteration lowers.
    envelope: f64,
}

pub(crate) struct Proximal {
    current: State,
    next: State,
    pairs: SecantPairs,
    direction: Vec<f64>,
    scratch: Vec<f64>,
}

impl State {
    fn new(n: usize) -> Self {
        let [s, gradient, landed, residual] = std::array::from_fn(|_| vec![0.0; n]);
        Self { s, gradient, landed, landed_value: 0.0, residual, envelope: 0.0 }
    }

    /// Fills in the rest from `s`, and says whether `length` is short enough here.
    fn complete(
        &mut self,
        objective: &mut dyn Objective,
        length: f64,
        scratch: &mut [f64],
    ) -> bool {
        let smooth = objective.smooth(&self.s, &mut self.gradient);
        self.landed.copy_from_slice(&self.s);
        add_scaled(&mut self.landed, -length, &self.gradient);
        let other = objective.prox(length, &mut self.landed);
        set_difference(&mut self.residual, &self.s, &self.landed);
        let (linear, square) =
            (dot(&self.gradient, &self.residual), dot(&self.residual, &self.residual) / length);
        self.envelope = smooth - linear + 0.5 * square + other;
        let landed = objective.smooth(&self.landed, scratch);
        self.landed_value = landed + other;
        let rounding = 16.0 * f64::EPSILON * (smooth.abs() + norm(&self.gradient) * norm(&self.s));
        landed <= smooth - linear + 0.475 * square + rounding
    }
}

impl Proximal {
    pub fn new(n: usize) -> Self {
        Self {
            current: State::new(n),
            next: State::new(n),
            pairs: SecantPairs::new(n, if n <= 1000 { (2 * n).clamp(1, 30) } else { 5 }),
            direction: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    /// Improves the feasible step `s`, and returns the objective there. `reach` is the size of a
    /// long step; the search ends when the residual has fallen by the factor `accuracy`.
    pub fn minimize(
        &mut self,
        objective: &mut dyn Objective,
        reach: f64,
        accuracy: f64,
        s: &mut [f64],
    ) -> f64 {
        let Self { current, next, pairs, direction, scratch } = self;
        current.s.copy_from_slice(s);
        objective.smooth(s, scratch);
        let slope = norm(scratch);
        let mut length = reach / if slope > 0.0 { slope } else { 1.0 };
        let size = norm(objective.origin());
        let noise = 4.0 * f64::EPSILON * slope * size;
        let mut first = f64::NAN;
        let mut budget = 300 + 40 * s.len().min(50);

        'shorten: while budget > 0 {
            budget -= 1;
            pairs.clear();
            if !current.complete(objective, length, scratch) {
                length *= 0.4;
                continue;
            }
            while budget > 0 {
                let residual = norm(&current.residual);
                first = (residual / length).min(f64::MAX).max(first);
                if residual
                    <= (accuracy * first * length).max(f64::EPSILON * (size + norm(&current.s)))
                {
                    break 'shorten;
                }
                let initial = pairs
                    .as_slice()
                    .last()
                    .map_or(1.0, |p| p.curvature / dot(&p.change, &p.change));
                direction.copy_from_slice(&current.residual);
                pairs.solve(direction, |v| jetmin_tensor::vector::scale(v, initial));
                let wanted = current.envelope - 0.01 * residual * residual / length + noise;
                for share in [1.0, 0.5, 0.2, 0.05, 0.01, 0.0] {
                    budget = budget.saturating_sub(1);
                    next.s.copy_from_slice(&current.s);
                    add_scaled(&mut next.s, -share, direction);
                    add_scaled(&mut next.s, share - 1.0, &current.residual);
                    let short_enough = next.complete(objective, length, scratch);
                    if !short_enough && (share == 0.0 || next.envelope <= wanted && share < 0.3) {
                        current.s.copy_from_slice(&current.landed);
                        length *= 0.4;
                        continue 'shorten;
                    }
                    if short_enough && next.envelope <= wanted + 8.0 * f64::EPSILON * wanted.abs() {
                        break;
                    }
                }
                set_difference(direction, &next.s, &current.s);
                set_difference(scratch, &next.residual, &current.residual);
                pairs.push(direction, scratch);
                std::mem::swap(current, next);
            }
        }
        if current.landed_value.is_finite() {
            s.copy_from_slice(&current.landed);
        }
        current.landed_value
    }
}

/// The largest t in `low..=high` at which `holds` is true, given that it is true up to some point.
pub(crate) fn bisect(mut low: f64, mut high: f64, mut holds: impl FnMut(f64) -> bool) -> f64 {
    if holds(high) {
        return high;
    }
    for _ in 0..54 {
        let middle = 0.5 * (low + high);
        *if holds(middle) { &mut low } else { &mut high } = middle;
    }
    low
}
