use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};

const INF: f64 = f64::INFINITY;

fn all_ways() -> Vec<Way> {
    let mut ways = defaults().to_vec();
    ways.extend([way(Arp::new(2), 2), way(Arp::new(3), 3), way(Arp::new(2).optimality(2), 2)]);
    ways
}

fn squares(x: &[Var]) -> Var {
    x.iter().map(|&x| x * x).sum()
}

fn plain(
    rows: impl Fn(&[Var], &mut [Var]) + Send + Sync + 'static,
) -> impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static {
    move |x, c| plain_rows(&rows, x, c)
}

fn hs71(x: &[Var]) -> Var {
    x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
}

#[test]
fn a_published_problem_has_its_answer_and_multipliers_at_any_scale_of_the_rows() {
    for way in all_ways() {
        for (a, b, by_differences) in [(1.0, 1.0, false), (1e-8, 1e8, false), (1e8, 1e-8, true)] {
            let rows = move |x: &[Var], c: &mut [Var]| {
                c[0] = a * x[0] * x[1] * x[2] * x[3];
                c[1] = b * squares(x);
                c[2] = x[0] + x[1];
            };
            let (lower, upper) = ([25.0 * a, 40.0 * b, -INF], [INF, 40.0 * b, 9.0]);
            let constraint = if by_differences {
                Constraint::new(&lower, &upper, plain(rows))
            } else {
                Constraint::automatic(&lower, &upper, rows)
            };
            let mut f = limited(way.order, hs71);
            let minimizer = way.minimizer().bounds(&[1.0; 4], &[5.0; 4]).constraint(constraint);
            let report = minimizer.minimize(&mut f, &[1.0, 5.0, 5.0, 1.0]).unwrap();
            assert_solved(&report, &[1.0, 4.742999637, 3.821149984, 1.379408293], 1e-5, (way, a));
            let [first, second, third] = report.multipliers[..] else { panic!() };
            assert!(
                (first * a - 0.5522937).abs() < 1e-5
                    && (second * b + 0.1614686).abs() < 1e-5
                    && third == 0.0,
                "{way:?}\n{report}"
            );
            assert!(report.active == [0, 1] && report.violation <= 1e-13 * b);

            // With values, one last probe crosses the equation.
            let log = f.log.borrow();
            let off =
                log.iter().filter(|call| (norm(&call.x).powi(2) - 40.0).abs() > 1e-12).count();
            assert_eq!(off, usize::from(way.order == 0), "{way:?}");
            assert!(log.iter().all(|Call { x, .. }| a * x[0] * x[1] * x[2] * x[3] >= 25.0 * a
                && x.iter().all(|x| (1.0..=5.0).contains(x))));
        }
    }
}

#[test]
fn a_start_at_a_constrained_maximum_or_saddle_moves() {
    for way in all_ways() {
        for tolerance in [None, Some(1e-6)] {
            let sphere = Constraint::automatic(&[1.0], &[1.0], |x, c| c[0] = squares(x));
            let minimizer = tolerance
                .into_iter()
                .fold(way.minimizer().constraint(sphere), Minimizer::tolerance);
            let report =
                minimizer.minimize(limited(way.order, |x| x[2]), &[0.0, 0.0, 1.0]).unwrap();
            assert_solved(&report, &[0.0, 0.0, -1.0], 1e-5, way);
            let quotient = |x: &[Var]| x[0] * x[0] + 2.0 * x[1] * x[1] + 3.0 * x[2] * x[2];
            assert_value(
                &minimizer.minimize(limited(way.order, quotient), &[0.0, 1.0, 0.0]).unwrap(),
                1.0,
                1e-9,
                way,
            );

            // Here the curvature is the function's own, and the gradient is 0.
            let plane = Constraint::linear(&[[1.0, 1.0, 1.0]], &[0.0], &[0.0]);
            let minimizer =
                tolerance.into_iter().fold(way.minimizer().constraint(plane), Minimizer::tolerance);
            let report = minimizer
                .minimize(limited(way.order, |x| (squares(x) - 1.0).powi(2) + 1.0), &[0.0; 3])
                .unwrap();
            assert_value(&report, 1.0, 1e-9, (way, tolerance));
        }
    }
}

