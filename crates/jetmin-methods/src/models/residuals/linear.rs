//! The least-squares problem of a linear model, solved by QR and never through JᵀJ.

use crate::run::Triangle;
use faer::Mat;
use jetmin_subproblem::{Problem, Quadratic, Regularizer, Solution};
use jetmin_tensor::vector::{add_scaled, all_finite, dot, norm, scale};

/// Dependent columns are damped by this share of their norms, which picks the shortest of the steps
/// that fit equally well. Less lets rounding move the step along them.
const DEPENDENT_DAMPING: f64 = 1e-6;
const MOST_SHIFTS: usize = 30;
/// The least share by which a step may miss its length.
const LEAST_SLACK: f64 = 1e-3;

/// ‖b + Az‖², as the quadratic with the gradient 2Aᵀb and the Hessian 2AᵀA.
pub(super) struct Linear {
    /// The factor of \[A b\].
    triangle: Triangle,
    error: f64,
    pub gradient: Vec<f64>,
}

impl Linear {
    /// Columns of A that are within `error` of dependence count as dependent.
    pub fn new(matrix: &Mat<f64>, units: &[f64], offset: &[f64], error: f64) -> Self {
        let n = units.len();
        let entry = |i, j| if j < n { matrix[(i, j)] * units[j] } else { offset[i] };
        let triangle = Triangle::of_rank(Mat::from_fn(offset.len(), n + 1, entry), n, error);
        let slope = |j| 2.0 * dot(triangle.0.col_as_slice(j), triangle.0.col_as_slice(n));
        Self { gradient: (0..n).map(slope).collect(), triangle, error }
    }

    /// The factor of the `kept` columns and b.
    pub fn restricted(&self, kept: &[usize]) -> Triangle {
        let n = self.gradient.len();
        if kept.len() == n {
            return self.triangle.clone();
        }
        let entry = |i, j: usize| self.triangle.0[(i, kept.get(j).copied().unwrap_or(n))];
        Triangle::of_rank(Mat::from_fn(n, kept.len() + 1, entry), kept.len(), self.error)
    }

    fn image(&self, v: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; v.len() + 1];
        (0..v.len()).for_each(|j| add_scaled(&mut image, v[j], self.triangle.0.col_as_slice(j)));
        image
    }
}

/// Whether the first `count` columns of a factor are independent.
pub(super) fn has_full_rank(triangle: &Triangle, count: usize) -> bool {
    (0..count).all(|j| triangle.0[(j, j)] != 0.0)
}

impl Quadratic for Linear {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        let image = self.image(v);
        (0..v.len()).for_each(|j| out[j] = 2.0 * dot(self.triangle.0.col_as_slice(j), &image));
    }

    /// Moré's iteration on the shift, in "The Levenberg–Marquardt algorithm: implementation and theory".
    fn minimize(&mut self, problem: &Problem, step: &mut [f64]) -> Solution {
        step.fill(0.0);
        // The default method asks for nothing but lengths.
        let Regularizer::Radius(radius) = problem.regularizer else { return Solution::default() };
        let room = ((radius - problem.offset).max(0.0) * (radius + problem.offset)).sqrt();
        let kept: Vec<usize> =
            (0..step.len()).filter(|&i| problem.free.is_none_or(|free| free[i])).collect();
        let (face, count) = (self.restricted(&kept), kept.len());
        let floor = if has_full_rank(&face, count) { 0.0 } else { DEPENDENT_DAMPING };
        // What bounds and penalties add to the gradient has no place in b.
        let added: Vec<f64> =
            kept.iter().map(|&i| 0.5 * (problem.gradient[i] - self.gradient[i])).collect();
        let slope: Vec<f64> = kept.iter().map(|&i| 0.5 * problem.gradient[i]).collect();
        let (mut shift, mut least, mut most) = (0.0, 0.0, norm(&slope) / room);
        let mut solution = Vec::new();
        for _ in 0..MOST_SHIFTS {
            let mut damped = face.clone();
            let damping = |j| {
                (shift + 0.5 * problem.ridge).sqrt().hypot(floor * norm(face.0.col_as_slice(j)))
            };
            if shift + problem.ridge + floor > 0.0 {
                damped.damp(&(0..count).map(damping).collect::<Vec<f64>>());
            }
            solution.clone_from(&added);
            damped.solve_transposed(&mut solution);
            add_scaled(&mut solution, 1.0, &damped.0.col_as_slice(count)[..count]);
            damped.solve(&mut solution);
            let (length, slack) = (norm(&solution), problem.slack.max(LEAST_SLACK));
            if length <= (1.0 + slack) * room && (shift == 0.0 || length >= (1.0 - slack) * room) {
                break;
            }
            *if length <= room { &mut most } else { &mut least } = shift;
            let mut turn: Vec<f64> = solution.iter().map(|entry| entry / length).collect();
            damped.solve_transposed(&mut turn);
            let next = shift + (length / room - 1.0) / dot(&turn, &turn);
            shift = if least < next && next <= most {
                next
            } else {
                (least * most).sqrt().max(1e-3 * most)
            };
        }
        if !all_finite(&solution) {
            return Solution::default();
        }
        scale(&mut solution, -1.0);
        kept.iter().zip(solution).for_each(|(&i, entry)| step[i] = entry);
        Solution { shift: 2.0 * shift, curvature: 2.0 * norm(&self.image(step)).powi(2) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::assert_near;

    fn solve(rows: &[[f64; 2]], offset: &[f64], radius: f64) -> [f64; 2] {
        let matrix = Mat::from_fn(rows.len(), 2, |i, j| rows[i][j]);
        let (mut linear, mut step) = (Linear::new(&matrix, &[1.0; 2], offset, 1e-13), [0.0; 2]);
        let gradient = linear.gradient.clone();
        linear.minimize(&Problem::new(&gradient, Regularizer::Radius(radius)), &mut step);
        step
    }

    #[test]
    fn a_matrix_whose_square_is_singular_in_f64_is_solved() {
        let rows = [[1.0, 1.0], [1e-9, 0.0], [0.0, 1e-9]];
        assert_near(&solve(&rows, &[-3.0, -1e-9, -2e-9], 10.0), &[1.0, 2.0], 1e-6);
    }

    #[test]
    fn dependent_columns_get_a_short_step_and_a_radius_holds() {
        let rows = [[0.1, 0.1], [0.7, 0.7], [0.3, 0.3]];
        assert_near(&solve(&rows, &[-0.2 + 0.3, -1.4, -0.6 - 0.1], 10.0), &[1.0, 1.0], 1e-3);
        assert_near(&solve(&[[1.0, 0.0], [0.0, 1.0]], &[3.0, 4.0], 1.0), &[-0.6, -0.8], 1e-3);
    }
}
