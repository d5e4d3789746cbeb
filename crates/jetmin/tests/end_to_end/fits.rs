//! Least squares, against closed forms and against the same sums as plain functions.

use crate::support::*;
use jetmin::*;
use std::cell::Cell;

const INF: f64 = f64::INFINITY;

type Model<'a> = &'a (dyn Fn(&[Var], &mut [Var]) + Sync);

/// Residuals alone, with a Jacobian, and automatic.
fn forms(count: usize, model: Model) -> [Function; 3] {
    let alone = || Function::residuals(count, move |x, out| plain_rows(model, x, out));
    let mut automatic = Function::automatic_residuals(count, model);
    let supplied = alone().try_jacobian(move |x, out| Oracle::jacobian(&mut automatic, x, out));
    [alone(), supplied, Function::automatic_residuals(count, model)]
}

fn fit(f: Function, x0: &[f64]) -> Report {
    Minimizer::new().minimize(f, x0).unwrap()
}

fn errors(report: &Report) -> &[f64] {
    &report.fit.as_ref().unwrap().standard_errors
}

fn decay(p: &[Var], r: &mut [Var]) {
    for (i, r) in r.iter_mut().enumerate() {
        let t = i as f64 / 10.0;
        *r = p[0] * (-p[1] * t).exp() + p[2]
            - (3.0 * (-0.7 * t).exp() + 1.0 + 0.02 * (7.0 * t * t).sin());
    }
}

#[test]
fn a_line_has_the_textbook_errors_with_and_without_sigma() {
    let (answer, unit, sum) = regression();
    let curve = Function::curve(&T, &Y, |t: f64, p: &[Var]| p[0] + p[1] * t);
    for f in forms(6, &line).into_iter().chain([curve]) {
        let report = fit(f, &[0.0, 0.0]);
        assert_solved(&report, &answer, 1e-6, ());
        assert_close(errors(&report), &unit.map(|error| error * (sum / 4.0).sqrt()), 1e-6);
        let fit = report.fit.unwrap();
        assert_eq!((fit.degrees_of_freedom, fit.rank), (4, 2));
        assert_close(&[fit.covariance[1]], &[-2.5 / 17.5 * sum / 4.0], 1e-6);
    }
    for f in forms(6, &line) {
        let report = fit(f.sigma(&[0.5; 6]), &[0.0, 0.0]);
        assert_close(errors(&report), &unit.map(|error| 0.5 * error), 1e-6);
        assert_close(&[report.value], &[4.0 * sum], 1e-9);
    }
    assert_eq!(fit(Function::automatic(rosenbrock), &[0.0; 2]).fit, None);
}

#[test]
fn each_loss_has_the_minimiser_of_its_formula_and_shrugs_off_an_outlier() {
    let spoilt = |p: &[Var], r: &mut [Var]| {
        decay(p, r);
        r[7] -= 30.0;
    };
    type Formula = fn(Var) -> Var;
    let losses: [(Loss, Formula); 4] = [
        (Loss::Huber(1.5), |z| if z <= 1.0 { z } else { 2.0 * z.sqrt() - 1.0 }),
        (Loss::SoftL1(1.5), |z| 2.0 * ((1.0 + z).sqrt() - 1.0)),
        (Loss::Cauchy(1.5), |z| z.ln_1p()),
        (Loss::Arctan(1.5), |z| z.atan()),
    ];
    for (loss, rho) in losses {
        let sum = |p: &[Var]| {
            let mut r = [Var::from(0.0); 40];
            spoilt(p, &mut r);
            r.iter().map(|r| 2.25 * rho((r / 0.02 / 1.5).powi(2))).sum()
        };
        let (x0, sigma) = ([2.9, 0.68, 1.02], [0.02; 40]);
        let expected = fit(Function::automatic(sum), &x0);
        assert_solved(&expected, &[3.0, 0.7, 1.0], 0.03, loss);
        for f in forms(40, &spoilt) {
            let report = fit(f.loss(loss).sigma(&sigma), &x0);
            assert_solved(&report, &expected.x, 1e-4, loss);
            assert_close(&[report.value], &[expected.value], 1e-8);
        }
        let clean = fit(Function::automatic_residuals(40, decay), &x0);
        let robust = fit(Function::automatic_residuals(40, spoilt).loss(Loss::Huber(0.03)), &x0);
        assert_close(errors(&robust), errors(&clean), 0.3);
    }
}

