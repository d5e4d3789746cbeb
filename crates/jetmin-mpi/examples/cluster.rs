//! Tunes a black box on three workers, with a checkpoint. From this crate's directory:
//!
//! ```sh
//! cargo build --example cluster
//! mpirun -n 4 target/debug/examples/cluster cluster.checkpoint
//! ```
//!
//! If the job is lost, run the same command again, on any number of ranks.

use jetmin::{Function, Minimizer};
use jetmin_mpi::{Role, mpi};

/// The energy of a chain that hangs between two posts, from the heights of its links.
fn simulate(heights: &[f64]) -> f64 {
    let chain: Vec<f64> = [&[0.0], heights, &[0.0]].concat();
    let stretch = |pair: &[f64]| 20.0 * (1f64.hypot(pair[1] - pair[0]) - 1.0).powi(2);
    chain.windows(2).map(stretch).sum::<f64>() + heights.iter().sum::<f64>()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let universe = mpi::initialize().ok_or("MPI did not start")?;
    if let Role::Leader(pool) = jetmin_mpi::join(&universe.world(), |x| Ok(simulate(x))) {
        let mut minimizer = Minimizer::new();
        if let Some(path) = std::env::args().nth(1) {
            minimizer = minimizer.checkpoint(path);
        }
        println!("{}", minimizer.minimize(Function::batched(pool), &[0.0; 9])?);
    }
    Ok(())
}
