//! Values alone: the choice of model, and noise that nobody mentions.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};

const START: [f64; 3] = [4.0, -3.0, 2.5];

/// Its minimiser is (1, 2, 3), with the value 5.
fn bowl(x: &[f64]) -> f64 {
    let [a, b, c] = [x[0] - 1.0, x[1] - 2.0, x[2] - 3.0];
    4.0 + (1.0 + a * a).sqrt() + a * a + a * b + 3.0 * b * b - b * c + c * c
}

#[test]
fn each_kind_of_noise_is_found_and_reported() {
    type Noisy = fn(&[f64], f64) -> f64;
    let kinds: [(&str, Noisy); 4] = [
        ("random", |x, draw| bowl(x) + 1e-3 * draw),
        ("shrinking", |x, draw| bowl(x) * (1.0 + 2e-4 * draw)),
        ("rounded", |x, _| (bowl(x) * 300.0).round() / 300.0),
        ("rough", |x, _| bowl(x) + 1.4e-3 * (1e9 * (x[0] + 1.3 * x[1] + 1.7 * x[2]).powi(2)).sin()),
    ];
    for (kind, f) in kinds {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(3);
        let function = Function::new(|x| f(x, random.random_range(-1.7..1.7)));
        let report = Minimizer::new().minimize(function, &START).unwrap();
        assert!(
            report.status == Status::RoundingLimit && report.calls.points < 300,
            "{kind}\n{report}"
        );
        assert!(
            report.noise.is_some_and(|noise| (1e-4..1e-2).contains(&noise)),
            "{kind}\n{report}"
        );
        assert!(
            bowl(&report.x) - 5.0 < 3e-3 && report.to_string().contains("noise"),
            "{kind}\n{report}"
        );
    }
}

#[test]
fn the_answer_is_nearer_than_the_luckiest_draw() {
    let (mut chosen, mut luckiest) = (0.0, 0.0);
    for seed in 0..20 {
        let (mut random, mut lowest) =
            (rand_chacha::ChaCha8Rng::seed_from_u64(seed), (f64::INFINITY, 0.0));
        let f = Function::new(|x| {
            let seen = bowl(x) + random.random_range(-0.02..0.02);
            lowest = if seen < lowest.0 { (seen, bowl(x)) } else { lowest };
            seen
        });
        chosen += bowl(&Minimizer::new().minimize(f, &START).unwrap().x) - 5.0;
        luckiest += lowest.1 - 5.0;
    }
    assert!(chosen < luckiest, "{chosen} {luckiest}");
}

#[test]
fn a_start_that_is_zero_but_for_rounding_moves_in_spite_of_noise() {
    for seed in 0..10 {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let f = Function::new(|x| bowl(x) + random.random_range(-1e-3..1e-3));
        let report = Minimizer::new().minimize(f, &[4.0, 1e-16, 2.5]).unwrap();
        assert!(bowl(&report.x) - 5.0 < 5e-3, "{report}");
    }
}

#[test]
fn noisy_runs_keep_to_the_bounds() {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let f = Function::new(|x| {
        assert!((2.0..=5.0).contains(&x[0]) && x[1] <= 0.0 && x[2] == 2.5, "{x:?}");
        bowl(x) + random.random_range(-1e-3..1e-3)
    });
    let report =
        Minimizer::new().bounds(&[2.0, -9.0, 2.5], &[5.0, 0.0, 2.5]).minimize(f, &START).unwrap();
    assert!(bowl(&report.x) - bowl(&[2.0, 0.0, 2.5]) < 5e-3, "{report}");
}

#[test]
fn differences_serve_many_variables_and_those_who_ask() {
    let f = |x: &[f64]| x.iter().map(|x| (x - 1.0).cosh()).sum();
    let chosen = |minimizer: Minimizer, f: Function, n: usize| {
        let report = minimizer.minimize(f, &vec![3.0; n]).unwrap();
        assert_solved(&report, &vec![1.0; n], 1e-5, n);
        report.strategy.unwrap()
    };
    let new = Minimizer::new;
    assert_eq!(chosen(new(), Function::new(f), 4), Strategy::Interpolation);
    assert_eq!(chosen(new(), Function::new(f), 40), Strategy::Interpolation);
    assert_eq!(chosen(new(), Function::new(f), 201), Strategy::Values);
    assert_eq!(chosen(new(), Function::parallel(f), 4), Strategy::Interpolation);
    assert_eq!(chosen(new().strategy(Strategy::Values), Function::new(f), 4), Strategy::Values);
    assert_eq!(
        chosen(new().strategy(Strategy::Interpolation), Function::parallel(f), 20),
        Strategy::Interpolation
    );
}
