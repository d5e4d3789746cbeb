//! ARp against the claims and examples of its two papers.

use crate::support::*;
use jetmin::*;
use jetmin_problems::{Mgh, SlowFunction, degenerate};

fn solves(method: Arp, mgh: Mgh) -> bool {
    let problem = mgh.problem();
    let minimizer = Minimizer::new().method(method).tolerance(1e-6).max_evaluations(3000);
    let report = minimizer.minimize(problem.function(), &problem.start).unwrap();
    report.status == Status::Converged && norm(&gradient(problem.function(), &report.x)) <= 1e-6
}

#[test]
fn orders_two_and_three_solve_the_standard_problems() {
    for (order, least) in [(2, 33), (3, 32)] {
        let unsolved: Vec<_> =
            Mgh::ALL.into_iter().filter(|&mgh| !solves(Arp::new(order), mgh)).collect();
        assert!(35 - unsolved.len() >= least, "order {order}: {unsolved:?}");
    }
}

#[test]
fn orders_four_and_five_solve_rosenbrock_beale_and_wood() {
    for order in [4, 5] {
        for mgh in [Mgh::Rosenbrock, Mgh::Beale, Mgh::Wood] {
            assert!(solves(Arp::new(order), mgh), "order {order}: {mgh:?}");
        }
    }
}

#[test]
fn a_third_derivative_can_be_written_by_hand() {
    let f = Function::new(|x| x[0].exp() - 2.0 * x[0])
        .gradient(|x, g| g[0] = x[0].exp() - 2.0)
        .hessian(|x, h| h[0] = x[0].exp())
        .derivative(3, |x, t| t.set(&[0, 0, 0], x[0].exp()));
    let report = Minimizer::new().method(Arp::new(3)).minimize(f, &[3.0]).unwrap();
    assert_solved(&report, &[2f64.ln()], 1e-8, ());
    assert!(report.calls.higher > 0);
}

#[test]
fn the_slow_function_takes_exactly_the_papers_count() {
    for p in 1..=4usize {
        for q in 1..=p {
            // ε = 1/k, so that the count can be checked in integers.
            for k in [2u64, 3, 4] {
                let expected = (1u64..)
                    .find(|count| count.pow((p - q + 1) as u32) >= k.pow(p as u32 + 1))
                    .unwrap();
                let epsilon = 1.0 / k as f64;
                let method =
                    Arp::new(p).optimality(q).regularization((1..=p).product::<usize>() as f64);
                let minimizer = Minimizer::new().method(method).tolerance(epsilon);
                let report =
                    minimizer.minimize(SlowFunction::new(p, q, epsilon).unwrap(), &[0.0]).unwrap();
                assert_eq!(
                    (report.status, report.iterations as u64),
                    (Status::Converged, expected),
                    "p {p}, q {q}, k {k}"
                );
            }
        }
    }
}

#[test]
fn each_order_of_optimality_sees_further() {
    let cases = [
        (degenerate::monkey_saddle(), 3),
        (degenerate::quartic_saddle(), 4),
        (degenerate::peano_saddle(), 4),
    ];
    for (problem, order) in cases {
        let run = |q| {
            Minimizer::new()
                .method(Arp::new(order).optimality(q))
                .minimize(problem.function(), &problem.start)
                .unwrap()
        };
        assert_solved(&run(2), &[0.0, 0.0], 0.0, &problem.name);
        let report = run(order);
        assert_value(&report, problem.minimum.unwrap(), 1e-10, &problem.name);
        let optimality = report.optimality.unwrap();
        assert!(
            optimality.certified
                && optimality.phi <= optimality.epsilon * chi(order, optimality.delta) * 1.001,
            "{report}"
        );
    }
}