#[test]
fn parameters_that_the_data_do_not_determine_get_no_error() {
    let (answer, unit, sum) = regression();
    let product = |p: &[Var], r: &mut [Var]| line(&[p[0], p[1] * p[2]], r);
    let doubled = |p: &[Var], r: &mut [Var]| line(&[p[0], p[1] + 3.0 * p[2]], r);
    for model in [&product as Model, &doubled] {
        for f in forms(6, model) {
            let report = Minimizer::new()
                .names(&["a", "b", "c", "unused"])
                .minimize(f, &[0.5, 1.0, 3.0, 7.0])
                .unwrap();
            assert_value(&report, sum, 1e-10, ());
            assert_close(errors(&report), &[unit[0] * (sum / 4.0).sqrt(), INF, INF, INF], 1e-5);
            assert_close(&[report.x[0], report.x[3]], &[answer[0], 7.0], 1e-5);
            assert!(report.x[1].abs() < 30.0 && report.calls.points < 100, "{report}");
            assert_eq!(report.to_string().matches("not determined by the data").count(), 3);
            assert_eq!(report.fit.unwrap().rank, 2);
        }
    }
}

#[test]
fn square_and_short_systems_are_solved() {
    let square = |x: &[Var], r: &mut [Var]| {
        r.copy_from_slice(&[x[0] * x[0] + x[1] * x[1] - 2.0, x[0].exp() - x[1].exp()])
    };
    for f in forms(2, &square) {
        let report = fit(f, &[3.0, 0.5]);
        assert_solved(&report, &[1.0, 1.0], 1e-7, ());
        assert_eq!(errors(&report), [INF; 2]);
        assert!(report.to_string().contains("no degrees of freedom"));
    }
    for f in forms(1, &|x, r| r[0] = x[0] * x[0] + x[1] * x[2] - 7.0) {
        let report = fit(f, &[1.0, 1.0, 2.0]);
        assert_value(&report, 0.0, 1e-14, ());
        assert!(errors(&report) == [INF; 3] && report.calls.points < 60, "{report}");
    }
}

#[test]
fn saddles_that_the_jacobian_cannot_see_are_left() {
    for f in forms(2, &|x, r| r.copy_from_slice(&[x[0], 1.0 - 2.0 * x[0] * x[0]])) {
        assert_value(&fit(f, &[0.0]), 7.0 / 16.0, 1e-9, "a maximum");
    }
    for f in forms(3, &|x, r| r.copy_from_slice(&[x[0], 1.0 - 2.0 * x[0] * x[0], x[1].exp() - 2.0]))
    {
        assert_value(&fit(f, &[0.0, 3.0]), 7.0 / 16.0, 1e-9, "a symmetric path");
    }
    let two = |p: &[Var], r: &mut [Var]| {
        let sum = |t: f64, a: Var, b: Var| (-a * t).exp() + (-b * t).exp();
        (0..6).for_each(|i| r[i] = sum(T[i], p[0], p[1]) - sum(T[i], 0.3.into(), 2.0.into()));
    };
    for f in forms(6, &two) {
        assert_value(&fit(f, &[1.0, 1.0]), 0.0, 1e-14, "equal rates");
    }
}

#[test]
fn a_parameter_that_runs_off_is_a_plateau_with_no_error() {
    for f in forms(6, &|p, r| {
        (0..6).for_each(|i| r[i] = p[0] + (-p[1] * (1.0 + T[i])).exp() - 0.1 * T[i])
    }) {
        let report = fit(f, &[1.0, 2.0]);
        assert_eq!((report.status, &report.idle[..]), (Status::Plateau, &[1][..]), "{report}");
        assert!(errors(&report)[0] < 1.0 && errors(&report)[1] == INF);
    }
}

