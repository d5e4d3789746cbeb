//! Upper bounds on φ, by branch and bound.
//!
//! A cell is a box of steps, inside a ball of radius r about its centre. On that ball the
//! polynomial is at least the global minimum of its quadratic part, less ‖Dⱼ‖·rʲ/j! for each higher
//! term, so the bound errs by O(r³). To let it see the constraints, terms that are never positive
//! at a feasible step are added first: a multiple of ‖d‖² − δ², and one from a projection.

use super::search::{Restricted, Search};
use crate::solvers::proximal::Objective;
use crate::{DenseQuadratic, Problem, Quadratic, Regularizer};
use jetmin_tensor::vector::{add_scaled, distance, dot, norm};
use jetmin_tensor::{Taylor, TaylorWorkspace, factorial, packing};
use std::collections::BinaryHeap;

/// After this many cells the bound is returned as it stands: still valid, but not tight.
const MOST_CELLS: usize = 60_000;

struct Cell {
    center: Vec<f64>,
    half_widths: Vec<f64>,
    /// No feasible step in the cell decreases the polynomial by more.
    bound: f64,
    /// The multiplier of the ball, handed down so that it settles as cells shrink.
    multiplier: f64,
}

impl Ord for Cell {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.bound.total_cmp(&other.bound)
    }
}

impl PartialOrd for Cell {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cell {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Cell {}

/// Splits the cell with the largest bound until that bound is close to the best decrease found,
/// or either lies on its far side of `threshold`.
pub(super) fn upper_bound(search: &mut Search, threshold: Option<f64>) -> f64 {
    let mut bounder = Bounder::new(&search.problem);
    let (radius, place) = (search.problem.radius, search.problem.place);
    let n = place.x.len();
    let mut root = Cell {
        center: vec![0.0; n],
        half_widths: vec![radius; n],
        bound: f64::INFINITY,
        multiplier: 0.0,
    };
    if let Some(bounds) = place.composite.bounds() {
        for i in 0..n {
            let lower = (bounds.lower()[i] - place.x[i]).max(-radius);
            let upper = (bounds.upper()[i] - place.x[i]).min(radius);
            (root.center[i], root.half_widths[i]) = (0.5 * (lower + upper), 0.5 * (upper - lower));
        }
    }
    let resolution = 1e-10 * bounder.magnitude(radius);
    let mut cells = BinaryHeap::from([root]);
    for count in 0.. {
        let Some(cell) = cells.pop() else { break };
        let tight = match threshold {
            Some(threshold) => cell.bound <= threshold || search.decrease > threshold,
            None => cell.bound <= search.decrease * (1.0 + 1e-6) + resolution,
        };
        if tight || count > MOST_CELLS || cell.bound.is_nan() {
            return if cell.bound.is_nan() {
                f64::INFINITY
            } else {
                cell.bound.max(search.decrease)
            };
        }
        let mut feasible = cell.center.clone();
        search.problem.prox(0.0, &mut feasible);
        if search.offer(&feasible) {
            search.polish(&feasible);
        }
        let axis = (0..n)
            .max_by(|&a, &b| cell.half_widths[a].total_cmp(&cell.half_widths[b]))
            .unwrap_or(0);
        for side in [-1.0, 1.0] {
            let mut half =
                Cell { center: cell.center.clone(), half_widths: cell.half_widths.clone(), ..cell };
            half.half_widths[axis] *= 0.5;
            half.center[axis] += side * half.half_widths[axis];
            bounder.tighten(&search.problem, &mut half);
            if !(half.bound <= search.decrease) {
                cells.push(half);
            }
        }
    }
    search.decrease
}

struct Bounder {
    expansion: Taylor,
    workspace: TaylorWorkspace,
    quadratic: DenseQuadratic,
    /// For each order, the number of full entries behind each packed one.
    multiplicities: Vec<Vec<f64>>,
    /// ‖Dⱼ‖/j! at 0, for the rounding allowance.
    sizes: Vec<f64>,
}

/// A quadratic in the offset from a cell's centre: value + gradientᵀu + ½·curvature·‖u‖².
#[derive(Clone)]
struct Relaxation {
    value: f64,
    gradient: Vec<f64>,
    curvature: f64,
    /// A bound on the rounding error of the added terms.
    rounding: f64,
}

impl Bounder {
    fn new(problem: &Restricted) -> Self {
        let (degree, n) = (problem.taylor.degree(), problem.taylor.dimension());
        let counts = |order| {
            let mut counts = Vec::new();
            packing::for_each_index(order, n, |_, indices| {
                counts.push(packing::multiplicity(indices))
            });
            counts
        };
        Self {
            expansion: Taylor::zeros(degree.max(2), n),
            workspace: TaylorWorkspace::default(),
            quadratic: DenseQuadratic::new(n),
            multiplicities: (0..=degree).map(counts).collect(),
            sizes: (0..=degree)
                .map(|j| problem.taylor.derivative(j).frobenius_norm() / factorial(j))
                .collect(),
        }
    }

