//! Steps against the conditions that characterise a global minimiser, on matrices whose
//! eigenvalues are known by construction.

use jetmin_subproblem::*;
use jetmin_tensor::SymmetricTensor;
use jetmin_tensor::vector::{add_scaled, distance, dot, norm};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};

struct Case {
    matrix: SymmetricTensor,
    gradient: Vec<f64>,
    smallest: f64,
    size: f64,
    regularizer: Regularizer,
}

/// Kinds: definite, indefinite, singular, hard, nearly hard, no gradient, singular and consistent.
fn case(seed: u64, n: usize, kind: usize, power: f64) -> Case {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let [size, length] = [(); 2].map(|()| 10f64.powf(rng.random_range(-12.0..12.0)));
    let mut values: Vec<f64> = (0..n).map(|_| 10f64.powf(rng.random_range(-4.0..0.0))).collect();
    let mut slopes: Vec<f64> = values.iter().map(|v| v * rng.random_range(-1.0..1.0)).collect();
    let repeats = 1 + usize::from(n > 2 && seed.is_multiple_of(3));
    let negative = -values[0];
    match kind {
        0 => {}
        1 => values.iter_mut().step_by(2).for_each(|v| *v = -*v),
        2 | 6 => values[..repeats].fill(0.0),
        _ => values[..repeats].fill(negative),
    }
    match kind {
        3 | 6 => slopes[..repeats].fill(0.0),
        4 => slopes[..repeats].fill(10f64.powf(rng.random_range(-16.0..-4.0))),
        5 => slopes.fill(0.0),
        _ => {}
    }
    // A reflection, or for some seeds none, so that exact zeros occur too.
    let normal: Vec<f64> = (0..n).map(|_| rng.random_range(-1.0..1.0)).collect();
    let factor = if seed.is_multiple_of(4) { 0.0 } else { -2.0 / dot(&normal, &normal) };
    let (mut matrix, mut gradient) = (SymmetricTensor::zeros(2, n), vec![0.0; n]);
    for k in 0..n {
        let vector: Vec<f64> =
            (0..n).map(|i| f64::from(i == k) + factor * normal[k] * normal[i]).collect();
        matrix.add_scaled(size * values[k], &SymmetricTensor::outer_power(&vector, 2));
        add_scaled(&mut gradient, size * length * slopes[k], &vector);
    }
    let reach = length * 10f64.powf(rng.random_range(-2.0..3.0));
    let regularizer = match power {
        0.0 => Regularizer::Radius(reach),
        _ => Regularizer::Power { sigma: 0.01 * size / reach.powf(power - 2.0), power },
    };
    Case {
        matrix,
        gradient,
        smallest: size * values.iter().copied().fold(1.0, f64::min),
        size,
        regularizer,
    }
}

fn check(case: &Case, quadratic: &mut dyn Quadratic, name: &str) -> Result<(), TestCaseError> {
    let mut step = vec![0.0; case.gradient.len()];
    let solution = quadratic.minimize(&Problem::new(&case.gradient, case.regularizer), &mut step);
    let length = norm(&step);
    let shift = match case.regularizer {
        Regularizer::Radius(radius) => {
            prop_assert!(length <= radius * (1.0 + 1e-9), "{name}: outside the ball");
            let slack = solution.shift * (1.0 - length / radius);
            prop_assert!(
                slack <= 1e-9 * case.size.max(solution.shift),
                "{name}: shift inside the ball"
            );
            solution.shift
        }
        power => power.shift(length),
    };
    let mut residual = case.matrix.apply(&[&step]).as_slice().to_vec();
    let curvature = dot(&residual, &step);
    prop_assert!(
        (curvature - solution.curvature).abs() <= 1e-8 * (case.size + shift) * length * length
    );
    add_scaled(&mut residual, shift, &step);
    add_scaled(&mut residual, 1.0, &case.gradient);
    let allowed = 1e-9 * (norm(&case.gradient) + (case.size + shift) * length);
    prop_assert!(
        norm(&residual) <= allowed,
        "{name}: residual {:e} of {allowed:e}",
        norm(&residual)
    );
    prop_assert!(shift >= 0.0 && shift + case.smallest >= -1e-9 * case.size, "{name}: indefinite");
    Ok(())
}

struct Products<'a>(&'a SymmetricTensor, usize);

impl Operator for Products<'_> {
    fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.1 += 1;
        self.0.apply_into(&[v], out, &mut []);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: RngSeed::Fixed(2), failure_persistence: None, max_shrink_iters: 0,
        ..Default::default()
    })]

    #[test]
    fn steps_are_global_minimisers(
        seed in 0..u64::MAX,
        n in prop::sample::select(vec![1, 2, 2, 3, 3, 4, 6, 9, 15, 30]),
        kind in 0..7usize,
        power in prop::sample::select(vec![0.0, 0.0, 3.0, 3.0, 2.2, 2.5, 4.0, 6.3]),
    ) {
        let case = case(seed, n, kind, power);
        let mut dense = DenseQuadratic::new(n);
        dense.matrix_mut().clone_from(&case.matrix);
        check(&case, &mut dense, "Cholesky")?;
        check(&case, &mut dense, "eigenvectors")?;

        let entries = (0..n).flat_map(|j| (0..=j).map(move |i| [i, j]));
        let mut sparse = SparseQuadratic::new(n, entries, usize::MAX).unwrap();
        sparse.values_mut().copy_from_slice(case.matrix.as_slice());
        check(&case, &mut sparse, "sparse")?;
        if kind < 3 {
            check(&case, &mut Lanczos::new(n, usize::MAX).on(&mut Products(&case.matrix, 0)), "Lanczos")?;
        }
    }
}

