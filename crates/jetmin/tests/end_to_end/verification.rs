//! What `Converged` means, what it costs, and what a report says of noise and curvature.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const INF: f64 = f64::INFINITY;

fn valley(x: &[Var]) -> Var {
    1.0 + (x[0] - 3.0).cosh()
        + (x[0] * x[1] - 6.0).powi(2)
        + (x[2] - x[1]).powi(2)
        + (x[3] / x[2] - 2.0).powi(2)
}

#[test]
fn an_accuracy_is_met_and_a_looser_one_costs_less() {
    for way in defaults() {
        let bills = [1e-2, 1e-4, 1e-6].map(|accuracy| {
            let report = way
                .minimizer()
                .accuracy(accuracy)
                .minimize(limited(way.order, valley), &[1.0; 4])
                .unwrap();
            assert_solved(&report, &[3.0, 2.0, 2.0, 4.0], 3.0 * accuracy, (way, accuracy));
            report.calls.points
        });
        assert!(bills[0] < bills[2] && bills[1] <= bills[2], "{way:?} {bills:?}");
    }
}

#[test]
fn an_accuracy_that_cannot_be_used_is_refused_by_name() {
    let new = |accuracy| Minimizer::new().accuracy(accuracy);
    for minimizer in [
        new(0.0),
        new(1.0),
        new(f64::NAN),
        new(1e-3).tolerance(1e-8),
        new(1e-3).method(Arp::new(2)),
    ] {
        let error = minimizer.minimize(Function::automatic(valley), &[1.0; 4]).unwrap_err();
        assert!(error.to_string().contains("accuracy"), "{error}");
    }
}

/// Four atoms that attract and repel. Any shift or turn of the tetrahedron is a minimiser.
fn molecule(x: &[Var]) -> Var {
    let pairs = (0..4).flat_map(|i| (0..i).map(move |j| (i, j)));
    let energy = |(i, j): (usize, usize)| {
        let near = (0..3).map(|k| (x[3 * i + k] - x[3 * j + k]).powi(2)).sum::<Var>().powi(-3);
        near * near - 2.0 * near
    };
    pairs.map(energy).sum()
}

/// A line with two intercepts, through points that lie ±1 off y = 1 + 2t.
fn two_intercepts(p: &[Var]) -> Var {
    [(0.0, 2.0), (1.0, 2.0), (2.0, 4.0), (3.0, 8.0)]
        .iter()
        .map(|(t, y)| (p[0] + p[1] + p[2] * t - y).powi(2))
        .sum()
}

/// Rayleigh's, for a chain of four.
fn quotient(x: &[Var]) -> Var {
    (x[0] * x[1] + x[1] * x[2] + x[2] * x[3]) / x.iter().map(|x| x * x).sum::<Var>()
}

#[test]
fn a_minimiser_that_is_not_isolated_converges_as_soon_as_any() {
    let atoms = [0.1, 0.2, -0.1, 1.2, 0.1, 0.1, 0.5, 1.1, -0.2, 0.6, 0.4, 0.9];
    let problems = [
        (molecule as fn(&[Var]) -> Var, &atoms[..], -6.0),
        (two_intercepts, &[0.3, 2.0, 1.0], 4.0),
        (quotient, &[1.0, 0.8, -1.3, 0.5], -(std::f64::consts::PI / 5.0).cos()),
    ];
    for (f, x0, least) in problems {
        for way in defaults() {
            let report = way.run(f, x0);
            assert_value(&report, least, 1e-8, way);
            let near = way
                .minimizer()
                .target(least + 1e-8 * least.abs())
                .minimize(limited(way.order, f), x0)
                .unwrap();
            let spare = [4 * x0.len() * (x0.len() + 3), 5, 3][way.order];
            assert!(
                report.calls.points <= near.calls.points + spare,
                "{way:?}: {}\n{report}",
                near.calls.points
            );
        }
    }
}

#[test]
fn a_weak_variable_beside_a_huge_value_gets_six_digits_from_a_gradient() {
    let f = |x: &[Var]| -1e12 * x[0] + 0.5 * (x[1] - 0.7).powi(2) + (x[2] + 2.0).cosh();
    for order in [1, 2] {
        let boxed = Minimizer::new().bounds(&[0.0, -INF, -INF], &[4.0, INF, INF]);
        assert_solved(
            &boxed.minimize(limited(order, f), &[1.0; 3]).unwrap(),
            &[4.0, 0.7, -2.0],
            1e-6,
            order,
        );
    }
}

