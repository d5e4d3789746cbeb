//! The solver's own time, on a function that costs next to nothing.

use super::solvers::{newuoa, ours};
use crate::output::Output;
use crate::table::Table;
use std::cell::Cell;
use std::time::Instant;

pub(super) fn run(output: &mut Output) {
    output.say(include_str!("../text/own_time.md"));
    output.name_machine();
    let mut table = Table::new(1, ["noise", "n", "µs an evaluation: jetmin", "NEWUOA"]);
    for noise in [0.0, 1e-4] {
        for n in [10, 20, 100] {
            let (calls, start, budget) = (Cell::new(0_u32), vec![-0.5; n], 20 * n);
            let f = |x: &[f64]| {
                calls.set(calls.get() + 1);
                let term = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
                x.windows(2).map(term).sum::<f64>()
                    * (1.0 + noise * f64::from(calls.get()).powi(2).sin())
            };
            let time = |solve: &dyn Fn()| {
                let began = Instant::now();
                solve();
                format!("{:.1}", 1e6 * began.elapsed().as_secs_f64() / f64::from(calls.take()))
            };
            table.row([
                noise.to_string(),
                n.to_string(),
                time(&|| drop(ours(&f, &start, budget, None))),
                time(&|| newuoa(&f, &start, budget)),
            ]);
        }
    }
    output.table(&table);
}
