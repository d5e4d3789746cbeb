//! Searches from several starts.

use crate::support::*;
use jetmin::*;
use std::cell::Cell;

/// Himmelblau's function has four zeros. The third residual makes (3, 2) the lowest.
fn residuals(x: &[Var], r: &mut [Var]) {
    r[0] = x[0] * x[0] + x[1] - 11.0;
    r[1] = x[0] + x[1] * x[1] - 7.0;
    r[2] = 0.01 * (x[0] - 3.0) + 0.02 * (x[1] - 2.0);
}

const ZEROS: [[f64; 2]; 4] = [[3.0, 2.0], [-2.805, 3.131], [3.584, -1.848], [-3.779, -3.283]];
const START: [f64; 2] = [-3.0, -3.0];

fn himmelblau(x: &[Var]) -> Var {
    let mut r = [Var::from(0.0); 3];
    residuals(x, &mut r);
    r.iter().map(|r| r.powi(2)).sum()
}

fn boxed() -> Minimizer {
    Minimizer::new().bounds(&[-5.0; 2], &[5.0; 2])
}

#[track_caller]
fn assert_all_found(report: &Report) {
    assert_solved(report, &ZEROS[0], 1e-5, "the lowest");
    assert_eq!(report.minima.len(), 4, "{report}");
    for (minimum, zero) in report.minima.iter().zip(ZEROS) {
        assert_close(&minimum.x, &zero, 1e-3);
    }
    assert_eq!(report.minima.iter().map(|minimum| minimum.count).sum::<usize>(), 20);
}

#[test]
fn every_kind_of_function_finds_each_minimum_once() {
    let search = || boxed().starts(20);
    for order in 0..=2 {
        assert_all_found(&search().minimize(limited(order, himmelblau), &START).unwrap());
    }
    let alone = Function::residuals(3, |x, out| plain_rows(residuals, x, out));
    assert_all_found(&search().minimize(alone, &START).unwrap());
    assert_all_found(
        &search().minimize(Function::automatic_residuals(3, residuals), &START).unwrap(),
    );
    let simulation = Function::simulation(&[-100.0], &[100.0], |x, c| {
        c[0] = x[0] * x[1];
        value(himmelblau, x)
    });
    assert_close(&search().minimize(simulation, &START).unwrap().x, &ZEROS[0], 1e-3);
}

#[test]
fn a_search_begins_as_a_single_run_and_costs_less_than_its_starts() {
    let (mut one, mut many) = (limited(1, himmelblau), limited(1, himmelblau));
    boxed().minimize(&mut one, &START).unwrap();
    let report = boxed().starts(40).minimize(&mut many, &START).unwrap();
    assert!(one.log.borrow().iter().zip(&*many.log.borrow()).all(|(a, b)| a.x == b.x));
    let grid = (0..40).map(|i| [f64::from(i % 8) * 1.2 - 4.2, f64::from(i / 8) * 2.0 - 4.0]);
    let separate = grid.map(|x| boxed().minimize(limited(1, himmelblau), &x).unwrap().calls.points);
    assert!(3 * report.calls.points < 2 * separate.sum::<usize>(), "{report}");
}

#[test]
fn a_start_with_no_value_is_counted_and_skipped() {
    let f = Function::new(|x| if x[0] < 0.0 { f64::NAN } else { value(himmelblau, x) });
    let report = boxed().starts(17).minimize(f, &START).unwrap();
    assert_solved(&report, &ZEROS[0], 1e-5, "the lowest");
    // The user's start, and half of the others.
    assert_eq!(report.starts.unwrap().failed, 9);
    assert!(boxed().starts(5).minimize(Function::new(|_| f64::NAN), &START).is_err());
    let message = boxed().starts(0).minimize(Function::automatic(himmelblau), &START).unwrap_err();
    assert!(message.to_string().contains("starts"));
}

#[test]
fn a_seed_repeats_and_a_checkpoint_resumes_the_whole_search() {
    let calls = Cell::new(0);
    let run = |minimizer: Minimizer| {
        let f = Function::new(|x| {
            calls.set(calls.get() + 1);
            value(himmelblau, x)
        });
        minimizer.starts(8).minimize(f, &START).unwrap()
    };
    let (whole, other) = (run(boxed().seed(1)), run(boxed().seed(2)));
    assert_ne!(whole.calls, other.calls);
    let (folder, half) = (tempfile::tempdir().unwrap(), whole.calls.points / 2);
    let saved = || boxed().seed(1).checkpoint(folder.path().join("search"));
    calls.set(0);
    let cut = run(saved().max_evaluations(half));
    assert_eq!((cut.status, calls.get()), (Status::EvaluationLimit, half));
    let resumed = run(saved());
    assert_eq!((resumed.minima, calls.get()), (whole.minima, whole.calls.values));
}
