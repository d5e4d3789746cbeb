//! Benchmarks of jetmin beside other solvers. `cargo xtask bench` runs them.
//!
//! To put a solver of your own in the same comparison, implement [`Solver`]:
//!
//! ```
//! use jetmin_bench::{Comparison, Level, Set, Solver, Task};
//!
//! struct GradientDescent;
//!
//! impl Solver for GradientDescent {
//!     fn name(&self) -> String {
//!         "gradient descent".into()
//!     }
//!
//!     fn supports(&self, level: Level, bounded: bool) -> bool {
//!         level == Level::Gradients && !bounded
//!     }
//!
//!     fn solve(&self, task: &Task) {
//!         let (mut x, mut gradient) = (task.start.clone(), vec![0.0; task.start.len()]);
//!         while task.gradient(&x, &mut gradient).is_ok() {
//!             x.iter_mut().zip(&gradient).for_each(|(x, slope)| *x -= 0.01 * slope);
//!         }
//!     }
//! }
//!
//! # let directory = tempfile::tempdir()?;
//! Comparison::new(directory.path())
//!     .solver(GradientDescent)
//!     .sets(&[Set::Standard])
//!     .levels(&[Level::Gradients])
//!     .problems(&["broyden"])
//!     .evaluations()?;
//! # Ok::<(), anyhow::Error>(())
//! ```

mod bill;
mod black_boxes;
mod comparison;
mod constrained;
mod control;
mod counts;
mod evaluations;
mod fits;
mod goals;
mod heap;
mod kernels;
mod lineup;
mod nist;
mod output;
mod page;
mod papers;
mod plot;
mod recorded;
mod regression;
mod rounds;
mod rule;
mod scale;
mod simulations;
#[cfg(doctest)]
mod snippets;
mod solvers;
mod suite;
mod summary;
mod sums;
mod table;
mod task;
mod timing;

pub use comparison::Comparison;
pub use heap::MeasuredHeap;
pub use nist::write_nist;
pub use regression::{check_counts, record_counts};
pub use solvers::Solver;
pub use suite::Set;
pub use task::{Done, Level, Task};

fn workspace_root() -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}
