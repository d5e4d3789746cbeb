//! Finds the rotation and shift that best align two sets of points, written with nalgebra.
//!
//! `Var` works as nalgebra's scalar wherever only arithmetic is needed. Methods that ask for a
//! `RealField`, such as `norm` and the decompositions, are not available.

use jetmin::{Function, Minimizer, Var};
use nalgebra::{Matrix2, Rotation2, Vector2};

fn main() -> Result<(), jetmin::Error> {
    let sources = [Vector2::new(0.0, 0.0), Vector2::new(2.0, 0.0), Vector2::new(0.5, 1.0)];
    let targets = sources.map(|point| Rotation2::new(0.8) * point + Vector2::new(3.0, -1.0));

    let misalignment = Function::automatic(|x| {
        let (sin, cos) = x[0].sin_cos();
        let (rotation, shift) = (Matrix2::new(cos, -sin, sin, cos), Vector2::new(x[1], x[2]));
        let gaps = sources
            .iter()
            .zip(&targets)
            .map(|(from, to)| rotation * from.map(Var::from) + shift - to.map(Var::from));
        gaps.map(|gap| gap.dot(&gap)).sum()
    });
    let report = Minimizer::new().minimize(misalignment, &[0.0; 3])?;
    println!("{report}");
    assert!(
        report.x.iter().zip([0.8, 3.0, -1.0]).all(|(found, truth)| (found - truth).abs() < 1e-8)
    );
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
