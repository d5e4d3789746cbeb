//! Jobs that people bring to a minimiser, in their own units and from their own starts. The data are simulated from
//! fixed seeds.
//!
//! ```
//! for job in jetmin_problems::jobs::all() {
//!     assert!(job.value(&job.start).is_finite(), "{}", job.name);
//! }
//! ```

mod designs;
mod fits;
mod job;
mod likelihoods;

pub use job::{Job, Kind};

/// Every job.
pub fn all() -> Vec<Job> {
    [likelihoods::all(), fits::all(), designs::all()].into_iter().flatten().collect()
}
