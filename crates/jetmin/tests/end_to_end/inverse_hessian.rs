//! The inverse Hessian of likelihoods, against their Fisher information.

use crate::support::*;
use jetmin::*;

const INF: f64 = f64::INFINITY;

fn inverse(minimizer: &Minimizer, f: impl Oracle, x0: &[f64]) -> Vec<f64> {
    let report = minimizer.clone().inverse_hessian(true).minimize(f, x0).unwrap();
    report.inverse_hessian.clone().unwrap_or_else(|| panic!("{report}"))
}

/// Each entry is judged against the diagonal in its row and column.
#[track_caller]
fn assert_matrix(found: &[f64], expected: &[f64], accuracy: f64) {
    let n = expected.len().isqrt();
    let size = |k: usize| (expected[k / n * (n + 1)] * expected[k % n * (n + 1)]).sqrt();
    let close = |k: usize| {
        found[k] == expected[k]
            || size(k) < INF && (found[k] - expected[k]).abs() <= accuracy * size(k)
    };
    assert!((0..n * n).all(close), "{found:?} is not {expected:?}");
}

#[test]
fn a_normal_sample_has_its_fisher_information_in_any_units() {
    for (center, unit) in [(0.0, 1.0), (5e3, 1.0), (3e-9, 1e-9), (-2e8, 1e7)] {
        let data: Vec<f64> = (0..50).map(|i| center + unit * f64::from(i * i).sin()).collect();
        let mean = data.iter().sum::<f64>() / 50.0;
        let variance = data.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / 50.0;
        let f =
            |p: &[Var]| data.iter().map(|x| p[1].ln() + 0.5 * ((x - p[0]) / p[1]).powi(2)).sum();
        for order in 0..=2 {
            let found = inverse(&Minimizer::new(), limited(order, f), &[center + unit, 2.0 * unit]);
            assert_matrix(&found, &[variance / 50.0, 0.0, 0.0, variance / 100.0], 1e-5);
        }
    }
}

#[test]
fn a_strong_correlation_loses_no_digits_under_any_method() {
    // The Hessian at (1, 2) is [[1 + k, k], [k, k]].
    let k = 1e6;
    let f = |x: &[Var]| {
        40.0 + (x[0] - 1.0).cosh() + k * ((x[0] + x[1] - 3.0).exp() - x[0] - x[1] + 2.0)
    };
    for way in defaults().into_iter().chain([way(Arp::new(2), 2), way(LazyCubic::new(), 1)]) {
        let found = inverse(&way.minimizer(), limited(way.order, f), &[1.2, 1.7]);
        assert_matrix(&found, &[1.0, -1.0, -1.0, 1.0 + 1.0 / k], [1e-4, 1e-6, 1e-6][way.order]);
    }
}

#[test]
fn bounds_sets_and_flat_directions_are_respected() {
    let f = |x: &[Var]| {
        3.0 + (x[0] - 1.0).powi(2)
            + (x[1] + x[2] - 1.0).powi(2)
            + (x[3] + 1.0).powi(2)
            + x[0] * x[3]
    };
    let bounded = Minimizer::new().bounds(&[-INF, -INF, -INF, 0.0], &[INF; 4]);
    let on_circle = Minimizer::new().feasible_set(Ball::new(&[0.0; 2], 2.0));
    for order in 0..=2 {
        let found = inverse(&bounded, limited(order, f), &[0.3, 2.0, 1.0, 1.0]);
        assert!(
            (found[0] - 0.5).abs() < [1e-5, 1e-6, 1e-6][order]
                && [found[5], found[10], found[15]] == [INF; 3],
            "{found:?}"
        );
        // Along the circle, f is −6·cos(s/2).
        let found = inverse(&on_circle, limited(order, |x| -3.0 * x[0]), &[0.5, 0.5]);
        assert!(found[0].abs() < 1e-6 && (found[3] - 2.0 / 3.0).abs() < 1e-4, "{found:?}");
    }
}

#[test]
fn it_is_absent_unless_asked_for_and_within_the_budget() {
    let run =
        |minimizer: Minimizer| minimizer.minimize(limited(0, rosenbrock), &[-1.2, 1.0]).unwrap();
    let plain = run(Minimizer::new());
    let short = run(Minimizer::new().inverse_hessian(true).max_evaluations(plain.calls.points + 2));
    assert_eq!((plain.inverse_hessian, short.inverse_hessian, short.x), (None, None, plain.x));
    let whole = run(Minimizer::new().inverse_hessian(true));
    assert_matrix(&whole.inverse_hessian.unwrap(), &[0.5, 1.0, 1.0, 2.005], 1e-5);
}
