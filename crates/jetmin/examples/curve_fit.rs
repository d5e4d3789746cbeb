//! Fits two decaying exponentials to measured data.
//!
//! The 33 measurements are M. R. Osborne's, as printed in Moré, Garbow and Hillstrom, "Testing
//! unconstrained optimization software" (problem 17). They were taken at t = 0, 10, …, 320.

use jetmin::{Function, Minimizer, Status, Var};

const MEASURED: [f64; 33] = [
    0.844, 0.908, 0.932, 0.936, 0.925, 0.908, 0.881, 0.850, 0.818, 0.784, 0.751, 0.718, 0.685,
    0.658, 0.628, 0.603, 0.580, 0.558, 0.538, 0.522, 0.506, 0.490, 0.478, 0.467, 0.457, 0.448,
    0.438, 0.431, 0.424, 0.420, 0.414, 0.411, 0.406,
];

fn main() -> Result<(), jetmin::Error> {
    let times: Vec<f64> = (0..33).map(|k| 10.0 * f64::from(k)).collect();
    let model = |t: f64, p: &[Var]| p[0] + p[1] * (-t * p[3]).exp() + p[2] * (-t * p[4]).exp();
    let report = Minimizer::new()
        .names(&["level", "slow part", "fast part", "slow rate", "fast rate"])
        .minimize(Function::curve(&times, &MEASURED, model), &[0.5, 1.5, -1.0, 0.01, 0.02])?;
    println!("{report}");
    // The published minimum is 5.46489e-5.
    assert!(report.status == Status::Converged && (report.value - 5.46489e-5).abs() < 1e-10);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