#[test]
fn a_feasible_point_is_found_from_awkward_starts() {
    let nearest = |x: &[Var]| (x[0] - 3.0).powi(2) + (x[1] - 4.0).powi(2);
    let circle = || Constraint::automatic(&[1.0], &[1.0], |x, c| c[0] = squares(x));
    let repeated = Constraint::automatic(&[1.0, 3.0, 1.0], &[1.0, 3.0, 1.0], |x, c| {
        c.copy_from_slice(&[squares(x), 3.0 * squares(x), squares(x).sqrt()]);
    });
    let two_sides = Constraint::automatic(&[1.0, -INF], &[INF, 1.0], |x, c| c.fill(squares(x)));
    for way in defaults() {
        for constraint in [circle(), repeated.clone(), two_sides.clone()] {
            let report = way
                .minimizer()
                .constraint(constraint)
                .minimize(limited(way.order, nearest), &[0.0; 2])
                .unwrap();
            assert_solved(&report, &[0.6, 0.8], 1e-5, way);
        }
        // The violation has a local minimum at x = 1, and the only root is near −2.1.
        let cubic =
            Constraint::automatic(&[0.0], &[0.0], |x, c| c[0] = x[0].powi(3) - 3.0 * x[0] + 3.0);
        let report = way
            .minimizer()
            .constraint(cubic)
            .minimize(limited(way.order, nearest), &[1.5, 0.0])
            .unwrap();
        assert_solved(&report, &[-2.103803403, 4.0], 1e-5, way);

        let logarithm = Constraint::automatic(&[2.0f64.ln()], &[INF], |x, c| c[0] = (-x[0]).ln());
        let report = way
            .minimizer()
            .constraint(logarithm)
            .minimize(limited(way.order, nearest), &[1.0, 0.0])
            .unwrap();
        assert_solved(&report, &[-2.0, 4.0], 1e-5, way);
    }
}

