//! x
fn main(){jetmin_bench::tune()}