//! The time and the memory of fits to long data.

use super::curves::{Curve, Data};
use super::peer::{self, Closures};
use crate::counts::geometric_mean;
use crate::heap::peak_during;
use crate::output::Output;
use crate::table::{Table, ratio};
use jetmin::{Function, Minimizer, Status, Var};
use jetmin_problems::Real;
use levenberg_marquardt::LevenbergMarquardt;
use std::time::{Duration, Instant};

/// MINPACK's customary tolerance, which is looser than the crate's own.
const LOOSE: f64 = 1.49e-8;

fn write_residuals<T: Real>(curve: Curve, data: &Data, p: &[T], out: &mut [T]) {
    (0..out.len()).for_each(|i| out[i] = curve.value(data.t[i], p) - data.y[i]);
}

fn residuals(curve: Curve, data: &Data) -> Function<'_> {
    Function::residuals(data.t.len(), move |p, out| write_residuals(curve, data, p, out))
}

fn with_jacobian(curve: Curve, data: &Data) -> Function<'_> {
    residuals(curve, data).jacobian(move |p, out| {
        for (row, &t) in out.chunks_mut(p.len()).zip(&data.t) {
            curve.slopes(t, p, |j, slope| row[j] = slope);
        }
    })
}

fn by_peer(solver: LevenbergMarquardt<f64>, curve: Curve, data: &Data) -> f64 {
    let count = data.t.len();
    let jacobian = |p: &[f64], out: &mut [f64]| {
        (0..count).for_each(|i| curve.slopes(data.t[i], p, |j, slope| out[j * count + i] = slope));
    };
    let residuals = |p: &[f64], out: &mut [f64]| write_residuals(curve, data, p, out);
    peer::solve(
        solver,
        Closures { count, residuals: &residuals, jacobian: &jacobian },
        &curve.start(),
    )
}

struct Timed {
    seconds: f64,
    value: f64,
}

/// The shortest of several runs, which is the least disturbed.
fn time(solve: impl Fn() -> f64) -> Timed {
    let (begun, mut seconds) = (Instant::now(), f64::INFINITY);
    loop {
        let (start, value) = (Instant::now(), solve());
        seconds = seconds.min(start.elapsed().as_secs_f64());
        if begun.elapsed() > Duration::from_millis(200) {
            return Timed { seconds, value };
        }
    }
}

pub(super) fn run(output: &mut Output) {
    output.say(include_str!("../text/fit_timing.md"));
    output.name_machine();
    let mut table =
        Table::new(0, ["residuals", "same minimum", "jetmin / peer", "jetmin / peer at 1.49e-8"]);
    for count in [1_000, 10_000, 100_000] {
        let mut ratios = Vec::new();
        for curve in Curve::ALL {
            let data = curve.data(count);
            let fit = || Minimizer::new().minimize(with_jacobian(curve, &data), &curve.start());
            let ours = time(|| fit().map_or(f64::NAN, |report| report.value));
            let solvers = [LevenbergMarquardt::new(), LevenbergMarquardt::new().with_tol(LOOSE)];
            let theirs = solvers.map(|solver| time(|| by_peer(solver, curve, &data)));
            if theirs.iter().all(|theirs| (theirs.value / ours.value - 1.0).abs() < 1e-6) {
                ratios.push(theirs.map(|theirs| ours.seconds / theirs.seconds));
            }
        }
        let mean = |k: usize| ratio(geometric_mean(ratios.iter().map(|both| both[k])));
        table.row([
            count.to_string(),
            format!("{} of {}", ratios.len(), Curve::ALL.len()),
            mean(0),
            mean(1),
        ]);
    }
    output.table(&table);
    output.say("The same fit of three Gaussians, with 10 parameters, in each form. The memory is beyond the data.");
    output.table(&long_fits());
}

type Build = for<'a> fn(Curve, &'a Data) -> Function<'a>;

fn long_fits() -> Table {
    let forms: [Build; 4] = [
        with_jacobian,
        residuals,
        |curve, data| Function::curve(&data.t, &data.y, move |t, p: &[Var]| curve.value(t, p)),
        |curve, data| {
            Function::automatic_residuals(data.t.len(), move |p, out| {
                write_residuals(curve, data, p, out)
            })
        },
    ];
    let mut table = Table::new(1, ["form", "residuals", "status", "evaluations", "seconds", "MB"]);
    for (build, name) in
        forms.into_iter().zip(["with a Jacobian", "residuals", "curve", "automatic residuals"])
    {
        for count in [100_000, 1_000_000] {
            let (curve, mut outcome) = (Curve::Peaks(3), None);
            let (data, start) = (curve.data(count), Instant::now());
            let bytes = peak_during(|| {
                outcome = Minimizer::new().minimize(build(curve, &data), &curve.start()).ok()
            });
            let status = outcome.as_ref().map_or(Status::FunctionFailed, |report| report.status);
            let points = outcome.map_or(0, |report| report.calls.points);
            let seconds = format!("{:.2}", start.elapsed().as_secs_f64());
            table.row([
                name.into(),
                count.to_string(),
                format!("{status:?}"),
                points.to_string(),
                seconds,
                (bytes / 1_000_000).to_string(),
            ]);
        }
    }
    table
}
