//! The curvature between the axes of a model: a matrix whose diagonal is 1, and which is known only by its
//! quadratic form.
//!
//! A flat or negative direction needs couplings whose squares add up to at least 1. The form at a random vector is a
//! sample of that sum, so a few values clear a good model. Any other goes to [`lanczos`], at n values a product.

use super::lanczos::{self, Form, Ritz};
use crate::run::Outcome;
use jetmin_subproblem::Eigen;
use jetmin_tensor::vector::{all_finite, dot, norm, scale};
use jetmin_tensor::{Span, SymmetricTensor};

/// With this few directions, all the couplings cost little more than a test of them.
const FEW: usize = 5;
/// The chance, at each look, that samples clear a matrix with a flat or negative direction. In all it is about twice that.
const MISS: f64 = 1e-3;
/// Sampling is given up once the squares add up to 1 more than this for each sample. Products then cost less.
const LARGEST: f64 = 0.3;
/// Couplings are ignored if the error that they are expected to make in the step is under this share of the accuracy.
const HARMLESS: f64 = 0.5;

/// How much of the curvature to measure, where that costs many values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Depth {
    /// Until a surprise has become unlikely; and none, if the axes alone promise more than this gain.
    Enough {
        gain: f64,
    },
    Whole,
}

/// What is known of the axes beforehand.
pub(super) struct Question<'q> {
    pub depth: Depth,
    /// The slope along each.
    pub slopes: &'q [f64],
    /// The error in the Newton step, over the accuracy, from ignoring couplings whose squares add up to 1.
    pub sensitivity: f64,
    /// Whether each has its curvature of its own, with none of it lent.
    pub are_firm: bool,
    /// The likeliest flats.
    pub suspects: &'q [Vec<f64>],
    pub workers: usize,
}

/// `None` if the form is not finite.
pub(super) fn measure(question: &Question, mut form: impl Form) -> Outcome<Option<Ritz>> {
    let Question { depth, slopes, sensitivity, are_firm, suspects, workers } = *question;
    let count = slopes.len();
    if depth == Depth::Whole || count <= FEW {
        return all(count, count.max(workers), form);
    }
    if !are_firm {
        return lanczos::test(count, suspects, form);
    }
    match size_if_slight(count, workers.clamp(1, count), &mut form)? {
        Some(size) if size * sensitivity > HARMLESS => along(slopes, form),
        Some(_) => Ok(Some(Ritz {
            values: vec![1.0; count],
            vectors: Span::default().complement(count),
            is_whole: false,
        })),
        None => lanczos::test(count, suspects, form),
    }
}

/// The eigenvectors, from one value for each coupling. Up to so many are taken `together`.
fn all(count: usize, together: usize, mut form: impl Form) -> Outcome<Option<Ritz>> {
    let pairs: Vec<[usize; 2]> = (0..count).flat_map(|j| (0..j).map(move |i| [i, j])).collect();
    let sum = |pair: &[usize; 2]| (0..count).map(|k| f64::from(pair.contains(&k))).collect();
    let mut matrix = SymmetricTensor::from_fn(2, count, |_| 1.0);
    for batch in pairs.chunks(together) {
        let vectors: Vec<Vec<f64>> = batch.iter().map(sum).collect();
        for (&[i, j], value) in batch.iter().zip(form(&vectors)?) {
            matrix.set(&[i, j], 0.5 * value - 1.0);
        }
        if !all_finite(matrix.as_slice()) {
            return Ok(None);
        }
    }
    let mut eigen = Eigen::new(count);
    Ok(eigen.decompose(matrix.as_slice(), count).then(|| Ritz {
        values: eigen.values().to_vec(),
        vectors: (0..count).map(|k| eigen.vector(k).to_vec()).collect(),
        is_whole: true,
    }))
}

/// The root of the sum of the couplings' squares, if samples show that it is under 1.
fn size_if_slight(count: usize, together: usize, form: &mut impl Form) -> Outcome<Option<f64>> {
    let draw = |k: usize| {
        let mut vector = lanczos::random_vector(count, k);
        let length = norm(&vector);
        scale(&mut vector, 1.0 / length);
        vector
    };
    let (mut taken, mut squares) = (0, 0.0);
    while squares <= 1.0 + LARGEST * taken as f64 && taken < 2 * count {
        let vectors: Vec<Vec<f64>> = (taken..taken + together).map(draw).collect();
        for (vector, value) in vectors.iter().zip(form(&vectors)?) {
            let mixed = 1.0 - vector.iter().map(|u| u.powi(4)).sum::<f64>();
            squares += (value - 1.0).powi(2) * (count * (count - 1)) as f64 / (2.0 * mixed);
        }
        taken += together;
        // Chernoff's bound on the lower tail of χ².
        let mean = squares / taken as f64;
        if taken > 1 && mean < 1.0 && (mean * (1.0 - mean).exp()).powf(0.5 * taken as f64) < MISS {
            return Ok(Some(mean.sqrt()));
        }
    }
    Ok(None)
}

