//! Constraints must not make a run worse: in its answer, in its evaluations, or in the calls of the rows.

use crate::support::*;
use jetmin::*;
use jetmin_problems::Mgh;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A plane or a ball, which lies a little beyond every point of the run that has no constraint.
fn check_idle_row(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let problem =
        Mgh::ALL[random.random_range(0..Mgh::ALL.len() as u32) as usize].problem().perturbed(seed);
    let (order, minimizer) = (seed as usize % 3, Minimizer::new().max_evaluations(1000));
    let mut free = limit(order, problem.function());
    let Ok(alone) = minimizer.minimize(&mut free, &problem.start) else { return false };
    let normal: Vec<f64> = problem.start.iter().map(|_| random.random_range(-1.0..1.0)).collect();
    let is_ball = random.random_bool(0.5);
    let row = move |x: &[f64]| {
        if is_ball { norm(x) } else { x.iter().zip(&normal).map(|(x, a)| x * a).sum() }
    };
    let furthest =
        free.log.borrow().iter().map(|call| row(&call.x)).fold(f64::NEG_INFINITY, f64::max);
    let upper = furthest + 1e-6 * furthest.abs() + 0.3 * norm(&problem.start).max(1.0);
    let idle = Constraint::new(&[f64::NEG_INFINITY], &[upper], move |x, c| c[0] = row(x));
    let report = minimizer
        .constraint(idle)
        .minimize(limit(order, problem.function()), &problem.start)
        .unwrap();
    assert!(
        report.status == alone.status
            && (report.value - alone.value).abs() <= 1e-9 * alone.value.abs(),
        "{alone}\n{report}"
    );
    assert!(5 * report.calls.points <= 6 * alone.calls.points, "{alone}\n{report}");
    true
}

#[test]
fn a_row_that_never_binds_changes_neither_the_answer_nor_the_cost() {
    let (cases, compared) = for_each_seed(90, check_idle_row);
    assert!(10 * compared >= 9 * cases);
}

/// Shares that add up to 1, of which the answer leaves every third at 0. The row is a closure.
fn portfolio(n: usize, order: usize) -> (Report, usize) {
    let share = |i: usize| f64::from(!i.is_multiple_of(3)) * (2.0 + (i as f64).sin());
    let total: f64 = (0..n).map(share).sum();
    let f = |w: &[Var]| {
        let away = |i: usize| w[i] - share(i) / total;
        let own = |i: usize| {
            (2.0 + (i as f64).cos()) * away(i).powi(2) + 0.5 * away(i) * away((i + 1) % n)
        };
        (0..n)
            .map(|i| n as f64 * own(i) + w[i] * if share(i) == 0.0 { 1.5 } else { 1.0 })
            .sum::<Var>()
    };
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&calls);
    let row = Constraint::new(&[1.0], &[1.0], move |w, c| {
        counted.fetch_add(1, Ordering::Relaxed);
        c[0] = w.iter().sum();
    });
    let minimizer = Minimizer::new().bounds(&vec![0.0; n], &vec![1.0; n]).constraint(row);
    let report = minimizer.minimize(limited(order, f), &vec![1.0 / n as f64; n]).unwrap();
    assert!(
        report.status == Status::Converged
            && (report.value - 1.0).abs() < 1e-8
            && report.violation < 1e-12,
        "{report}"
    );
    assert!(
        (0..n).step_by(3).all(|i| report.x[i] == 0.0) && (report.multipliers[0] - 1.0).abs() < 1e-3,
        "{report}"
    );
    (report, calls.load(Ordering::Relaxed))
}

#[test]
fn a_linear_row_is_called_a_few_times_for_each_point() {
    for (n, order) in [(10, 0), (10, 1), (100, 1), (100, 2), (400, 2)] {
        let (report, calls) = portfolio(n, order);
        assert!(calls <= 4 * n + 10 * report.calls.points, "{calls}\n{report}");
    }
}

#[test]
fn a_row_that_is_linear_only_near_the_start_is_still_kept() {
    let f =
        |x: &[Var]| (x[0] - 6.5).powi(2) + x[1..].iter().map(|x| (x - 1.0).powi(2)).sum::<Var>();
    // At x₀ = 5 and the others at 0.7, the multiplier is −0.6, and the row is 9 + 0.7·(n − 1).
    let upper = Constraint::new(&[f64::NEG_INFINITY], &[13.9], |x, c| {
        c[0] = x.iter().sum::<f64>() + (x[0] - 3.0).max(0.0).powi(2)
    });

    for way in defaults() {
        let report = way
            .minimizer()
            .constraint(upper.clone())
            .minimize(limited(way.order, f), &[0.5; 8])
            .unwrap();
        assert!(
            report.status == Status::Converged
                && (report.x[0] - 5.0).abs() < 1e-5
                && report.violation == 0.0,
            "{report}"
        );
    }
}

#[test]
fn only_linear_rows_may_have_over_300_variables() {
    let curved = Constraint::new(&[0.0], &[1.0], |x, c| c[0] = norm(x));
    let flat = Constraint::new(&[0.0], &[1.0], |x, c| c[0] = x[0]);
    for (row, n) in [(curved, 301), (flat, 1001)] {
        let error = Minimizer::new()
            .constraint(row)
            .minimize(Function::new(|_| unreachable!()), &vec![0.5; n])
            .unwrap_err();
        assert!(
            error.to_string().contains("300 variables, or 1000 if all rows are linear"),
            "{error}"
        );
    }
}