/// The noise is uniform within ±1e-4, so its standard deviation is 5.8e-5.
#[test]
fn every_model_reports_noise_and_passes_over_the_luckiest_draw() {
    let bowl = |x: &[f64]| 5.0 + (x[0] - 1.0).powi(2) + 3.0 * (x[1] - x[0] - 1.0).powi(2);
    let half_plane = Constraint::linear(&[[1.0, 1.0]], &[-INF], &[2.0]);
    for (name, minimizer) in [
        ("differences", Minimizer::new().strategy(Strategy::Values)),
        ("constraints", Minimizer::new().constraint(half_plane)),
        ("fit", Minimizer::new()),
    ] {
        let mut passed_over = 0;
        for seed in 0..10 {
            let (mut random, mut luckiest) = (ChaCha8Rng::seed_from_u64(seed), INF);
            let mut draw = |x: &[f64]| {
                let seen = bowl(x) + random.random_range(-1e-4..1e-4);
                luckiest = luckiest.min(seen);
                seen
            };
            let f = match name {
                "fit" => Function::residuals(2, |x, r| {
                    (r[0], r[1]) = (x[0] - 1.0, (draw(x) - (x[0] - 1.0).powi(2)).sqrt())
                }),
                _ => Function::new(draw),
            };
            let report = minimizer.minimize(f, &[-2.0, 0.5]).unwrap();
            assert!(
                report.noise.is_some_and(|noise| (5e-6..5e-4).contains(&noise)),
                "{name} {seed}\n{report}"
            );
            passed_over += usize::from(report.value > luckiest + 1e-12);
        }
        assert!(passed_over >= 5, "{name}: {passed_over}");
    }
}

/// A Jacobian that was carried along the steps, and not measured, once passed for a gradient.
#[test]
fn a_fit_meets_a_tolerance_only_with_its_true_gradient() {
    let residuals = |x: &[Var], r: &mut [Var]| {
        (r[0], r[1], r[2]) = (10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0], x[0] * x[1] - 3.0);
    };
    let mut converged = 0;
    for tolerance in [1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-13] {
        for x0 in [[-1.2, 1.0], [3.0, 0.5], [0.2, 4.0]] {
            let f = Function::residuals(3, |x, r| plain_rows(residuals, x, r));
            let report = Minimizer::new().tolerance(tolerance).minimize(f, &x0).unwrap();
            let slope = norm(&gradient(Function::automatic_residuals(3, residuals), &report.x));
            assert!(
                report.status != Status::Converged || slope <= tolerance,
                "{slope:e} > {tolerance:e}\n{report}"
            );
            converged += usize::from(report.status == Status::Converged);
        }
    }
    assert!(converged >= 12, "{converged}");
}

/// The first point is a saddle, whose curvature is checked. The minimiser's is not, for lack of evaluations.
#[test]
fn a_check_of_the_curvature_stays_with_its_point() {
    let f = |x: &[Var]| x[0].powi(2) - x[1].powi(2) + x[1].powi(4) / 4.0;
    for way in defaults() {
        let whole = way.run(f, &[0.0; 2]);
        for budget in 1..whole.calls.points {
            let report = way
                .minimizer()
                .max_evaluations(budget)
                .minimize(limited(way.order, f), &[0.0; 2])
                .unwrap();
            assert!(
                report.curvature == Curvature::Unchecked || report.value < -0.999_999,
                "{way:?}\n{report}"
            );
        }
    }
    // The steps that a run took before it began again say nothing of where it ends.
    let unasked =
        Minimizer::new().saddle_check(false).minimize(limited(1, valley), &[1.0; 4]).unwrap();
    assert_eq!(unasked.curvature, Curvature::Unchecked);
}

/// A wrong Hessian hands the run to a secant model, which must then scale the variables as it would have.
#[test]
fn a_successor_steps_in_its_own_units() {
    let units = [1e-6, 1.0, 1e6, 1e3];
    let f = move |x: &[Var]| valley(&(0..4).map(|i| x[i] / units[i]).collect::<Vec<Var>>());
    let wrong = limited(2, f).tampered(|_, order, out| {
        out.iter_mut().filter(|_| order == 2).for_each(|entry| *entry *= 30.0);
        Ok(())
    });
    let (report, alone) = (
        Minimizer::new().minimize(wrong, &units).unwrap(),
        Minimizer::new().minimize(limited(1, f), &units).unwrap(),
    );
    assert_value(&report, 2.0, 1e-9, ());
    assert!(
        report.strategy == Some(Strategy::QuasiNewton)
            && report.calls.points <= alone.calls.points + 15,
        "{report}\n{alone}"
    );
}