#[test]
fn step_two_terminates_on_the_papers_example() {
    let minimizer =
        Minimizer::new().method(Arp::new(3).optimality(3).regularization(24.0)).tolerance(0.01);
    let report = minimizer
        .minimize(Function::automatic(|x| x[0].powi(2) - 2.0 * x[0].powi(3)), &[0.0])
        .unwrap();
    assert_solved(&report, &[0.0], 0.0, ());
    // Step 1 fails at δ = 1, where φ = 1. At δ = ½ the cubic no longer falls.
    assert_eq!((report.iterations, report.optimality.unwrap().delta), (0, 0.5));
}

#[test]
fn an_estimate_is_not_called_a_certificate() {
    let f = Function::automatic(|x| x[0] * x[2] * x[4] + x.iter().map(|x| x.powi(4)).sum::<Var>());
    let report = Minimizer::new().method(Arp::new(3).optimality(3)).minimize(f, &[0.0; 6]).unwrap();
    assert_value(&report, -1.0 / 256.0, 1e-9, ());
    assert!(!report.optimality.unwrap().certified && report.to_string().contains("estimated"));
}

#[test]
fn sigma_stays_bounded_at_the_right_holder_exponent() {
    let problem = degenerate::holder(1, 0.5, 3);
    let largest = |beta: f64| {
        let (minimizer, mut history) =
            (Minimizer::new().method(Arp::new(1).holder(beta)).tolerance(1e-5), History::new());
        let report =
            minimizer.minimize_observed(problem.function(), &problem.start, &mut history).unwrap();
        assert_value(&report, 0.0, 1e-12, beta);
        history.iterations.iter().map(|iteration| iteration.regularization).fold(0.0, f64::max)
    };
    // Lemma 3.2: σ ≤ γ₃L/(1 − η₂). Here L = 1.5·√2·3^¼.
    let bound = 10.0 * 1.5 * 2f64.sqrt() * 3f64.powf(0.25) / 0.1;
    assert!(largest(0.5) <= bound && largest(1.0) > 10.0 * bound);

    let problem = degenerate::holder(2, 0.5, 3);
    let report = Minimizer::new()
        .method(Arp::new(2).holder(0.5))
        .minimize(problem.function(), &problem.start);
    assert_value(&report.unwrap(), 0.0, 1e-12, ());
}

#[test]
fn a_rayleigh_quotient_gives_the_smallest_eigenvalue() {
    // The second-difference matrix, whose eigenvalues are 2 − 2cos(kπ/(n + 1)).
    let f = |x: &[Var]| {
        2.0 * x.iter().map(|x| x * x).sum::<Var>()
            - 2.0 * x.windows(2).map(|x| x[0] * x[1]).sum::<Var>()
    };
    let sharp =
        [way(Arp::new(2).optimality(1), 2), way(Arp::new(2).optimality(2), 2), way(Arp::new(2), 2)];
    for way in sharp.into_iter().chain(defaults()) {
        // The second start is the eigenvector of the middle eigenvalue.
        for x0 in [&[1.0, -2.0, 0.5, 3.0, 1.0][..], &[1.0, 0.0, -1.0]] {
            if x0.len() == 3 && way.method == sharp[0].method {
                continue;
            }
            let mut f = limited(way.order, f);
            let report = way
                .minimizer()
                .feasible_set(Sphere::new(&vec![0.0; x0.len()], 1.0))
                .minimize(&mut f, x0)
                .unwrap();
            assert_value(
                &report,
                2.0 - 2.0 * (std::f64::consts::PI / (x0.len() + 1) as f64).cos(),
                1e-9,
                way,
            );
            assert!(
                way.order < 2
                    || f.log.borrow().iter().all(|call| (norm(&call.x) - 1.0).abs() < 1e-14)
            );
        }
    }
}

