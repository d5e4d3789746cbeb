//! The search for the shift by repeated factorisation, after Moré and Sorensen, "Computing a
//! trust region step". It serves dense, sparse and tridiagonal matrices alike.

use super::Problem;
use crate::Regularizer;
use crate::regularizer::Tangent;
use jetmin_tensor::vector::{add_scaled, all_finite, dot, norm, scale, set_scaled};

/// A symmetric matrix that can be factorised with a shift.
pub(super) trait Shifted {
    /// Factorises H + shift·I, and says whether it is positive definite.
    fn factor(&mut self, shift: f64) -> bool;
    /// Solves with the latest factors, in place.
    fn solve(&mut self, v: &mut [f64]);
    fn smallest_diagonal(&self) -> f64;
    /// An upper bound on ‖H‖.
    fn norm_bound(&self) -> f64;
}

/// A shift that moves the step by less than this fraction is applied to first order, which leaves
/// an error of its square.
const LINEAR: f64 = 3e-7;

#[derive(Clone, Debug, Default)]
pub(super) struct Secular {
    solved: Vec<f64>,
    weakest: Vec<f64>,
}

/// The direction in which H + λI is weakest, as found by inverse iteration.
struct Weakest {
    /// ‖(H + λI)z‖, which is at least the smallest eigenvalue.
    image: f64,
    /// A guess at how far above that eigenvalue it is.
    error: f64,
}

impl Secular {
    pub fn with_capacity(dimension: usize) -> Self {
        Self { solved: Vec::with_capacity(dimension), weakest: Vec::with_capacity(dimension) }
    }

    /// Writes the minimiser and returns its shift; the matrix is left factorised at that shift, or
    /// very near it. `guess` is the first shift to try.
    pub fn minimize(
        &mut self,
        matrix: &mut impl Shifted,
        problem: &Problem,
        guess: f64,
        step: &mut [f64],
    ) -> Option<f64> {
        let shift = self.search(matrix, problem, guess, step).filter(|_| all_finite(step));
        if shift.is_none() {
            step.fill(0.0);
        }
        shift
    }

