//! Which slopes are worth a difference, when there are no derivatives.

use faer::Mat;
use jetmin_subproblem::Eigen;
use jetmin_tensor::Span;
use jetmin_tensor::vector::{combine, dot, norm, scale};

/// A normal depends on the others if under this share of it lies outside them.
const DEPENDENT: f64 = 1e-6;

/// A row or a bound that the step ends on.
pub(super) struct Edge {
    pub normal: Vec<f64>,
    pub hold: Hold,
    /// The slope of the value that it bears.
    pub load: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hold {
    Equation,
    /// The step presses on it.
    Pressed,
    /// The center merely lies on it.
    Touched,
}

pub(super) struct Doubt {
    /// Of length 1.
    pub direction: Vec<f64>,
    /// Of the Lagrangian's slope along it.
    pub deviation: f64,
    /// The slope that holds the step on the edge that it leaves; 0 along the edges.
    pub price: f64,
}

pub(super) fn span_of<'e>(edges: impl Iterator<Item = &'e Edge>) -> Span {
    let mut span = Span::default();
    edges.for_each(|edge| _ = span.extend(&edge.normal, DEPENDENT));
    span
}

/// The eigenvectors of a symmetric map within the span of an orthonormal basis, that of the least eigenvalue first.
pub(super) fn axes_within(basis: &[Vec<f64>], map: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Vec<f64>> {
    let (mut packed, mut eigen) = (Vec::new(), Eigen::new(basis.len()));
    for (j, direction) in basis.iter().enumerate() {
        let image = map(direction);
        packed.extend(basis[..=j].iter().map(|other| dot(other, &image)));
    }
    let mut order: Vec<usize> =
        (0..if eigen.decompose(&packed, basis.len()) { basis.len() } else { 0 }).collect();
    order.sort_by(|&a, &b| eigen.values()[a].total_cmp(&eigen.values()[b]));
    order.into_iter().map(|k| combine(basis, eigen.vector(k))).collect()
}

/// The directions along all the edges, and those that leave one each. `covariance` is that of the Lagrangian's gradient.
pub(super) fn doubts(covariance: &Mat<f64>, edges: &[Edge], gradient: &[f64]) -> Vec<Doubt> {
    let (n, mut span) = (gradient.len(), Span::default());
    let edges: Vec<&Edge> =
        edges.iter().filter(|edge| span.extend(&edge.normal, DEPENDENT)).collect();
    let image =
        |v: &[f64]| (0..n).map(|j| dot(covariance.col_as_slice(j), v)).collect::<Vec<f64>>();
    let doubt = |direction: Vec<f64>, is_held: bool| Doubt {
        deviation: dot(&image(&direction), &direction).abs().sqrt(),
        price: if is_held { dot(&direction, gradient).abs() } else { 0.0 },
        direction,
    };
    let mut doubts: Vec<Doubt> = axes_within(&span.complement(n), image)
        .into_iter()
        .map(|axis| doubt(axis, false))
        .collect();
    for (e, edge) in edges.iter().enumerate().filter(|(_, edge)| edge.hold != Hold::Equation) {
        let mut direction = vec![0.0; n];
        span.add_solution(
            &(0..edges.len()).map(|k| f64::from(k == e)).collect::<Vec<f64>>(),
            &mut direction,
        );
        let length = norm(&direction);
        scale(&mut direction, 1.0 / length);
        doubts.push(doubt(direction, edge.hold == Hold::Pressed));
    }
    doubts
}
