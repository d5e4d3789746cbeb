//! The region in which the fitted quadratic is believed, and steps inside it.

use super::bowl::Bowl;
use super::kernel::product;
use faer::Mat;
use faer::linalg::matmul::triangular::BlockStructure;
use jetmin_subproblem::{Bounds, Eigen};
use jetmin_tensor::vector::{add_scaled, combine, dot, norm, scale};
use jetmin_tensor::{Span, SymmetricTensor};

/// A variable is on a bound if it is within this share of its width.
const TOUCHING: f64 = 1e-9;
/// A probe goes uphill if the bounds let it go this many times as far that way.
const MUCH_FURTHER: f64 = 1.5;

/// The points center + Σ uₖ·axisₖ with ‖u‖ ≤ 1, cut by the bounds.
#[derive(Clone)]
pub(crate) struct Ellipsoid {
    pub center: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub axes: Vec<Vec<f64>>,
    /// uₖ is the product of dual k with the offset from the center.
    pub duals: Vec<Vec<f64>>,
}

fn products(vectors: &[Vec<f64>], v: &[f64]) -> Vec<f64> {
    vectors.iter().map(|vector| dot(vector, v)).collect()
}

impl Ellipsoid {
    /// A region that has no axes yet.
    pub fn around(center: Vec<f64>, bounds: Option<&Bounds>) -> Self {
        let lower =
            bounds.map_or(vec![f64::NEG_INFINITY; center.len()], |bounds| bounds.lower().into());
        let upper =
            bounds.map_or(vec![f64::INFINITY; center.len()], |bounds| bounds.upper().into());
        Self { center, lower, upper, axes: Vec::new(), duals: Vec::new() }
    }

    /// Lays the axes along the variables.
    pub fn set_widths(&mut self, widths: &[f64]) {
        let axis = |k: usize, length: f64| {
            (0..widths.len()).map(|i| if i == k { length } else { 0.0 }).collect()
        };
        self.axes = (0..widths.len()).map(|k| axis(k, widths[k])).collect();
        self.duals = (0..widths.len()).map(|k| axis(k, 1.0 / widths[k])).collect();
    }

    /// How variable `i` changes with u.
    pub(super) fn row(&self, i: usize) -> Vec<f64> {
        self.axes.iter().map(|axis| axis[i]).collect()
    }

    /// The rows, of unit length.
    pub fn unit_rows(&self) -> Mat<f64> {
        let widths = self.widths();
        Mat::from_fn(widths.len(), widths.len(), |i, k| self.axes[k][i] / widths[i])
    }

    /// The furthest that each variable can move.
    pub fn widths(&self) -> Vec<f64> {
        (0..self.center.len()).map(|i| norm(&self.row(i))).collect()
    }

    /// A variable that all but touches a bound is put on it.
    pub fn point(&self, u: &[f64]) -> Vec<f64> {
        let mut x = combine(&self.axes, u);
        for (i, x) in x.iter_mut().enumerate() {
            let terms: f64 = self.axes.iter().zip(u).map(|(axis, u)| (axis[i] * u).abs()).sum();
            let (end, near) = (self.center[i] + *x, TOUCHING * terms);
            *x = match end {
                _ if end <= self.lower[i] + near => self.lower[i],
                _ if end >= self.upper[i] - near => self.upper[i],
                _ => end,
            };
        }
        x
    }

    /// A multiple of a step, cut back to the bounds.
    pub fn clipped(&self, u: &[f64], multiple: f64) -> Vec<f64> {
        let mut moved = combine(&self.axes, u);
        for (i, moved) in moved.iter_mut().enumerate() {
            *moved = (multiple * *moved)
                .clamp(self.lower[i] - self.center[i], self.upper[i] - self.center[i]);
        }
        products(&self.duals, &moved)
    }

    pub fn coordinates_of(&self, x: &[f64]) -> Vec<f64> {
        let offset: Vec<f64> = x.iter().zip(&self.center).map(|(x, center)| x - center).collect();
        products(&self.duals, &offset)
    }

    /// A gradient's slope along each axis, in this unit of f.
    pub fn slopes(&self, gradient: &[f64], unit: f64) -> Vec<f64> {
        self.axes.iter().map(|axis| dot(axis, gradient) / unit).collect()
    }

    /// The coordinates of the points, one in each column.
    pub fn coordinates(&self, points: &[&[f64]]) -> Mat<f64> {
        let n = self.center.len();
        let offsets = Mat::from_fn(n, points.len(), |i, j| points[j][i] - self.center[i]);
        let duals = Mat::from_fn(n, n, |i, k| self.duals[k][i]);
        product(duals.transpose(), offsets.as_ref(), BlockStructure::Rectangular)
    }

    /// Turns the axes to the eigenvectors, and stretches each by its factor.
    pub fn reshape(&mut self, eigen: &Eigen, stretches: &[f64]) {
        let turned = |old: &[Vec<f64>], power: i32| {
            let one = |(k, stretch): (usize, &f64)| {
                let mut vector = combine(old, eigen.vector(k));
                scale(&mut vector, stretch.powi(power));
                vector
            };
            stretches.iter().enumerate().map(one).collect()
        };
        (self.axes, self.duals) = (turned(&self.axes, 1), turned(&self.duals, -1));
    }

