//! The kinds of input on which minimisers are known to fail, under every method that they concern.

use crate::support::*;
use jetmin::*;

const INF: f64 = f64::INFINITY;

fn bowl(x: &[Var]) -> Var {
    x.iter().map(|x| x * x).sum()
}

#[test]
fn errors_name_their_cause() {
    let new = Minimizer::new;
    let error = |minimizer: Minimizer, x0: &[f64]| {
        minimizer.minimize(limited(1, bowl), x0).unwrap_err().to_string()
    };
    let x0 = &[1.0, 2.0];
    let messages = [
        error(new(), &[1.0, f64::NAN]),
        error(new(), &[-INF]),
        error(new(), &[1e200]),
        error(new().bounds(&[0.0, 3.0], &[1.0, 2.0]), x0),
        error(new().bounds(&[0.0, f64::NAN], &[1.0, 2.0]), x0),
        error(new().bounds(&[0.0], &[1.0, 2.0]), x0),
        error(new().tolerance(-1.0), x0),
        error(new().tolerance(f64::NAN), x0),
        error(new().max_evaluations(0), x0),
        error(new().noise(-1.0), x0),
        error(new().method(Arp::new(0)), x0),
        error(new().method(LazyTensor::new(0)), x0),
        error(new().method(LazyCubic::new().reuse(0)), x0),
        error(new().method(Arp::new(2).optimality(3)), x0),
        error(new().method(Arp::new(1).holder(1.5)), x0),
        error(new().method(Arp::new(2)), x0),
        error(new().method(LazyTensor::new(3)), x0),
        error(new().strategy(Strategy::HessianProducts), x0),
        error(new().penalty(L1::new(-1.0)), x0),
        error(new().penalty(GroupLasso::new(1.0, [[0, 1], [1, 2]])), x0),
        error(new().feasible_set(Ball::new(&[0.0], 1.0)), x0),
        error(new().feasible_set(Ball::new(&[0.0; 2], 1.0)).bounds(&[2.0; 2], &[3.0; 2]), x0),
        error(new().feasible_set(AffineSubspace::new(&[[1.0, 1.0], [2.0, 2.0]], &[1.0, 3.0])), x0),
        new().minimize(Function::new(|_| 0.0).hessian(|_, _| ()), x0).unwrap_err().to_string(),
        new()
            .minimize(Function::try_new(|_| Err(Failure::retry("no licence"))), x0)
            .unwrap_err()
            .to_string(),
        new()
            .method(Arp::new(5))
            .minimize(Function::automatic(bowl), &[0.0; 1000])
            .unwrap_err()
            .to_string(),
        new()
            .method(Arp::new(90))
            .minimize(Function::automatic(bowl), &[0.0; 1000])
            .unwrap_err()
            .to_string(),
    ];
    insta::assert_snapshot!(messages.join("\n"));
}

#[test]
fn a_bad_start_is_an_error() {
    for way in ways() {
        let run = |x0: f64| {
            way.minimizer().minimize(limited(way.order, |x| x[0].ln()), &[x0]).unwrap_err()
        };
        assert!(matches!(run(INF), Error::NonFiniteStart { index: 0, .. }), "{way:?}");
        assert!(matches!(run(-1.0), Error::NonFiniteValue { .. }), "{way:?}");
        assert_eq!(run(0.0), Error::NonFiniteValue { value: -INF }, "{way:?}");
    }
}

#[test]
fn a_nan_gradient_is_named() {
    for way in ways().into_iter().filter(|way| way.order > 0) {
        // From the start, or from some way along.
        for edge in [INF, 2.0] {
            let f = limited(way.order, bowl).tampered(|x, order, out| {
                out[0] = if order == 1 && x[0] < edge { f64::NAN } else { out[0] };
                Ok(())
            });
            let report = way.minimizer().minimize(f, &[3.0]).unwrap();
            assert_eq!(
                report.status,
                Status::NonFiniteDerivative(Request::Derivative(1)),
                "{way:?} {edge}\n{report}"
            );
            assert!(
                report.to_string().contains("gradient is NaN") && report.calls.points < 3000,
                "{way:?}\n{report}"
            );
        }
    }
}

