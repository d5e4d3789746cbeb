//! The lazy methods against the inequalities of their papers.

use crate::support::*;
use jetmin::*;
use jetmin_problems::Mgh;

/// Every derivative of this, from the second on, has a Lipschitz constant of at most `LIPSCHITZ`:
/// 1 from the cosines, and ½(√2)ᵖ⁺¹ ≤ 2 from the sine, for p up to 3.
fn wavy(x: &[Var]) -> Var {
    x.iter().map(|x| x.cos() + 0.05 * x * x).sum::<Var>() + 0.5 * (x[0] + x[1]).sin()
}

const LIPSCHITZ: f64 = 3.0;
const START: [f64; 3] = [0.3, -6.0, 9.0];

fn history(
    method: impl Into<Method>,
    order: usize,
    f: fn(&[Var]) -> Var,
    epsilon: f64,
) -> Vec<Iteration> {
    let mut history = History::new();
    let report = Minimizer::new()
        .method(method)
        .tolerance(epsilon)
        .minimize_observed(limited(order, f), &START, &mut history)
        .unwrap();
    assert_eq!(report.status, Status::Converged);
    assert!(norm(&gradient(Function::automatic(f), &report.x)) <= epsilon);
    history.iterations
}

#[test]
fn every_order_converges_without_its_top_derivative() {
    for p in 1..=4 {
        let steps = history(LazyTensor::new(p), p - 1, wavy, 1e-6);
        assert!(steps.last().unwrap().value < steps[0].value - 1.0);
    }
    for p in [2, 3] {
        for mgh in [Mgh::Rosenbrock, Mgh::Beale, Mgh::Wood] {
            let problem = mgh.problem();
            let report = Minimizer::new()
                .method(LazyTensor::new(p))
                .minimize(limit(p - 1, problem.function()), &problem.start);
            assert_value(&report.unwrap(), 0.0, 1e-12, (p, mgh));
        }
    }
}

#[test]
fn cubic_steps_make_the_progress_of_theorem_1() {
    let (m, n, epsilon) = (3, 3f64, 1e-5);
    let steps = history(LazyCubic::new().reuse(m).lipschitz(LIPSCHITZ), 1, wavy, epsilon);
    // (54), and with τ₀ ≥ L no step halts (Lemma 7), so τ never changes.
    let sigma = 2736f64.cbrt() * LIPSCHITZ * m as f64;
    let h =
        (sigma.powf(1.5) * epsilon.powf(1.5) / (8208.0 * n.powf(1.5) * LIPSCHITZ.powi(3))).cbrt();
    let mut drift = 0.0;
    for (t, pair) in steps.windows(2).enumerate() {
        let (before, after) = (pair[0], pair[1]);
        assert!(after.accepted && (after.regularization / sigma - 1.0).abs() < 1e-14);
        drift = if t % m == 0 { 0.0 } else { drift + before.step_length };
        let errors = (0.5 * n.sqrt() * LIPSCHITZ * h).powi(3) + (LIPSCHITZ * drift).powi(3);
        let bound = after.gradient_norm.powf(1.5) / (192.0 * sigma.sqrt())
            + sigma / 48.0 * after.step_length.powi(3)
            - 171.0 / sigma.powi(2) * errors;
        assert!(before.value - after.value >= bound - 1e-15, "step {t}");
        // A Hessian takes n gradients, and a step one point.
        assert_eq!(after.calls.points - before.calls.points, if t % m == 0 { 4 } else { 1 });
    }
    assert!(steps.len() > 20);
}

#[test]
fn zeroth_order_steps_make_the_progress_of_lemma_11() {
    let (m, epsilon) = (3, 1e-3);
    let steps = history(LazyCubic::new().reuse(m).lipschitz(LIPSCHITZ), 0, wavy, epsilon);
    for (t, step) in steps.iter().enumerate().skip(1) {
        let first = (t - 1) / m * m;
        let promised =
            epsilon.powf(1.5) / (384.0 * step.regularization.sqrt()) * (t - first) as f64;
        assert!(step.accepted && steps[first].value - step.value >= promised);
        // n(n + 3)/2 values for a Hessian, 2n for a gradient, and one for the step.
        assert_eq!(
            step.calls.values - steps[t - 1].calls.values,
            if t - 1 == first { 16 } else { 7 }
        );
    }
}

#[test]
fn tensor_steps_make_the_progress_of_theorem_2_7() {
    for p in [2usize, 3] {
        let (m, epsilon, order) = (4, 1e-6f64, p as f64);
        let steps =
            history(LazyTensor::new(p).reuse(m).lipschitz(1e3 * LIPSCHITZ), p - 1, wavy, epsilon);
        let safe = 11.0 * (order + 1.0) * LIPSCHITZ * m as f64;
        let covered: Vec<_> =
            steps[1..].iter().take_while(|step| step.regularization >= safe).collect();
        // While σ ≥ 11(p + 1)Lm, no series halts, and so L halves after each (52).
        assert_eq!(covered.len(), 10 * m);
        for (t, step) in covered.into_iter().enumerate() {
            assert!(
                step.accepted
                    && (step.regularization * 2f64.powi((t / m) as i32) / (1e3 * safe) - 1.0).abs()
                        < 1e-12
            );
            let each = epsilon.powf(1.0 + 1.0 / order)
                / (64.0
                    * (3.0 * step.regularization).powf(1.0 / order)
                    * (1..=p + 1).product::<usize>() as f64);
            assert!(steps[t / m * m].value - step.value >= each * (t % m + 1) as f64);
        }
    }
}

