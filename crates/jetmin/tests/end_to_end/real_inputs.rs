//! Inputs that users bring: narrow variables far from 0, logarithms on bounds, flats, and valleys with no end.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn bell(t: f64, p: &[Var]) -> Var {
    p[0] * (-0.5 * ((t - p[1]) / p[2]).powi(2)).exp()
}

/// The same peak, with its times moved far from 0, has the same fit and the same errors.
fn check_far_peak(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let times: Vec<f64> = (-20..=20).map(|k| 1.25 * f64::from(k)).collect();
    let data: Vec<f64> = times
        .iter()
        .map(|&t| value(|p| bell(t, p), &[10.0, 1.5, 5.0]) + random.random_range(-0.2..0.2))
        .collect();
    let (centre, offset) =
        (random.random_range(-2.0..4.0), [1e4, 1e6, 1.7e9, -1e11][seed as usize % 4]);
    let rows = |offset: f64, p: &[Var], r: &mut [Var]| {
        (0..41).for_each(|i| r[i] = bell(times[i] + offset, p) - data[i])
    };
    let near = Minimizer::new()
        .minimize(Function::automatic_residuals(41, |p, r| rows(0.0, p, r)), &[8.0, centre, 6.5])
        .unwrap();
    let far = Minimizer::new()
        .minimize(
            Function::residuals(41, |p, r| plain_rows(|p, r| rows(offset, p, r), p, r)),
            &[8.0, centre + offset, 6.5],
        )
        .unwrap();
    assert!(
        far.status == Status::Converged
            && (far.value / near.value - 1.0).abs() < 1e-7
            && far.calls.points < 80,
        "{far}"
    );
    for (far, near) in
        far.fit.unwrap().standard_errors.iter().zip(near.fit.unwrap().standard_errors)
    {
        assert!((far / near - 1.0).abs() < 5e-3, "{far} against {near}");
    }
    true
}

#[test]
fn a_narrow_peak_far_from_zero_has_its_fit_and_its_errors() {
    for_each_seed(12, check_far_peak);
}

/// A free energy or a likelihood, which has no value at 0, and whose answers span seven orders of magnitude.
fn check_logarithms(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let (n, is_energy, has_row) =
        (random.random_range(3..7), random.random_bool(0.5), random.random_bool(0.5));
    let weights: Vec<f64> = (0..n)
        .map(|_| 10f64.powf(random.random_range(if is_energy { -7.0..0.0 } else { -4.0..0.0 })))
        .collect();
    let answer: Vec<f64> =
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect();
    let term = |p: Var, answer: f64| {
        if is_energy { p * (p / answer).ln() - p } else { p - answer * (p / answer).ln() }
    };
    let f = |p: &[Var]| (0..n).map(|i| term(p[i], answer[i])).sum::<Var>();
    let mut minimizer =
        Minimizer::new().bounds(&vec![[0.0, 1e-12][random.random_range(0..2)]; n], &vec![1.0; n]);
    if has_row {
        minimizer =
            minimizer.constraint(Constraint::new(&[1.0], &[1.0], |p, c| c[0] = p.iter().sum()));
    }
    let start: Vec<f64> = (0..n).map(|_| random.random_range(0.05..0.9)).collect();
    let report =
        minimizer.max_evaluations(5000).minimize(limited(seed as usize % 3, f), &start).unwrap();
    assert!(
        report.status != Status::Converged || report.value - value(f, &answer) < 2e-8,
        "{answer:?}\n{report}"
    );
    report.status == Status::Converged
}

#[test]
fn logarithms_on_bounds_are_solved() {
    let (cases, converged) = for_each_seed(120, check_logarithms);
    assert!(cases < 100 || 100 * converged >= 97 * cases, "{converged} of {cases}");
}

#[test]
fn a_step_that_fails_on_a_bound_backs_off_in_that_variable_alone() {
    // The first variable goes to its bound, where it has no value. The second has far to go.
    let f = |x: &[Var]| x[0] * (30.0 + x[0].ln()) + (x[1] - 3.0).powi(2);
    for way in defaults() {
        let mut function = limited(way.order, f);
        let report = way
            .minimizer()
            .bounds(&[0.0, 0.0], &[1.0, 9.0])
            .minimize(&mut function, &[0.5, 1.0])
            .unwrap();
        let failures =
            function.log.borrow().iter().filter(|call| call.order == 0 && call.x[0] == 0.0).count();
        assert!(
            report.status == Status::Converged
                && report.value < 1e-9
                && (1..=4).contains(&failures),
            "{failures}\n{report}"
        );
    }
}

