//! `Converged` means a minimiser, and a plateau is called one.

use crate::support::*;
use jetmin::*;
use jetmin_problems::Nist;

const INF: f64 = f64::INFINITY;

/// Every form of the default method.
fn forms<'a>(
    f: impl Fn(&[Var]) -> Var + Copy + 'a,
    minimizer: &Minimizer,
    x0: &[f64],
) -> Vec<Report> {
    let by_order = (0..=2).map(|order| minimizer.minimize(limited(order, f), x0));
    let strategies = [
        Strategy::DenseHessian,
        Strategy::HessianProducts,
        Strategy::GradientDifferences,
        Strategy::LimitedMemory,
    ];
    let named =
        strategies.map(|s| minimizer.clone().strategy(s).minimize(Function::automatic(f), x0));
    by_order.chain(named).map(Result::unwrap).collect()
}

/// The default finds the answer in every form. A paper's method, whose steps have one scale for all
/// variables, may fail, but must not claim to have converged elsewhere.
#[track_caller]
fn assert_found(
    f: impl Fn(&[Var]) -> Var + Copy,
    minimizer: &Minimizer,
    x0: &[f64],
    answer: &[f64],
) {
    for report in forms(f, minimizer, x0) {
        assert_solved(&report, answer, 1e-5, answer);
    }
    for way in ways().into_iter().filter(|way| !way.is_default()) {
        let minimizer = minimizer.clone().method(way.method).max_evaluations(300);
        let report = minimizer.minimize(limited(way.order, f), x0);
        if let Some(report) = report.ok().filter(|report| report.status == Status::Converged) {
            assert_solved(&report, answer, 1e-3, (way, answer));
        }
    }
}

fn mixed(x: &[Var]) -> Var {
    (x[0] / 1e-8 - 1.0).powi(2) + (x[1] - 2.0).powi(2)
}

#[test]
fn an_inactive_set_costs_nothing_however_the_scales_differ() {
    let (new, x0) = (Minimizer::new, [2e-8, 1.0]);
    for minimizer in [
        new().feasible_set(HalfSpace::new(&[0.0, 1.0], 10.0)),
        new().feasible_set(Ball::new(&[0.0; 2], 10.0)),
        new().feasible_set(Projection::convex(|x: &mut [f64]| x[1] = x[1].min(10.0))),
    ] {
        assert_found(mixed, &minimizer, &x0, &[1e-8, 2.0]);
        for tolerance in [None, Some(1e-6)] {
            let set =
                |m: Minimizer| tolerance.map_or(m.clone(), |tolerance| m.tolerance(tolerance));
            let free = forms(mixed, &set(new()), &x0);
            for (with, without) in forms(mixed, &set(minimizer.clone()), &x0).iter().zip(free) {
                assert!(with.calls.points <= 2 * without.calls.points + 10, "{with}\n{without}");
            }
        }
    }
}

#[test]
fn active_sets_and_penalties_work_in_each_variables_own_scale() {
    let three = |x: &[Var]| mixed(x) + (x[2] - 3.0).powi(2);
    let (new, shrink) = (Minimizer::new, 1.0 - 0.5 / 13f64.sqrt());
    let unit = [2.0, 3.0].map(|x| x / 13f64.sqrt());
    for (minimizer, [y, z]) in [
        (new().feasible_set(HalfSpace::new(&[0.0, 1.0, 1.0], 4.0)), [1.5, 2.5]),
        (new().feasible_set(AffineSubspace::new(&[[1.0; 3]], &[4.0])), [1.5, 2.5]),
        (new().feasible_set(Simplex::new(4.0)), [1.5, 2.5]),
        (new().feasible_set(Ball::new(&[0.0; 3], 1.0)), unit),
        (new().feasible_set(Sphere::new(&[0.0; 3], 1.0)), unit),
        (new().penalty(GroupLasso::new(1.0, [[0, 1, 2]])), [2.0 * shrink, 3.0 * shrink]),
        (new().penalty(L1::new(1.0)), [1.5, 2.5]),
        (new().penalty(L1::new(1.0)).feasible_set(Ball::new(&[0.0; 3], 9.0)), [1.5, 2.5]),
    ] {
        assert_found(three, &minimizer, &[2e-8, 3.0, 1.0 - 2e-8], &[1e-8, y, z]);
    }
}

