//! Constraints that cost as much as the function.

use crate::support::*;
use jetmin::*;
use jetmin_problems::constrained;
use std::cell::RefCell;

const INF: f64 = f64::INFINITY;

/// The lightest beam with a stress of at most 1 and a depth of at most twice its width.
fn beam(x: &[f64], c: &mut [f64]) -> f64 {
    c[0] = 6.0 / (x[0] * x[1] * x[1]);
    c[1] = x[1] / x[0];
    x[0] * x[1]
}

fn best_beam() -> [f64; 2] {
    [1.5_f64.cbrt(), 2.0 * 1.5_f64.cbrt()]
}

fn beams<'a>(simulate: impl FnMut(&[f64], &mut [f64]) -> f64 + 'a) -> Function<'a> {
    Function::simulation(&[-INF; 2], &[1.0, 2.0], simulate)
}

fn within() -> Minimizer {
    Minimizer::new().bounds(&[0.1; 2], &[10.0; 2])
}

fn error(report: &Report, truth: &[f64]) -> f64 {
    report.x.iter().zip(truth).map(|(x, truth)| (x - truth).abs()).fold(0.0, f64::max)
}

#[test]
fn the_published_values_are_reached_with_and_without_derivatives() {
    for has_derivatives in [false, true] {
        for problem in constrained::all() {
            let write = |x: &[Var], c: &mut [Var]| c.copy_from_slice(&(problem.rows)(x));
            let count =
                (problem.rows)(&problem.start.iter().map(|&x| x.into()).collect::<Vec<_>>()).len();
            let upper: Vec<f64> =
                (0..count).map(|i| if i < problem.equations { 0.0 } else { INF }).collect();
            let mut function = Function::simulation(&vec![0.0; count], &upper, |x, c| {
                plain_rows(write, x, c);
                value(problem.objective, x)
            });
            if has_derivatives {
                function = function
                    .try_gradient(|x, g| Function::automatic(problem.objective).evaluate(x, 1, g))
                    .try_jacobian(|x, j| {
                        Oracle::jacobian(&mut Function::automatic_residuals(count, write), x, j)
                    });
            }
            let report = Minimizer::new()
                .bounds(&problem.lower, &problem.upper)
                .minimize(function, &problem.start)
                .unwrap();
            let is_near =
                (report.value - problem.least).abs() <= 1e-6 * (problem.least.abs() + 0.1);
            assert!(
                is_near && report.violation <= 1e-8 && report.status == Status::Converged,
                "{}\n{report}",
                problem.number
            );
        }
    }
}

#[test]
fn an_infeasible_start_leads_to_the_closed_form_and_its_multipliers() {
    let seen = RefCell::new(Vec::new());
    let function = beams(|x, c| {
        seen.borrow_mut().push(x.to_vec());
        beam(x, c)
    });
    let report = within().minimize(function, &[0.2, 0.9]).unwrap();
    assert!(report.status == Status::Converged && error(&report, &best_beam()) < 1e-6, "{report}");
    // The least value is 2·(1.5/stress)^(2/3)·(2/ratio)^(1/3).
    let rates = [-2.0 / 3.0 * report.value, -report.value / 6.0];
    assert!(
        (0..2).all(|i| (report.multipliers[i] - rates[i]).abs() < 1e-4) && report.active == [0, 1],
        "{report}"
    );
    assert!(seen.borrow().len() == report.calls.points && report.calls.points < 40, "{report}");
    assert!(seen.borrow().iter().flatten().all(|x| (0.1..=10.0).contains(x)));
}

#[test]
fn limits_that_conflict_give_the_least_violation() {
    let function = Function::simulation(&[-INF, 3.0], &[1.0, INF], |x, c| {
        c.copy_from_slice(&[x[0] * x[0] + x[1] * x[1], x[0]]);
        x[1]
    });
    let report = Minimizer::new().minimize(function, &[0.5, 0.5]).unwrap();
    // The least of the larger miss is 1.44.
    assert!(
        report.status == Status::Infeasible && (1.43..2.0).contains(&report.violation),
        "{report}"
    );
}

#[test]
fn a_run_that_is_cut_short_returns_its_best_feasible_point_and_resumes() {
    let (folder, whole) =
        (tempfile::tempdir().unwrap(), within().minimize(beams(beam), &[3.0, 3.0]).unwrap());
    let (saving, feasible, mut calls) =
        (within().checkpoint(folder.path().join("run")), RefCell::new(INF), 0);
    let mut counted = |x: &[f64], c: &mut [f64]| {
        let (value, least) = (beam(x, c), *feasible.borrow());
        *feasible.borrow_mut() =
            if c[0] <= 1.0 + 1e-8 && c[1] <= 2.0 + 1e-8 { least.min(value) } else { least };
        calls += 1;
        value
    };
    for budget in [1, 2, 7] {
        let report = saving
            .clone()
            .max_evaluations(budget)
            .minimize(beams(&mut counted), &[3.0, 3.0])
            .unwrap();
        assert_eq!((report.status, report.value), (Status::EvaluationLimit, *feasible.borrow()));
    }
    assert_eq!(saving.minimize(beams(&mut counted), &[3.0, 3.0]).unwrap(), whole);
    assert_eq!(calls, whole.calls.points);
}