#[test]
fn the_first_point_keeps_off_the_bounds_and_another_is_tried_if_it_fails() {
    let f = |p: &[Var]| -20.0 * p[0].ln() - 30.0 * p[1].ln() - 50.0 * p[2].ln();
    let shares = Minimizer::new().bounds(&[0.0; 3], &[1.0; 3]);
    let summed = shares.clone().constraint(Constraint::linear(&[[1.0; 3]], &[1.0], &[1.0]));
    let on_a_plane = shares.clone().feasible_set(AffineSubspace::new(&[&[1.0; 3]], &[1.0]));
    for (minimizer, start, failures) in [
        (&summed, [0.9, 0.9, 0.1], 0),
        (&on_a_plane, [0.9, 0.9, 0.1], 0),
        (&summed, [2.0, 0.0, -1.0], 1),
    ] {
        let mut function = limited(1, f);
        let report = minimizer.minimize(&mut function, &start).unwrap();
        assert_eq!(
            function.log.borrow().iter().take_while(|call| !call.first.is_finite()).count(),
            failures
        );
        assert!(
            report.status == Status::Converged
                && norm(&[report.x[0] - 0.2, report.x[1] - 0.3]) < 1e-5,
            "{report}"
        );
    }
    assert_eq!(shares.minimize(limited(0, f), &[0.5, -1.0, 0.5]).unwrap().x, [1.0; 3]);
    assert!(matches!(
        shares.minimize(limited(0, f), &[0.5, 0.0, 0.5]),
        Err(Error::NonFiniteValue { .. })
    ));
}

#[test]
fn a_fit_that_begins_on_a_flat_is_solved_or_names_its_parameters() {
    // The second peak starts where there are no data, so only the first has any slope.
    for (start, lost) in
        [([1.0, 1.0, 1.0, 1.0, 2.0, 1.0], 0), ([4.0, 446.0, 2.0, 1.0, 1.0, 1.0], 3)]
    {
        let peaks = |t: f64, p: &[Var]| bell(t, p) + bell(t, &p[3..]);
        let rows = |p: &[Var], r: &mut [Var]| {
            for (r, t) in r.iter_mut().zip((440..461).map(f64::from)) {
                *r = peaks(t, p) - value(|p| peaks(t, p), &[5.0, 445.0, 1.5, 3.0, 455.0, 1.5]);
            }
        };
        let squares = |p: &[Var]| {
            let mut r = [Var::default(); 21];
            rows(p, &mut r);
            r.iter().map(|r| r * r).sum::<Var>()
        };
        let mut reports = defaults().map(|way| way.run(squares, &start)).to_vec();
        reports.push(
            Minimizer::new().minimize(Function::automatic_residuals(21, rows), &start).unwrap(),
        );
        reports.push(
            Minimizer::new()
                .minimize(Function::residuals(21, |p, r| plain_rows(rows, p, r)), &start)
                .unwrap(),
        );
        for report in reports {
            let has_moved = (lost..6).all(|i| report.x[i] != start[i]);
            assert!(
                has_moved || report.status == Status::Plateau && report.idle.contains(&4),
                "{report}"
            );
        }
    }
}

/// The data lie on a line, which this model reaches only as both parameters grow without end.
fn check_endless_valley(seed: u64) -> bool {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let data: Vec<f64> = (1..=10)
        .map(f64::from)
        .map(|t| 2.0 * t + 0.02 * t * t + random.random_range(-0.1..0.1))
        .collect();
    let rows = |p: &[Var], r: &mut [Var]| {
        (0..10).for_each(|i| r[i] = p[0] * (i + 1) as f64 / (p[1] + (i + 1) as f64) - data[i])
    };
    let squares = |p: &[Var]| {
        let mut r = [Var::default(); 10];
        rows(p, &mut r);
        r.iter().map(|r| r * r).sum::<Var>()
    };
    let (start, minimizer) = (
        [random.random_range(5.0..20.0), random.random_range(2.0..8.0)],
        Minimizer::new().max_evaluations(20_000).bounds(&[0.0; 2], &[f64::INFINITY; 2]),
    );
    let report = match seed % 5 {
        3 => minimizer.minimize(Function::automatic_residuals(10, rows), &start),
        4 => minimizer.minimize(Function::residuals(10, |p, r| plain_rows(rows, p, r)), &start),
        order => minimizer.minimize(limited(order as usize, squares), &start),
    };
    let report = report.unwrap();
    assert!(report.status == Status::Plateau && report.idle == [0, 1], "{report}");
    true
}

#[test]
fn a_valley_with_no_end_is_a_plateau() {
    for_each_seed(50, check_endless_valley);
}

/// The first variable is an intercept that the shares ignore.
fn check_flat_direction_with_products(seed: u64) -> bool {
    let design =
        [[1.0, 2.0, 1.0], [1.0, 1.0, 0.0], [1.0, 0.0, 2.0], [1.0, -1.0, 0.0], [1.0, 0.0, -1.0]];
    let f = |x: &[Var]| {
        let sum: Var =
            design.iter().map(|row| (0..3).map(|j| row[j] * x[j]).sum::<Var>().exp()).sum();
        sum.ln() - x[0] - (0.3 + 0.01 * (seed % 20) as f64) * x[1] - 0.5 * x[2]
    };
    let report = Minimizer::new()
        .strategy(Strategy::HessianProducts)
        .minimize(Function::automatic(f), &[0.0; 3])
        .unwrap();
    assert!(
        report.status == Status::Converged && report.calls.points <= 30 && report.x[0].abs() < 3.0,
        "{report}"
    );
    true
}

#[test]
fn hessian_products_send_no_step_along_a_flat() {
    for_each_seed(20, check_flat_direction_with_products);
}
