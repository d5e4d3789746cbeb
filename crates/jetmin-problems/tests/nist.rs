//! NIST's certified figures check one another: a slip in a model or an observation breaks them.

use jetmin_oracle::{Function, Oracle};
use jetmin_problems::Nist;
use nalgebra::DMatrix;

#[test]
fn the_certified_parameters_give_the_certified_sum_of_squares() {
    for nist in Nist::ALL {
        let data = nist.dataset();
        for problem in nist.problems() {
            assert_eq!(problem.start.len(), data.parameters.len());
            let gap = problem.value(data.parameters) - data.sum_of_squares;
            assert!(gap.abs() < 1e-10 * data.sum_of_squares + 1e-20, "{nist:?}: {gap}");
            assert!(problem.value(&problem.start) > data.sum_of_squares);
        }
    }
}

#[test]
fn the_jacobian_gives_the_certified_deviations() {
    for nist in Nist::ALL {
        let data = nist.dataset();
        let (m, n) = (data.responses.len(), data.parameters.len());
        let mut rows = vec![0.0; m * n];
        for (k, row) in rows.chunks_mut(n).enumerate() {
            let mut residual = Function::automatic(|b| nist.residuals(b).nth(k).unwrap());
            residual.evaluate(data.parameters, 1, row).unwrap();
        }
        let root = DMatrix::from_row_slice(m, n, &rows).qr().r();
        let inverse = root.solve_upper_triangular(&DMatrix::identity(n, n)).unwrap();
        for (row, certified) in inverse.row_iter().zip(data.deviations) {
            let deviation = row.norm() * (data.sum_of_squares / (m - n) as f64).sqrt();
            assert!((deviation / certified - 1.0).abs() < 1e-7, "{nist:?}: {deviation}");
        }
    }
}

#[test]
fn the_worst_parameter_sets_the_digits() {
    let &[a, b] = Nist::Misra1a.dataset().parameters else { panic!() };
    let digits = |found: [f64; 2]| Nist::Misra1a.correct_digits(&found);
    assert_eq!([digits([a, b]), digits([a, -b]), digits([f64::NAN, b])], [11.0, 0.0, 0.0]);
    assert!((digits([a * (1.0 + 1e-8), b * 1.001]) - 3.0).abs() < 1e-6);
}
