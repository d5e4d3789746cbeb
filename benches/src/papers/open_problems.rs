//! Secant updates, and differences that follow the noise.

use super::run::{BUDGET, costs, mean_ratio, solved};
use crate::output::Output;
use crate::plot::{Axis, Line, Panel, Scale, Stroke, staircase};
use crate::suite::Case;
use crate::table::{Table, ratio};
use anyhow::Result;
use jetmin::{Function, LazyCubic, LazyTensor, Minimizer};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

pub(super) fn run(cases: &[Case], output: &mut Output) -> Result<()> {
    secant(cases, output)?;
    noise(cases, output)
}

fn line(option: &str, is_on: bool, points: Vec<[f64; 2]>) -> Line {
    if is_on {
        Line { name: option.into(), points, stroke: Stroke::Bold }
    } else {
        Line { name: "published".into(), points, stroke: Stroke::Plain }
    }
}

fn secant(cases: &[Case], output: &mut Output) -> Result<()> {
    output.say("### Secant updates between refreshes\n\n`LazyTensor` on the 35 problems, to a gradient of 1e-6 within 3,000 points. `carry_on` has the zero first tensor and the rule for σ of `secant`, but no updates. A ratio is over the problems that both solve.");
    let mut table = Table::new(
        0,
        [
            "p",
            "solved: published / carry_on / secant",
            "carry_on / published",
            "secant / published",
            "secant / carry_on",
        ],
    );
    let mut panels = Vec::new();
    for p in [2, 3] {
        let [secant, published] =
            [true, false].map(|secant| costs(LazyTensor::new(p).secant(secant), cases, p - 1));
        let carried = costs(LazyTensor::new(p).carry_on(true), cases, p - 1);
        table.row([
            p.to_string(),
            [&published, &carried, &secant].map(|costs| solved(costs)).join(" / "),
            ratio(mean_ratio(&carried, &published)),
            ratio(mean_ratio(&secant, &published)),
            ratio(mean_ratio(&secant, &carried)),
        ]);
        let curve = |costs: &[Option<usize>]| {
            staircase(
                costs.iter().flatten().map(|&cost| cost as f64),
                cases.len(),
                [4.0, BUDGET as f64],
            )
        };
        let lines =
            vec![line("secant", true, curve(&secant)), line("secant", false, curve(&published))];
        let (x, y) = (
            Axis { label: "points", scale: Scale::Log10 },
            Axis { label: "solved (%)", scale: Scale::Linear },
        );
        panels.push(Panel { title: format!("p = {p}"), x, y, lines });
    }
    output.table(&table);
    output.plot("secant", "Problems solved against the points spent", &panels)
}

fn noise(cases: &[Case], output: &mut Output) -> Result<()> {
    output.say("### Differences that follow the noise\n\n`LazyCubic` on the values of the 35 problems, each multiplied by 1 plus uniform noise of the given size, within 500(n + 1) calls. A problem is solved if the true value at the answer has made 99.9% of the fall to the least.");
    let sizes = [1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2];
    let mut table = Table::new(
        1,
        std::iter::once("solved, at noise of".into()).chain(sizes.map(|size| format!("{size:e}"))),
    );
    let mut lines = Vec::new();
    for follows in [true, false] {
        let solves = |case: &Case, size: f64| {
            let (problem, mut random) = (&case.problem, rand_chacha::ChaCha8Rng::seed_from_u64(1));
            let f = Function::new(|x| problem.value(x) * (1.0 + random.random_range(-size..size)));
            let minimizer = Minimizer::new()
                .method(LazyCubic::new().follow_noise(follows))
                .max_evaluations(500 * (problem.start.len() + 1));
            let (first, least) = (problem.value(&problem.start), problem.minimum.unwrap_or(0.0));
            minimizer
                .minimize(f, &problem.start)
                .is_ok_and(|report| problem.value(&report.x) - least <= 1e-3 * (first - least))
        };
        let counts = sizes.map(|size| cases.par_iter().filter(|case| solves(case, size)).count());
        lines.push(line(
            "follow_noise",
            follows,
            sizes.iter().zip(counts).map(|(&size, count)| [size, count as f64]).collect(),
        ));
        table.row(
            std::iter::once(lines[lines.len() - 1].name.clone())
                .chain(counts.map(|count| count.to_string())),
        );
    }
    output.table(&table);
    let (x, y) = (
        Axis { label: "relative noise", scale: Scale::Log10 },
        Axis { label: "problems solved", scale: Scale::Linear },
    );
    output.plot(
        "noise-steps",
        "Problems solved against the noise",
        &[Panel { title: "values with noise".into(), x, y, lines }],
    )
}
