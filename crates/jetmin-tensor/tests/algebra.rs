//! Packed operations against brute force on full tensors.

use jetmin_tensor::{SymmetricTensor, Taylor, factorial, packing, vector};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn wave(count: usize, phase: f64) -> Vec<f64> {
    (0..count).map(|i| (phase + 1.7 * (i * i) as f64).sin()).collect()
}

fn tensor(order: usize, n: usize, phase: f64) -> SymmetricTensor {
    let mut tensor = SymmetricTensor::zeros(order, n);
    let entries = wave(tensor.as_slice().len(), phase);
    tensor.as_mut_slice().copy_from_slice(&entries);
    tensor
}

fn contract_full(full: &[f64], v: &[f64]) -> Vec<f64> {
    full.chunks(v.len()).map(|row| row.iter().zip(v).map(|(t, v)| t * v).sum()).collect()
}

fn form(tensor: &SymmetricTensor, v: &[f64]) -> f64 {
    (0..tensor.order()).fold(tensor.to_full(), |full, _| contract_full(&full, v))[0]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn contraction_matches_the_full_tensor(order in 1..=6usize, size in 0.0..1.0, phase in 0.0..6.0) {
        let n = 1 + (size * [0.0, 70.0, 40.0, 22.0, 11.0, 6.0, 4.0][order]) as usize;
        let tensor = tensor(order, n, phase);
        let vectors: Vec<_> = (0..order).map(|k| wave(n, phase + k as f64)).collect();
        let mut full = tensor.to_full();
        for count in 1..=order {
            full = contract_full(&full, &vectors[count - 1]);
            let used: Vec<&[f64]> = vectors[..count].iter().map(Vec::as_slice).collect();
            prop_assert!(vector::distance(&tensor.apply(&used).to_full(), &full) < 1e-10);
        }
    }

    #[test]
    fn symmetrisation_keeps_the_form(order in 0..=4usize, n in 1..=4usize, phase in 0.0..6.0) {
        let full = wave(n.pow(order as u32), phase);
        let v = wave(n, phase + 1.0);
        let symmetric = SymmetricTensor::symmetrize(order, n, &full);
        let expected = (0..order).fold(full, |full, _| contract_full(&full, &v))[0];
        prop_assert!((form(&symmetric, &v) - expected).abs() < 1e-12);
        prop_assert!((symmetric.frobenius_norm() - vector::norm(&symmetric.to_full())).abs() < 1e-12);
    }

    #[test]
    fn forms_multiply(p in 0..=3usize, q in 0..=3usize, n in 1..=3usize, phase in 0.0..6.0) {
        let (a, b, v) = (tensor(p, n, phase), tensor(q, n, phase + 2.0), wave(n, 0.3));
        prop_assert!((form(&a.symmetric_product(&b), &v) - form(&a, &v) * form(&b, &v)).abs() < 1e-11);
    }

    #[test]
    fn an_expansion_is_the_same_polynomial(degree in 1..=5usize, n in 1..=4usize, phase in 0.0..6.0) {
        let mut taylor = Taylor::zeros(degree, n);
        for order in 0..=degree {
            *taylor.derivative_mut(order) = tensor(order, n, phase + order as f64);
        }
        let brute = |t: &Taylor, s: &[f64]| -> f64 {
            (0..=degree).map(|j| form(t.derivative(j), s) / factorial(j)).sum()
        };
        let (s, d) = (wave(n, 1.0), wave(n, phase));
        let sum: Vec<f64> = s.iter().zip(&d).map(|(s, d)| s + d).collect();
        let moved = taylor.expand(&s, degree);
        prop_assert!((brute(&moved, &d) - brute(&taylor, &sum)).abs() < 1e-11);
        prop_assert!((taylor.value(&s) - brute(&taylor, &s)).abs() < 1e-12);
        prop_assert_eq!(&taylor.gradient(&s)[..], moved.derivative(1).as_slice());
        if degree >= 2 {
            prop_assert_eq!(&taylor.hessian(&s), moved.derivative(2));
        }
    }
}

#[test]
fn a_rank_one_tensor_has_the_norm_of_its_factors() {
    let tensor = SymmetricTensor::outer_power(&[1.0, -2.0, 2.0], 3);
    assert!((tensor.operator_norm_estimate() - 27.0).abs() < 1e-9);
    assert!((tensor.frobenius_norm() - 27.0).abs() < 1e-12);
}

#[test]
fn sizes_do_not_wrap() {
    assert_eq!(packing::checked_len(5, 1000), Some(8_416_958_750_200));
    assert_eq!(packing::checked_len(40, 1 << 20), None);
    assert_eq!(packing::checked_len(usize::MAX, 1), Some(1));
    assert_eq!(packing::len(3, 0), 0);
}

#[test]
fn norms_survive_extreme_scales() {
    for scale in [1e-200, 1e200] {
        assert!((vector::norm(&[3.0 * scale, 4.0 * scale]) / scale - 5.0).abs() < 1e-14);
    }
}