#[test]
fn cheap_rows_fixed_variables_and_failures_work_beside_it() {
    let function = Function::try_simulation(&[-INF], &[1.0], |x, c| {
        assert!(x[1] <= 2.0 * x[0] + 1e-4 && x[2] == 7.0);
        c[0] = 6.0 / (x[0] * x[1] * x[1]);
        if c[0] > 1.5 { Err(Failure::retry("it broke")) } else { Ok(x[0] * x[1]) }
    });
    let minimizer = Minimizer::new()
        .bounds(&[0.1, 0.1, 7.0], &[10.0, 10.0, 7.0])
        .constraint(Constraint::linear(&[[-2.0, 1.0, 0.0]], &[-INF], &[0.0]));
    let report = minimizer.minimize(function, &[3.0, 9.0, 7.0]).unwrap();
    assert!(
        report.status == Status::Converged
            && error(&report, &best_beam()) < 1e-6
            && report.active == [0, 1],
        "{report}"
    );
}

#[test]
fn printed_digits_and_random_noise_are_found_and_named() {
    let ring = |x: &[f64], c: &mut [f64]| {
        c.copy_from_slice(&[x[0] * x[0] + x[1] * x[1] + x[2] * x[2], x[0] + x[2].exp()]);
        (x[0] - 2.0).powi(2) + (x[1] - 1.0).powi(2) + (x[2] - 2.0).powi(2)
    };
    for kind in 0..6 {
        let mut draws = 0.0_f64;
        let mut spoil = |value: f64| {
            draws += 1.0;
            match kind {
                0..3 => format!("{value:.*e}", 3 + 2 * kind).parse().unwrap(),
                _ => value + 1e-2_f64.powi(kind as i32 - 1) * (1e3 * draws * draws).sin(),
            }
        };
        let function = Function::simulation(&[-INF; 2], &[1.0, 9.0], |x, c| {
            let value = ring(x, c);
            c.iter_mut().for_each(|c| *c = spoil(*c));
            spoil(value)
        });
        let report = Minimizer::new().minimize(function, &[0.1, 0.2, -0.3]).unwrap();
        let (level, mut rows) = ([1e-3, 1e-5, 1e-7][kind % 3], [0.0; 2]);
        let excess = ring(&report.x, &mut rows) - 4.0;
        assert!(
            excess.abs() < 20.0 * level && rows[0] < 1.0 + 3.0 * level && report.calls.points < 200,
            "{kind} {excess}\n{report}"
        );
        assert!(
            report.status == Status::RoundingLimit && report.noise.is_some() || level < 1e-6,
            "{kind}\n{report}"
        );
    }
}

#[test]
fn saddles_plateaus_and_endless_falls_are_not_converged_on() {
    let run = |f: fn(&[Var]) -> Var, x0: &[f64], has_gradient: bool| {
        let mut function = Function::simulation(&[0.0], &[0.0], |x, c| {
            c[0] = x[2] - x[0];
            value(f, x)
        });
        if has_gradient {
            function = function
                .gradient(|x, g| g.copy_from_slice(&gradient(Function::automatic(f), x)))
                .jacobian(|_, j| j.copy_from_slice(&[-1.0, 0.0, 1.0]));
        }
        Minimizer::new().minimize(function, x0).unwrap()
    };
    for has_gradient in [false, true] {
        for x0 in [[0.0; 3], [1.0, 0.0, 2.0]] {
            let report = run(|x| x[0] * x[0] + (x[1] * x[1] - 1.0).powi(2), &x0, has_gradient);
            assert!(report.value < 1e-9 && report.status == Status::Converged, "{report}");
        }
        assert_eq!(run(|x| x[0] + x[1] * x[1], &[1.0; 3], has_gradient).status, Status::Unbounded);
        let report = run(|x| 1.0 + x[0] * x[0] + (-x[1]).exp(), &[1.0; 3], has_gradient);
        assert_eq!((report.status, &report.idle[..]), (Status::Plateau, &[1][..]), "{report}");
    }
}

#[test]
fn mistakes_are_named() {
    let refusal = |minimizer: Minimizer, function| {
        minimizer.minimize(function, &[1.0; 2]).unwrap_err().to_string()
    };
    for (said, cause) in [
        (
            refusal(within(), Function::simulation(&[2.0, 0.0], &[1.0, 0.0], beam)),
            "row 0 has lower = 2",
        ),
        (refusal(within(), Function::simulation(&[0.0; 2], &[1.0], beam)), "row 1"),
        (refusal(within(), beams(beam).gradient(|_, _| ())), "no Jacobian"),
        (refusal(within(), beams(beam).jacobian(|_, _| ())), "no gradient"),
        (refusal(within().method(LazyCubic::new()), beams(beam)), "method"),
        (refusal(within().penalty(L1::new(1.0)), beams(beam)), "penalty"),
        (refusal(within(), beams(|x, c| beam(&[0.0, x[1]], c))), "row 0 is inf"),
    ] {
        assert!(said.contains(cause), "{said}");
    }
}
