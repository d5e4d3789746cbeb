//! Testing a matrix whose diagonal is 1, and which is known only by its quadratic form.
//!
//! Along the axes of a good model, the true Hessian is near the identity. Lanczos's method from a random
//! vector tests that, until a flat or negative direction would have shown. That takes a few products if
//! the model is good, and becomes the whole matrix only if it is bad.

use super::base::uneven;
use crate::run::Outcome;
use jetmin_subproblem::Eigen;
use jetmin_tensor::vector::{add_scaled, all_finite, combine, dot, norm, scale};
use jetmin_tensor::{Span, SymmetricTensor};

/// An eigenvalue under this is soft: too near 0 for the test to tell its sign.
pub(super) const SOFT: f64 = 0.01;
/// About the chance that one hidden flat or negative direction escapes the test.
const MISS: f64 = 0.01;
/// The random vectors that the first is chosen from.
const DRAWS: usize = 10;
/// A soft eigenvector is found once its residual is this small.
const FOUND: f64 = 1e-3;

/// Orthonormal vectors that span the space, with the curvature along each.
pub(super) struct Ritz {
    pub values: Vec<f64>,
    pub vectors: Vec<Vec<f64>>,
    /// Whether they are the eigenvectors.
    pub is_whole: bool,
}

impl Ritz {
    /// From the matrix within a span. Beyond it, the curvature is what the trace leaves.
    pub fn of(span: &Span, eigen: &Eigen) -> Self {
        let (basis, values) = (span.basis(), eigen.values());
        let (taken, count) = (basis.len(), basis[0].len());
        let rest = (count as f64 - values.iter().sum::<f64>()) / (count - taken).max(1) as f64;
        let vectors = (0..taken).map(|k| combine(basis, eigen.vector(k)));
        Self {
            values: values.iter().copied().chain(std::iter::repeat(rest)).take(count).collect(),
            vectors: vectors.chain(span.complement(count)).collect(),
            is_whole: taken == count,
        }
    }
}

/// The quadratic form at each of a batch of vectors.
pub(super) trait Form: FnMut(&[Vec<f64>]) -> Outcome<Vec<f64>> {}

impl<F: FnMut(&[Vec<f64>]) -> Outcome<Vec<f64>>> Form for F {}

/// Number `k` of a fixed series.
pub(super) fn random_vector(count: usize, k: usize) -> Vec<f64> {
    (0..count).map(|i| uneven(k * count + i)).collect()
}

/// Of several random vectors, the one that is furthest from missing any of the `suspects`.
fn first_vector(count: usize, suspects: &[Vec<f64>]) -> Vec<f64> {
    let least_share = |v: &Vec<f64>| {
        let shares = suspects.iter().map(|suspect| dot(v, suspect).abs() / norm(suspect));
        shares.fold(f64::INFINITY, f64::min)
    };
    (0..DRAWS)
        .rev()
        .map(|k| random_vector(count, k))
        .max_by(|a, b| least_share(a).total_cmp(&least_share(b)))
        .unwrap_or_default()
}

/// `form` takes the vectors of a product together. `None` if it is not finite.
/// A flat along one of the `suspects` does not escape by chance.
pub(super) fn test(
    count: usize,
    suspects: &[Vec<f64>],
    mut form: impl Form,
) -> Outcome<Option<Ritz>> {
    let (mut span, mut images, mut eigen) = (Span::default(), Vec::new(), Eigen::new(count));
    let (mut next, mut residual): (Vec<f64>, f64) = (first_vector(count, suspects), 1.0);
    loop {
        extend(&mut span, &next);
        let (basis, taken) = (span.basis(), span.basis().len());
        let image = product(basis, &images, &mut form)?;
        next.clone_from(&image);
        images.push(image);
        let projected = SymmetricTensor::from_fn(2, taken, |at| dot(&basis[at[0]], &images[at[1]]));
        if !(all_finite(&next) && eigen.decompose(projected.as_slice(), taken)) {
            return Ok(None);
        }
        span.remove_from(&mut next);
        // Over the product of the Ritz values, this is the residual of conjugate gradients.
        residual *= norm(&next);
        let (values, lowest) = (eigen.values(), eigen.leftmost());
        let error = norm(&next) * eigen.vector(lowest)[taken - 1].abs();
        let is_found = values[lowest] < SOFT && error < FOUND.max(-values[lowest]);
        let is_clear = residual < MISS / (count as f64).sqrt() * values.iter().product::<f64>();
        if taken == count || taken + 1 < count && (is_found || is_clear) {
            return Ok(Some(Ritz::of(&span, &eigen)));
        }
    }
}

/// Adds what is new in `next` to the span, or else any new direction.
pub(super) fn extend(span: &mut Span, next: &[f64]) {
    if !span.extend(next, f64::EPSILON.sqrt()) {
        let rest = span.complement(next.len());
        span.extend(&rest[0], 0.0);
    }
}

/// The matrix times the last vector of `basis`. Symmetry gives the part along the others, whose
/// `images` are known, so each product takes fewer values than the last.
pub(super) fn product(
    basis: &[Vec<f64>],
    images: &[Vec<f64>],
    form: &mut impl Form,
) -> Outcome<Vec<f64>> {
    let (vector, count) = (&basis[basis.len() - 1], basis[0].len());
    let (mut span, mut covered) = (Span::default(), vec![0.0; count]);
    // With one direction left, the trace gives its curvature.
    let mut asked = if basis.len() == count { Vec::new() } else { vec![vector.clone()] };
    for k in 0..count {
        if let Some(known) = basis.get(k) {
            span.extend(known, 0.0);
        } else {
            let least = (0..count)
                .min_by(|&a: &usize, &b| f64::total_cmp(&covered[a], &covered[b]))
                .unwrap_or(0);
            let mut axis: Vec<f64> = (0..count).map(|i| f64::from(i == least)).collect();
            scale(&mut axis, vector[least].signum());
            span.extend(&axis, 0.0);
            add_scaled(&mut axis, 1.0, vector);
            asked.push(axis);
        }
        covered.iter_mut().zip(&span.basis()[k]).for_each(|(covered, q)| *covered += q * q);
    }
    let forms = form(&asked)?;
    let by_trace =
        || count as f64 - images.iter().zip(basis).map(|(image, q)| dot(image, q)).sum::<f64>();
    let own = forms.first().copied().unwrap_or_else(by_trace);
    let mixed = forms.iter().skip(1).map(|form| 0.5 * (form - own - 1.0));
    let products: Vec<f64> =
        images.iter().map(|image| dot(image, vector)).chain([own]).chain(mixed).collect();
    let mut image = vec![0.0; count];
    span.add_solution(&products, &mut image);
    Ok(image)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The identity with `coupling` between its first two variables, and the values that the test took.
    fn lowest(coupling: f64) -> (f64, usize) {
        let mut spent = 0;
        let form = |all: &[Vec<f64>]| {
            spent += all.len();
            Ok(all.iter().map(|u| dot(u, u) + 2.0 * coupling * u[0] * u[1]).collect())
        };
        let ritz = test(30, &[], form).unwrap().unwrap();
        (ritz.values.into_iter().fold(f64::INFINITY, f64::min), spent)
    }

    #[test]
    fn a_good_model_takes_one_product_and_a_hidden_saddle_three() {
        let (identity, saddle) = (lowest(0.0), lowest(1.5));
        assert!((identity.0 - 1.0).abs() < 1e-12 && identity.1 == 30);
        assert!(saddle.0 < -0.1 && saddle.1 <= 30 + 29 + 28);
    }
}