#[test]
fn a_polish_gains_digits_and_cannot_fail() {
    for way in defaults() {
        let errors = [None, Some(1e-7), Some(0.0)].map(|polish| {
            let mut settings = Settings::default();
            (settings.accuracy, settings.polish, settings.keep_model) = (1e-3, polish, true);
            let report = Minimizer::from_settings(settings)
                .minimize(limited(way.order, valley), &[1.0; 4])
                .unwrap();
            assert_eq!(
                (report.status, report.model_hessian.map(|matrix| matrix.len())),
                (Status::Converged, Some(16))
            );
            norm(&gradient(Function::automatic(valley), &report.x))
        });
        assert!(
            errors[1] <= 1e-7 && errors[2] <= 1e-7 && errors[1] <= errors[0],
            "{way:?} {errors:?}"
        );
    }
}

#[test]
fn a_quotient_converges_by_values_on_a_ray_along_one_variable() {
    let quotient =
        |x: &[f64]| (x[0] * x[0] + 2.0 * x[1] * x[1] + 3.0 * x[2] * x[2]) / norm(x).powi(2);
    let report = Minimizer::new().minimize(Function::new(quotient), &[1.0; 3]).unwrap();
    assert!(report.status == Status::Converged && report.value - 1.0 < 1e-11, "{report}");
}

/// With the rate far too high, the first steps take the amplitude to nearly 0, and f down by dozens of orders of magnitude.
#[test]
fn a_fall_down_a_wall_is_not_taken_for_a_zero() {
    fn misfits(p: &[Var], r: &mut [Var]) {
        for (k, r) in r.iter_mut().enumerate() {
            let t = k as f64;
            *r = p[0] * (p[1] * t).exp() + p[2] - 2.0 * (0.3 * t).exp() - 1.0;
        }
    }
    let sum = |p: &[Var]| {
        let mut r = [Var::from(0.0); 11];
        misfits(p, &mut r);
        r.iter().map(|r| r * r).sum::<Var>()
    };
    let (minimizer, mut converged) = (Minimizer::new().max_evaluations(5000), 0);
    for k in 0..20 {
        let start = [0.5 + f64::from(k % 7), 5.0 + 0.2 * f64::from(k), 0.5];
        let reports = [
            minimizer.minimize(limited(0, sum), &start),
            minimizer.minimize(limited(1, sum), &start),
            minimizer.minimize(Function::residuals(11, |p, r| plain_rows(misfits, p, r)), &start),
            minimizer.minimize(Function::automatic_residuals(11, misfits), &start),
        ];
        for report in reports.map(Result::unwrap) {
            if report.status == Status::Converged {
                assert_solved(&report, &[2.0, 0.3, 1.0], 1e-4, start);
                converged += 1;
            }
        }
    }
    assert!(converged >= 60, "only {converged} of 80 converged");
}

/// The start lies on the ridge, and a few steps reach the saddle, whose negative curvature is faint.
#[test]
fn a_short_run_hardly_ever_ends_on_a_faint_saddle() {
    let (mut random, mut fooled) = (ChaCha8Rng::seed_from_u64(0), 0);
    for _ in 0..2000 {
        let (sin, cos) = random.random_range(0.0..6.3_f64).sin_cos();
        let centre: [f64; 2] = [random.random_range(-2.0..2.0), random.random_range(-2.0..2.0)];
        let stiffness = random.random_range(1.0..300.0);
        let f = |x: &[Var]| {
            let (a, b) = (x[0] - centre[0], x[1] - centre[1]);
            let (across, along) = (cos * a + sin * b, cos * b - sin * a);
            let fork = (along * along - 0.01) * across * across;
            1.0 + 0.5 * (stiffness * along * along + fork) + 0.0025 * across.powi(4)
        };
        let start = [centre[0] - 1.5 * sin, centre[1] + 1.5 * cos];
        let report = Minimizer::new().minimize(limited(1, f), &start).unwrap();
        fooled += usize::from((report.value - 0.9975).abs() > 1e-6);
    }
    // The first step's random part can still fall along the ridge.
    assert!(fooled <= 2, "{fooled} of 2000");
}