#[test]
fn a_scale_follows_its_variable_down() {
    let above = |lower: f64| Minimizer::new().bounds(&[lower], &[INF]);
    assert_found(|x| x[0] - 3.0 * x[0].ln(), &above(1e-10), &[1000.0], &[3.0]);
    for x0 in [0.5, 0.9, 1e-15, 1.0] {
        let inside = Minimizer::new().bounds(&[1e-15], &[1.0 - 1e-15]);
        assert_found(|p| -p[0].ln() - 199.0 * (1.0 - p[0]).ln(), &inside, &[x0], &[0.005]);
        assert_found(|x| 100.0 * x[0] - x[0].ln(), &above(2.2e-16), &[x0], &[0.01]);
    }
    let free = Minimizer::new();
    assert_found(|v| v[0].ln() + 1e-14 / v[0], &free, &[1.0], &[1e-14]);
    for k in [1e-8, 1e-10, 1e-12, 1e-14] {
        assert_found(|x| x[0] / k - x[0].ln(), &free, &[1.0], &[k]);
    }
    assert_found(|x| x[0].powi(4) - 4.0 * x[0], &free, &[1e7], &[1.0]);
}

fn squares<const M: usize>(t: [f64; M], y: [f64; M], model: impl Fn(f64) -> Var) -> Var {
    t.into_iter().zip(y).map(|(t, y)| (model(t) - y).powi(2)).sum()
}

#[test]
fn a_fit_whose_amplitude_must_fall_by_18_orders_is_not_cut_short() {
    let t = [277.15, 282.15, 287.15, 292.15, 297.15];
    let f = |p: &[Var]| {
        squares(t, [121.0, 131.0, 153.0, 202.0, 311.0], |t| p[0] * (-p[1] * t).exp() + p[2])
    };
    for report in forms(f, &Minimizer::new().max_evaluations(20_000), &[1.0, 0.0, 100.0]) {
        assert!(
            report.status != Status::Converged || (report.value - 0.0038525).abs() < 1e-7,
            "{report}"
        );
    }
}

#[test]
fn a_valley_with_no_end_is_left_or_named() {
    let t = [0.7, 0.8, 0.9, 1.0, 1.1, 1.4, 1.5, 2.0, 3.0];
    let y = [8.0, 11.0, 16.0, 21.0, 22.0, 31.0, 36.0, 45.0, 50.0];
    let f = |p: &[Var]| squares(t, y, |t| p[0] * (-p[1] * (-p[2] * t).exp()).exp());
    for report in forms(f, &Minimizer::new(), &[4.0, 1.0, -2.0]) {
        let products_are_points = report.strategy == Some(Strategy::GradientDifferences);
        assert!(report.calls.points <= if products_are_points { 30_000 } else { 5000 }, "{report}");
        if report.status != Status::Plateau {
            assert_value(&report, 9.07622, 1e-5, ());
        }
    }
}