#[test]
fn bounds_hold_and_are_named() {
    let slope = (0..6).map(|i| T[i] * (Y[i] - 2.0)).sum::<f64>() / 55.0;
    let guarded = |p: &[Var], r: &mut [Var]| {
        assert!(p[0] >= 2.0);
        line(p, r);
    };
    for (upper, error, text) in [(INF, INF, "on a bound"), (2.0, 0.0, "fixed")] {
        for f in forms(6, &guarded) {
            let report = Minimizer::new()
                .bounds(&[2.0, -INF], &[upper, INF])
                .minimize(f, &[5.0, 0.0])
                .unwrap();
            assert_solved(&report, &[2.0, slope], 1e-6, ());
            assert_close(errors(&report), &[error, (report.value / 5.0 / 55.0).sqrt()], 1e-6);
            assert!(report.x[0] == 2.0 && report.to_string().contains(text), "{report}");
        }
    }
}

#[test]
fn sets_penalties_and_every_method_agree_with_the_plain_sum() {
    let sum = |p: &[Var]| {
        let mut r = [Var::from(0.0); 40];
        decay(p, &mut r);
        r.iter().map(|r| r * r).sum()
    };
    let new = Minimizer::new;
    for minimizer in [
        new().feasible_set(Ball::new(&[0.0; 3], 3.0)),
        new().feasible_set(Simplex::new(4.0)),
        new().feasible_set(Sphere::new(&[0.0; 3], 4.0)),
        new().penalty(L1::new(3.0)),
        new().subproblem(StandardSolver::new()),
        new().tolerance(1e-6),
        new().method(LazyCubic::new()),
        new().strategy(Strategy::Values),
    ] {
        let expected = minimizer.minimize(Function::automatic(sum), &[2.0, 1.0, 1.0]).unwrap();
        for f in forms(40, &decay) {
            let report = minimizer.minimize(f, &[2.0, 1.0, 1.0]).unwrap();
            assert_solved(&report, &expected.x, 1e-4, &minimizer);
            assert!(errors(&report)[1] < 1.0, "{report}");
        }
    }
    let report = new()
        .method(Arp::new(3))
        .minimize(Function::automatic_residuals(40, decay), &[2.0, 1.0, 1.0]);
    assert_close(
        errors(&report.unwrap()),
        errors(&fit(Function::automatic_residuals(40, decay), &[2.0, 1.0, 1.0])),
        1e-5,
    );
}

#[test]
fn errors_on_a_set_are_those_of_the_fit_with_a_parameter_eliminated() {
    let reduced =
        fit(Function::automatic_residuals(6, |p, r| line(&[p[0], 3.5 - p[0]], r)), &[0.0]);
    let on_line = Minimizer::new().feasible_set(AffineSubspace::new(&[&[1.0, 1.0]], &[3.5]));
    for f in forms(6, &line) {
        let report = on_line.minimize(f, &[1.0, 1.0]).unwrap();
        assert_close(errors(&report), &[errors(&reduced)[0]; 2], 1e-5);
        assert_eq!(report.fit.unwrap().degrees_of_freedom, 5);
    }
}

#[test]
fn units_make_no_difference() {
    let expected = fit(Function::automatic_residuals(40, decay), &[1.0, 2.0, 0.5]);
    for (units, unit) in [([1e-9, 1e7, 1.0], 1e-12), ([1e12, 1e-12, 1e5], 1e30)] {
        let scaled = |p: &[Var], r: &mut [Var]| {
            decay(&[0, 1, 2].map(|i| p[i] / units[i]), r);
            r.iter_mut().for_each(|r| *r *= unit);
        };
        let times = |v: &[f64]| [0, 1, 2].map(|i| v[i] * units[i]);
        for f in forms(40, &scaled) {
            let report = fit(f, &times(&[1.0, 2.0, 0.5]));
            assert_solved(&report, &times(&expected.x), 1e-5, units);
            assert_close(errors(&report), &times(errors(&expected)), 1e-4);
            assert!(report.calls.points < 40, "{report}");
        }
    }
}

