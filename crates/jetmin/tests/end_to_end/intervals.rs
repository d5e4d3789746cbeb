//! Profile intervals, bands and derived quantities, against closed forms and a simulation.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};

const INF: f64 = f64::INFINITY;
/// The two-sided 95% points of the normal distribution, and of Student's with four degrees of freedom.
const Z: f64 = 1.959_963_985;
const T4: f64 = 2.776_445_105;

fn estimate(f: &mut Function, x0: &[f64]) -> Estimate {
    Estimate::new(&Minimizer::new(), f, x0).unwrap()
}

#[track_caller]
fn assert_limits(found: Interval, [lower, upper]: [f64; 2]) {
    let miss = (found.lower - lower).abs().max((found.upper - upper).abs());
    assert!(miss <= 1e-3 * (upper - lower), "{found:?} is not {lower} to {upper}");
    assert_eq!([found.lower_end, found.upper_end], [End::Level; 2]);
}

#[test]
fn a_line_gets_the_textbook_intervals_with_and_without_sigma() {
    let (best, errors, sum) = regression();
    let plain = || Function::residuals(6, |x, out| plain_rows(line, x, out));
    for (mut f, reach) in [(plain(), T4 * (sum / 4.0).sqrt()), (plain().sigma(&[0.3; 6]), Z * 0.3)]
    {
        let mut estimate = estimate(&mut f, &[0.0, 1.0]);
        for i in 0..2 {
            let found = estimate.interval(&mut f, i, 0.95).unwrap();
            assert_limits(found, [-1.0, 1.0].map(|side| best[i] + side * reach * errors[i]));
        }
    }
}

#[test]
fn a_line_gets_the_textbook_bands_and_derived_errors() {
    let (best, _, sum) = regression();
    let estimate = estimate(&mut Function::automatic_residuals(6, line), &[0.0, 1.0]);
    let (grid, scatter) = ([-3.0, 2.5, 20.0], (sum / 4.0).sqrt());
    let model = |p: &[f64], out: &mut [f64]| (0..3).for_each(|i| out[i] = p[0] + p[1] * grid[i]);
    let leverage = |t: f64| 1.0 / 6.0 + (t - 2.5).powi(2) / 17.5;
    let bands = [estimate.band(3, model, 0.95), estimate.prediction_band(&[1.0; 3], model, 0.95)];
    for (band, own) in bands.map(Result::unwrap).iter().zip([0.0, 1.0]) {
        let edge = |side: f64| {
            grid.map(|t| best[0] + best[1] * t + side * T4 * scatter * (own + leverage(t)).sqrt())
        };
        assert_close(&band.lower, &edge(-1.0), 1e-6);
        assert_close(&band.upper, &edge(1.0), 1e-6);
    }
    let (square, at_20) =
        (estimate.derived(|p| (p[0] + 20.0 * p[1]).powi(2)).unwrap(), best[0] + 20.0 * best[1]);
    let expected = [at_20 * at_20, 2.0 * at_20 * scatter * leverage(20.0).sqrt()];
    assert_close(&[square.value, square.error], &expected, 1e-5);
}

#[test]
fn the_width_of_a_normal_sample_gets_its_lopsided_interval() {
    let nll = |p: &[f64]| Y.iter().map(|y| p[1].ln() + 0.5 * ((y - p[0]) / p[1]).powi(2)).sum();
    let mut f = Function::new(nll);
    let mut estimate = estimate(&mut f, &[1.0, 1.0]);
    let variance = Y.iter().map(|y| (y - 6.0).powi(2)).sum::<f64>() / 6.0;
    let reach = (variance * (Z * Z / 6.0).exp_m1()).sqrt();
    assert_limits(estimate.interval(&mut f, 0, 0.95).unwrap(), [6.0 - reach, 6.0 + reach]);
    let width = estimate.interval(&mut f, 1, 0.95).unwrap();
    let rise = |s: f64| 6.0 * ((s * s / variance).ln() + variance / (s * s) - 1.0);
    assert_close(&[rise(width.lower), rise(width.upper)], &[Z * Z; 2], 5e-3);
    assert!(width.upper - variance.sqrt() > 2.0 * (variance.sqrt() - width.lower));
}