#[test]
fn nists_hard_starts_end_at_the_certified_values_or_say_that_they_did_not() {
    for nist in [Nist::Eckerle4, Nist::Rat43, Nist::Mgh09, Nist::Mgh17, Nist::Mgh10] {
        let [problem, _] = nist.problems();
        for order in [0, 1, 2, 3] {
            let f = if order == 3 {
                &mut problem.function() as &mut dyn Oracle
            } else {
                &mut limit(order, problem.function())
            };
            let report =
                Minimizer::new().max_evaluations(30_000).minimize(f, &problem.start).unwrap();
            let right = match report.status {
                Status::Converged => {
                    // Mgh17's two exponentials may come out in either order.
                    let swapped =
                        |x: &[f64]| nist.correct_digits(&[x[0], x[2], x[1], x[4], x[3]]) >= 4.0;
                    nist.correct_digits(&report.x) >= 4.0
                        || nist == Nist::Mgh17 && swapped(&report.x)
                }
                Status::Plateau => !report.idle.is_empty(),
                _ => nist == Nist::Mgh10,
            };
            assert!(right, "{nist:?}, order {order}\n{report}");
        }
    }
}

#[test]
fn an_infimum_at_infinity_is_a_plateau() {
    let (free, from_one) = (Minimizer::new(), Minimizer::new().bounds(&[1.0], &[INF]));
    let beside = |x: &[Var]| 1.0 + (-x[0]).exp() + (x[1] - 2.0).powi(2);
    for reports in [
        forms(|x| (-x[0]).exp().ln_1p(), &free, &[0.0]),
        forms(|x| (1.0 + (-x[0]).exp()).ln(), &free, &[0.0]),
        forms(|x| 1.0 / x[0], &from_one, &[1.0]),
        forms(|x| 5.0 + 1.0 / x[0], &from_one, &[2.0]),
        forms(|x| x[0].exp(), &free, &[3.0]),
        forms(|x| -x[0].atan(), &free, &[0.0]),
        forms(beside, &free, &[1.0, 1.0]),
    ] {
        for report in reports {
            assert!(
                report.status == Status::Plateau
                    && report.idle == [0]
                    && report.calls.points < 20_000,
                "{report}"
            );
        }
    }
}

#[test]
fn a_plateau_names_its_variables() {
    let f = Function::automatic(|x| 1.0 + (x[0] - 2.0).powi(2) + (-x[1]).exp());
    let named = Minimizer::new().names(&["amplitude", "rate"]);
    let report = named.minimize(f, &[1.0, 1.0]).unwrap();
    let text = report.to_string();
    assert!(
        text.contains("idle        rate: stopped") && text.contains("amplitude = 2, rate = "),
        "{text}"
    );
    assert_eq!(
        serde_json::from_str::<Report>(&serde_json::to_string(&report).unwrap()).unwrap(),
        report
    );
    let error = named.minimize(limited(1, rosenbrock), &[0.0; 3]).unwrap_err();
    assert_eq!(error.to_string(), "the number of names is 2, but must be 3, as x0's length is");
}

#[test]
fn a_flat_minimiser_is_still_a_minimiser() {
    let functions: [fn(&[Var]) -> Var; 5] = [
        |x| (x[0] + x[1] - 1.0).powi(2),
        |x| (x[0] - 1.0).powi(4),
        |x| (x[0] - 1.0).powi(2),
        |x| (x[0] * x[1] - 2.0).powi(2),
        |x| (x[0] - 1.0).powi(2) + (x[1] + 2.0).max(0.0).powi(3),
    ];
    for (number, f) in functions.into_iter().enumerate() {
        for (least, x0) in [(0.0, [3.0, 4.0]), (7.0, [3.0, 4.0]), (0.0, [0.0, 0.5])] {
            for report in forms(|x| least + f(x), &Minimizer::new(), &x0) {
                assert_value(&report, least, 1e-10 * least.max(1.0), (number, x0));
                assert!(report.idle.is_empty());
            }
        }
    }
}

#[test]
fn a_start_that_gives_no_scale_is_no_obstacle() {
    for answer in [1e16, -1e24] {
        assert_found(|x| (x[0] - answer).powi(2), &Minimizer::new(), &[0.0], &[answer]);
        let beside = |x: &[Var]| (x[0] / answer - 1.0).powi(2) + (x[1] - 1.0).powi(2);
        for report in forms(beside, &Minimizer::new(), &[0.0; 2]) {
            assert_solved(&report, &[answer, 1.0], 1e-5, answer);
        }
    }
}

