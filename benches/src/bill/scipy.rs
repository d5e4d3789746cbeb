//! SciPy's solvers, run live in a Python process that asks this one for its evaluations.
//!
//! Each line is a word and then numbers. The other end is `crates/jetmin-python/benches/serve_scipy.py`.

use super::meter::{Meter, Receipt, Supply};
use anyhow::{Context, Result, bail, ensure};
use jetmin_problems::jobs::Job;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};

/// The solvers that people call on a problem that may have bounds.
pub(super) fn solvers(supply: Supply) -> &'static [&'static str] {
    match supply {
        Supply::Jacobians | Supply::Residuals => &["trf"],
        Supply::Gradients | Supply::Values => &["L-BFGS-B", "SLSQP"],
    }
}

fn send(to: &mut impl Write, word: &str, numbers: &[f64]) -> Result<()> {
    let numbers: Vec<String> = numbers.iter().map(|number| format!("{number:e}")).collect();
    Ok(to.write_all(format!("{word} {}\n", numbers.join(" ")).as_bytes())?)
}

/// Answers one solver's questions until it returns.
fn serve(
    meter: &Meter,
    solver: &str,
    from: &mut impl BufRead,
    to: &mut impl Write,
) -> Result<Receipt> {
    let Job { start, bounds, .. } = meter.job;
    send(
        to,
        &format!("{}:{solver}", meter.supply.name()),
        &[&start[..], &bounds.lower, &bounds.upper].concat(),
    )?;
    loop {
        let mut line = String::new();
        ensure!(
            from.read_line(&mut line)? > 0,
            "Python ended during {solver} on {}",
            meter.job.name
        );
        let mut words = line.split_whitespace();
        let (request, x) = (words.next(), words.map(str::parse).collect::<Result<Vec<f64>, _>>()?);
        let mut out = vec![
            0.0;
            if request == Some("derivative") {
                meter.count.max(1) * x.len()
            } else {
                meter.count
            }
        ];
        let outcome = match request {
            Some("done") => return Ok(meter.receipt(solver, &x)),
            Some("value") => {
                out = vec![meter.value(&x)];
                Ok(())
            }
            Some("residuals") => meter.residuals(&x, &mut out),
            Some("derivative") => meter.derivative(&x, &mut out),
            _ => bail!("Python asked for {line:?}"),
        };
        outcome.unwrap_or_else(|_| out.fill(f64::NAN));
        send(to, "answer", &out)?;
    }
}

pub(super) fn run(python: &Path, jobs: &[Job]) -> Result<Vec<Receipt>> {
    let script = crate::workspace_root().join("crates/jetmin-python/benches/serve_scipy.py");
    let mut command = Command::new(python);
    command.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().with_context(|| format!("cannot run {}", python.display()))?;
    let (mut to, from) =
        child.stdin.take().zip(child.stdout.take()).context("Python has no pipes")?;
    let (mut from, mut receipts) = (BufReader::new(from), Vec::new());
    for (job, supply) in jobs.iter().flat_map(|job| Supply::ALL.map(|supply| (job, supply))) {
        for solver in solvers(supply) {
            if let Some(meter) = Meter::new(job, supply) {
                receipts.push(serve(&meter, solver, &mut from, &mut to)?);
            }
        }
    }
    drop(to);
    child.wait()?;
    Ok(receipts)
}