    /// A bound on the sum of the terms' magnitudes at steps up to this length.
    fn magnitude(&self, length: f64) -> f64 {
        self.sizes.iter().rev().fold(0.0, |sum, size| sum * length + size)
    }

    fn tighten(&mut self, problem: &Restricted, cell: &mut Cell) {
        let (center, r) = (&cell.center, norm(&cell.half_widths) * (1.0 + 1e-12));
        let (mut nearest, mut point) = (center.clone(), center.clone());
        problem.place.prox(0.0, &mut nearest, &mut point);
        if norm(center) - r > problem.radius
            || distance(center, &nearest) > r + 1e-14 * norm(problem.place.x)
        {
            cell.bound = f64::NEG_INFINITY;
            return;
        }
        problem.taylor.expand_into(center, &mut self.expansion, &mut self.workspace);
        let mut tail = 256.0 * f64::EPSILON * self.magnitude(norm(center) + r);
        for (order, counts) in self.multiplicities.iter().enumerate().skip(3) {
            let entries = self.expansion.derivative(order).as_slice().iter().zip(counts);
            let size = entries.map(|(entry, count)| entry * entry * count).sum::<f64>().sqrt();
            tail += size * r.powi(order as i32) / factorial(order);
        }
        let gradient = self.expansion.derivative(1).as_slice().to_vec();
        let plain = Relaxation {
            value: self.expansion.constant(),
            gradient,
            curvature: 0.0,
            rounding: 0.0,
        };
        let constrained = relax(problem, cell, &plain, r);
        for relaxation in std::iter::once(&plain).chain(&constrained) {
            let bound = tail - self.minimum(relaxation, r);
            cell.bound = if bound.is_nan() { bound } else { cell.bound.min(bound) };
        }
    }