#[test]
fn large_matrices_take_the_same_steps() {
    for kind in 0..7 {
        let case = case(kind as u64 + 1, 160, kind, 3.0);
        let mut dense = DenseQuadratic::new(160);
        dense.matrix_mut().clone_from(&case.matrix);
        check(&case, &mut dense, "Cholesky").unwrap();
        check(&case, &mut dense, "eigenvectors").unwrap();
    }
}

#[test]
fn hard_cases_have_their_known_values() {
    let cases: [(&[f64], &[f64], f64, f64); 3] = [
        (&[1.0, 0.0, -1.0], &[0.0, -20.0, 0.0], 20.0, -203.0 / 60.0),
        (&[0.0, 1.0], &[-2.0, 1.0], 2.0, -0.5),
        (&[0.0, 0.0], &[0.0, 0.0], 1.0, 0.0),
    ];
    for (gradient, diagonal, sigma, expected) in cases {
        let mut dense = DenseQuadratic::new(gradient.len());
        diagonal.iter().enumerate().for_each(|(i, &d)| dense.matrix_mut().set(&[i, i], d));
        for _ in 0..2 {
            let mut s = vec![0.0; gradient.len()];
            dense.minimize(&Problem::new(gradient, Regularizer::cubic(sigma)), &mut s);
            let quadratic: f64 =
                (0..s.len()).map(|i| s[i] * (gradient[i] + 0.5 * diagonal[i] * s[i])).sum();
            assert!((quadratic + sigma / 3.0 * norm(&s).powi(3) - expected).abs() < 1e-12);
        }
    }
}

fn chain(n: usize, weight: impl Fn(usize) -> f64) -> SymmetricTensor {
    SymmetricTensor::from_fn(2, n, |at| match at[1] - at[0] {
        0 => weight(at[0]),
        1 => -0.5,
        _ => 0.0,
    })
}

#[test]
fn lanczos_keeps_its_basis_and_works_past_its_cap() {
    let (matrix, gradient) = (chain(300, |_| 1.2), vec![1.0; 300]);
    let solve = |lanczos: &mut Lanczos, sigma: f64| {
        let (mut products, mut step) = (Products(&matrix, 0), vec![0.0; 300]);
        lanczos
            .on(&mut products)
            .minimize(&Problem::new(&gradient, Regularizer::cubic(sigma)), &mut step);
        (step, products.1)
    };
    let mut roomy = Lanczos::new(300, usize::MAX);
    let (step, products) = solve(&mut roomy, 0.01);
    assert_eq!(solve(&mut roomy, 0.1).1, 0, "a rejected step takes no new product");
    let (capped, capped_products) = solve(&mut Lanczos::new(300, 5 * 300 * 8), 0.01);
    assert!(distance(&step, &capped) < 1e-10 * norm(&step));
    assert_eq!(capped_products, 2 * products);
}

#[test]
fn a_preconditioner_saves_products() {
    struct Jacobi<'a>(Products<'a>);
    impl Operator for Jacobi<'_> {
        fn apply(&mut self, v: &[f64], out: &mut [f64]) {
            self.0.apply(v, out);
        }
        fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> bool {
            (0..v.len()).for_each(|i| out[i] = v[i] / self.0.0.get(&[i, i]));
            true
        }
    }
    let (matrix, gradient) = (chain(300, |i| 2.0 + (i * i) as f64), vec![1.0; 300]);
    let problem = Problem::new(&gradient, Regularizer::Radius(1e3));
    let (mut plain, mut jacobi) = (Products(&matrix, 0), Jacobi(Products(&matrix, 0)));
    let (mut slow, mut fast) = (vec![0.0; 300], vec![0.0; 300]);
    Lanczos::new(300, usize::MAX).on(&mut plain).minimize(&problem, &mut slow);
    Lanczos::new(300, usize::MAX).on(&mut jacobi).minimize(&problem, &mut fast);
    assert!(distance(&slow, &fast) < 1e-8);
    assert!(10 * jacobi.0.1 < plain.1);
}

#[test]
fn lanczos_finds_hidden_negative_curvature() {
    let matrix = chain(300, |i| if i == 170 { -0.3 } else { 2.0 });
    let (mut lanczos, mut v) = (Lanczos::new(300, usize::MAX), vec![0.0; 300]);
    let found =
        lanczos.negative_curvature(&mut Products(&matrix, 0), None, 0.0, 100, &mut v).unwrap();
    assert!(found < -0.3 && (matrix.apply(&[&v, &v]).as_slice()[0] - found).abs() < 1e-8);
    let convex = chain(300, |_| 2.0);
    assert_eq!(lanczos.negative_curvature(&mut Products(&convex, 0), None, 0.0, 100, &mut v), None);
}
