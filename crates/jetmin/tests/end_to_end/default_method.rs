//! The default method with no settings at all.

use crate::support::*;
use jetmin::*;
use jetmin_problems::Mgh;

#[test]
fn it_ends_at_a_minimiser_of_every_standard_problem() {
    for order in [0, 1, 2] {
        let mut unconverged = Vec::new();
        for mgh in Mgh::ALL {
            let problem = mgh.problem();
            let report = Minimizer::new()
                .minimize(limit(order, problem.function()), &problem.start)
                .unwrap();
            if report.status != Status::Converged {
                unconverged.push((mgh, report.status));
                continue;
            }
            // An independent method can find nothing more from there.
            let check = Minimizer::new().method(Arp::new(2)).tolerance(0.0).max_evaluations(200);
            let polished = check.minimize(problem.function(), &report.x).unwrap();
            assert!(
                report.value - polished.value <= 1e-8 * report.value + 1e-11,
                "{mgh:?}, order {order}: {}\n{report}",
                polished.value
            );
        }
        assert!(unconverged.len() <= usize::from(order == 0), "order {order}: {unconverged:?}");
    }
}

#[test]
fn its_path_does_not_depend_on_units() {
    for order in [0, 1, 2] {
        // The fit to values takes logarithms, whose rounding parts the paths.
        let slack = if order == 0 { 0.2 } else { 0.05 };
        for mgh in [Mgh::Rosenbrock, Mgh::Wood, Mgh::Bard] {
            let run = |value_unit: f64, unit: f64| {
                let problem = mgh.problem().rescaled(value_unit, &vec![unit; mgh.dimension()]);
                let report = Minimizer::new()
                    .minimize(limit(order, problem.function()), &problem.start)
                    .unwrap();
                assert_eq!(report.status, Status::Converged);
                (report.calls.points as f64, report.x[0] / unit)
            };
            let (points, x) = run(1.0, 1.0);
            for (value_unit, unit) in [(40, 0), (-40, 0), (0, 20), (0, -20), (-30, 30)] {
                let (other_points, other_x) = run(2f64.powi(value_unit), 2f64.powi(unit));
                assert!(
                    (other_points / points - 1.0).abs() < slack && (other_x - x).abs() < 1e-6,
                    "{mgh:?}, order {order}, {value_unit}, {unit}: {points} {other_points}"
                );
            }
        }
    }
}

#[test]
fn the_report_says_what_was_chosen_and_checked() {
    let strategies = [Strategy::Interpolation, Strategy::QuasiNewton, Strategy::DenseHessian];
    for (way, strategy) in defaults().into_iter().zip(strategies) {
        let report = way.run(rosenbrock, &[-1.2, 1.0]);
        assert_eq!((report.strategy, report.curvature), (Some(strategy), Curvature::Checked));
        assert_solved(&report, &[1.0, 1.0], 1e-6, way);
        assert!(report.calls.points <= [260, 55, 25][way.order], "{report}");
    }
    let unchecked = Minimizer::new()
        .saddle_check(false)
        .minimize(limited(1, rosenbrock), &[-1.2, 1.0])
        .unwrap();
    assert_eq!((unchecked.status, unchecked.curvature), (Status::Converged, Curvature::Unchecked));
}

#[test]
fn mixed_scales_do_not_fool_it_without_a_saddle_check() {
    for order in [0, 1] {
        let f = limited(order, |x| (x[0] / 1e6 - 1.0).powi(2) + 1e14 * (x[1] - 1.0).powi(2));
        assert_solved(
            &Minimizer::new().saddle_check(false).minimize(f, &[3e6, 3.0]).unwrap(),
            &[1e6, 1.0],
            1e-4,
            order,
        );
    }
}

#[test]
fn noise_is_survived_whether_given_or_measured() {
    for (minimizer, relative) in
        [(Minimizer::new(), false), (Minimizer::new().noise(1e-6), false), (Minimizer::new(), true)]
    {
        let mut state = 1u64;
        let f = Function::new(|x| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let (exact, draw) =
                (value(rosenbrock, x), 3.46 * (state as f64 / u64::MAX as f64 - 0.5));
            exact + draw * if relative { 1e-3 * exact } else { 1e-6 }
        });
        let report = minimizer.minimize(f, &[-1.2, 1.0]).unwrap();
        assert!(value(rosenbrock, &report.x) < 1e-4 && report.calls.points < 2500, "{report}");
    }
}

/// A solver that takes a fixed number of gradient steps on the model.
#[derive(Clone)]
struct Descent(std::sync::Arc<std::sync::atomic::AtomicUsize>);

impl SubproblemSolver for Descent {
    fn solve(&mut self, model: &Model, step: &mut [f64]) {
        self.0.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        let (mut gradient, mut length) = (vec![0.0; step.len()], 1.0);
        for _ in 0..300 {
            model.smooth(step, &mut gradient);
            let mut next: Vec<f64> =
                step.iter().zip(&gradient).map(|(s, g)| s - length * g).collect();
            model.prox(length, &mut next);
            length *= if model.value(&next) < model.value(step) {
                step.copy_from_slice(&next);
                1.5
            } else {
                0.3
            };
        }
    }
}

#[test]
fn a_users_solver_works_under_every_method() {
    for way in ways() {
        let solves = Descent(Default::default());
        let minimizer = way
            .minimizer()
            .subproblem(solves.clone())
            .bounds(&[-5.0, 0.0], &[5.0, 5.0])
            .tolerance(1e-6);
        let report = minimizer
            .minimize(
                limited(way.order, |x| {
                    (x[0] - 1.0).cosh() + (x[1] + x[0]).exp() - 1f64.exp() * x[0]
                }),
                &[3.0, 2.0],
            )
            .unwrap();
        assert_solved(&report, &[1.0, 0.0], 1e-5, way);
        assert!(
            solves.0.load(std::sync::atomic::Ordering::Relaxed) >= report.iterations,
            "{way:?}"
        );
    }
}

#[test]
fn a_useless_solver_never_gives_a_false_convergence() {
    #[derive(Clone)]
    struct Constant(f64);
    impl SubproblemSolver for Constant {
        fn solve(&mut self, _: &Model, step: &mut [f64]) {
            step.fill(self.0);
        }
    }
    for way in ways() {
        for step in [0.0, f64::NAN, 1e-300, 1.0] {
            let minimizer = way.minimizer().subproblem(Constant(step));
            let report = minimizer.minimize(limited(way.order, rosenbrock), &[-1.2, 1.0]).unwrap();
            assert!(
                report.value <= if report.status == Status::Converged { 1e-12 } else { 24.2 },
                "{way:?} {step}\n{report}"
            );
        }
    }
}

#[test]
fn a_hessian_that_belies_the_gradients_is_dropped() {
    let f = |x: &[Var]| x[0].cosh() + (x[1] - 1.0).powi(2) + 0.1 * x[0] * x[1];
    let right = defaults()[2].run(f, &[1.0, 3.0]);
    assert_eq!(right.strategy, Some(Strategy::DenseHessian));
    for factor in [-0.01, 30.0] {
        let wrong = limited(2, f).tampered(|_, order, out| {
            out.iter_mut().skip(2).filter(|_| order == 2).for_each(|entry| *entry *= factor);
            Ok(())
        });
        let report = Minimizer::new().minimize(wrong, &[1.0, 3.0]).unwrap();
        assert_solved(&report, &right.x, 1e-5, factor);
        assert!(
            report.strategy == Some(Strategy::QuasiNewton) && report.calls.points < 40,
            "{report}"
        );
    }
}