    /// Minimises the quadratic over ‖u‖ ≤ `radius` and the bounds, by an active set. A variable
    /// leaves its bound at most once.
    pub fn step(&self, bowl: &Bowl, radius: f64) -> Vec<f64> {
        let (n, widths) = (self.center.len(), self.widths());
        let (below, above) =
            (|i: usize| self.lower[i] - self.center[i], |i: usize| self.upper[i] - self.center[i]);
        let gradient = combine(&self.duals, &bowl.slope);
        // 1 if held at the upper bound, and −1 at the lower.
        let side_of = |i: usize| {
            f64::from(above(i) < TOUCHING * widths[i] && gradient[i] < 0.0)
                - f64::from(below(i) > -TOUCHING * widths[i] && gradient[i] > 0.0)
        };
        let mut sides: Vec<f64> = (0..n).map(side_of).collect();
        let (mut u, mut released) = (vec![0.0; n], vec![false; n]);
        loop {
            let FaceStep { base, goal } = self.on_face(bowl, radius, &sides, &u);
            let (from, to) = (combine(&self.axes, &u), combine(&self.axes, &goal));
            let room = |i: usize| {
                (if to[i] > from[i] { above(i) } else { below(i) } - from[i]) / (to[i] - from[i])
            };
            let blocked = (0..n).filter(|&i| sides[i] == 0.0 && to[i] != from[i] && room(i) < 1.0);
            if let Some(i) = blocked.min_by(|&a, &b| room(a).total_cmp(&room(b))) {
                let share = room(i).max(0.0);
                u.iter_mut().zip(&goal).for_each(|(u, goal)| *u += share * (goal - *u));
                sides[i] = (to[i] - from[i]).signum();
                continue;
            }
            u = goal;
            let (mut slope, mut along) = (bowl.slope_at(&u), u.clone());
            add_scaled(&mut along, -1.0, &base);
            let multiplier = (-dot(&slope, &along) / dot(&along, &along)).max(0.0);
            add_scaled(&mut slope, multiplier, &u);
            let gradient = combine(&self.duals, &slope);
            let pull = |i: usize| gradient[i] * widths[i] * sides[i];
            let pulled = (0..n).filter(|&i| !released[i] && pull(i) > 0.0);
            let Some(i) = pulled.max_by(|&a, &b| pull(a).total_cmp(&pull(b))) else { return u };
            (sides[i], released[i]) = (0.0, true);
        }
    }

    fn on_face(&self, bowl: &Bowl, radius: f64, sides: &[f64], u: &[f64]) -> FaceStep {
        let (n, mut held) = (u.len(), Span::default());
        for i in (0..n).filter(|&i| sides[i] != 0.0) {
            held.extend(&self.row(i), f64::EPSILON);
        }
        if held.basis().is_empty() {
            return FaceStep { base: vec![0.0; n], goal: bowl.minimiser(radius) };
        }
        let base = combine(held.basis(), &products(held.basis(), u));
        let (face, spare) = (held.complement(n), radius * radius - dot(&base, &base));
        if face.is_empty() || !(spare > 0.0) {
            return FaceStep { base, goal: u.into() };
        }
        let mut hessian = SymmetricTensor::zeros(2, face.len());
        let columns = (0..face.len()).flat_map(|j| products(&face[..=j], &bowl.bend(&face[j])));
        hessian
            .as_mut_slice()
            .iter_mut()
            .zip(columns)
            .for_each(|(entry, product)| *entry = product);
        let reduced = Bowl { slope: products(&face, &bowl.slope_at(&base)), hessian };
        let mut goal = combine(&face, &reduced.minimiser(spare.sqrt()));
        add_scaled(&mut goal, 1.0, &base);
        FaceStep { base, goal }
    }

    /// A step of up to `length` along a unit direction, or against it if the bounds favour that.
    pub(super) fn stride(&self, mut direction: Vec<f64>, length: f64, widths: &[f64]) -> Vec<f64> {
        let moves = combine(&self.axes, &direction);
        let [ahead, back] = [1.0, -1.0].map(|sign: f64| {
            let end = |i: usize| if sign * moves[i] > 0.0 { self.upper[i] } else { self.lower[i] };
            let moving = (0..moves.len()).filter(|&i| moves[i].abs() > TOUCHING * widths[i]);
            moving.map(|i| (end(i) - self.center[i]) / (sign * moves[i])).fold(length, f64::min)
        });
        scale(&mut direction, if MUCH_FURTHER * ahead > back { ahead } else { -back });
        direction
    }
}

struct FaceStep {
    /// The face's point nearest to the center, and the quadratic's minimiser on the face.
    base: Vec<f64>,
    goal: Vec<f64>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_point_of_a_fine_grid_beats_the_step() {
        let mut region = Ellipsoid {
            center: vec![0.0, 1.0],
            lower: vec![-0.3, 1.0],
            upper: vec![0.5, 9.0],
            axes: vec![],
            duals: vec![],
        };
        region.set_widths(&[1.0, 2.0]);
        let mut hessian = SymmetricTensor::zeros(2, 2);
        hessian.as_mut_slice().copy_from_slice(&[2.0, -1.5, 2.0]);
        for slope in [[-2.0, 0.2], [1.0, -3.0], [0.1, 0.1], [-0.3, -0.1]] {
            let bowl = Bowl { slope: slope.into(), hessian: hessian.clone() };
            let u = region.step(&bowl, 1.0);
            assert!(
                (-0.3 - 1e-12..=0.5 + 1e-12).contains(&u[0]) && u[1] >= -1e-12 && norm(&u) < 1.03
            );
            let grid = (-30..=50)
                .flat_map(|i| (0..=97).map(move |j| [0.01 * f64::from(i), 0.01 * f64::from(j)]));
            assert!(
                grid.filter(|v| norm(v) < 0.97).all(|v| bowl.rise(&u) <= bowl.rise(&v) + 1e-9),
                "{slope:?}"
            );
        }
    }
}
