//! The rates of the lazy methods where the top derivative is only Hölder continuous.

use super::run::UpTo;
use crate::output::Output;
use crate::plot::{Axis, Line, Panel, Scale, Stroke};
use crate::table::{Table, or_dash, ratio};
use anyhow::Result;
use jetmin::{Arp, LazyCubic, LazyTensor, Method, Minimizer, Status};
use jetmin_problems::SlowFunction;

struct Entry {
    name: &'static str,
    method: Method,
    /// The order of its model, and that of what it is given.
    p: usize,
    supplied: usize,
}

fn entries(nu: f64) -> [Entry; 6] {
    let entry = |name, method: Method, p, supplied| Entry { name, method, p, supplied };
    let (universal, informed) =
        (LazyCubic::new().universal(true), Arp::new(2).optimality(1).holder(nu));
    [
        entry("Arp, told ν", informed.regularization(1.0 + nu).into(), 2, 2),
        entry("LazyCubic", LazyCubic::new().into(), 2, 1),
        entry("universal", universal.into(), 2, 1),
        entry("universal, values", universal.into(), 2, 0),
        entry("LazyTensor, p = 2", LazyTensor::new(2).into(), 2, 1),
        entry("LazyTensor, p = 3", LazyTensor::new(3).into(), 3, 2),
    ]
}

pub(super) fn run(output: &mut Output) -> Result<()> {
    output.say(include_str!("../text/universal.md"));
    let mut table =
        Table::new(1, ["method", "ν", "points at the least ε", "measured slope", "bound's slope"]);
    let mut panels = Vec::new();
    for nu in [0.25, 0.5, 1.0] {
        let mut lines = Vec::new();
        for Entry { name, method, p, supplied } in entries(nu) {
            let exponent = (p as f64 + nu) / (p as f64 - 1.0 + nu);
            let point = |k: i32| {
                let epsilon = 10f64.powf(-0.5 * f64::from(k) / exponent);
                let function =
                    UpTo { function: SlowFunction::holder(p, 1, nu, epsilon)?, order: supplied };
                let minimizer = Minimizer::new().method(method).tolerance(0.1 * epsilon);
                let report = minimizer.minimize(function, &[0.0]).ok()?;
                (report.status == Status::Converged)
                    .then_some([1.0 / epsilon, report.calls.points as f64])
            };
            let points: Vec<[f64; 2]> = (4..=8).filter_map(point).collect();
            let slope = points
                .first()
                .zip(points.last())
                .map_or(f64::NAN, |(a, b)| (b[1] / a[1]).ln() / (b[0] / a[0]).ln());
            table.row([
                name.into(),
                nu.to_string(),
                or_dash(points.last().map(|last| last[1])),
                ratio(slope),
                ratio(exponent),
            ]);
            lines.push(Line { name: name.into(), points, stroke: Stroke::Plain });
        }
        let (x, y) = (
            Axis { label: "1 / ε", scale: Scale::Log10 },
            Axis { label: "points", scale: Scale::Log10 },
        );
        panels.push(Panel { title: format!("ν = {nu}"), x, y, lines });
    }
    output.table(&table);
    output.plot("universal", "Points against the accuracy", &panels)
}
