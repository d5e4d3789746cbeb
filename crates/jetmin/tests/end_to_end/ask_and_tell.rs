//! A run that hands out its points, and rounds of several.

use crate::support::*;
use jetmin::*;
use std::cell::RefCell;

const START: [f64; 3] = [-1.2, 1.0, 0.5];

fn terms(x: &[Var], out: &mut [Var]) {
    out.copy_from_slice(&[
        (x[0] - 1.0).cosh() + (x[1] - x[0] * x[0]).powi(2) + x[2] * x[2],
        x[0] + x[1] + x[2],
        x[1] - 3.0,
        x[2].sin(),
    ]);
}

/// The first `count` terms, and then their gradients if they are wanted.
fn numbers(x: &[f64], count: usize, has_derivatives: bool) -> Vec<f64> {
    let (mut own, mut slopes) = ([0.0; 4], [0.0; 12]);
    plain_rows(terms, x, &mut own);
    Oracle::jacobian(&mut Function::automatic_residuals(4, terms), x, &mut slopes).unwrap();
    [&own[..count], &slopes[..3 * count * usize::from(has_derivatives)]].concat()
}

/// Returns the number of rounds.
fn drive(
    solver: &mut Solver,
    is_reversed: bool,
    mut evaluate: impl FnMut(&[f64]) -> Vec<f64>,
) -> usize {
    let mut rounds = 0;
    while solver.report().is_none() {
        let mut trials = solver.ask();
        trials.sort_by_key(|trial| if is_reversed { !trial.id } else { trial.id });
        trials.iter().for_each(|trial| solver.tell(trial.id, &evaluate(&trial.x)).unwrap());
        rounds += 1;
    }
    rounds
}

#[test]
fn one_at_a_time_it_asks_for_the_points_that_minimize_does() {
    for (count, has_derivatives) in
        [1, 2, 4].into_iter().flat_map(|count| [(count, false), (count, true)])
    {
        let seen = RefCell::new(Vec::new());
        let own = |x: &[f64]| {
            seen.borrow_mut().push(x.to_vec());
            numbers(x, count, false)
        };
        let slopes = |from: usize| {
            let seen = &seen;
            move |x: &[f64], out: &mut [f64]| {
                if !seen.borrow().iter().any(|old| old == x) {
                    seen.borrow_mut().push(x.to_vec());
                }
                out.copy_from_slice(&numbers(x, count, true)[count + from..][..out.len()])
            }
        };
        let simulate = |x: &[f64], c: &mut [f64]| {
            let own = own(x);
            c[0] = own[1];
            own[0]
        };
        let (mut function, mut outputs) = match count {
            1 => (Function::new(|x| own(x)[0]), Outputs::value()),
            2 => (
                Function::simulation(&[1.0], &[1.0], simulate),
                Outputs::simulation(&[1.0], &[1.0]),
            ),
            _ => (
                Function::residuals(4, |x, r| r.copy_from_slice(&own(x))),
                Outputs::residuals(4, None),
            ),
        };
        if has_derivatives {
            outputs = outputs.with_derivatives();
            function = match count {
                1 => function.gradient(slopes(0)),
                2 => function.gradient(slopes(0)).jacobian(slopes(3)),
                _ => function.jacobian(slopes(0)),
            };
        }
        let (report, mut asked) =
            (Minimizer::new().minimize(function, &START).unwrap(), Vec::new());
        let mut solver = Minimizer::new().solver(outputs, &START).unwrap();
        drive(&mut solver, false, |x| {
            asked.push(x.to_vec());
            numbers(x, count, has_derivatives)
        });
        assert_eq!((report.status, solver.report()), (Status::Converged, Some(&report)));
        assert_eq!(asked, *seen.borrow());
    }
}

#[test]
fn workers_save_rounds_and_the_order_of_answers_changes_nothing() {
    for (outputs, count, most) in
        [(Outputs::value(), 1, 0.4), (Outputs::simulation(&[1.0], &[1.0]), 2, 0.6)]
    {
        let run = |workers, is_reversed| {
            let mut solver =
                Minimizer::new().workers(workers).solver(outputs.clone(), &START).unwrap();
            (
                drive(&mut solver, is_reversed, |x| numbers(x, count, false)),
                solver.report().unwrap().clone(),
            )
        };
        let ((serial, one), (rounds, many)) = (run(1, false), run(8, false));
        assert!(
            many.status == Status::Converged && (many.value - one.value).abs() < 1e-7,
            "{many}"
        );
        assert!((rounds as f64) < most * serial as f64, "{rounds} of {serial}");
        assert_eq!(run(8, true).1, many);
    }
}

#[test]
fn a_solver_that_is_dropped_resumes_with_the_same_trials() {
    let folder = tempfile::tempdir().unwrap();
    let start =
        |minimizer: Minimizer| minimizer.workers(4).solver(Outputs::value(), &START).unwrap();
    let (mut whole, mut awaited, mut told) = (start(Minimizer::new()), None, 0);
    drive(&mut whole, false, |x| numbers(x, 1, false));
    loop {
        let mut solver = start(Minimizer::new().checkpoint(folder.path().join("run")));
        assert!(awaited.is_none_or(|awaited| awaited == solver.ask()));
        let Some(trial) = solver.ask().pop() else {
            return assert_eq!((solver.report(), told), (whole.report(), whole.evaluations()));
        };
        solver.tell(trial.id, &numbers(&trial.x, 1, false)).unwrap();
        assert!(
            solver.report().is_some()
                || solver.best().unwrap().value <= numbers(&trial.x, 1, false)[0]
        );
        (awaited, told) = (Some(solver.ask()), told + 1);
    }
}

#[test]
fn misuse_is_an_error_and_the_run_goes_on() {
    let start = || Minimizer::new().solver(Outputs::residuals(4, None), &START).unwrap();
    let (mut solver, mut failing) = (start(), start());
    let first = solver.ask().remove(0);
    assert!(solver.tell(first.id, &[1.0]).unwrap_err().to_string().contains("is 1, but must be 4"));
    solver.tell(first.id, &numbers(&first.x, 4, false)).unwrap();
    assert_eq!(solver.tell(first.id, &[0.0; 4]), Err(Error::NotAwaited { id: first.id }));
    solver.tell(solver.ask()[0].id, &[f64::NAN]).unwrap();
    drive(&mut solver, false, |x| numbers(x, 4, false));
    assert_eq!(solver.report().unwrap().status, Status::Converged);
    assert!(
        matches!(
            failing.fail(first.id, Failure::retry("no licence")),
            Err(Error::FailedAtStart(_))
        ) && failing.ask().is_empty()
    );
    assert!(Minimizer::new().solver(Outputs::simulation(&[1.0], &[0.0]), &START).is_err());
}
