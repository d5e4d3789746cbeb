//! Functions and constraints with kinks and jumps. Each problem is built around a minimiser that is known.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn draw(random: &mut ChaCha8Rng, n: usize) -> Vec<f64> {
    (0..n).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn along(row: &[f64], x: &[Var], from: &[f64]) -> Var {
    (0..x.len()).map(|j| row[j] * (x[j] - from[j])).sum()
}

/// A sum of absolute values, tilted by less than its kinks can hold, and a bowl. Its least value is 10.
fn check_kinks_in_the_function(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let n = [1, 2, 4, 8][seed as usize / 3 % 4];
    let (answer, bowl) = (draw(random, n), f64::from(random.random_bool(0.5)));
    let count = if bowl > 0.0 { n.div_ceil(2) } else { 2 * n };
    let (rows, tilts) =
        ((0..count).map(|_| draw(random, n)).collect::<Vec<_>>(), draw(random, count));
    let terms = |x: &[Var]| -> Vec<Var> {
        let kinked = rows.iter().zip(&tilts).map(|(row, tilt)| {
            let t = along(row, x, &answer);
            t.abs() + 0.8 * tilt * t
        });
        let smooth = (0..n).map(|j| bowl * (x[j] - answer[j]).powi(2));
        kinked.chain(smooth).map(|term| term + 10.0 / (count + n) as f64).collect()
    };
    let (f, minimizer) =
        (|x: &[Var]| terms(x).into_iter().sum::<Var>(), Minimizer::new().max_evaluations(2000 * n));
    let roots = |x: &[Var], out: &mut [Var]| {
        out.iter_mut().zip(terms(x)).for_each(|(out, term)| *out = term.sqrt())
    };
    let start = vec![2.0; n];
    let report = match seed % 3 {
        2 => minimizer
            .minimize(Function::residuals(count + n, |x, out| plain_rows(roots, x, out)), &start),
        order => minimizer.minimize(limited(order as usize, f), &start),
    };
    let report = report.unwrap();
    match report.status {
        Status::Converged => assert!(report.value < 10.0 + 1e-6, "{report}"),
        Status::NotSmooth => assert!(!report.rough.is_empty() && report.value < 10.1, "{report}"),
        Status::RoundingLimit => {}
        _ => panic!("{report}"),
    }
    report.status != Status::RoundingLimit
}

#[test]
fn a_kink_is_named_and_is_never_a_false_minimiser() {
    let (cases, explained) = for_each_seed(120, check_kinks_in_the_function);
    assert!(cases < 100 || 100 * explained >= 85 * cases, "{explained} of {cases}");
}

#[test]
fn the_report_names_the_variables_that_have_a_kink_or_a_jump() {
    for way in defaults() {
        let smooth = |x: &[Var]| 1.0 + (x[0] - 1.0).powi(2) + (x[2] - x[0]).powi(2);
        let jumping = |x: &[Var]| {
            smooth(x)
                + (x[1] - 0.3).powi(2)
                + if x[1].value() < 0.7 { 2.0 - x[1] } else { 0.0.into() }
        };
        let report = way.run(jumping, &[3.0, 2.0, -1.0]);
        assert_eq!(
            (report.status, &report.rough[..]),
            (Status::NotSmooth, &[1][..]),
            "{way:?}\n{report}"
        );
        assert!(
            report.to_string().contains("not smooth  in x[1]\n") && report.calls.points < 2000,
            "{report}"
        );
    }
}

/// A limit on Σ|dᵢ·(x − answer) + offsetᵢ| holds a bowl at the answer, where half of the terms are 0.
fn check_kinks_in_a_row(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let (n, is_oblique) = ([3, 6, 12, 24][seed as usize / 4 % 4], seed % 4 >= 2);
    let n = if is_oblique { n.min(12) } else { n };
    let answer = draw(random, n);
    let row = |i: usize| {
        (0..n).map(|j| f64::from(j == i) - f64::from(is_oblique && j == i + 1)).collect()
    };
    let rows: Vec<Vec<f64>> = (0..n).map(row).collect();
    let offsets: Vec<f64> =
        draw(random, n).iter().enumerate().map(|(i, v)| f64::from(i % 2 == 0) * 0.1 * v).collect();
    let pulls: Vec<f64> = draw(random, n)
        .iter()
        .zip(&offsets)
        .map(|(v, &offset)| if offset == 0.0 { 0.9 * v } else { offset.signum() })
        .collect();
    let weights = draw(random, n);
    let f = |x: &[Var]| {
        let bowl: Var = (0..n).map(|j| (2.0 + weights[j]) * (x[j] - answer[j]).powi(2)).sum();
        1.0 + bowl - (0..n).map(|i| pulls[i] * along(&rows[i], x, &answer)).sum::<Var>()
    };
    let (limit, own) =
        (offsets.iter().map(|offset| offset.abs()).sum(), (rows.clone(), answer.clone(), offsets));
    let sum = move |x: &[Var], c: &mut [Var]| {
        c[0] = (0..n).map(|i| (along(&own.0[i], x, &own.1) + own.2[i]).abs()).sum()
    };
    let constraint = match random.random_bool(0.3) {
        true => Constraint::automatic(&[0.0], &[limit], sum),
        false => {
            Constraint::new(&[f64::NEG_INFINITY], &[limit], move |x, c| plain_rows(&sum, x, c))
        }
    };
    let report = Minimizer::new()
        .constraint(constraint)
        .max_evaluations(5000)
        .minimize(limited(seed as usize % 2, f), &draw(random, n))
        .unwrap();
    assert!(report.status == Status::Converged && (report.value - 1.0).abs() < 1e-6, "{report}");
    assert!(
        report.violation == 0.0
            && report.active == [0]
            && (report.multipliers[0] + 1.0).abs() < 1e-3,
        "{report}"
    );
    true
}

#[test]
fn a_sum_of_absolute_values_in_a_row_is_solved() {
    for_each_seed(16, check_kinks_in_a_row);
}

#[test]
fn a_kink_in_a_curved_row_is_solved_or_named() {
    let row = Constraint::new(&[f64::NEG_INFINITY], &[1.0], |x, c| {
        c[0] = x[0] * x[0] + x[1].abs() + x[2].abs()
    });
    let f = |x: &[Var]| (x[0] - 2.0).powi(2) + (x[1] - 0.2).powi(2) + (x[2] + 0.3).powi(2);
    for order in [0, 1] {
        let report = Minimizer::new()
            .constraint(row.clone())
            .minimize(limited(order, f), &[0.1, 0.3, 0.2])
            .unwrap();
        let is_solved = report.status == Status::Converged && report.value < 1.13 + 1e-5;
        assert!(
            is_solved || report.status == Status::NotSmooth && !report.rough.contains(&0),
            "{report}"
        );
    }
}
