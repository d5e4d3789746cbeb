//! `docs/benchmarks.md`.

use crate::lineup::Lineup;
use crate::output::Output;
use crate::{evaluations, kernels, papers, scale, timing, workspace_root};
use anyhow::Result;
use std::process::Command;

pub(crate) fn write(lineup: &Lineup, output: &mut Output) -> Result<()> {
    output.say(format_args!(
        "# Benchmarks\n\n`cargo xtask bench --write-docs` writes this page; its prose is in `benches/src/text`.\n\nMeasured on {}.",
        machine()
    ));
    evaluations::run(lineup, output)?;
    timing::run(lineup, output)?;
    scale::run(lineup, output)?;
    kernels::run(output)?;
    papers::run(output)?;

    let docs = workspace_root().join("docs");
    std::fs::create_dir_all(docs.join("plots"))?;
    for plot in &output.plots {
        std::fs::copy(plot, docs.join("plots").join(plot.file_name().unwrap_or_default()))?;
    }
    Ok(std::fs::write(docs.join("benchmarks.md"), output.page.trim_end().to_owned() + "\n")?)
}

fn machine() -> String {
    let description = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model =
        description.lines().find_map(|line| line.strip_prefix("model name")?.split(':').nth(1));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let compiler = Command::new("rustc")
        .arg("--version")
        .output()
        .map(|output| output.stdout)
        .unwrap_or_default();
    let compiler: Vec<_> =
        str::from_utf8(&compiler).unwrap_or_default().split_whitespace().take(2).collect();
    let (processor, system) =
        (model.unwrap_or(std::env::consts::ARCH).trim(), std::env::consts::OS);
    format!(
        "{cores} cores of {processor}, {system}, {}, with the default release profile",
        compiler.join(" ")
    )
}