#[test]
fn a_wrong_gradient_is_suspected() {
    let flipped = |order| {
        limited(order, rosenbrock).tampered(|_, order, out| {
            out.iter_mut().filter(|_| order == 1).for_each(|slope| *slope = -*slope);
            Ok(())
        })
    };
    for way in ways().into_iter().filter(|way| way.order > 0) {
        let report = way.minimizer().minimize(flipped(way.order), &[-1.2, 1.0]).unwrap();
        assert!(report.to_string().contains("check_derivatives"), "{way:?}\n{report}");
        assert!(report.calls.points < if way.is_default() { 50 } else { 500 }, "{way:?}\n{report}");
    }
    let check = check_derivatives(flipped(2), &[-1.2, 1.0]).unwrap();
    assert_eq!(
        (check.mismatches[1].derivative, &check.mismatches[1].indices[..]),
        (Request::Derivative(1), &[1][..])
    );
}

#[test]
fn awkward_functions_of_one_variable() {
    type Case = (fn(&[Var]) -> Var, f64, f64);
    let cases: [Case; 5] = [
        (|x| x[0] - x[0].ln(), 10.0, 1.0),
        (|x| (x[0] - 2.0).powi(2) + Var::from(1.0).acos() + Var::from(0.0).sqrt(), 0.0, 2.0),
        (|x| (x[0] - 1.0).powi(2) - 1.0, 0.0, 1.0),
        (|x| 100.0 * x[0].exp() - 1e5 * x[0], 5.4388, 1000f64.ln()),
        (|x| (x[0] - 3.0).powi(2), 1e-9, 3.0),
    ];
    for way in ways() {
        for (number, (f, x0, solution)) in cases.into_iter().enumerate() {
            let report = way.run(f, &[x0]);
            // Beside a value of 6e5, values cannot show the papers' gradient of 1e-6.
            let short = number == 3
                && way.order == 0
                && !way.is_default()
                && report.status == Status::RoundingLimit;
            assert!(
                (short || report.status == Status::Converged)
                    && (report.x[0] / solution - 1.0).abs() <= 1e-5,
                "{way:?} {number}\n{report}"
            );
        }
    }
}

#[test]
fn a_large_offset_hides_nothing_from_a_gradient() {
    for way in ways().into_iter().filter(|way| way.order > 0) {
        assert_solved(&way.run(|x| 1e12 + (x[0] - 1.0).powi(2), &[0.0]), &[1.0], 1e-6, way);
    }
}

#[test]
fn maxima_and_saddles_are_left() {
    let second_order =
        [way(LazyCubic::new().second_order(true), 0), way(LazyCubic::new().second_order(true), 1)];
    for way in ways().into_iter().chain(second_order) {
        // A method whose paper promises only a stationary point must be asked to check.
        let unasked = way.is_default()
            || second_order.iter().any(|w| w.method == way.method)
            || matches!(way.method, Method::Arp(_)) && !way.is_first_order();
        let minimizer = if unasked { way.minimizer() } else { way.minimizer().saddle_check(true) };
        let run = |f: fn(&[Var]) -> Var, x0: [f64; 2], expected: f64| {
            let report = minimizer.minimize(limited(way.order, f), &x0).unwrap();
            assert_value(&report, expected, 1e-9, (way, x0));
            let is_sampled =
                way.is_default() && way.order < 2 && report.curvature == Curvature::Sampled;
            assert!(is_sampled || report.curvature == Curvature::Checked, "{way:?}");
        };
        run(|x| x[0].cos() + x[1].cos(), [0.0, 0.0], -2.0);
        for x0 in [[0.0, 0.0], [1.0, 0.0]] {
            run(|x| x[0].powi(2) - x[1].powi(2) + x[1].powi(4) / 4.0, x0, -1.0);
        }
    }
}

#[test]
fn a_run_that_starts_at_a_minimiser_takes_no_step() {
    for way in ways() {
        for (report, x0) in [
            (way.run(|_| 5.0.into(), &[1.0, 2.0]), [1.0, 2.0]),
            (way.run(bowl, &[0.0; 2]), [0.0; 2]),
        ] {
            assert!(
                report.status == Status::Converged && report.x == x0 && report.iterations == 0,
                "{way:?}\n{report}"
            );
        }
    }
}

