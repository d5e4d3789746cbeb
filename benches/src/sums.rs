//! Automatic derivatives of a likelihood of a million rows, beside num-dual.

use crate::heap::peak_during;
use crate::output::Output;
use crate::papers::UpTo;
use crate::table::{Table, ratio};
use anyhow::Result;
use jetmin::{Function, Minimizer, Oracle, Var};
use nalgebra::SVector;
use num_dual::{Dual2SVec64, DualNum, DualSVec64};
use rand::{RngExt, SeedableRng};
use std::hint::black_box;
use std::time::Instant;

const ROWS: usize = 1_000_000;
const N: usize = 10;

struct Row<const N: usize> {
    features: [f64; N],
    label: f64,
}

/// The negative log-likelihood, in the same words for each kind of number.
macro_rules! likelihood {
    ($rows:expr, $w:expr, $Number:ty) => {{
        let mut total = <$Number>::from(0.0);
        for row in $rows {
            let score: $Number = $w.iter().zip(&row.features).map(|(w, x)| *w * *x).sum();
            total += score.exp().ln_1p() - score * row.label;
        }
        total
    }};
}

fn rows<const N: usize>(count: usize) -> Vec<Row<N>> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let row = |_| {
        let features: [f64; N] = std::array::from_fn(|_| random.random_range(-1.0..1.0));
        let score: f64 =
            features.iter().zip((-4..6).cycle()).map(|(x, k)| 0.3 * f64::from(k) * x).sum();
        Row { features, label: f64::from(random.random_bool(1.0 / (1.0 + (-score).exp()))) }
    };
    (0..count).map(row).collect()
}

/// The shortest of several runs, each at a new point.
fn seconds<T>(mut work: impl FnMut([f64; N]) -> T) -> f64 {
    let time = |k: u8| {
        let began = Instant::now();
        black_box(work(black_box([0.1 + 0.01 * f64::from(k); N])));
        began.elapsed().as_secs_f64()
    };
    (0..5).map(time).fold(f64::INFINITY, f64::min)
}

pub(crate) fn run(output: &mut Output) -> Result<()> {
    output.say(include_str!("text/sums.md"));
    output.name_machine();
    let rows = &rows::<N>(ROWS);
    let function = || Function::automatic(|w| likelihood!(rows, w, Var));
    let plain = seconds(|w| likelihood!(rows, w, f64));
    let (mut f, mut out) = (function(), [0.0; N * (N + 1) / 2]);
    let gradients = [
        seconds(|w| {
            f.evaluate(&w, 0, &mut out[..1]).and_then(|()| f.evaluate(&w, 1, &mut out[..N]))
        }),
        seconds(|w| {
            num_dual::gradient(
                |w: SVector<DualSVec64<N>, N>| likelihood!(rows, w, DualSVec64<N>),
                &SVector::from(w),
            )
        }),
    ];
    let hessians = [
        seconds(|w| f.evaluate(&w, 2, &mut out)),
        seconds(|w| {
            num_dual::hessian(
                |w: SVector<Dual2SVec64<N>, N>| likelihood!(rows, w, Dual2SVec64<N>),
                &SVector::from(w),
            )
        }),
    ];
    let mut table = Table::new(1, ["time over the plain value's", "jetmin", "num-dual"]);
    for (name, [ours, theirs]) in [("value and gradient", gradients), ("Hessian", hessians)] {
        table.row([name.into(), format!("{:.1}", ours / plain), format!("{:.1}", theirs / plain)]);
    }
    output.table(&table);
    let (began, mut outcome) = (Instant::now(), None);
    let bytes = peak_during(|| outcome = Some(Minimizer::new().minimize(function(), &[0.0; N])));
    if let Some(report) = outcome.transpose()? {
        let (status, points, time) =
            (report.status, report.calls.points, began.elapsed().as_secs_f64());
        output.say(format_args!("The plain value takes {:.0} ms. The whole fit ends `{status:?}` after {points} evaluations and {time:.1} s, with at most {} MB beyond its data.", 1e3 * plain, bytes.div_ceil(1_000_000)));
    }
    output.say("The default method reuses the Hessian of such a sum. These fits of 100,000 rows set that beside a Hessian at every step. Each time is the shortest of several, taken in turn.");
    let mut table = Table::new(
        0,
        [
            "parameters",
            "points / Hessians",
            "the same, with no reuse",
            "seconds",
            "time / that with no reuse",
        ],
    );
    table.row(reuse::<10>()?);
    table.row(reuse::<50>()?);
    output.table(&table);
    Ok(())
}

struct Fit {
    dimension: usize,
    calls: String,
    seconds: f64,
}

impl Fit {
    fn repeat(&mut self, function: impl Oracle) -> Result<()> {
        let began = Instant::now();
        let calls = Minimizer::new().minimize(function, &vec![0.0; self.dimension])?.calls;
        self.seconds = self.seconds.min(began.elapsed().as_secs_f64());
        self.calls = format!("{} / {}", calls.points, calls.hessians);
        Ok(())
    }
}

fn reuse<const N: usize>() -> Result<[String; 5]> {
    let rows = &rows::<N>(100_000);
    let function = || Function::automatic(|w| likelihood!(rows, w, Var));
    let [mut lazy, mut eager] =
        [(); 2].map(|()| Fit { dimension: N, calls: String::new(), seconds: f64::INFINITY });
    for _ in 0..150 / N {
        lazy.repeat(function())?;
        // The wrapper hides the count of operations.
        eager.repeat(UpTo { function: function(), order: 2 })?;
    }
    Ok([
        N.to_string(),
        lazy.calls,
        eager.calls,
        format!("{:.2}", lazy.seconds),
        ratio(lazy.seconds / eager.seconds),
    ])
}
