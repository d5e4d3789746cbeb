//! Penalties and sets against closed forms and optimality conditions.

use crate::support::*;
use jetmin::*;

const TARGET: [f64; 4] = [1.5, -0.2, -2.0, 0.3];

/// ½‖Q(x − target)‖² for an orthogonal Q, so that the solution is the proximal map of the target.
fn orthogonal_design(x: &[Var]) -> Var {
    let signs = [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]];
    let row = |row: &[i32; 4]| {
        (0..4).map(|i| 0.5 * f64::from(row[i]) * (x[i] - TARGET[i])).sum::<Var>().powi(2)
    };
    0.5 * signs.iter().map(row).sum::<Var>()
}

fn constrained_ways() -> impl Iterator<Item = Way> {
    ways().into_iter().filter(|way| way.method != Arp::new(3).optimality(3).into())
}

#[test]
fn solutions_match_closed_forms_with_exact_zeros() {
    let shrink = 1.0 - 0.5 / 2.5;
    let length = norm(&TARGET);
    type Setup = Box<dyn Fn(Minimizer) -> Minimizer>;
    let cases: [(Setup, [f64; 4]); 11] = [
        (Box::new(|m| m.penalty(L1::new(0.5))), [1.0, 0.0, -1.5, 0.0]),
        (Box::new(|m| m.penalty(ElasticNet::new(0.5, 1.0))), [0.5, 0.0, -0.75, 0.0]),
        (
            Box::new(|m| m.penalty(GroupLasso::new(0.5, [[0, 2], [1, 3]]))),
            [1.5 * shrink, 0.0, -2.0 * shrink, 0.0],
        ),
        (Box::new(|m| m.penalty(Bounds::new(&[0.0; 4], &[1.0; 4]))), [1.0, 0.0, 0.0, 0.3]),
        (
            Box::new(|m| m.penalty(L1::new(0.5)).bounds(&[-1.0; 4], &[2.0; 4])),
            [1.0, 0.0, -1.0, 0.0],
        ),
        (Box::new(|m| m.feasible_set(Ball::new(&[0.0; 4], 1.0))), TARGET.map(|t| t / length)),
        (Box::new(|m| m.feasible_set(Simplex::new(2.0))), [1.6, 0.0, 0.0, 0.4]),
        (
            Box::new(|m| m.feasible_set(HalfSpace::new(&[1.0, 0.0, -1.0, 0.0], 1.5))),
            [0.5, -0.2, -1.0, 0.3],
        ),
        (
            Box::new(|m| m.feasible_set(AffineSubspace::new(&[[1.0; 4]], &[0.0]))),
            TARGET.map(|t| t + 0.1),
        ),
        (
            Box::new(|m| m.feasible_set(Projection::convex(|x: &mut [f64]| x[0] = x[0].min(0.25)))),
            [0.25, -0.2, -2.0, 0.3],
        ),
        (
            Box::new(|m| m.feasible_set(Simplex::new(2.0)).bounds(&[0.0; 4], &[1.2; 4])),
            [1.2, 0.15, 0.0, 0.65],
        ),
    ];
    for way in constrained_ways() {
        for (number, (setup, solution)) in cases.iter().enumerate() {
            let report = setup(way.minimizer())
                .minimize(limited(way.order, orthogonal_design), &[0.7, 0.9, 0.4, -0.6])
                .unwrap();
            assert_solved(&report, solution, 2e-5, (way, number));
            assert!(
                (0..4).all(|i| solution[i] != 0.0 || report.x[i] == 0.0),
                "{way:?} {number}: {:?}",
                report.x
            );
        }
    }
}

#[test]
fn penalised_nonconvex_losses_meet_the_optimality_conditions() {
    let problem = jetmin_problems::applications::robust_regression(6, 1);
    let weight = 0.25;
    for way in constrained_ways().filter(|way| !way.is_first_order()) {
        for size in [1, 2] {
            let groups: Vec<_> = (0..6).step_by(size).map(|i| i..i + size).collect();
            let minimizer = way.minimizer().tolerance(1e-6);
            let minimizer = if size == 1 {
                minimizer.penalty(L1::new(weight))
            } else {
                minimizer.penalty(GroupLasso::new(2.0 * weight, groups.clone()))
            };
            let weight = weight * size as f64;
            let report =
                minimizer.minimize(limit(way.order, problem.function()), &[0.3; 6]).unwrap();
            assert_eq!(report.status, Status::Converged, "{way:?} {size}");
            let slopes = gradient(problem.function(), &report.x);
            let penalty: f64 =
                groups.iter().map(|group| weight * norm(&report.x[group.clone()])).sum();
            assert!((report.value - problem.value(&report.x) - penalty).abs() < 1e-14);
            for group in groups {
                let (x, g) = (&report.x[group.clone()], &slopes[group]);
                let residual: Vec<f64> =
                    x.iter().zip(g).map(|(xi, gi)| gi + weight * xi / norm(x)).collect();
                assert!(
                    if norm(x) == 0.0 { norm(g) <= weight + 1e-6 } else { norm(&residual) <= 3e-6 },
                    "{way:?}\n{report}"
                );
            }
            assert!(report.x.contains(&0.0) && norm(&report.x) > 0.0, "{way:?}\n{report}");
        }
    }
}

#[test]
fn rosenbrock_on_a_disc_has_its_known_minimiser() {
    for way in defaults() {
        let minimizer = Minimizer::new().feasible_set(Ball::new(&[0.0; 2], 1.0));
        let report = minimizer.minimize(limited(way.order, rosenbrock), &[-1.2, 1.0]).unwrap();
        assert_solved(&report, &[0.786415, 0.617698], 1e-5, way);
        assert!(report.calls.points < [400, 70, 40][way.order], "{way:?}\n{report}");
    }
}

#[test]
fn a_saddle_on_a_bound_is_left_on_its_open_side() {
    for way in defaults() {
        let f = limited(way.order, |x| x[0].powi(2) - x[1].powi(2) + x[1].powi(4) / 4.0);
        let report =
            Minimizer::new().bounds(&[-1.0, -3.0], &[1.0, 0.0]).minimize(f, &[0.0, 0.0]).unwrap();
        assert_value(&report, -1.0, 1e-9, way);
    }
}