#[test]
fn bounds_are_met_exactly_and_never_crossed() {
    type Case = (fn(&[Var]) -> Var, [f64; 2], f64, f64);
    let cases: [Case; 4] = [
        (|x| (1.0 + 1e-8 - x[0]).ln(), [0.0, 1.0], 0.5, 1.0),
        (bowl, [1e-4, INF], 1.0, 1e-4),
        (bowl, [2.0, 3.0], -7.0, 2.0),
        (|x| -bowl(x), [0.3, 0.3 + 1e-12], 7.0, 0.3 + 1e-12),
    ];
    for way in ways() {
        for (f, [lower, upper], x0, solution) in cases {
            let mut f = limited(way.order, f);
            let report =
                way.minimizer().bounds(&[lower], &[upper]).minimize(&mut f, &[x0]).unwrap();
            assert_solved(&report, &[solution], 0.0, (way, solution));
            assert!(
                f.log.borrow().iter().all(|call| (lower..=upper).contains(&call.x[0])),
                "{way:?}"
            );
        }
    }
}

#[test]
fn fixed_variables_cost_nothing() {
    for way in ways() {
        for x0 in [&[][..], &[1.0, 2.0]] {
            let report =
                way.minimizer().bounds(x0, x0).minimize(limited(way.order, bowl), x0).unwrap();
            assert_eq!(
                (report.status, report.calls.points, report.calls.values),
                (Status::Converged, 1, 1)
            );
        }
        let minimizer = way.minimizer().bounds(&[-INF, -INF, 2.0], &[INF, INF, 2.0]);
        let report = minimizer.minimize(limited(way.order, rosenbrock), &[1.0, 1.0, 2.0]).unwrap();
        assert_value(&report, 0.2070047, 1e-7, way);
    }
    for way in defaults() {
        let (mut lower, mut upper, mut x0) = ([1.0; 40], [1.0; 40], [1.0; 40]);
        (lower[0], upper[0], x0[0]) = (-INF, INF, 0.5);
        let report = Minimizer::new()
            .bounds(&lower, &upper)
            .minimize(limited(way.order, rosenbrock), &x0)
            .unwrap();
        assert!(
            report.status == Status::Converged && report.calls.points < 60,
            "{way:?}\n{report}"
        );
    }
}

#[test]
fn a_far_start_finds_its_way_back() {
    for way in ways() {
        let minimizer = way.minimizer().bounds(&[1e-3], &[INF]);
        assert_solved(
            &minimizer.minimize(limited(way.order, |x| x[0] + 1.0 / x[0]), &[1500.0]).unwrap(),
            &[1.0],
            1e-5,
            way,
        );
    }
}

#[test]
fn scales_do_not_fool_the_stopping_test() {
    for way in ways() {
        let report =
            way.run(|x| 1e-12 * ((x[0] - 1.0).powi(2) + (x[1] + 2.0).powi(2)), &[0.0, 0.0]);
        assert_solved(&report, &[1.0, -2.0], 1e-5, way);

        let mixed = |x: &[Var]| (x[0] / 1e6 - 1.0).powi(2) + (x[1] / 1e-6 - 1.0).powi(2);
        let report = way
            .minimizer()
            .max_evaluations(5000)
            .minimize(limited(way.order, mixed), &[3e6, 3e-6])
            .unwrap();
        // The papers' methods measure steps in one norm, and some cannot cover the distance.
        if way.is_default()
            || way.method == Arp::new(2).into()
            || report.status == Status::Converged
        {
            assert_solved(&report, &[1e6, 1e-6], 1e-4, way);
        }
    }
}

#[test]
fn a_tolerance_out_of_reach_ends_soon() {
    let f = |x: &[Var]| {
        (x[0].exp() - 3.0 * x[0]) + (x[1].powi(2) - 2.0).powi(2) + (x[0] * x[1]).sin() / 7.0
    };
    for way in ways() {
        for tolerance in [0.0, 1e-300] {
            let report = way
                .minimizer()
                .tolerance(tolerance)
                .minimize(limited(way.order, f), &[0.5, 1.0])
                .unwrap();
            let slope = norm(&gradient(Function::automatic(f), &report.x));
            assert!(report.status == Status::RoundingLimit || slope == 0.0, "{way:?}\n{report}");
            assert!(
                slope < 1e-5 && report.calls.points < if way.is_default() { 500 } else { 5000 },
                "{way:?}\n{report}"
            );
        }
    }
}

