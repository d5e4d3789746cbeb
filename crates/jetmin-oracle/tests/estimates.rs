//! Finite-difference and secant estimates against the papers' error bounds, on polynomials.

use jetmin_oracle::*;
use jetmin_tensor::vector::{distance, dot, norm};
use jetmin_tensor::{SymmetricTensor, factorial};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// L·(aᵀx)ᵖ⁺¹/(p + 1)! for a unit vector a, plus terms of degree p. Its pth derivative has the
/// Lipschitz constant L exactly.
fn polynomial(p: usize, lipschitz: f64, a: &[f64]) -> Function<'_> {
    Function::automatic(move |x| {
        let along = x.iter().zip(a).map(|(x, a)| x * a).sum::<Var>() / norm(a);
        lipschitz * along.powi(p as i32 + 1) / factorial(p + 1)
            + x.iter().map(|x| (x + 0.5 * along).powi(p as i32)).sum::<Var>()
    })
}

fn exact(mut function: Function, x: &[f64], order: usize) -> SymmetricTensor {
    let mut tensor = SymmetricTensor::zeros(order, x.len());
    function.evaluate(x, order, tensor.as_mut_slice()).unwrap();
    tensor
}

/// Counts the batches that reach the function.
struct Batches<'a>(Function<'a>, usize);

impl Oracle for Batches<'_> {
    fn supplies(&self) -> Supplies {
        self.0.supplies()
    }
    fn evaluate(&mut self, _: &[f64], _: usize, _: &mut [f64]) -> Result<(), Failure> {
        panic!("a call outside a batch")
    }
    fn evaluate_batch(&mut self, batch: &Batch) {
        self.1 += 1;
        self.0.evaluate_batch(batch);
    }
}

/// Runs an estimate, checks that it took one batch, and returns the number of points.
fn points(function: Function, estimate: impl FnOnce(&mut Gateway) -> Result<bool, Halt>) -> usize {
    let mut oracle = Batches(function, 0);
    let mut gateway = Gateway::new(&mut oracle, Limits::default());
    assert_eq!(estimate(&mut gateway), Ok(true));
    let points = gateway.calls().points;
    assert_eq!(oracle.1, 1);
    points
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default()
    })]

    /// Lemma 2.4 of the lazy tensor paper, which for p = 2 is Lemma 4 of the lazy cubic paper.
    #[test]
    fn a_tensor_from_the_order_below(p in 1..=4usize, a in prop::collection::vec(0.1..1.0, 1..5), l in 0.1..50.0, h in 1e-3..0.5) {
        let (n, x) = (a.len(), a.iter().map(|a: &f64| (9.0 * a).sin()).collect::<Vec<_>>());
        let (base, mut error) = (exact(polynomial(p, l, &a), &x, p - 1), SymmetricTensor::zeros(p, n));
        let calls = points(polynomial(p, l, &a), |gateway| Differences::new(n).tensor(gateway, &x, base.as_slice(), &vec![h; n], &mut error));
        error.add_scaled(-1.0, &exact(polynomial(p, l, &a), &x, p));
        prop_assert_eq!(calls, n);
        // The Frobenius norm is at least the operator norm of the lemma.
        prop_assert!(error.frobenius_norm() <= l * h * (n as f64).sqrt() / 2.0 + 1e-9);
    }

    /// Lemmas 5 and 6 of the lazy cubic paper.
    #[test]
    fn a_gradient_and_a_hessian_from_values(a in prop::collection::vec(0.1..1.0, 1..7), l in 0.1..50.0, h in 1e-2..0.5) {
        let (n, x) = (a.len(), a.iter().map(|a: &f64| (9.0 * a).sin()).collect::<Vec<_>>());
        let (f, steps) = (|| polynomial(2, l, &a), vec![h; n]);
        let (value, mut gradient, mut error) = (exact(f(), &x, 0).as_slice()[0], vec![0.0; n], SymmetricTensor::zeros(2, n));
        let calls = points(f(), |gateway| Differences::new(n).central_gradient(gateway, &x, value, &steps, &mut gradient));
        prop_assert_eq!(calls, 2 * n);
        prop_assert!(distance(&gradient, exact(f(), &x, 1).as_slice()) <= (n as f64).sqrt() * l * h * h / 6.0 + 1e-11);

        let calls = points(f(), |gateway| Differences::new(n).hessian_from_values(gateway, &x, value, &steps, &mut error));
        error.add_scaled(-1.0, &exact(f(), &x, 2));
        prop_assert_eq!(calls, n * (n + 3) / 2);
        // The paper's constant leaves out that x + 2h·eᵢ is 2h away, which gives L·h on the diagonal.
        let bound = l * h * ((2f64.sqrt() + 1.0) * n as f64 / 3.0).max(1.0);
        prop_assert!(error.frobenius_norm() <= bound + 1e-9);
    }
}