#[test]
fn conflicts_and_mistakes_are_named_before_any_evaluation() {
    let refuse = |minimizer: Minimizer, n: usize| {
        minimizer.minimize(Function::new(|_| unreachable!()), &vec![0.5; n]).unwrap_err()
    };
    let with = |constraint| {
        Minimizer::new()
            .constraint(Constraint::linear(&[[1.0, -1.0]], &[-9.0], &[9.0]))
            .constraint(constraint)
    };
    let disc = || Constraint::automatic(&[-INF], &[1.0], |x, c| c[0] = squares(x));

    let apart = Constraint::linear(&[[1.0, 1.0], [1.0, 1.0]], &[3.0, -INF], &[INF, 1.0]);
    let Error::Infeasible(conflict) = refuse(with(apart), 2) else { panic!() };
    assert!(conflict.rows == [1, 2] && (conflict.violation - 1.0).abs() < 1e-3, "{conflict}");
    assert_eq!(
        refuse(with(disc()).bounds(&[2.0, -INF], &[INF; 2]), 2).to_string(),
        "no feasible point was found: constraint row 1 could not be met within the bounds of x[0]; the least violation reached was 3.000e0"
    );
    for (minimizer, n, words) in [
        (with(Constraint::new(&[0.0], &[1.0], |_, c| c[0] = f64::NAN)), 2, "row 1 was NaN"),
        (
            with(Constraint::new(&[0.0, 2.0], &[1.0, 1.0], |_, _| ())),
            2,
            "row 2 has lower = 2 and upper = 1",
        ),
        (with(Constraint::new(&[f64::NAN], &[1.0], |_, _| ())), 2, "row 1 has lower = NaN"),
        (with(Constraint::automatic(&[0.0; 2], &[1.0], |_, _| ())), 2, "row 2 lacks a limit"),
        (with(Constraint::linear(&[[1.0; 3]], &[0.0], &[1.0])), 2, "row 1 has 3 coefficients"),
        (with(Constraint::linear(&[[1.0; 2]; 2], &[0.0], &[1.0])), 2, "row 2 is incomplete"),
        (with(Constraint::linear(&[[1.0, INF]], &[0.0], &[1.0])), 2, "row 1 has a coefficient"),
        (Minimizer::new().constraint(disc()), 301, "1 to 300 variables"),
        (with(Constraint::new(&[0.0; 1000], &[1.0; 1000], |_, _| ())), 2, "1001 constraint rows"),
        (with(disc()).penalty(L1::new(1.0)), 2, "penalty is set"),
        (with(disc()).feasible_set(Simplex::new(1.0)), 2, "one more constraint"),
        (with(disc()).method(LazyCubic::new()), 2, "the default or Arp"),
        (with(disc()).strategy(Strategy::LimitedMemory), 2, "cannot keep to constraints"),
    ] {
        let message = refuse(minimizer, n).to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn each_equation_saves_a_difference() {
    let planes = Constraint::linear(
        &[[1.0, 1.0, 1.0, 1.0, 1.0], [1.0, 2.0, 0.0, -1.0, 0.5], [0.0, 1.0, 3.0, 1.0, 0.0]],
        &[1.0; 3],
        &[1.0; 3],
    );
    let mut history = History::default();
    let f = limited(0, |x| x.iter().map(|x| x.cosh()).sum());
    Minimizer::new().constraint(planes).minimize_observed(f, &[1.0; 5], &mut history).unwrap();
    assert_eq!(history.iterations[0].calls.points, 1 + 5 - 3);
}

#[test]
fn a_cusp_is_not_called_converged_and_an_endless_slope_is_unbounded() {
    for way in defaults() {
        let cusp = Constraint::automatic(&[0.0], &[INF], |x, c| c[0] = (1.0 - x[0]).powi(3) - x[1]);
        let minimizer = way.minimizer().bounds(&[0.0; 2], &[INF; 2]).constraint(cusp);
        let report = minimizer
            .minimize(limited(way.order, |x| (x[0] - 2.0).powi(2) + x[1] * x[1]), &[0.0; 2])
            .unwrap();
        assert!(
            report.status != Status::Converged && (report.x[0] - 1.0).abs() < 1e-2,
            "{way:?}\n{report}"
        );

        let line = Constraint::linear(&[[1.0, -2.0]], &[1.0], &[1.0]);
        let report = way
            .minimizer()
            .constraint(line)
            .minimize(limited(way.order, |x| -x[0]), &[0.0; 2])
            .unwrap();
        assert_eq!(report.status, Status::Unbounded, "{way:?}");
    }
}

#[test]
fn a_fit_keeps_to_its_constraints_and_has_the_errors_of_the_reduced_fit() {
    let data = [[0.0, 1.1], [1.0, 0.7], [2.0, 0.55], [3.0, 0.38], [4.0, 0.36], [5.0, 0.27]];
    let model = move |p: &[Var], r: &mut [Var]| {
        (0..6).for_each(|i| r[i] = p[0] * (-p[1] * data[i][0]).exp() + p[2] - data[i][1])
    };
    let reduced =
        Function::automatic_residuals(6, |p, r| model(&[p[0], 0.3 / p[0], 1.0 - p[0]], r));
    let truth = Minimizer::new().minimize(reduced, &[0.7]).unwrap();
    let (a, error) = (truth.x[0], truth.fit.unwrap().standard_errors[0]);
    for automatic in [true, false] {
        let checked = move |p: &[Var], r: &mut [Var]| {
            let (product, sum) = ((p[0] * p[1]).value(), (p[0] + p[2]).value());
            assert!(product <= 0.3 && (sum - 1.0).abs() < if automatic { 1e-14 } else { 1e-4 });
            model(p, r);
        };
        let f = if automatic {
            Function::automatic_residuals(6, checked)
        } else {
            Function::residuals(6, plain(checked))
        };
        let rows = Constraint::automatic(&[1.0, -INF], &[1.0, 0.3], |p, c| {
            c.copy_from_slice(&[p[0] + p[2], p[0] * p[1]])
        });
        let report = Minimizer::new().constraint(rows).minimize(f, &[2.0, 1.0, 0.0]).unwrap();
        assert_solved(&report, &[a, 0.3 / a, 1.0 - a], 1e-4, automatic);
        let fit = report.fit.as_ref().unwrap();
        assert!(
            (fit.standard_errors[0] / error - 1.0).abs() < 1e-3
                && fit.degrees_of_freedom == 5
                && report.multipliers[1] < 0.0,
            "{report}"
        );
    }
}

#[test]
fn a_constrained_run_resumes_prints_and_saves() {
    let directory = tempfile::tempdir().unwrap();
    let with = |radius: f64| {
        Minimizer::new().constraint(Constraint::automatic(&[-INF, -5.0], &[radius, INF], |x, c| {
            c.copy_from_slice(&[squares(x), x[0]])
        }))
    };
    let run = |minimizer: Minimizer| minimizer.minimize(limited(0, rosenbrock), &[0.0; 2]);
    let (whole, path) = (run(with(1.0)).unwrap(), directory.path().join("run"));
    let cut = run(with(1.0).checkpoint(&path).max_evaluations(17)).unwrap();
    assert!(
        cut.status == Status::EvaluationLimit && cut.violation == 0.0 && cut.multipliers.len() == 2
    );
    assert!(matches!(run(with(2.0).checkpoint(&path)), Err(Error::Checkpoint { .. })));
    assert_eq!(run(with(1.0).checkpoint(&path)).unwrap(), whole);
    assert!(
        whole.to_string().contains(
            "constraints 1 of 2 active; violation 0.0e0\nactive      row 0 (multiplier -0.1214"
        ),
        "{whole}"
    );
    whole.save(&path).unwrap();
    assert_eq!(Report::load(&path).unwrap(), whole);
}

#[test]
fn noise_and_other_forms_of_curvature_work_too() {
    let disc = || {
        Minimizer::new()
            .constraint(Constraint::automatic(&[-INF], &[1.0], |x, c| c[0] = squares(x)))
    };
    let answer = [0.786415154, 0.617698313];
    for minimizer in
        [disc().strategy(Strategy::HessianProducts), disc().subproblem(StandardSolver::new())]
    {
        assert_solved(
            &minimizer.minimize(Function::automatic(rosenbrock), &[0.0; 2]).unwrap(),
            &answer,
            1e-6,
            &minimizer,
        );
    }
    for minimizer in [disc(), disc().noise(1e-6)] {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let noisy = Function::new(|x| {
            (x[0] - 3.0).powi(2) + (x[1] - 4.0).powi(2) + random.random_range(-2e-6..2e-6)
        });
        let report = minimizer.minimize(noisy, &[0.0; 2]).unwrap();
        assert!(
            norm(&[report.x[0] - 0.6, report.x[1] - 0.8]) < 2e-3 && report.calls.points < 500,
            "{report}"
        );
    }
}

/// A convex problem that is built to meet the optimality conditions at a chosen point, with rows that are
/// repeated, touched without force, or slack, and with every variable and row on its own scale.
fn is_built_answer_found(seed: u64) -> bool {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let (n, count, order) =
        (random.random_range(1..9usize), random.random_range(1..12usize), seed as usize % 3);
    let mut vector = |length: usize, size: f64| {
        (0..length).map(|_| random.random_range(-size..size)).collect::<Vec<f64>>()
    };
    let (answer, start, shape) = (vector(n, 2.0), vector(n, 5.0), vector(n + 1, 1.5));
    let spread = [0.0, 2.0, 6.0][seed as usize / 3 % 3];
    let [units, scales] = [vector(n, 1.0), vector(count + 1, 1.0)]
        .map(|v| v.iter().map(|v| 10f64.powf(spread * v)).collect::<Vec<f64>>());
    let (mut normals, mut bends, mut lower, mut upper, mut slope) =
        (Vec::<Vec<f64>>::new(), Vec::new(), Vec::new(), Vec::new(), vec![0.0; n]);
    for i in 0..count {
        let (kind, weight) = ((vector(1, 3.0)[0] + 3.0) as usize, vector(1, 1.0)[0].exp());
        let mut normal = vector(n, 1.0);
        // Every inequality admits a step along −e₀, which keeps the multipliers bounded.
        normal[0] = if kind == 0 && n > 1 { 0.0 } else { normal[0].abs() + 0.2 };
        if kind == 5 && i > 0 {
            normal = normals[i - 1].clone();
        }
        let (is_equation, is_pressed) = (kind == 0 && n > 1, kind <= 2);
        slope
            .iter_mut()
            .zip(&normal)
            .for_each(|(slope, a)| *slope -= f64::from(is_pressed) * weight * a);
        bends.push(if kind % 2 == 1 && kind != 5 { 0.1 * weight } else { 0.0 });
        lower.push(if is_equation { 0.0 } else { -INF });
        upper.push(if kind == 4 { weight * scales[i] } else { 0.0 });
        normals.push(normal);
    }
    let offsets = {
        let (answer, units) = (answer.clone(), units.clone());
        move |x: &[Var]| (0..n).map(|j| x[j] / units[j] - answer[j]).collect::<Vec<Var>>()
    };
    let (size, of_rows) = (scales[count], offsets.clone());
    let rows = move |x: &[Var], c: &mut [Var]| {
        let d = of_rows(x);
        (0..count).for_each(|i| {
            c[i] = scales[i]
                * ((0..n).map(|j| normals[i][j] * d[j]).sum::<Var>() + bends[i] * squares(&d))
        });
    };
    let f = |x: &[Var]| {
        let d = offsets(x);
        let mixed: Var = d.iter().copied().sum();
        size * (3.0
            + (0..n).map(|j| slope[j] * d[j] + shape[j].exp() * (d[j].cosh() - 1.0)).sum::<Var>()
            + shape[n].exp() * mixed * mixed)
    };
    let constraint = if seed.is_multiple_of(4) {
        Constraint::new(&lower, &upper, plain(rows))
    } else {
        Constraint::automatic(&lower, &upper, rows)
    };
    let start: Vec<f64> = start.iter().zip(&units).map(|(x, unit)| x * unit).collect();
    let report = Minimizer::new()
        .constraint(constraint)
        .max_evaluations(3000)
        .minimize(limited(order, f), &start);
    let report = report.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    let error = (0..n).map(|j| (report.x[j] / units[j] - answer[j]).abs()).fold(0.0, f64::max);
    assert!(
        report.status != Status::Converged || error < 1e-3,
        "seed {seed}: off by {error}\n{report}"
    );
    report.status == Status::Converged
}

#[test]
fn converged_means_the_answer_that_a_problem_was_built_around() {
    let (cases, converged) = for_each_seed(600, is_built_answer_found);
    assert!(converged * 100 >= cases * 98, "{converged} of {cases}");
}

/// In these, one variable starts far below its scale and another has a tiny scale.
#[test]
fn a_region_is_found_where_no_units_of_the_start_suit() {
    assert!([55599, 64628].into_iter().all(is_built_answer_found));
}

/// These fall by thirty orders of magnitude in one step.
#[test]
fn curvature_from_a_wall_does_not_hide_the_slope_below_it() {
    assert!([22305, 84417].into_iter().all(is_built_answer_found));
}
