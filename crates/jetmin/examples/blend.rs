//! The cheapest blend of three fuels that meets a curved limit on octane and a linear one on sulphur.

use jetmin::{Constraint, Error, Function, Minimizer, Status};

const NONE: f64 = f64::INFINITY;

fn main() -> Result<(), Error> {
    // This stands for a slow simulation, known by its values alone.
    let cost = Function::new(|w| 3.0 * w[0] + 2.2 * w[1] + 1.5 * w[2] + 0.8 * w[2].powi(3));

    let shares = Constraint::linear(&[[1.0, 1.0, 1.0]], &[1.0], &[1.0]);
    let sulphur = Constraint::linear(&[[5.0, 20.0, 60.0]], &[-NONE], &[35.0]);
    let octane = Constraint::automatic(&[92.0], &[NONE], |w, c| {
        c[0] = 100.0 * w[0] + 91.0 * w[1] + 84.0 * w[2] + 6.0 * w[0] * w[2];
    });
    let report = Minimizer::new()
        .names(&["alkylate", "reformate", "naphtha"])
        .bounds(&[0.0; 3], &[1.0; 3])
        .constraint(shares)
        .constraint(sulphur)
        .constraint(octane)
        .minimize(cost, &[0.0; 3])?;

    println!("{report}");
    println!("one more point of octane would cost {:.4}", report.multipliers[2]);
    assert_eq!(report.status, Status::Converged);
    Ok(())
}

#[test]
fn runs() -> Result<(), Error> {
    main()
}
