//! Model solvers against the papers' inner tests, and φ against brute force.

use jetmin_subproblem::*;
use jetmin_tensor::Taylor;
use jetmin_tensor::vector::{distance, norm};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;

fn polynomial(rng: &mut ChaCha8Rng, degree: usize, n: usize) -> Taylor {
    let mut taylor = Taylor::zeros(degree, n);
    for order in 1..=degree {
        taylor.derivative_mut(order).as_mut_slice().fill_with(|| rng.random_range(-2.0..2.0));
    }
    taylor
}

fn set(kind: usize, n: usize) -> Composite {
    let (zeros, ones) = (vec![0.0; n], vec![1.0; n]);
    let cube = |lower: f64, upper: f64| Bounds::new(&vec![lower; n], &vec![upper; n]);
    match kind {
        0 => Ok(Composite::default()),
        1 => Composite::from_set(n, cube(-0.2, 0.5)),
        2 => Composite::from_set(n, Ball::new(&zeros, 0.7)),
        3 => Composite::from_set(n, HalfSpace::new(&ones, 0.1)),
        4 => Composite::from_set(n, Simplex::new(1.0)),
        5 => Composite::from_set(n, AffineSubspace::new(&[&ones], &[0.3])),
        6 => Composite::from_set(n, Sphere::new(&zeros, 0.8)),
        7 => Composite::from_set(n, Union::new(cube(-1.0, -0.1), cube(0.2, 1.0))),
        8 => Composite::new(
            n,
            Some(cube(-0.4, 0.9)),
            None,
            Some(Arc::new(ElasticNet::new(0.7, 0.3))),
        ),
        _ => Composite::new(
            n,
            None,
            None,
            Some(Arc::new(GroupLasso::new(0.8, [0..n / 2, n / 2..n]))),
        ),
    }
    .unwrap()
}

fn feasible(rng: &mut ChaCha8Rng, composite: &Composite, n: usize) -> Vec<f64> {
    let mut x: Vec<f64> = (0..n).map(|_| rng.random_range(-1.0..1.0)).collect();
    composite.enter(&mut x).unwrap();
    x
}

#[test]
fn steps_meet_the_inner_tests() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for case in 0..600 {
        let (degree, n, kind) = (rng.random_range(1..=5), rng.random_range(2..=5), case % 10);
        let (taylor, composite) = (polynomial(&mut rng, degree, n), set(kind, n));
        let x = feasible(&mut rng, &composite, n);
        let power = degree as f64 + if case % 3 == 0 { 0.5 } else { 1.0 };
        let sigma = 10f64.powf(rng.random_range(0.0..2.0));
        let model =
            Model::new(&taylor, sigma, power).with_composite(&composite, &x).with_accuracy(0.01);
        let solvers: [&mut dyn SubproblemSolver; 2] =
            [&mut StandardSolver::new(), &mut LanczosSolver::new()];
        for (which, solver) in solvers.into_iter().enumerate() {
            let mut step = vec![0.0; n];
            solver.solve(&model, &mut step);
            // At a stationary corner the step is 0 up to rounding, and the test is 0 ≤ 0.
            let solved = model.is_solved(&step) || norm(&step) < 1e-12 && kind > 0;
            assert!(solved, "case {case}, solver {which}, degree {degree}: {step:?}");
            if kind == 0 && degree >= 2 && which == 0 {
                let mut hessian = DenseQuadratic::new(n);
                hessian.matrix_mut().clone_from(model.expand(&step, 2).unwrap().derivative(2));
                assert!(
                    hessian.is_definite(0.01 * norm(&step).powf(power - 2.0), None),
                    "case {case}"
                );
            }
        }
    }
}

#[test]
fn the_expansion_includes_the_regulariser() {
    let taylor = polynomial(&mut ChaCha8Rng::seed_from_u64(4), 4, 3);
    let model = Model::new(&taylor, 3.0, 4.5);
    let (s, d) = ([0.5, -0.7, 0.3], [1e-2, 2e-2, -1e-2]);
    let moved: Vec<f64> = s.iter().zip(d).map(|(s, d)| s + d).collect();
    let error = |degree| {
        (model.expand(&s, degree).unwrap().value(&d) - model.value(&moved) + model.value(&s)).abs()
    };
    assert!(error(4) < 1e-8 && error(4) < 0.1 * error(3) && error(3) < 0.1 * error(2));
}

/// The best of a grid of feasible steps, refined by grids that shrink around the best.
fn brute_force(taylor: &Taylor, radius: f64, composite: &Composite, x: &[f64]) -> f64 {
    let n = x.len();
    let (mut best, mut center, mut width) = (0.0, vec![0.0; n], radius);
    for round in 0..25 {
        let side: usize = if round == 0 { [0, 201, 61, 21][n] } else { 7 };
        let around = center.clone();
        for flat in 0..side.pow(n as u32) {
            let offset = |i: usize| {
                2.0 * (flat / side.pow(i as u32) % side) as f64 / (side - 1) as f64 - 1.0
            };
            let mut step: Vec<f64> = (0..n).map(|i| around[i] + width * offset(i)).collect();
            let shrink = (radius / norm(&step)).min(1.0);
            let mut point: Vec<f64> = (0..n).map(|i| x[i] + shrink * step[i]).collect();
            composite.prox(0.0, &mut point);
            (0..n).for_each(|i| step[i] = point[i] - x[i]);
            if distance(&point, x) <= radius * (1.0 + 1e-14) && -taylor.value(&step) > best {
                (best, center) = (-taylor.value(&step), step);
            }
        }
        width *= 0.6;
    }
    best
}

#[test]
fn phi_agrees_with_brute_force() {
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    for case in 0..160 {
        let (degree, n, kind) = (rng.random_range(1..=4), rng.random_range(1..=3), case % 8);
        let (taylor, composite) = (polynomial(&mut rng, degree, n), set(kind, n));
        let (x, radius) = (feasible(&mut rng, &composite, n), rng.random_range(0.2..1.0));
        let phi = Measure::of(&taylor, radius, &composite, &x);
        let brute = brute_force(&taylor, radius, &composite, &x);
        let upper = phi.upper_bound().unwrap();
        let context = format!("case {case}: {phi:?} against {brute}");
        assert!(brute <= upper + 1e-7, "{context}");
        assert!((phi.decrease - brute).abs() <= 0.01 * brute + 1e-7, "{context}");
        assert!(upper - phi.decrease <= 1e-3 * phi.decrease + 1e-6, "{context}");
        let exact = degree == 1 && composite.is_convex() || degree == 2 && kind == 0;
        assert_eq!(phi.certainty == Certainty::Exact, exact, "{context}");
    }
}

#[test]
fn phi_is_only_estimated_in_higher_dimensions() {
    let mut taylor = Taylor::zeros(3, 6);
    taylor.derivative_mut(3).set(&[1, 3, 5], 1.0);
    let phi = Measure::of(&taylor, 1.0, &Composite::default(), &[0.0; 6]);
    assert!((phi.decrease - 27f64.sqrt().recip()).abs() < 1e-9);
    assert_eq!(phi.upper_bound(), None);
}