#[test]
fn probes_stay_in_the_box_and_keep_their_order() {
    let (lower, upper, x) = ([0.0, 1.0, -1.0], [1.0, 1.0, -1.0 + 1e-3], [1.0, 1.0, -1.0]);
    let f = |x: &[f64]| {
        assert!((0..3).all(|i| lower[i] <= x[i] && x[i] <= upper[i]));
        x[0].powi(4) + x[1] + x[2].powi(3)
    };
    let mut sections = [Section::default(); 3];
    let calls = points(Function::new(f), |g| {
        Differences::within(&lower, &upper).sections(g, &x, f(&x), &[0.01; 3], 4, &mut sections)
    });
    assert_eq!(calls, 8);
    assert!(distance(&sections.map(|section| section.slope), &[4.0, 0.0, 3.0]) < 1e-10);
}

#[test]
fn a_banded_hessian_takes_a_few_gradients() {
    let f = || Function::automatic(|x| x.windows(3).map(|x| (x[0] * x[1] + x[2]).sin()).sum());
    let (x, sparsity): (Vec<f64>, _) =
        ((0..60).map(|i| f64::from(i).cos()).collect(), Sparsity::banded(60, 2));
    let (gradient, mut values) = (exact(f(), &x, 1), vec![0.0; sparsity.entries().len()]);
    let colouring = Colouring::new(&sparsity, 60);
    let calls = points(f(), |g| {
        Differences::new(60).sparse_hessian(
            g,
            &x,
            gradient.as_slice(),
            &[1e-7; 60],
            &colouring,
            &mut values,
        )
    });
    assert_eq!(calls, 5);
    let hessian = exact(f(), &x, 2);
    assert!(
        sparsity
            .entries()
            .iter()
            .zip(values)
            .all(|(e, value)| (value - hessian.get(&[e.row, e.column])).abs() < 1e-5)
    );
}

#[test]
fn noise_is_measured_within_a_small_factor() {
    for (level, x) in [(1e-3, 0.3), (1e-6, 1.7), (1e-9, -4.0)] {
        let f = |x: &[f64]| {
            x[0].sin() + level * 12f64.sqrt() * ((x[0] * 1e9).sin() * 1e4).fract().abs()
        };
        let mut function = Function::new(f);
        let mut gateway = Gateway::new(&mut function, Limits::default());
        let noise =
            Differences::new(1).noise(&mut gateway, &[x], f(&[x]), &[1e-5]).unwrap().unwrap();
        assert!((0.25..4.0).contains(&(noise / level)), "{noise} for {level}");
    }
}

