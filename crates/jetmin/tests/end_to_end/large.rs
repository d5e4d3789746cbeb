//! The forms for many variables, and evaluation side by side.

use crate::support::*;
use jetmin::*;
use jetmin_problems::large::*;

fn with_gradient(problem: &dyn Large) -> Function<'_> {
    Function::new(|x| problem.value(x)).gradient(|x, g| problem.gradient(x, g))
}

fn with_products(problem: &dyn Large) -> Function<'_> {
    with_gradient(problem).hessian_product(|x, v, out| problem.hessian_product(x, v, out))
}

fn with_banded_hessian(problem: &dyn Large, n: usize) -> Function<'_> {
    let entries = Sparsity::banded(n, 2).entries().to_vec();
    with_gradient(problem).sparse_hessian(Sparsity::banded(n, 2), move |x, values| {
        for colour in 0..5 {
            let (v, mut column): (Vec<f64>, _) =
                ((0..n).map(|i| f64::from(i % 5 == colour)).collect(), vec![0.0; n]);
            problem.hessian_product(x, &v, &mut column);
            entries
                .iter()
                .zip(&mut *values)
                .filter(|(e, _)| e.column % 5 == colour)
                .for_each(|(e, value)| *value = column[e.row]);
        }
    })
}

#[test]
fn each_form_is_chosen_by_what_is_supplied_and_agrees_with_the_others() {
    let n = 2000;
    let problem = &BroydenTridiagonal(n);
    let (lower, upper): (Vec<f64>, _) =
        ((0..n).map(|i| if i % 3 == 0 { -0.6 } else { -2.0 }).collect(), vec![0.0; n]);
    let setups = [
        Minimizer::new(),
        Minimizer::new().bounds(&lower, &upper),
        Minimizer::new().penalty(ElasticNet::new(0.05, 0.1)),
    ];
    for (number, minimizer) in setups.into_iter().enumerate() {
        let differences = minimizer.clone().strategy(Strategy::GradientDifferences);
        let runs = [
            (&minimizer, with_banded_hessian(problem, n), Strategy::SparseHessian),
            (
                &minimizer,
                with_gradient(problem).sparsity(Sparsity::banded(n, 2)),
                Strategy::ColouredHessian,
            ),
            (&minimizer, with_products(problem), Strategy::HessianProducts),
            (&differences, with_gradient(problem), Strategy::GradientDifferences),
            (&minimizer, with_gradient(problem), Strategy::LimitedMemory),
        ];
        let mut first = None;
        for (minimizer, function, strategy) in runs {
            let report = minimizer.minimize(function, &problem.start()).unwrap();
            assert_eq!(report.strategy, Some(strategy));
            assert_value(
                &report,
                *first.get_or_insert(if number == 0 { 0.0 } else { report.value }),
                1e-8,
                (number, strategy),
            );
            assert!(report.calls.points < 250, "{report}");
        }
    }
}

#[test]
fn an_obstacle_problem_meets_its_optimality_conditions() {
    let problem = &MinimalSurface(40);
    let bounds = problem.bounds().unwrap();
    let plain = Minimizer::new().bounds(&bounds.lower, &bounds.upper).tolerance(1e-7);
    let preconditioned = plain
        .clone()
        .preconditioner(|_, v, out| out.iter_mut().zip(v).for_each(|(out, v)| *out = 0.25 * v));
    for (minimizer, function) in [
        (&plain, with_gradient(problem)),
        (&plain, with_products(problem)),
        (&preconditioned, with_products(problem)),
    ] {
        let report = minimizer.minimize(function, &problem.start()).unwrap();
        let slopes = gradient(with_gradient(problem), &report.x);
        let touching = |i: &usize| report.x[*i] == bounds.lower[*i];
        assert!(report.status == Status::Converged && report.calls.points < 400, "{report}");
        assert!((0..1600).all(|i| if touching(&i) {
            slopes[i] > -1e-7
        } else {
            slopes[i].abs() < 1e-7
        }));
        assert!((0..1600).filter(touching).count() > 50);
    }
}

#[test]
fn a_saddle_among_many_variables_is_left() {
    let f =
        |x: &[Var]| x[1..].iter().map(|x| x * x).sum::<Var>() - x[0].powi(2) + x[0].powi(4) / 4.0;
    for start in [0.0, 1.0] {
        let mut x0 = vec![start; 1200];
        x0[0] = 0.0;
        let plain = || {
            Function::new(|x| value(f, x))
                .gradient(|x, g| g.copy_from_slice(&gradient(Function::automatic(f), x)))
        };
        let runs = [
            Minimizer::new().minimize(Function::automatic(f), &x0),
            Minimizer::new().method(Arp::new(2)).minimize(Function::automatic(f), &x0),
            Minimizer::new().minimize(plain().sparsity(Sparsity::banded(1200, 0)), &x0),
            Minimizer::new().saddle_check(true).minimize(plain(), &x0),
        ];
        runs.into_iter().enumerate().for_each(|(number, report)| {
            assert_value(&report.unwrap(), -1.0, 1e-10, (start, number))
        });
    }
}

#[test]
fn third_order_steps_need_no_stored_tensor() {
    let problem = jetmin_problems::Mgh::ExtendedRosenbrock.with_dimension(1000).unwrap();
    // The packed tensor alone would take 1.3 GB.
    for minimizer in [Minimizer::new().method(Arp::new(3)), Minimizer::new()] {
        let report =
            minimizer.memory_limit(20 << 20).minimize(problem.function(), &problem.start).unwrap();
        assert_solved(&report, &[1.0; 1000], 1e-6, ());
        assert!(
            report.calls.higher + report.calls.hessians == 0 && report.iterations < 60,
            "{report}"
        );
    }
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    let f = |x: &[f64]| value(rosenbrock, x);
    let failing = |x: &[f64]| if x[3] > 0.5 { Err(Failure::stop("too hot")) } else { Ok(f(x)) };
    let x0 = [0.1, 0.2, 0.3, 0.5, 0.0, 0.1];
    let run = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            [Function::parallel(f), Function::try_parallel(failing)]
                .map(|f| Minimizer::new().minimize(f, &x0).unwrap())
        })
    };
    let [solved, failed] = run(1);
    assert_eq!(solved, Minimizer::new().workers(12).minimize(Function::new(f), &x0).unwrap());
    assert_eq!((solved.status, failed.status), (Status::Converged, Status::FunctionFailed));
    assert_eq!(run(5), [solved, failed]);
}

#[test]
fn probes_really_run_side_by_side() {
    // The first four probes wait for each other, which one thread alone could never satisfy.
    let (arrived, meeting) = (std::sync::Mutex::new(0), std::sync::Condvar::new());
    let f = |x: &[f64]| {
        let mut count = arrived.lock().unwrap();
        *count += 1;
        meeting.notify_all();
        let waiting =
            meeting.wait_timeout_while(count, std::time::Duration::from_secs(60), |count| {
                (2..5).contains(count)
            });
        assert!(!waiting.unwrap().1.timed_out());
        norm(x).powi(2)
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    assert_value(
        &pool.install(|| Minimizer::new().minimize(Function::parallel(f), &[1.0; 4])).unwrap(),
        0.0,
        1e-12,
        (),
    );
}
