//! The MPI half of `cargo xtask bench scale`: a function of 32 variables that sleeps for 10 ms.

use jetmin::{Function, Minimizer};
use jetmin_mpi::{Role, mpi};
use jetmin_problems::large::{BroydenTridiagonal, Large};
use std::time::{Duration, Instant};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (universe, problem) =
        (mpi::initialize().ok_or("MPI did not start")?, BroydenTridiagonal(32));
    let sleeper = |x: &[f64]| {
        std::thread::sleep(Duration::from_millis(10));
        Ok(problem.value(x))
    };
    if let Role::Leader(pool) = jetmin_mpi::join(&universe.world(), sleeper) {
        let start = Instant::now();
        let report = Minimizer::new().minimize(Function::batched(pool), &problem.start())?;
        println!(
            "{} evaluations in {} seconds",
            report.calls.points,
            start.elapsed().as_secs_f64()
        );
    }
    Ok(())
}