#[test]
fn noisy_and_rounded_residuals_are_fitted_to_their_noise() {
    let expected = fit(Function::automatic_residuals(40, decay), &[1.0, 2.0, 0.5]);
    let spoilers: [fn(f64) -> f64; 2] =
        [|r| r + 1e-6 * (1e13 * r).sin(), |r| (1e5 * r).round() / 1e5];
    for spoil in spoilers {
        let f = Function::residuals(40, |x, out| {
            plain_rows(decay, x, out);
            out.iter_mut().for_each(|r| *r = spoil(*r));
        });
        let report = fit(f, &[1.0, 2.0, 0.5]);
        assert_close(&report.x, &expected.x, 1e-3);
        assert_close(errors(&report), errors(&expected), 0.02);
        assert!(report.calls.points < 1000, "{report}");
    }
}

#[test]
fn many_automatic_residuals_have_the_jacobian_of_few() {
    let jacobian = |count: usize| {
        let mut out = vec![0.0; 3 * count];
        Oracle::jacobian(
            &mut Function::automatic_residuals(count, decay),
            &[2.0, 0.3, 1.0],
            &mut out,
        )
        .unwrap();
        out
    };
    assert_close(&jacobian(60_000)[..120], &jacobian(40), 1e-13);
}

#[test]
fn many_variables_are_fitted_without_a_tensor() {
    let chain = |x: &[Var], r: &mut [Var]| {
        (0..59).for_each(|i| r[i] = 3.0 * (x[i + 1] - x[i] * x[i]));
        (0..60).for_each(|i| r[59 + i] = x[i] - 1.0);
    };
    for f in forms(119, &chain) {
        assert_solved(&fit(f, &[0.7; 60]), &[1.0; 60], 1e-6, ());
    }
}