#[test]
fn rounded_values_are_minimised() {
    let exact = |x: &[f64]| value(rosenbrock, x);
    let rounded_value = |x: &[f64]| f64::from(exact(x) as f32);
    let rounded_throughout = |x: &[f64]| {
        let (a, b) = (x[0] as f32, x[1] as f32);
        f64::from(100.0 * (b - a * a).powi(2) + (1.0 - a).powi(2))
    };
    for f in [&rounded_value as &dyn Fn(&[f64]) -> f64, &rounded_throughout] {
        let report = Minimizer::new().minimize(Function::new(f), &[-1.2, 1.0]).unwrap();
        assert!(exact(&report.x) < 1e-6 && report.calls.points < 1500, "{report}");
    }
}

#[test]
fn every_budget_is_kept_and_the_best_point_returned() {
    let wide: Vec<f64> = (0..50).map(|i| f64::from(i).sin()).collect();
    for way in ways() {
        for (budget, x0) in
            (1..=100).map(|budget| (budget, &[-1.2, 1.0][..])).chain([(10, &wide[..])])
        {
            let mut f = limited(way.order, rosenbrock);
            let report = way.minimizer().max_evaluations(budget).minimize(&mut f, x0).unwrap();
            assert!(
                f.points() <= report.calls.points && report.calls.points <= budget,
                "{way:?} {budget}"
            );
            assert_eq!(report.value, value(rosenbrock, &report.x));
            if report.status != Status::Converged {
                assert_eq!(
                    (report.status, report.value),
                    (Status::EvaluationLimit, f.lowest()),
                    "{way:?} {budget}"
                );
            }
        }
    }
}

#[test]
fn an_unbounded_function_is_recognised() {
    let functions: [fn(&[Var]) -> Var; 3] = [|x| -x[0], |x| -x[0].exp(), |x| -x[0] * x[0] - x[0]];
    for way in ways() {
        for (number, f) in functions.into_iter().enumerate() {
            let report = way.run(f, &[0.0]);
            assert!(
                report.status == Status::Unbounded && report.calls.points < 1000,
                "{way:?} {number}\n{report}"
            );
            assert!(report.x[0].is_finite() && report.value.is_finite() && report.value < -1.0);
        }
    }
}

#[derive(Debug, PartialEq)]
struct Crashed(usize);

impl std::fmt::Display for Crashed {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "crashed at call {}", self.0)
    }
}

impl std::error::Error for Crashed {}

#[test]
fn a_failure_hands_back_its_error_and_the_best_point() {
    for way in ways() {
        let mut calls = 0;
        let mut f = limited(way.order, rosenbrock).tampered(|_, _, _| {
            calls += 1;
            assert!(calls <= 20, "called after a stop");
            if calls == 20 { Err(Crashed(calls))? } else { Ok(()) }
        });
        let report = way.minimizer().minimize(&mut f, &[-1.2, 1.0]).unwrap();
        assert_eq!((report.status, report.value), (Status::FunctionFailed, f.lowest()), "{way:?}");
        assert_eq!(report.failure.unwrap().downcast_ref(), Some(&Crashed(20)));
    }
}

#[test]
fn a_retry_tries_another_point() {
    for way in ways() {
        let mut calls = 0;
        let f = limited(way.order, |x| (x[0] - 1.0).cosh() + (x[1] + x[0]).powi(2)).tampered(
            |_, _, _| {
                calls += 1;
                if calls % 17 == 6 && calls < 100 {
                    Err(Failure::retry(Crashed(calls)))
                } else {
                    Ok(())
                }
            },
        );
        assert_solved(&way.minimizer().minimize(f, &[3.0, 2.0]).unwrap(), &[1.0, -1.0], 1e-5, way);
    }
}
