//! Tunes a controller on a black-box simulation, within bounds, and with a checkpoint.
//!
//! The first run is given too small a budget, and the second takes up where it stopped. After a
//! crash, running the same program again does the same.

use jetmin::{Failure, Function, Minimizer, Status};

/// The cost of bringing a mass on a spring to 1 with these proportional, integral and derivative
/// gains: the squared error plus a price on force.
fn simulate(gains: &[f64]) -> Result<f64, Failure> {
    let (mut position, mut speed, mut integral, mut cost, dt) = (0.0, 0.0, 0.0, 0.0, 1e-3);
    for _ in 0..20_000 {
        let error = 1.0 - position;
        let force = gains[0] * error + gains[1] * integral - gains[2] * speed;
        speed += dt * (force - position - 0.1 * speed);
        position += dt * speed;
        integral += dt * error;
        cost += dt * (error * error + 1e-3 * force * force);
        if f64::abs(position) > 1e3 {
            return Err(Failure::retry("the loop is unstable"));
        }
    }
    Ok(cost)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let checkpoint =
        std::env::temp_dir().join(format!("jetmin-simulation-{}.jsonl", std::process::id()));
    let minimizer = Minimizer::new().bounds(&[0.0; 3], &[10.0, 5.0, 5.0]).checkpoint(&checkpoint);

    let first = minimizer
        .clone()
        .max_evaluations(20)
        .minimize(Function::try_parallel(simulate), &[1.0; 3])?;
    println!("{first}\n");
    let report = minimizer.minimize(Function::try_parallel(simulate), &[1.0; 3])?;
    println!("{report}");
    assert!(report.status == Status::Converged && report.value < first.value);
    Ok(std::fs::remove_file(checkpoint)?)
}

#[test]
fn runs() {
    main().unwrap();
}