#[test]
fn bad_data_are_refused_by_row_before_any_evaluation() {
    let never = |_: f64, _: &[Var]| -> Var { panic!("evaluated") };
    let with = |row: usize, value: f64| {
        std::array::from_fn::<f64, 6, _>(|i| if i == row { value } else { 1.0 })
    };
    let cases = [
        (Function::curve(&T, &with(3, f64::NAN), never), "y[3] is NaN"),
        (Function::curve(&with(2, INF), &Y, never), "t[2] is inf"),
        (
            Function::curve(&[[0.0, 1.0], [1.0, f64::NAN]], &[1.0; 2], |_, p| never(0.0, p)),
            "t[1] is NaN",
        ),
        (Function::curve(&T[..4], &Y, never), "t has 4 entries for 6 residuals, so row 4"),
        (Function::curve(&T, &Y, never).sigma(&with(5, 0.0)), "sigma[5] is 0"),
        (Function::curve(&T, &Y, never).sigma(&with(0, -1.0)), "sigma[0] is -1"),
        (Function::curve(&T, &Y, never).sigma(&[1.0; 7]), "sigma has 7 entries"),
        (Function::curve(&T, &Y, never).loss(Loss::Cauchy(0.0)), "scale of the loss is 0"),
        (Function::curve(&[], &[], never), "no residuals"),
        (Function::automatic(rosenbrock).sigma(&[1.0]), "sigma applies to residuals"),
        (Function::residuals(3, |_, r| r[1] = f64::NAN), "row 1 is NaN"),
    ];
    for (f, expected) in cases {
        let message = Minimizer::new().minimize(f, &[1.0]).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_wrong_jacobian_is_named_and_never_converges() {
    let wrong = || {
        Function::residuals(6, |x, out| plain_rows(line, x, out)).jacobian(|_, j| {
            (0..6).for_each(|i| j[2 * i..][..2].copy_from_slice(&[1.0, -T[i]]));
        })
    };
    let check = check_derivatives(wrong(), &[1.0, 1.0]).unwrap();
    assert_eq!(
        (check.mismatches[0].derivative, &check.mismatches[0].indices[..]),
        (Request::Jacobian, &[1, 1][..])
    );
    assert_ne!(fit(wrong(), &[1.0, 1.0]).status, Status::Converged);
}

#[test]
fn failures_limits_threads_and_checkpoints_work_as_for_any_function() {
    let (x0, sigma, calls) = ([1.0, 2.0, 0.5], [0.02; 40], Cell::new(0));
    let counted = |stop_at: usize| {
        let calls = &calls;
        let residuals = move |x: &[f64], out: &mut [f64]| {
            calls.set(calls.get() + 1);
            plain_rows(decay, x, out);
            match calls.get() {
                count if count == stop_at => Err(Failure::stop("out of licences")),
                _ if x[0] > 3.3 => Err(Failure::retry("too bright")),
                _ => Ok(()),
            }
        };
        Function::try_residuals(40, residuals).sigma(&sigma)
    };
    let whole = fit(counted(0), &x0);
    assert_eq!((whole.status, whole.calls.points), (Status::Converged, calls.replace(0)));
    let threads = Function::try_parallel_residuals(40, |x, out| {
        plain_rows(decay, x, out);
        if x[0] > 3.3 { Err(Failure::retry("too bright")) } else { Ok(()) }
    });
    assert_eq!(fit(threads.sigma(&sigma), &x0), whole);

    let directory = tempfile::tempdir().unwrap();
    let saving = Minimizer::new().checkpoint(directory.path().join("fit"));
    let cut = saving.clone().max_evaluations(6).minimize(counted(0), &x0).unwrap();
    assert_eq!((cut.status, errors(&cut)), (Status::EvaluationLimit, &[INF; 3][..]));
    assert_eq!(saving.minimize(counted(9), &x0).unwrap().status, Status::FunctionFailed);
    assert_eq!(saving.minimize(counted(0), &x0).unwrap(), whole);
    assert_eq!(calls.get(), whole.calls.points + 1);
    for report in [whole, cut] {
        report.save(directory.path().join("report")).unwrap();
        assert_eq!(Report::load(directory.path().join("report")).unwrap(), report);
    }
}

#[test]
fn a_function_can_stand_in_for_one_that_lives_less_long() {
    fn shortened<'a>(f: Function<'static>, _: &'a f64) -> Function<'a> {
        f
    }
    let f = shortened(Function::automatic_residuals(6, line), &T[0]);
    assert_value(&fit(f, &[0.0; 2]), regression().2, 1e-10, ());
}

#[test]
fn the_printed_fit_is_a_table() {
    let f = Function::curve(&T.map(|t| t + 10.0), &Y, |t: f64, p: &[Var]| p[0] + p[1] * t);
    let text = Minimizer::new()
        .names(&["intercept", "slope"])
        .minimize(f, &[1.0, 1.0])
        .unwrap()
        .to_string();
    let expected = "parameter   value          standard error
intercept   -18.57143      0.768
slope       1.965714       0.0609
correlated  intercept and slope (-0.991)
fit         rank 2, 4 degrees of freedom";
    assert!(text.contains(expected), "{text}");
}

#[test]
fn a_fit_from_a_hopeless_start_ends_by_itself() {
    let nelson = [0.9180127146233001, 1.3223209144535536e-9, -0.48946266016549955];
    let meyer = [0.01308385457652293, 14313.480585361285, 97.7618513300449];
    for (problem, start) in
        [(jetmin_problems::Nist::Nelson, nelson), (jetmin_problems::Nist::Mgh10, meyer)]
    {
        let f = Function::residuals(problem.dataset().responses.len(), |x, out| {
            out.iter_mut().zip(problem.residuals(x)).for_each(|(out, residual)| *out = residual);
        });
        let report = Minimizer::new().max_evaluations(50_000).minimize(f, &start).unwrap();
        assert_ne!(report.status, Status::EvaluationLimit, "{report}");
    }
}