    fn search(
        &mut self,
        matrix: &mut impl Shifted,
        problem: &Problem,
        guess: f64,
        step: &mut [f64],
    ) -> Option<f64> {
        let &Problem { gradient, regularizer, ridge, slack, .. } = problem;
        self.solved.resize(step.len(), 0.0);
        self.weakest.clear();
        let diagonal = matrix.smallest_diagonal() + ridge;
        // The solution lies between these. Only a factorisation lowers `high`.
        let (mut low, mut high) = ((-diagonal).max(0.0), f64::INFINITY);
        let mut may_be_newton = diagonal > 0.0;
        let mut size = None;
        let mut size = |matrix: &dyn Fn() -> f64| *size.get_or_insert_with(matrix);
        let mut shift = if guess > low { guess } else { low };

        for round in 0..100 {
            let definite =
                (shift > 0.0 && shift > -diagonal || may_be_newton) && matrix.factor(shift + ridge);
            may_be_newton &= definite && shift > 0.0;
            if !definite {
                low = shift;
                let size = size(&|| matrix.norm_bound());
                let safe = 1.01 * size + regularizer.flat_shift(norm(gradient));
                let top = if high.is_finite() { high } else { safe.max(4.0 * low) };
                if !(top > 0.0 && top.is_finite()) {
                    return None;
                }
                let collapsed = top - low <= 4.0 * f64::EPSILON * top || round > 90;
                shift = if collapsed { top } else { (low.sqrt() * top.sqrt()).max(1e-3 * top) };
                // An exact solve is given a guess that is close, even when it is too low.
                shift = if slack == 0.0 && guess > 0.0 && round < 3 {
                    shift.min(2.0 * low)
                } else {
                    shift
                };
                low = if collapsed && high.is_finite() { top } else { low };
                continue;
            }

            set_scaled(step, -1.0, gradient);
            matrix.solve(step);
            let own = norm(step);
            let (length, target) = (problem.length(own), regularizer.length(shift));
            let is_radius = matches!(regularizer, Regularizer::Radius(_));
            let fits = length <= (1.0 + slack) * target;
            if fits && (shift == 0.0 || is_radius && length >= (1.0 - slack) * target) {
                return Some(shift);
            }
            let (mut change, mut movement) = (f64::NEG_INFINITY, f64::INFINITY);
            if own > 0.0 {
                set_scaled(&mut self.solved, 1.0 / own, step);
                matrix.solve(&mut self.solved);
                let stiffness = (length / own).powi(2) * own / dot(step, &self.solved);
                change = regularizer.shift_change(Tangent { shift, length, stiffness });
                movement = change.abs() * norm(&self.solved);
            } else if !fits {
                return Some(regularizer.shift(length));
            }

            if length > target {
                low = shift;
                may_be_newton = false;
                if movement <= LINEAR || change <= 2.0 * f64::EPSILON * shift || shift >= high {
                    if movement > LINEAR {
                        // The shift cannot be resolved: the step is dominated by one eigenvector.
                        self.weaken(matrix, step.len(), slack);
                        self.reach(step, problem.room(target));
                    } else {
                        add_scaled(step, -change * own, &self.solved);
                    }
                    return Some(shift + change.max(0.0));
                }
                shift = if change.is_finite() {
                    (shift + change).min(high)
                } else {
                    2.0 * shift + 1e-150
                };
                continue;
            }

            high = shift;
            if may_be_newton && shift + change <= 0.0 {
                shift = 0.0;
                continue;
            }
            // The step is too short: either the shift is too large, or this is the hard case.
            let Weakest { image, error } = self.weaken(matrix, step.len(), slack);
            let pole = shift - image;
            low = low.max(pole);
            if movement <= LINEAR && shift + change >= low {
                add_scaled(step, -change * own, &self.solved);
                return Some(shift + change);
            }
            let rounding = 8.0 * f64::EPSILON * size(&|| matrix.norm_bound());
            let room = problem.room(target);
            let gain = -dot(gradient, step);
            let accuracy = slack.max(1e-13);
            let exhausted = high - low <= 4.0 * f64::EPSILON * high || round > 90;
            if pole > rounding.min(0.5 * shift) && pole > 0.1 * rounding {
                if exhausted || image * room * room <= accuracy * (gain + shift * room * room) {
                    self.reach(step, room);
                    return Some(shift);
                }
            } else if exhausted
                || shift * room * room <= accuracy.min(1e-10) * gain
                || shift <= rounding && (gain == 0.0 || low > 0.0 && high < 4.0 * low)
            {
                // H is singular but not indefinite, and there is nothing to gain along its kernel.
                return Some(if is_radius && shift * own * own <= accuracy * gain {
                    0.0
                } else {
                    shift
                });
            }
            let above_pole =
                pole + error.max(image * if slack == 0.0 { 1e-7 } else { 1e-4 }).min(0.5 * image);
            // Where H looks singular, go straight to a shift that no longer matters.
            let negligible = if pole.abs() <= 1e-3 * shift && slack > 0.0 {
                (5e-11 * gain / (room * room)).max(rounding)
            } else {
                0.0
            };
            shift = [shift + change, negligible, above_pole]
                .into_iter()
                .find(|&next| next > low && next < high)
                .unwrap_or_else(|| (low.sqrt() * high.sqrt()).max(1e-3 * high));
        }
        None
    }

    /// Improves `weakest` by inverse iteration.
    fn weaken(&mut self, matrix: &mut impl Shifted, n: usize, slack: f64) -> Weakest {
        let z = &mut self.weakest;
        if z.is_empty() {
            // Irrational entries, so that no symmetry of the matrix hides its eigenvector.
            z.extend((0..n).map(|i| (0.754_877_666 * ((i + 1) * (i + 2)) as f64).fract() - 0.37));
            let length = norm(z);
            scale(z, 1.0 / length);
        }
        let (mut before, mut image) = (0.0, 0.0);
        for _ in 0..if slack == 0.0 { 5 } else { 3 } {
            matrix.solve(z);
            before = image;
            image = 1.0 / norm(z);
            scale(z, image);
        }
        Weakest { image, error: 3.0 * (before - image).abs() }
    }

    /// Moves `step` along `weakest` to the given length, by the shorter way.
    fn reach(&self, step: &mut [f64], length: f64) {
        let (along, own) = (dot(step, &self.weakest), norm(step));
        let missing = (length - own) * (length + own);
        let root = (along * along + missing).max(0.0).sqrt();
        if root + along.abs() > 0.0 {
            let largest =
                self.weakest.iter().fold(0.0, |a: f64, &b| if b.abs() > a.abs() { b } else { a });
            let sign = if along == 0.0 { largest.signum() } else { along.signum() };
            add_scaled(step, sign * missing / (along.abs() + root), &self.weakest);
        }
    }
}
