//! The options that take up what the papers suggest or leave open.

use crate::support::*;
use jetmin::*;
use jetmin_problems::{Mgh, degenerate};
use std::cell::Cell;

fn run(method: impl Into<Method>, f: impl Oracle, x0: &[f64], tolerance: f64) -> Report {
    Minimizer::new()
        .method(method)
        .tolerance(tolerance)
        .max_evaluations(50_000)
        .minimize(f, x0)
        .unwrap()
}

#[test]
fn order_three_runs_from_gradients_and_from_values() {
    for q in [0, 1] {
        for mgh in [Mgh::Rosenbrock, Mgh::Beale, Mgh::Wood, Mgh::Bard] {
            let problem = mgh.problem();
            let report = run(
                LazyTensor::new(3).from_order(q),
                limit(q, problem.function()),
                &problem.start,
                1e-5,
            );
            assert_eq!(report.status, Status::Converged, "{mgh:?} {q}");
            assert!(norm(&gradient(problem.function(), &report.x)) <= 1e-5);
        }
    }
    assert!(
        Minimizer::new()
            .method(LazyTensor::new(3).from_order(3))
            .minimize(limited(3, rosenbrock), &[0.0; 2])
            .is_err()
    );
}

#[test]
fn a_lattice_gives_the_step_that_exact_derivatives_would_within_bounds() {
    let f = |x: &[Var]| {
        x[0].powi(3) + x[0] * x[1] * x[3] - x[1] * x[1] * x[3] + x[2] * x[0] + x[1] - x[0] + x[3]
    };
    let ends = [2, 1, 0].map(|q| {
        let minimizer = Minimizer::new()
            .method(LazyTensor::new(3).from_order(q).lipschitz(0.1))
            .tolerance(1e-12);
        let (lower, upper) = ([-9.0, -9.0, 0.5, -9.0], [9.0, 1.0, 0.5, 9.0]);
        let mut f = limited(q, f);
        let report = minimizer
            .bounds(&lower, &upper)
            .max_iterations(1)
            .minimize(&mut f, &[1.0, 1.0, 0.5, 1.0])
            .unwrap();
        assert!(f.log.borrow().iter().all(|call| call.x[1] <= 1.0 && call.x[2] == 0.5));
        report.x
    });
    assert!(
        ends[0][0] < 0.9 && ends.iter().all(|x| (0..4).all(|i| (x[i] - ends[0][i]).abs() < 1e-3)),
        "{ends:?}"
    );
}

#[test]
fn neither_lazy_method_needs_the_holder_exponent() {
    for exponent in [0.25, 0.5] {
        for (method, p, q) in [
            (Method::from(LazyTensor::new(3).lipschitz(1e6)), 3, 2),
            (LazyCubic::new().lipschitz(1e6).universal(true).into(), 2, 0),
        ] {
            let problem = degenerate::holder(p, exponent, 3);
            let report = run(method, limit(q, problem.function()), &problem.start, 1e-6);
            assert!(report.status == Status::Converged && report.calls.points < 1500, "{report}");
        }
    }
}

#[test]
fn a_hedge_costs_at_most_twice_the_better_of_its_parts() {
    let smooth = |x: &[Var]| x.iter().map(|x| (x - 1.0).cosh()).sum::<Var>();
    let cost = |f: &dyn Fn(&[Var]) -> Var, x0: &[f64]| {
        let methods: [Method; 3] = [
            LazyCubic::new().hedge(true).into(),
            LazyCubic::new().into(),
            LazyTensor::new(1).into(),
        ];
        let [hedge, cubic, first] = methods.map(|method| run(method, limited(0, f), x0, 1e-4));
        assert_eq!(hedge.status, Status::Converged);
        // The two take turns, so a round of each may come on top.
        let round = 3 * x0.len() * (x0.len() + 1);
        assert!(
            hedge.calls.points <= 2 * cubic.calls.points.min(first.calls.points) + round,
            "{hedge}\n{cubic}\n{first}"
        );
        cubic.calls.points as f64 / first.calls.points as f64
    };
    assert!(cost(&smooth, &[3.0; 40]) > 3.0 && cost(&rosenbrock, &[-1.2, 1.0]) < 0.3);
}

#[test]
fn momentum_solves_a_convex_chain_and_survives_a_nonconvex_valley() {
    let chain = |x: &[Var]| {
        let links = x.windows(2).map(|x| (x[0] - x[1]).abs().powi(3)).sum::<Var>();
        (links + x[x.len() - 1].abs().powi(3)) / 3.0 - x[0]
    };
    let [fast, plain] = [true, false]
        .map(|on| run(LazyCubic::new().accelerated(on), limited(1, chain), &[0.0; 10], 1e-6));
    // Each link is 1 long.
    assert_solved(&fast, &(1..=10).rev().map(f64::from).collect::<Vec<_>>(), 1e-4, ());
    assert!(fast.calls.points < plain.calls.points, "{fast}\n{plain}");
    for order in [0, 1] {
        assert_solved(
            &run(
                LazyCubic::new().accelerated(true),
                limited(order, rosenbrock),
                &[-1.2, 1.0],
                1e-6,
            ),
            &[1.0; 2],
            1e-4,
            order,
        );
    }
}

