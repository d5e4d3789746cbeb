//! Criterion benchmarks of the inner loops, each beside its baseline.

mod automatic;
mod linear_algebra;

use criterion::Criterion;
use std::time::Duration;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .nresamples(2000)
        .configure_from_args();
    linear_algebra::contraction(&mut criterion);
    linear_algebra::cubic(&mut criterion);
    automatic::derivatives(&mut criterion);
    criterion.final_summary();
}