#[test]
fn the_estimates_of_the_lipschitz_constant_stay_bounded() {
    let largest =
        |steps: Vec<Iteration>| steps.iter().map(|step| step.regularization).fold(0.0, f64::max);
    // Lemma 9 of the cubic paper, and Lemma 3.2 of the tensor paper.
    assert!(
        largest(history(LazyCubic::new().lipschitz(1e-6), 1, wavy, 1e-6))
            <= 2736f64.cbrt() * 2.0 * LIPSCHITZ * 3.0
    );
    assert!(
        largest(history(LazyTensor::new(2).lipschitz(1e-6), 1, wavy, 1e-6))
            <= 33.0 * 2.0 * LIPSCHITZ * 4.0
    );
}

#[test]
fn the_first_order_method_is_locally_superlinear() {
    let convex =
        |x: &[Var]| x.iter().map(|x| (0.3 * x).exp() + x * x).sum::<Var>() + (x[0] - x[1]).powi(2);
    for m in [1, 2] {
        let steps = history(LazyCubic::new().reuse(m), 1, convex, 1e-13);
        let norms: Vec<f64> = steps
            .iter()
            .step_by(m)
            .map(|step| step.gradient_norm)
            .filter(|g| (1e-13..0.05).contains(g))
            .collect();
        // (101): each series raises the gradient to the power m + 1, up to a constant.
        assert!(norms.len() >= 2, "{norms:?}");
        assert!(
            norms.windows(2).all(|g| g[1] <= (5.0 * g[0]).powi(m as i32 + 1) + 1e-6 * g[0]),
            "{norms:?}"
        );
    }
}

#[test]
fn a_second_order_run_ends_only_where_51_holds() {
    let saddle = |x: &[Var]| x[0].powi(2) - x[1].powi(2) + x[1].powi(4) / 4.0;
    for order in [0, 1] {
        for x0 in [[0.0, 0.0], [1.0, 0.0]] {
            let report = way(LazyCubic::new().second_order(true), order).run(saddle, &x0);
            assert_value(&report, -1.0, 1e-10, order);
            assert_eq!(report.curvature, Curvature::Checked);
        }
    }
}

#[test]
fn a_step_that_cannot_move_is_no_success() {
    let report = way(LazyTensor::new(2).lipschitz(1e100), 1).run(wavy, &START);
    assert_eq!((report.status, report.iterations), (Status::RoundingLimit, 0));
}

#[test]
fn matrix_free_steps_fit_where_a_hessian_does_not() {
    let f = |x: &[Var]| x.iter().map(|x| (x - 1.0).cosh()).sum::<Var>();
    let run = |method: LazyCubic| {
        Minimizer::new()
            .method(method.reuse(5))
            .memory_limit(4 << 20)
            .minimize(limited(1, f), &[0.5; 2000])
    };
    assert_solved(&run(LazyCubic::new().matrix_free(true)).unwrap(), &[1.0; 2000], 1e-7, ());
    assert!(run(LazyCubic::new()).is_err());
}

#[test]
fn the_universal_method_needs_no_guess_at_the_smoothness() {
    for exponent in [0.25, 0.5, 1.0] {
        let problem = jetmin_problems::degenerate::holder(2, exponent, 3);
        let [universal, published] = [true, false].map(|universal| {
            let minimizer = Minimizer::new()
                .method(LazyCubic::new().lipschitz(1e6).universal(universal))
                .tolerance(1e-6);
            minimizer
                .max_evaluations(500)
                .minimize(limit(1, problem.function()), &problem.start)
                .unwrap()
        });
        assert_value(&universal, 0.0, 1e-8, exponent);
        assert_eq!(published.status, Status::EvaluationLimit);
    }
}

#[test]
fn secant_updates_save_evaluations() {
    for p in [2, 3] {
        let cost = |mgh: Mgh, secant| {
            let method = LazyTensor::new(p).secant(secant);
            let minimizer = Minimizer::new().method(method).tolerance(1e-6).max_evaluations(3000);
            let problem = mgh.problem();
            let report =
                minimizer.minimize(limit(p - 1, problem.function()), &problem.start).unwrap();
            (report.status == Status::Converged).then_some(report.calls.points as f64)
        };
        let logs: Vec<f64> = Mgh::ALL
            .into_iter()
            .filter_map(|mgh| {
                let published = cost(mgh, false)?;
                Some((cost(mgh, true)? / published).ln())
            })
            .collect();
        let ratio = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
        assert!(logs.len() >= 20 && ratio < 0.6, "{p}: {ratio} over {}", logs.len());
    }
}

#[test]
fn differences_that_follow_the_noise_get_through_it() {
    use rand::{RngExt, SeedableRng};
    let bowl = |x: &[f64]| 1.0 + (x[0] - 1.0).powi(2) + 3.0 * (x[1] + x[0]).powi(2);
    let [following, published] = [true, false].map(|follows| {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(3);
        let f = Function::new(|x| bowl(x) * (1.0 + random.random_range(-1e-4..1e-4)));
        Minimizer::new()
            .method(LazyCubic::new().follow_noise(follows))
            .max_evaluations(3000)
            .minimize(f, &[3.0, 2.0])
            .unwrap()
    });
    assert!(bowl(&following.x) < 1.001 && bowl(&published.x) > 1.1, "{following}\n{published}");
}