#[test]
fn the_secant_tensor_is_exact_at_the_end_of_a_step_on_a_quartic() {
    let f = || Function::automatic(|x| (x[0] * x[1] - x[2]).powi(2) + x[0].powi(3) * x[2]);
    let (x, u, y) = ([0.3, -0.5, 1.0], [0.4, 0.1, -0.7], [0.7, -0.4, 0.3]);
    let [before, after] = [x, y].map(|x| exact(f(), &x, 2).apply(&[&u]));
    let mut secant = SecantTensor::new(3);
    secant.update(
        &u,
        [exact(f(), &x, 1).as_slice(), exact(f(), &y, 1).as_slice()],
        [before.as_slice(), after.as_slice()],
    );
    let mut product: Vec<f64> =
        (0..3).map(|i| after.as_slice()[i] - before.as_slice()[i]).collect();
    secant.apply_twice(&u, &mut product);
    assert!(distance(&product, exact(f(), &y, 3).apply(&[&u, &u]).as_slice()) < 1e-12);
}

#[test]
fn the_forms_of_the_bfgs_matrix_agree_and_fit_the_last_pair() {
    let hessian =
        SymmetricTensor::from_fn(2, 5, |at| if at[0] == at[1] { 2.0 + at[0] as f64 } else { 0.4 });
    let (mut bfgs, mut matrix) = (LimitedBfgs::new(5, 3), SymmetricTensor::zeros(2, 5));
    for k in 1..8 {
        let step: Vec<f64> = (0..5).map(|i| f64::from(i * k + k).sin()).collect();
        let change = hessian.apply(&[&step]);
        assert!(bfgs.learn(&step, change.as_slice()));
        bfgs.write(&mut matrix);
        assert!(distance(matrix.apply(&[&step]).as_slice(), change.as_slice()) < 1e-12);
        let (v, mut image) = ([1.0, -2.0, 0.5, 0.0, 3.0], [0.0; 5]);
        bfgs.apply(&v, &mut image);
        assert!(distance(&image, matrix.apply(&[&v]).as_slice()) < 1e-12 && dot(&image, &v) > 0.0);
        bfgs.solve(&mut image);
        assert!(distance(&image, &v) < 1e-12);
    }
}

#[test]
fn the_checker_names_a_wrong_entry_of_each_form() {
    let base = || {
        Function::new(|x| x[0].powi(2) * x[1].powi(2)).gradient(|x, g| {
            g.copy_from_slice(&[2.0 * x[0] * x[1] * x[1], 2.0 * x[0] * x[0] * x[1]]);
        })
    };
    let entries =
        |x: &[f64]| [2.0 * x[1] * x[1], 4.0 * x[0] * x[1], 4.0 * x[0] * x[1], 2.0 * x[0] * x[0]];
    let dense = || base().hessian(move |x, h| h.copy_from_slice(&entries(x)));
    let wrong = |f: Function| {
        check_derivatives(f, &[3.0, 1e-3])
            .unwrap()
            .mismatches
            .into_iter()
            .map(|m| (m.derivative, m.indices))
            .collect::<Vec<_>>()
    };
    assert_eq!(wrong(dense()), []);
    let one_triangle = base()
        .hessian(|x, h| h.copy_from_slice(&[entries(x)[0], entries(x)[1], 0.0, entries(x)[3]]));
    assert_eq!(wrong(one_triangle), [(Request::Derivative(2), vec![0, 1])]);
    let no_coupling = base().sparse_hessian(Sparsity::banded(2, 0), |x, h| {
        h.copy_from_slice(&[entries(x)[0], entries(x)[3]])
    });
    assert_eq!(wrong(no_coupling), [(Request::SparseHessian, vec![0, 1])]);
    let half_a_product = base().hessian_product(|x, v, out| {
        out.copy_from_slice(&[entries(x)[0] * v[0] + entries(x)[1] * v[1], entries(x)[2] * v[0]]);
    });
    assert_eq!(wrong(half_a_product), [(Request::HessianProduct, vec![1, 1])]);
    assert_eq!(
        wrong(dense().derivative(3, |x, t| t.set(&[0, 1, 1], 4.0 * x[0]))),
        [(Request::Derivative(3), vec![0, 0, 1])]
    );
}