#[test]
fn a_supplied_hessian_serves_for_m_steps_and_costs_no_point() {
    let report = run(
        LazyCubic::new().supplied_hessian(true).reuse(5),
        limited(2, rosenbrock),
        &[-1.2, 1.0],
        1e-8,
    );
    assert_solved(&report, &[1.0, 1.0], 1e-7, ());
    assert_eq!(report.calls.points, report.iterations + 1);
    assert!((1..=report.iterations.div_ceil(5)).contains(&report.calls.hessians), "{report}");
}

#[test]
fn a_rejected_trial_can_end_the_run() {
    // The model promises far too much, and its step lands on the level part.
    let f = |x: &[Var]| (-x[0]).exp();
    let [early, late] = [true, false].map(|on| {
        run(
            Arp::new(1).regularization(0.01).test_every_trial(on),
            Function::automatic(f),
            &[0.0],
            1e-6,
        )
    });
    assert_solved(&early, &[100.0], 1e-9, ());
    assert!(early.iterations == 1 && late.iterations > 1);
}

#[test]
fn the_test_can_be_made_at_every_order() {
    // The cubic term hides the negative curvature from φ of order 3 on x ≥ 0, but not from that of order 2.
    let f = |x: &[Var]| -0.1 * x[0].powi(2) + 10.0 * x[0].powi(3);
    let [all, top] = [true, false].map(|on| {
        let minimizer = Minimizer::new()
            .method(Arp::new(3).optimality(3).every_order(on))
            .bounds(&[0.0], &[9.0]);
        minimizer.tolerance(1e-3).minimize(Function::automatic(f), &[0.0]).unwrap()
    });
    assert_solved(&top, &[0.0], 0.0, ());
    assert_solved(&all, &[1.0 / 150.0], 3e-3, ());
}

#[test]
fn a_step_on_products_meets_the_curvature_part_of_22() {
    // The gradient never leaves the ridge y = 0, where the curvature across is −2.
    let first_step = |method: Arp| {
        let f = Function::new(|x| x[0] * x[0] - x[1] * x[1] + x[1].powi(4))
            .gradient(|x, g| g.copy_from_slice(&[2.0 * x[0], -2.0 * x[1] + 4.0 * x[1].powi(3)]))
            .hessian_product(|x, v, out| {
                out.copy_from_slice(&[2.0 * v[0], (12.0 * x[1] * x[1] - 2.0) * v[1]])
            });
        Minimizer::new()
            .method(method.regularization(3.0))
            .max_iterations(1)
            .minimize(f, &[0.5, 0.0])
            .unwrap()
            .x
    };
    // The model's minimiser has σ‖s‖ = 2.
    let x = first_step(Arp::new(2));
    assert!((norm(&[x[0] - 0.5, x[1]]) - 2.0 / 3.0).abs() < 0.05, "{x:?}");
    assert_eq!(first_step(Arp::new(2).decoupled(true))[1], 0.0);
}

#[test]
fn the_default_reuses_the_hessian_of_a_long_sum_and_not_that_of_a_short_one() {
    let fit = |rows: usize, strategy: Option<Strategy>| {
        let f = move |x: &[Var]| {
            let term = |row: usize| {
                let score: Var =
                    x.iter().zip(1..).map(|(x, j)| x * (0.7 * (row * j) as f64).sin()).sum();
                (1.0 + (score - 1.0).exp()).ln()
                    - score * f64::from((0.7 * row as f64).sin() + (row as f64).cos() > 0.3)
            };
            (0..rows).map(term).sum::<Var>()
        };
        let minimizer = strategy.into_iter().fold(Minimizer::new(), Minimizer::strategy);
        minimizer.minimize(Function::automatic(f), &[0.0; 8]).unwrap()
    };
    let (long, short) = (fit(30_000, None), fit(200, None));
    assert_value(&long, fit(30_000, Some(Strategy::QuasiNewton)).value, 1e-8, ());
    assert!(long.calls.hessians <= 3 && long.curvature == Curvature::Checked, "{long}");
    assert_eq!(short.calls.hessians, short.calls.gradients);
}

#[test]
fn a_user_s_solver_alone_chooses_the_default_s_steps() {
    #[derive(Clone)]
    struct Idle;
    impl SubproblemSolver for Idle {
        fn solve(&mut self, model: &Model, step: &mut [f64]) {
            step.iter_mut().zip(model.slope()).for_each(|(step, slope)| *step = -0.1 * slope);
        }
    }
    // Our own solver would take one product for each of the 30 curvatures.
    let products = Cell::new(0);
    let f = Function::new(|x| x.iter().zip(1..).map(|(x, k)| 0.05 * f64::from(k) * x * x).sum())
        .gradient(|x, g| (0..30).for_each(|i| g[i] = 0.1 * (i + 1) as f64 * x[i]))
        .hessian_product(|_, v, out| {
            products.set(products.get() + 1);
            (0..30).for_each(|i| out[i] = 0.1 * (i + 1) as f64 * v[i]);
        });
    Minimizer::new().subproblem(Idle).max_iterations(1).minimize(f, &[1.0; 30]).unwrap();
    assert!((1..=4).contains(&products.get()), "{products:?}");
}
