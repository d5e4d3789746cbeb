//! The papers' constants, on functions for which their inequalities are tight.

use crate::support::*;
use jetmin::*;
use jetmin_problems::SlowFunction;

fn steps(minimizer: Minimizer, f: impl Oracle, x0: f64) -> Vec<Iteration> {
    let mut history = History::new();
    minimizer.minimize_observed(f, &[x0], &mut history).unwrap();
    history.iterations
}

fn assert_close(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() < share, "{found} is not {expected}");
}

/// Claims the slope −1, and falls by `gain` over a step of this length.
fn falling(gain: f64, length: f64) -> Function<'static> {
    Function::new(move |x| -gain * x[0] / length)
        .gradient(|_, g| g[0] = -1.0)
        .hessian(|_, h| h[0] = 0.0)
}

#[test]
fn a_lazy_cubic_step_halts_just_below_the_gain_of_step_4() {
    let (sigma, epsilon) = (2736f64.cbrt(), 0.5f64);
    let (asked, length) = (epsilon.powf(1.5) / (384.0 * sigma.sqrt()), (2.0 / sigma).sqrt());
    for (share, passes) in [(1.001, true), (0.999, false)] {
        let minimizer =
            Minimizer::new().method(LazyCubic::new()).tolerance(epsilon).max_iterations(1);
        let step = steps(minimizer, falling(share * asked, length), 0.0)[1];
        assert_close(step.step_length, length, 1e-12);
        assert_eq!(step.accepted, passes);
    }
}

#[test]
fn a_lazy_tensor_step_halts_just_below_the_gain_of_43() {
    for (p, factorial) in [(2, 2.0), (3, 6.0)] {
        let (order, epsilon) = (f64::from(p), 0.5f64);
        let sigma = 11.0 * (order + 1.0);
        let asked = epsilon.powf(1.0 + 1.0 / order)
            / (64.0 * (3.0 * sigma).powf(1.0 / order) * factorial * (order + 1.0));
        let length = (factorial / sigma).powf(1.0 / order);
        for (share, passes) in [(1.001, true), (0.999, false)] {
            let minimizer =
                Minimizer::new().method(LazyTensor::new(p as usize).reuse(1)).tolerance(epsilon);
            let step = steps(minimizer.max_iterations(1), falling(share * asked, length), 0.0)[1];
            assert_close(step.step_length, length, 1e-9);
            assert_eq!(step.accepted, passes, "{p}");
        }
    }
}

/// On x³/6 − x a forward difference errs by h/2, which is all that the lemmas allow with L = 1.
#[test]
fn the_first_difference_has_the_published_length_and_error() {
    let (epsilon, cubic, tensor) = (0.5f64, 2736f64.cbrt(), 33.0f64);
    // (55) of the cubic paper, and (49) of the tensor paper.
    let by_55 = (cubic.powf(1.5) * epsilon.powf(1.5) / 8208.0).cbrt();
    let by_49 =
        4.0 * (epsilon.powf(1.5) / (128.0 * 3f64.sqrt() * tensor.powf(1.5) * 24.0 * 24.0)).cbrt();
    let methods: [Method; 2] = [LazyCubic::new().into(), LazyTensor::new(2).reuse(1).into()];
    for ((method, h), sigma) in methods.into_iter().zip([by_55, by_49]).zip([cubic, tensor]) {
        let mut f = limited(1, |x| x[0].powi(3) / 6.0 - x[0]);
        let step = steps(
            Minimizer::new().method(method).tolerance(epsilon).max_iterations(1),
            &mut f,
            0.0,
        )[1];
        assert_close(
            f.log.borrow().iter().map(|call| call.x[0]).find(|&x| x != 0.0).unwrap(),
            h,
            1e-12,
        );
        // The model's slope is −1 + (h/2)·s + (σ/2)·s².
        assert_close(
            step.step_length,
            ((0.25 * h * h + 2.0 * sigma).sqrt() - 0.5 * h) / sigma,
            1e-9,
        );
    }
}

/// On x⁴/24 − x from 0, the error of the cubic polynomial is L·s⁴/4! with L = 1, so ρ = 1 − 1/(4σ).
#[test]
fn sigma_falls_stays_or_rises_just_where_rho_crosses_its_thresholds() {
    for (sigma, factor) in
        [(2.501, 0.25), (2.499, 1.0), (0.2779, 1.0), (0.2777, 3.0), (0.2501, 3.0), (0.2499, 10.0)]
    {
        let method = Arp::new(3).optimality(1).regularization(sigma).inner_accuracy(1e-10);
        let minimizer = Minimizer::new().method(method).tolerance(1e-9).max_iterations(2);
        let steps = steps(minimizer, Function::automatic(|x| x[0].powi(4) / 24.0 - x[0]), 0.0);
        assert_close(steps[2].regularization, factor * sigma, 1e-12);
    }
}

