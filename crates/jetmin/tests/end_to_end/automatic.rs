//! Everyday models, written over `Var`.

use crate::support::*;
use jetmin::*;
use jetmin_problems::Mgh;
use std::cell::Cell;

#[test]
fn curves_whose_data_include_zero_are_fitted() {
    let models: [fn(f64, &[Var]) -> Var; 3] = [
        |t, p| (p[0] * t).sqrt() + p[1],
        |t, p| (-(t / p[0]).powf(p[1])).exp(),
        |t, p| Var::from(t).powf(p[1]) / (p[0].powf(p[1]) + Var::from(t).powf(p[1])),
    ];
    let t: Vec<f64> = (0..10).map(f64::from).collect();
    for model in models {
        let y: Vec<f64> = t.iter().map(|&t| value(|p| model(t, p), &[3.0, 0.7])).collect();
        let sum = Function::automatic(|p| {
            t.iter().zip(&y).map(|(&t, y)| (model(t, p) - y).powi(2)).sum()
        });
        for f in [sum, Function::curve(&t, &y, model)] {
            assert_solved(
                &Minimizer::new().minimize(f, &[2.0, 1.0]).unwrap(),
                &[3.0, 0.7],
                1e-6,
                (),
            );
        }
    }
}

#[test]
fn a_logistic_term_far_out_does_not_move_the_answer() {
    let f = Function::automatic(|x| x[0].exp() / (1.0 + x[0].exp()) + (x[0] - 500.0).powi(2));
    assert_solved(&Minimizer::new().minimize(f, &[450.0]).unwrap(), &[500.0], 1e-9, ());
}

#[test]
fn every_run_of_the_closure_is_reported_and_few_are_repeats() {
    let (mut points, mut repeats) = (0, 0);
    for mgh in Mgh::ALL {
        let (problem, runs) = (mgh.problem(), Cell::new(0));
        let f = Function::automatic(|x| {
            runs.set(runs.get() + 1);
            jetmin_problems::Formula::evaluate(&mgh, x)
        });
        let calls = Minimizer::new().minimize(f, &problem.start).unwrap().calls;
        assert_eq!(runs.get(), calls.points + calls.repeats, "{mgh:?}");
        (points, repeats) = (points + calls.points, repeats + calls.repeats);
    }
    assert!(100 * repeats < points, "{repeats} of {points}");
}

#[test]
fn a_long_sum_is_minimised_within_a_small_memory_limit() {
    let data: Vec<f64> = (0..20_000).map(|i| 3.0 + f64::from(i).sin()).collect();
    let misfit =
        |p: &[Var]| data.iter().map(|y| 0.5 * ((y - p[0]) / p[1]).powi(2) + p[1].ln()).sum();
    let report = Minimizer::new()
        .memory_limit(1_000_000)
        .minimize(Function::automatic(misfit), &[2.5, 1.0])
        .unwrap();
    let mean = data.iter().sum::<f64>() / 2e4;
    let deviation = (data.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / 2e4).sqrt();
    assert_solved(&report, &[mean, deviation], 1e-7, ());
    assert!(report.calls.repeats > 0);
}