/// Axes on which slight couplings put only their square into the Newton step for these `slopes`. It takes one product.
fn along(slopes: &[f64], mut form: impl Form) -> Outcome<Option<Ritz>> {
    let (count, mut span, mut eigen) = (slopes.len(), Span::default(), Eigen::new(2));
    lanczos::extend(&mut span, slopes);
    let image = lanczos::product(span.basis(), &[], &mut form)?;
    if !all_finite(&image) {
        return Ok(None);
    }
    lanczos::extend(&mut span, &image);
    let [own, coupling] = [0, 1].map(|k| dot(&span.basis()[k], &image));
    let rest = (count as f64 - own) / (count - 1) as f64;
    Ok(eigen.decompose(&[own, coupling, rest], 2).then(|| Ritz::of(&span, &eigen)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::uneven;
    use jetmin_tensor::vector::{add_scaled, distance};

    const ENOUGH: Depth = Depth::Enough { gain: 0.0 };

    /// The axes that are found for a matrix, and the values that they took.
    fn found(
        matrix: &SymmetricTensor,
        depth: Depth,
        slopes: &[f64],
        sensitivity: f64,
    ) -> (Ritz, usize) {
        let mut spent = 0;
        let form = |all: &[Vec<f64>]| {
            spent += all.len();
            Ok(all.iter().map(|u| dot(u, &times(matrix, u))).collect())
        };
        let question =
            Question { depth, slopes, sensitivity, are_firm: true, suspects: &[], workers: 1 };
        (measure(&question, form).unwrap().unwrap(), spent)
    }

    fn times(matrix: &SymmetricTensor, vector: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; vector.len()];
        matrix.apply_into(&[vector], &mut image, &mut []);
        image
    }

    fn lowest(ritz: &Ritz) -> f64 {
        ritz.values.iter().copied().fold(f64::INFINITY, f64::min)
    }

    fn coupled(n: usize, coupling: impl Fn(usize, usize) -> f64) -> SymmetricTensor {
        SymmetricTensor::from_fn(2, n, |at| {
            if at[0] == at[1] { 1.0 } else { coupling(at[0].min(at[1]), at[0].max(at[1])) }
        })
    }

    #[test]
    fn a_good_model_takes_two_values_and_a_hidden_saddle_three_products() {
        let (identity, spent) = found(&coupled(30, |_, _| 0.0), ENOUGH, &[1.0; 30], 1e3);
        assert_eq!((lowest(&identity), spent), (1.0, 2));
        let saddle = coupled(30, |_, j| if j == 1 { 1.5 } else { 0.0 });
        let (ritz, spent) = found(&saddle, ENOUGH, &[1.0; 30], 0.0);
        assert!(lowest(&ritz) < -0.1 && spent <= 3 + 30 + 29 + 28, "{spent}");
        let (ritz, spent) = found(&saddle, Depth::Whole, &[1.0; 30], 0.0);
        assert!((lowest(&ritz) + 0.5).abs() < 1e-9 && spent == 30 * 29 / 2);
    }

    #[test]
    fn samples_seldom_clear_a_hidden_flat() {
        let is_cleared = |&seed: &usize| {
            // The identity less one direction, of two to n variables, with the diagonal scaled back to 1.
            let n = 6 + seed % 10;
            let mut flat: Vec<f64> = (0..n)
                .map(|i| f64::from(i < 2 + seed / 10 % n) * uneven(1000 + 20 * seed + i))
                .collect();
            let length = norm(&flat);
            flat.iter_mut().for_each(|v| *v /= (length * length - *v * *v).sqrt());
            let matrix = coupled(n, |i, j| -flat[i] * flat[j]);
            let mut form =
                |all: &[Vec<f64>]| Ok(all.iter().map(|u| dot(u, &times(&matrix, u))).collect());
            size_if_slight(n, 1, &mut form).unwrap().is_some()
        };
        let cleared = (0..10_000).filter(is_cleared).count();
        assert!(cleared <= 30, "{cleared}");
    }

    #[test]
    fn a_step_that_needs_it_gets_the_product_along_its_slope() {
        let matrix = coupled(10, |i, j| 0.01 * uneven(500 + 10 * i + j));
        let slopes: Vec<f64> = (0..10).map(|i| uneven(700 + i)).collect();
        let residual = |sensitivity: f64| {
            let ((ritz, spent), mut step) =
                (found(&matrix, ENOUGH, &slopes, sensitivity), vec![0.0; 10]);
            for (vector, value) in ritz.vectors.iter().zip(&ritz.values) {
                add_scaled(&mut step, dot(vector, &slopes) / value, vector);
            }
            (distance(&times(&matrix, &step), &slopes) / norm(&slopes), spent)
        };
        let ((rough, few), (fine, more)) = (residual(0.0), residual(100.0));
        assert!(
            rough > 0.02 && fine < 0.1 * rough && more == few + 10,
            "{rough} {fine} {few} {more}"
        );
    }
}