    /// A lower bound on the relaxation plus the polynomial's second-order term, for ‖u‖ ≤ r.
    fn minimum(&mut self, relaxation: &Relaxation, r: f64) -> f64 {
        self.quadratic.matrix_mut().clone_from(self.expansion.derivative(2));
        let mut problem = Problem::new(&relaxation.gradient, Regularizer::Radius(r));
        problem.ridge = relaxation.curvature;
        let mut u = vec![0.0; relaxation.gradient.len()];
        let shift = self.quadratic.minimize(&problem, &mut u).shift;
        // Weak duality. With A = H + λI ⪰ 0 and the residual e = Au + g, every v in the ball has
        // q(v) ≥ −½uᵀAu − ‖e‖r − ½λr², however rough u is. A is checked by factorising it.
        let size =
            2.0 * norm(self.quadratic.matrix().as_slice()) + relaxation.curvature.abs() + shift;
        let shift = shift + 1e-11 * size + f64::MIN_POSITIVE;
        if !self.quadratic.is_definite(shift + relaxation.curvature, None) {
            return f64::NEG_INFINITY;
        }
        let mut image = u.clone();
        self.quadratic.apply(&u, &mut image);
        add_scaled(&mut image, shift + relaxation.curvature, &u);
        let energy = dot(&u, &image);
        add_scaled(&mut image, 1.0, &relaxation.gradient);
        relaxation.value
            - relaxation.rounding
            - 0.5 * energy
            - norm(&image) * r
            - 0.5 * (shift + 1e-13 * size) * r * r
    }
}

/// Adds the constraints' terms to `plain`, with the multipliers that flatten it most.
fn relax(problem: &Restricted, cell: &mut Cell, plain: &Relaxation, r: f64) -> Option<Relaxation> {
    let (center, length) = (&cell.center, norm(&cell.center));
    let on_sphere = length + r > problem.radius && length > 0.0;
    let ball_multiplier =
        |gradient: &[f64]| if on_sphere { -dot(center, gradient) / (length * length) } else { 0.0 };
    let with_ball = |multiplier: f64| {
        let mut relaxation = plain.clone();
        relaxation.value +=
            0.5 * multiplier * (length - problem.radius) * (length + problem.radius);
        relaxation.curvature = multiplier;
        relaxation.rounding = 16.0 * f64::EPSILON * multiplier * problem.radius.powi(2);
        add_scaled(&mut relaxation.gradient, multiplier, center);
        relaxation
    };
    if problem.place.composite.is_trivial() {
        return on_sphere.then(|| with_ball(ball_multiplier(&plain.gradient).max(0.0)));
    }
    let merit =
        |x: &Relaxation| x.value - norm(&x.gradient) * r + 0.5 * x.curvature.min(0.0) * r * r;
    let inherited = if on_sphere { cell.multiplier } else { 0.0 };
    let mut best: Option<Relaxation> = None;
    let mut reach = 2.0 * r;
    while reach < 16.0 * problem.radius {
        let mut multiplier = inherited;
        for _ in 0..if on_sphere { 4 } else { 1 } {
            let mut relaxation = with_ball(multiplier);
            let slope = add_set_term(problem, center, reach, &mut relaxation);
            if best.as_ref().is_none_or(|best| merit(&relaxation) > merit(best)) {
                cell.multiplier = multiplier;
                best = Some(relaxation);
            }
            multiplier = (multiplier + ball_multiplier(&slope)).max(0.0);
        }
        reach *= 6.0;
    }
    best
}

/// Projects the point z at a distance `reach` downhill to p. No feasible step is nearer to z than
/// p is, and on a convex set none lies beyond the plane through p. Returns the projected gradient.
fn add_set_term(
    problem: &Restricted,
    center: &[f64],
    reach: f64,
    relaxation: &mut Relaxation,
) -> Vec<f64> {
    let slope = norm(&relaxation.gradient);
    if slope == 0.0 {
        return relaxation.gradient.clone();
    }
    let t = reach / slope;
    let mut z = center.to_vec();
    add_scaled(&mut z, -t, &relaxation.gradient);
    let (mut p, mut point) = (z.clone(), z.clone());
    problem.place.prox(0.0, &mut p, &mut point);
    let projected: Vec<f64> = center.iter().zip(&p).map(|(c, p)| (c - p) / t).collect();
    // Both forms in terms of w = (z − p)/t and c − p, which avoids cancellation.
    let plane: f64 = (0..p.len()).map(|i| (z[i] - p[i]) * projected[i]).sum();
    relaxation.value += plane;
    relaxation.rounding +=
        32.0 * f64::EPSILON * slope * (norm(problem.place.x) + norm(center) + reach);
    if problem.place.composite.is_convex() {
        relaxation.gradient.clone_from(&projected);
    } else {
        relaxation.value -= 0.5 * t * dot(&projected, &projected);
        relaxation.gradient.fill(0.0);
        relaxation.curvature -= 1.0 / t;
    }
    projected
}
