//! The problems against recorded values, closed forms and finite differences.

use jetmin_oracle::{Function, Oracle, check_derivatives};
use jetmin_problems::large::*;
use jetmin_problems::{Mgh, SlowFunction};
use jetmin_tensor::SymmetricTensor;

/// `reference.csv` comes from an independent implementation. It holds f(x₀), and at
/// xᵢ = x₀ᵢ + 0.01 sin i the value and three derivatives along vᵢ = cos i.
#[test]
fn the_35_problems_match_the_reference() {
    let rows: Vec<_> = include_str!("reference.csv").lines().skip(1).collect();
    assert_eq!(rows.len(), 35);
    for (row, mgh) in rows.into_iter().zip(Mgh::ALL) {
        let (fields, problem): (Vec<_>, _) = (row.split(',').collect(), mgh.problem());
        let n = problem.start.len();
        assert_eq!((fields[1], fields[2].parse().unwrap()), (mgh.name(), n));
        let x: Vec<f64> =
            (0..n).map(|i| problem.start[i] + 0.01 * (i as f64 + 1.0).sin()).collect();
        let v: Vec<f64> = (0..n).map(|i| (i as f64 + 1.0).cos()).collect();
        let mut found = vec![problem.value(&problem.start)];
        for order in 0..=3 {
            let mut tensor = SymmetricTensor::zeros(order, n);
            problem.function().evaluate(&x, order, tensor.as_mut_slice()).unwrap();
            found.push(tensor.apply(&vec![&v[..]; order]).as_slice()[0]);
        }
        for (found, expected) in found.into_iter().zip(&fields[3..]) {
            let expected: f64 = expected.parse().unwrap();
            assert!(
                (found - expected).abs() <= 1e-9 * expected.abs() + 1e-13,
                "{mgh:?}: {found} for {expected}"
            );
        }
    }
}

#[test]
fn other_sizes_keep_their_closed_forms() {
    let value = |mgh: Mgh, x: &[f64]| mgh.with_dimension(x.len()).unwrap().value(x);
    for mgh in [Mgh::ExtendedRosenbrock, Mgh::VariablyDimensioned, Mgh::BrownAlmostLinear] {
        assert_eq!(value(mgh, &[1.0; 26]), 0.0);
    }
    assert!(value(Mgh::LinearFullRank, &[-1.0; 7]) < 1e-28);
    assert!(
        value(Mgh::Chebyquad, &[0.5 - 12f64.sqrt().recip(), 0.5 + 12f64.sqrt().recip()]) < 1e-28
    );
    let rank1 = Mgh::LinearRank1.with_dimension(3).unwrap();
    assert!((rank1.value(&[3.0 / 7.0, 0.0, 0.0]) - rank1.minimum.unwrap()).abs() < 1e-14);
    assert!(
        Mgh::ExtendedPowell.with_dimension(6).is_none() && Mgh::Wood.with_dimension(5).is_none()
    );
}

#[test]
fn the_large_problems_have_the_right_derivatives() {
    let problems: [&dyn Large; 4] = [
        &ExtendedRosenbrock(6),
        &BroydenTridiagonal(7),
        &MinimalSurface(3),
        &SparseLogistic::new(9),
    ];
    for problem in problems {
        let x: Vec<f64> =
            problem.start().iter().zip(1..).map(|(x, i)| x + 0.3 * f64::from(i).sin()).collect();
        let function = Function::new(|x| problem.value(x))
            .gradient(|x, g| problem.gradient(x, g))
            .hessian_product(|x, v, out| problem.hessian_product(x, v, out));
        let check = check_derivatives(function, &x).unwrap();
        assert!(check.passed(), "{}: {check}", problem.name());
    }
}

#[test]
fn the_slow_function_is_smooth_across_its_knots() {
    for (p, q) in [(1, 1), (2, 1), (3, 2), (4, 4)] {
        let slow = SlowFunction::new(p, q, 0.7).unwrap();
        for order in 0..p {
            // Each derivative integrates to the one below, over several pieces and both flat ends.
            let (from, to, parts) = (-1.5, 25.0, 20_000);
            let h = (to - from) / f64::from(parts);
            let samples: Vec<f64> = (0..parts)
                .map(|k| slow.derivative(from + h * (f64::from(k) + 0.5), order + 1))
                .collect();
            let (integral, size) =
                (h * samples.iter().sum::<f64>(), h * samples.iter().map(|s| s.abs()).sum::<f64>());
            let change = slow.derivative(to, order) - slow.derivative(from, order);
            assert!((integral - change).abs() < 1e-4 * size, "p = {p}, q = {q}, order {order}");
        }
    }
}