#[test]
fn two_disjoint_boxes_end_feasible_and_locally_optimal() {
    let boxes =
        Union::new(Bounds::new(&[-2.0, -1.0], &[-0.4, 1.0]), Bounds::new(&[0.3, 0.5], &[2.0, 1.0]));
    let f = |x: &[Var]| x[0].cosh() + (x[1] - 0.2).powi(2);
    for method in [
        Arp::new(1).optimality(1),
        Arp::new(2),
        Arp::new(2).optimality(2),
        Arp::new(3).optimality(3),
    ] {
        for x0 in [[-1.5, -0.9], [1.7, 0.9], [0.0, 5.0]] {
            let mut f = limited(3, f);
            let report = Minimizer::new()
                .method(method)
                .feasible_set(boxes.clone())
                .minimize(&mut f, &x0)
                .unwrap();
            assert_solved(
                &report,
                if report.x[0] < 0.0 { &[-0.4, 0.2] } else { &[0.3, 0.5] },
                1e-7,
                method,
            );
            assert!(
                f.log
                    .borrow()
                    .iter()
                    .all(|call| call.x[0] <= -0.4 || call.x[0] >= 0.3 && call.x[1] >= 0.5)
            );
        }
    }
}

#[test]
fn the_last_point_pays_for_no_order_above_the_test() {
    let mut f = limited(4, rosenbrock);
    let report = Minimizer::new().method(Arp::new(4)).minimize(&mut f, &[-1.2, 1.0]).unwrap();
    assert_solved(&report, &[1.0, 1.0], 1e-7, ());
    assert_eq!(
        f.log.borrow().iter().filter(|call| call.x == report.x).map(|call| call.order).max(),
        Some(2)
    );
}

#[test]
fn theta_sets_how_closely_a_model_of_order_three_is_minimised() {
    let first_step = |theta| {
        let minimizer =
            Minimizer::new().method(Arp::new(3).inner_accuracy(theta)).max_iterations(1);
        minimizer.minimize(Function::automatic(|x| x[0].exp() - 2.0 * x[0]), &[0.0]).unwrap().x[0]
    };
    // The model's slope is −1 + s + s²/2 + s³.
    let [loose, tight] =
        [1.0, 1e-12].map(first_step).map(|s| (-1.0 + s + 0.5 * s * s + s.powi(3)).abs());
    assert!(tight < 1e-12 && (1e-9..0.2).contains(&loose), "{loose} {tight}");
}

#[test]
fn the_variants_solve_the_standard_problems_and_leave_saddles() {
    for method in
        [Arp::new(3).decoupled(true), Arp::new(2).practical(true), Arp::new(3).practical(true)]
    {
        assert!(
            Mgh::ALL.into_iter().filter(|&mgh| solves(method, mgh)).count() >= 32,
            "{method:?}"
        );
        let saddle = |x: &[Var]| x[0].powi(2) - x[1].powi(2) + x[1].powi(4) / 4.0;
        assert_value(&way(method, 3).run(saddle, &[1.0, 0.0]), -1.0, 1e-12, method);
    }
}

#[test]
fn the_curvature_tolerance_holds_within_bounds() {
    let f = |x: &[Var]| x[0] - 0.01 * x[1].powi(2) + x[1].powi(4);
    let run = |method: Arp| {
        Minimizer::new()
            .method(method)
            .tolerance(1e-8)
            .bounds(&[0.0, -1.0], &[1.0, 1.0])
            .minimize(Function::automatic(f), &[0.0, 0.0])
            .unwrap()
    };
    assert_solved(&run(Arp::new(2).curvature_tolerance(0.1)), &[0.0, 0.0], 0.0, ());
    assert_value(&run(Arp::new(2).curvature_tolerance(0.001)), -2.5e-5, 1e-12, ());
}

#[test]
fn a_papers_method_says_when_rounding_stopped_it() {
    // No double makes this gradient smaller than 1e-3.
    let f = |x: &[Var]| 1e12 * (x[0] * x[0] - 2.0).powi(2);
    for way in ways().into_iter().filter(|way| !way.is_default() && way.order > 0) {
        let report = way.run(f, &[3.0]);
        assert!(
            report.status == Status::RoundingLimit
                && (report.x[0].abs() - 2f64.sqrt()).abs() < 1e-12,
            "{way:?}\n{report}"
        );
    }
}