/// (k + β)! of the sharp paper.
fn rising(k: usize, beta: f64) -> f64 {
    (1..=k).map(|l| l as f64 + beta).product()
}

#[test]
fn slow_functions_meet_lemma_3_1_with_equality_and_have_the_order_of_theorem_3_4() {
    for (p, q, beta) in [(1, 1, 0.5), (2, 1, 0.25), (2, 2, 0.5), (3, 2, 0.75), (2, 1, 1.0)] {
        let (sigma, exponent) = (rising(p - 1, beta), (p as f64 + beta) / ((p - q) as f64 + beta));
        let method =
            Arp::new(p).optimality(q).holder(beta).regularization(sigma).min_regularization(sigma);
        let bounds = [100.5f64, 1000.5].map(|count| {
            let epsilon = count.powf(-1.0 / exponent);
            let f = SlowFunction::holder(p, q, beta, epsilon).unwrap();
            let steps = steps(Minimizer::new().method(method).tolerance(epsilon), f, 0.0);
            assert_eq!(steps.len() - 1, count.ceil() as usize, "{p} {q} {beta}");
            for pair in steps.windows(2) {
                // The polynomial falls by (p + β)/q times the term of (3.1), and f by that less the term.
                let term = sigma / rising(p, beta) * pair[1].step_length.powf(p as f64 + beta);
                assert_close(
                    pair[0].value - pair[1].value,
                    ((p as f64 + beta) / q as f64 - 1.0) * term,
                    1e-6,
                );
            }
            method.iteration_bound(1e3, 1.0, epsilon).unwrap()
        });
        assert_close(bounds[1] / bounds[0], 1000.5 / 100.5, 1e-4);
    }
}

#[test]
fn the_bounds_of_both_theorems_are_those_worked_by_hand() {
    let (method, per_success) =
        (Arp::new(2).min_regularization(1.0).thresholds(0.5, 0.5), 1.0 + 4f64.ln() / 3f64.ln());
    // Concise: σ_max = 10·3/(2·½) = 30, and κ = 6·(1 + 0.1 + 60)³.
    let concise = (12.0 * 61.1f64.powi(3)).floor() * per_success + 30f64.ln() / 3f64.ln() + 1.0;
    assert_close(method.iteration_bound(1.0, 2.0, 1.0).unwrap(), concise, 1e-12);
    // Sharp: σ_max = 10/½ = 20, and κ = (3!/½)·(21.1/2!)^(3/2).
    let sharp =
        (12.0 * 10.55f64.powf(1.5) * 2.0 * 8.0 + 1.0) * per_success + 20f64.ln() / 3f64.ln();
    assert_eq!(method.optimality(1).iteration_bound(1.0, 2.0, 0.25).unwrap(), sharp.ceil());
    assert!(method.practical(true).iteration_bound(1.0, 1.0, 0.1).is_err());
    assert!(method.iteration_bound(f64::NAN, 1.0, 0.1).is_err());
}

/// With q = 1 and f = −εx − Lx²/2, the fall at the radius r is 2εr, which is all that (2.15) allows where r = δ.
#[test]
fn nothing_is_much_lower_within_the_radius_of_theorem_2_2() {
    let epsilon = 0.01;
    for (constant, expected) in [(0.02, 1.0), (0.08, 0.25), (0.001, 1.0)] {
        let f = move |x: &[Var]| -epsilon * x[0] - 0.5 * constant * x[0] * x[0];
        let minimizer = Minimizer::new().method(Arp::new(1).optimality(1)).tolerance(epsilon);
        let optimality =
            minimizer.minimize(Function::automatic(f), &[0.0]).unwrap().optimality.unwrap();
        let radius = optimality.radius(constant, 1.0).unwrap();
        assert_close(radius, expected, 1e-12);
        assert!(-value(f, &[radius]) <= 2.0 * epsilon * radius * (1.0 + 1e-12));
        assert!(optimality.radius(-1.0, 1.0).is_err() && optimality.radius(1.0, 0.0).is_err());
    }
}
