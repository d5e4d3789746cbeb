//! Sparse least squares, against the dense method and against known answers.

use crate::support::*;
use jetmin::*;

/// Each variable is observed through a sinh, and is tied to the next. One observation in twenty is an outlier.
fn smoothing(x: &[Var], r: &mut [Var]) {
    let n = x.len();
    for i in 0..n {
        r[i] = x[i].sinh() - 2.0 - (0.3 * i as f64).sin() - if i % 20 == 7 { 3.0 } else { 0.0 };
    }
    (1..n).for_each(|i| r[n + i - 1] = 2.0 * (x[i] - x[i - 1]));
}

/// By its pattern alone, and with its entries.
fn sparse_forms(n: usize) -> [Function<'static>; 2] {
    let ties = (1..n).flat_map(|i| [[n + i - 1, i], [n + i - 1, i - 1]]);
    let pattern = JacobianPattern::new((0..n).map(|i| [i, i]).chain(ties));
    let alone = || Function::residuals(2 * n - 1, |x, out| plain_rows(smoothing, x, out));
    let entries = move |x: &[f64], out: &mut [f64]| {
        (0..n).for_each(|i| out[i] = x[i].cosh());
        out[n..].chunks_mut(2).for_each(|pair| pair.copy_from_slice(&[2.0, -2.0]));
    };
    [alone().jacobian_pattern(pattern.clone()), alone().sparse_jacobian(pattern, entries)]
}

#[test]
fn answers_and_errors_are_those_of_the_dense_method() {
    let n = 120;
    for (upper, loss) in [(f64::INFINITY, None), (1.6, None), (1.6, Some(Loss::SoftL1(0.5)))] {
        let run = |f: Function| {
            let f = loss.into_iter().fold(f, Function::loss);
            Minimizer::new()
                .bounds(&vec![0.0; n], &vec![upper; n])
                .minimize(f, &vec![1.0; n])
                .unwrap()
        };
        let dense = run(Function::automatic_residuals(2 * n - 1, smoothing));
        assert_eq!(dense.x.contains(&upper), upper.is_finite());
        for report in sparse_forms(n).map(run) {
            assert_eq!(report.fit.as_ref().unwrap().parameters[15], Parameter::OnRequest);
            assert_solved(&report, &dense.x, 1e-4, (upper, loss));
            let errors = |report: &Report| {
                report.fit.as_ref().unwrap().standard_errors_of(&[0, 7, 15]).unwrap()
            };
            assert_close(&errors(&report), &errors(&dense), 1e-3);
        }
    }
}

#[test]
fn the_evaluations_do_not_grow_with_the_size() {
    let sum = |x: &[Var]| {
        let mut r = vec![Var::from(0.0); 2 * x.len() - 1];
        smoothing(x, &mut r);
        r.iter().map(|r| r.powi(2)).sum()
    };
    let points = |n: usize| {
        sparse_forms(n).map(|f| {
            let report = Minimizer::new().minimize(f, &vec![1.0; n]).unwrap();
            let slopes = gradient(Function::automatic(sum), &report.x);
            assert!(
                report.status == Status::Converged && slopes.iter().all(|g| g.abs() < 1e-3),
                "{report}"
            );
            report.calls.points
        })
    };
    let (small, large) = (points(200), points(5000));
    assert!((0..2).all(|i| large[i] <= 2 * small[i]), "{small:?}, {large:?}");
}

#[test]
fn a_structure_that_can_move_and_turn_converges() {
    // Points in the plane, of which the distances to the next three are measured with errors.
    let count = 55;
    let place = |i: usize| [i as f64 * 0.5, (i % 2) as f64 + 0.2 * (i as f64).sin()];
    let truth: Vec<f64> = (0..count).flat_map(place).collect();
    let pairs: Vec<[usize; 2]> =
        (0..count).flat_map(|i| (i + 1..count.min(i + 4)).map(move |j| [i, j])).collect();
    let distance =
        |x: &[f64], [i, j]: [usize; 2]| (x[2 * i] - x[2 * j]).hypot(x[2 * i + 1] - x[2 * j + 1]);
    let misfits = |x: &[f64], r: &mut [f64]| {
        for (k, &pair) in pairs.iter().enumerate() {
            r[k] = distance(x, pair) - distance(&truth, pair) - 1e-3 * (7.0 * k as f64).sin();
        }
    };
    let entries = pairs
        .iter()
        .enumerate()
        .flat_map(|(k, &[i, j])| [2 * i, 2 * i + 1, 2 * j, 2 * j + 1].map(|c| [k, c]));
    let start: Vec<f64> =
        truth.iter().enumerate().map(|(i, x)| x + 0.03 * (i as f64).cos()).collect();
    let alone = || Function::residuals(pairs.len(), misfits);
    let dense = Minimizer::new().minimize(alone(), &start).unwrap();
    let report = Minimizer::new()
        .minimize(alone().jacobian_pattern(JacobianPattern::new(entries)), &start)
        .unwrap();
    assert_value(&report, dense.value, 1e-6 * dense.value, "sparse");
    assert_eq!(report.fit.unwrap().standard_errors_of(&[4]).unwrap(), [f64::INFINITY]);
}

#[test]
fn an_entry_outside_the_jacobian_is_named() {
    let f = Function::residuals(2, |x, r| r.copy_from_slice(x))
        .jacobian_pattern(JacobianPattern::new([[0, 0], [1, 17]]));
    assert!(Minimizer::new().minimize(f, &[1.0; 2]).unwrap_err().to_string().contains("17"));
}