#[test]
fn a_box_narrower_than_a_probe_ends_on_the_right_bound() {
    let ends = [5.0, 5.0 + 1e-9];
    for (sign, from, to) in [(1.0, 1, 0), (-1.0, 0, 1)] {
        for way in ways() {
            let minimizer = way.minimizer().bounds(&ends[..1], &ends[1..]);
            let report = minimizer.minimize(limited(way.order, |x| sign * x[0]), &[ends[from]]);
            assert_solved(&report.unwrap(), &[ends[to]], 0.0, way);
        }
    }
}

#[test]
fn an_infinite_hessian_on_a_bound_does_no_harm() {
    let f = |x: &[Var]| x[0].powf(1.5) + 5.0 * x[0] + (x[1] - 2.0).cosh();
    let minimizer = Minimizer::new().bounds(&[0.0, -INF], &[20.0, INF]);
    assert_found(f, &minimizer, &[1.0, -3.0], &[0.0, 2.0]);
    for order in [2, 3] {
        let report = minimizer
            .clone()
            .method(Arp::new(order))
            .minimize(Function::automatic(f), &[1.0, -3.0]);
        assert_solved(&report.unwrap(), &[0.0, 2.0], 1e-6, order);
    }
}

#[test]
fn a_function_that_is_itself_a_minimisation_is_minimised() {
    for (order, floor) in [(0, 0.0), (1, 0.0), (2, 0.0), (0, 1.0), (1, 1.0)] {
        for x0 in [[0.0, 0.0], [5.0, -4.0]] {
            let inner = |x: &[f64]| {
                let outer = floor + (x[0] - 3.0).powi(2) + (x[1] + 1.0).powi(2);
                let f = |y: &[Var]| {
                    outer + 100.0 * (y[1] - y[0] * y[0]).powi(2) + (y[0] - x[0]).powi(2)
                };
                Minimizer::new().minimize(limited(order, f), &[-1.2, 1.0]).unwrap().value
            };
            let report = Minimizer::new().minimize(Function::new(inner), &x0).unwrap();
            assert!((report.x[0] - 3.0).hypot(report.x[1] + 1.0) < 1e-4, "{order}\n{report}");
        }
    }
}

#[test]
fn half_a_hessian_is_named() {
    for at in [1, 2] {
        let f = || {
            Function::new(|x| x[0] * x[0] + 3.0 * x[0] * x[1] + x[1] * x[1])
                .gradient(|x, g| {
                    g.copy_from_slice(&[2.0 * x[0] + 3.0 * x[1], 3.0 * x[0] + 2.0 * x[1]])
                })
                .hessian(move |_, h| (h[0], h[at], h[3]) = (2.0, 3.0, 2.0))
        };
        for method in [Method::Default, Arp::new(2).into(), LazyTensor::new(3).into()] {
            let report = Minimizer::new().method(method).minimize(f(), &[1.0, 1.0]).unwrap();
            assert_eq!(report.status, Status::FunctionFailed);
            assert!(report.to_string().contains("the Hessian is not symmetric"), "{report}");
        }
    }
}

#[test]
fn a_saddle_in_a_direction_that_the_run_never_took_is_found() {
    for n in [3, 10, 40] {
        for hidden in 1..n {
            // The gradient keeps x₀ equal to its twin.
            let f = |x: &[Var]| {
                let (mean, gap) = (0.5 * (x[0] + x[hidden]), x[0] - x[hidden]);
                let rest = (1..n)
                    .filter(|&i| i != hidden)
                    .map(|i| (1.0 + i as f64) * (x[i] - 1.0).powi(2));
                rest.sum::<Var>() + (mean - 1.0).powi(2) + (gap * gap - 1.0).powi(2)
            };
            assert_value(&defaults()[1].run(f, &vec![3.0; n]), 0.0, 1e-9, (n, hidden));
        }
    }
}

