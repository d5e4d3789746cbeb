//! Functions that compute in `f32`, as JAX and PyTorch do unless told otherwise.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A decay, fitted at each level in both precisions. The residuals have data of double precision in them.
fn check_decay(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let time = |i: usize| i as f64 / 12.0;
    let data: Vec<f64> = (0..60)
        .map(|i| 4.0 * (-1.3 * time(i)).exp() + 0.5 + random.random_range(-0.1..0.1))
        .collect();
    let start: Vec<f64> = (0..3).map(|_| random.random_range(0.7..2.0)).collect();
    let solve = |round: fn(f64) -> f64| {
        let decay = |p: &[f64], i: usize| round((-round(round(p[1]) * time(i))).exp());
        let residual =
            |p: &[f64], i: usize| round(round(round(p[0]) * decay(p, i)) + round(p[2])) - data[i];
        let row =
            |p: &[f64], i: usize| [decay(p, i), -p[0] * time(i) * decay(p, i), 1.0].map(round);
        let values = Function::new(|p| round((0..60).map(|i| round(residual(p, i)).powi(2)).sum()));
        let function = match seed % 4 {
            0 => values,
            1 => values.gradient(|p, g| {
                (0..3).for_each(|j| {
                    g[j] = round((0..60).map(|i| 2.0 * residual(p, i) * row(p, i)[j]).sum())
                })
            }),
            2 => Function::residuals(60, |p, r| (0..60).for_each(|i| r[i] = residual(p, i))),
            _ => Function::residuals(60, |p, r| (0..60).for_each(|i| r[i] = round(residual(p, i))))
                .jacobian(|p, j| (0..60).for_each(|i| j[3 * i..][..3].copy_from_slice(&row(p, i)))),
        };
        Minimizer::new().minimize(function, &start).unwrap()
    };
    let (single, double) = (solve(|x| f64::from(x as f32)), solve(|x| x));
    assert_eq!(double.precision, Precision::Double);
    assert!((0..3).all(|i| (single.x[i] / double.x[i] - 1.0).abs() < 1e-3), "{single}\n{double}");
    assert!(
        single.precision == Precision::Double
            || single.to_string().contains("precision   single (float32)")
    );
    single.status == Status::Converged
        && single.precision == Precision::Single
        && 2 * single.calls.points <= 3 * double.calls.points
}

#[test]
fn single_precision_is_named_and_converges_at_little_more_cost() {
    let (cases, cheap) = for_each_seed(80, check_decay);
    assert!(cases < 80 || 100 * cheap >= 95 * cases, "{cheap} of {cases}");
}

#[test]
fn short_numbers_in_exact_arithmetic_are_not_single_precision() {
    for way in defaults() {
        let f = |x: &[Var]| {
            (x[0] - 1.0).powi(4) + 4097.0 * (x[0] - x[1]).powi(2) + (x[1] - 3.0).powi(2)
        };
        let report = way.run(f, &[0.515625, 2.0]);
        assert_eq!(
            (report.status, report.precision),
            (Status::Converged, Precision::Double),
            "{report}"
        );
    }
}