#[test]
fn each_side_says_what_ended_it() {
    // The rise is (1 − 10/e^x)², which never passes 1 on the right.
    let saturating = |x: f64| 1.0 - 10.0 * (-x).exp();
    let side = |minimizer: Minimizer, edge: f64| {
        let residual =
            |p: &[f64], r: &mut [f64]| r[0] = if p[0] < edge { saturating(p[0]) } else { f64::NAN };
        let mut f = Function::residuals(1, residual).sigma(&[1.0]);
        Estimate::new(&minimizer, &mut f, &[2.0]).unwrap().interval(&mut f, 0, 0.95).unwrap()
    };
    let free = side(Minimizer::new(), INF);
    assert_eq!((free.lower_end, free.upper_end, free.upper), (End::Level, End::Unbounded, INF));
    assert_close(&[saturating(free.lower)], &[-Z], 1e-3);
    let boxed = side(Minimizer::new().bounds(&[0.0], &[4.0]), INF);
    assert_eq!((boxed.upper_end, boxed.upper), (End::Bound, 4.0));
    let failing = side(Minimizer::new(), 4.0);
    assert!(
        failing.upper_end == End::Failure && (3.5..4.0).contains(&failing.upper),
        "{failing:?}"
    );
}

#[test]
fn a_lower_minimum_on_the_profile_is_adopted() {
    let mut f = Function::new(|p| (p[0] * p[0] - 1.0).powi(2) + 0.5 * p[0] + (p[1] - p[0]).powi(2));
    let mut estimate = estimate(&mut f, &[1.0, 1.0]);
    assert!(estimate.values()[0] > 0.0);
    assert!(estimate.interval(&mut f, 0, 0.95).unwrap().found_lower);
    let x = estimate.values()[0];
    assert!(x < -1.0 && (4.0 * x * (x * x - 1.0) + 0.5).abs() < 1e-4);
    assert!(!estimate.interval(&mut f, 0, 0.95).unwrap().found_lower);
}

#[test]
fn intervals_cover_the_truth_of_a_lopsided_fit_as_often_as_they_say() {
    const RUNS: usize = 2000;
    let (mut random, truth) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), [2.0, 4.0]);
    let doses = [0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0];
    let (mut covered, mut by_errors) = (0, 0);
    for _ in 0..RUNS {
        let mut normal = || (0..12).map(|_| random.random::<f64>()).sum::<f64>() - 6.0;
        let y = doses.map(|dose| truth[0] * dose / (truth[1] + dose) + 0.15 * normal());
        let model = |dose: f64, p: &[Var]| p[0] * dose / (p[1] + dose);
        let mut f = Function::curve(&doses, &y, model);
        let positive = Minimizer::new().bounds(&[0.0; 2], &[1e4; 2]);
        let mut estimate = Estimate::new(&positive, &mut f, &truth).unwrap();
        let found = estimate.interval(&mut f, 1, 0.95).unwrap();
        covered += usize::from((found.lower..=found.upper).contains(&truth[1]));
        let reach = estimate.critical_value(0.95).unwrap() * estimate.errors()[1];
        by_errors += usize::from((estimate.values()[1] - truth[1]).abs() <= reach);
    }
    println!(
        "of {RUNS}, {covered} profile intervals cover the truth, and {by_errors} symmetric ones"
    );
    assert!((93 * RUNS..=97 * RUNS).contains(&(100 * covered)) && 100 * by_errors < 93 * RUNS);
}

#[test]
fn bad_input_is_named() {
    let mut f = Function::automatic_residuals(6, line);
    let mut estimate = estimate(&mut f, &[0.0, 1.0]);
    for (index, level, word) in
        [(0, 95.0, "level"), (0, 0.0, "level"), (0, f64::NAN, "level"), (2, 0.9, "index")]
    {
        let message = estimate.interval(&mut f, index, level).unwrap_err().to_string();
        assert!(message.contains(word), "{message}");
    }
}