/// Beads on springs, each of which is also drawn to its place on a circle of radius 2.
#[test]
fn a_start_such_as_the_sine_of_pi_costs_about_what_zero_does() {
    for beads in [4, 8] {
        let circle = |radius: f64| {
            let angles = (0..beads).map(|i| std::f64::consts::TAU * i as f64 / beads as f64);
            angles.flat_map(|t| [radius * t.cos(), radius * t.sin()]).collect::<Vec<f64>>()
        };
        let (places, start) = (circle(2.0), circle(1.3));
        let f = |x: &[Var]| {
            let gap = |k: usize| (x[k] - x[(k + 2) % x.len()]).powi(2);
            let springs = (0..beads).map(|i| ((gap(2 * i) + gap(2 * i + 1)).sqrt() - 1.0).powi(2));
            springs.chain(x.iter().zip(&places).map(|(x, place)| 0.3 * (x - place).powi(2))).sum()
        };
        let side = 2.0 * (std::f64::consts::PI / beads as f64).sin();
        let answer = circle((side + 0.6) / (side * side + 0.3));
        let exact: Vec<f64> = start.iter().map(|x| if x.abs() < 1e-9 { 0.0 } else { *x }).collect();
        for way in defaults() {
            let (report, plain) = (way.run(f, &start), way.run(f, &exact));
            let is_near = report.x.iter().zip(&answer).all(|(x, e)| (x - e).abs() < 1e-5);
            assert!(report.status == Status::Converged && is_near, "{way:?}\n{report}");
            assert!(2 * report.calls.points <= 3 * plain.calls.points, "{report}\n{plain}");
        }
    }
}

#[test]
fn a_variable_that_newtons_step_moved_without_a_slope_is_not_probed() {
    let chain = |x: &[Var]| {
        let links = x.windows(2).map(|pair| (pair[0] - pair[1]).powi(2));
        1.0 + (x[0] - 1.0).powi(2) + links.sum::<Var>()
    };
    let report = Minimizer::new().minimize(limited(2, chain), &[-1.0; 10]).unwrap();
    assert_solved(&report, &[1.0; 10], 1e-12, "chain");
    assert_eq!(report.calls.points, 2);
}

#[test]
fn unused_variables_cost_no_gradient_each() {
    let cost = |n: usize| {
        let f = limited(1, |x| 1.0 + (x[0] - 0.3).cosh());
        let report = Minimizer::new().minimize(f, &vec![1.0; n]).unwrap();
        assert_value(&report, 2.0, 1e-10, n);
        report.calls.points
    };
    assert!(cost(40) <= cost(1) + 10, "{} {}", cost(40), cost(1));
}

/// Jennrich and Sampson's fit from ten times its start. A rate goes out to −600 on the way, and the same distance
/// the other way overflows.
#[test]
fn a_bowl_is_no_plateau_after_a_long_detour() {
    let f = Function::residuals(10, |x, r| {
        for (r, i) in r.iter_mut().zip((1..).map(f64::from)) {
            *r = 2.0 + 2.0 * i - ((i * x[0]).exp() + (i * x[1]).exp());
        }
    });
    assert_solved(&Minimizer::new().minimize(f, &[3.0, 4.0]).unwrap(), &[0.257825; 2], 1e-5, "");
}

#[test]
fn a_fits_errors_do_not_lose_the_best_point() {
    for step in 1..40 {
        let mut lowest = f64::INFINITY;
        let f = Function::residuals(2, |x, r| {
            (r[0], r[1]) = (x[0] - 1.0, 1.0 + 1.0 / x[1]);
            lowest = lowest.min(r[0] * r[0] + r[1] * r[1]);
        });
        let report = Minimizer::new().minimize(f, &[2.0, f64::from(step)]).unwrap();
        assert!(report.status == Status::Converged || report.value <= lowest, "{lowest}\n{report}");
    }
}
