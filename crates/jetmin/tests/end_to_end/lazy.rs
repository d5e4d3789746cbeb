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
