//! Where a benchmark's text, CSV files and plots go.

use crate::plot::{self, Panel};
use crate::table::{Table, one_line};
use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use std::fmt::{Display, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

/// Prints a benchmark's results, and gathers the same text as a Markdown page.
pub(crate) struct Output {
    directory: PathBuf,
    /// The page so far. Its pictures are in `plots/`.
    pub page: String,
    pub plots: Vec<PathBuf>,
}

impl Output {
    pub fn new(directory: &Path) -> Result<Self> {
        std::fs::create_dir_all(directory)
            .with_context(|| format!("cannot create {}", directory.display()))?;
        Ok(Self { directory: directory.to_owned(), page: String::new(), plots: Vec::new() })
    }

    /// A heading or a paragraph.
    pub fn say(&mut self, text: impl Display) {
        let text = text.to_string();
        println!("{}\n", text.trim_end());
        let _ = writeln!(self.page, "{}\n", text.trim_end());
    }

    /// For a section whose figures depend on it.
    pub fn name_machine(&mut self) {
        self.say(format_args!("Measured on {}.", machine()));
    }

    pub fn table(&mut self, table: &Table) {
        if !table.is_empty() {
            self.say(table);
        }
    }

    pub fn plot(&mut self, name: &str, description: &str, panels: &[Panel]) -> Result<()> {
        if !panels.is_empty() {
            let path = self.directory.join(format!("{name}.svg"));
            plot::draw(&path, panels)
                .with_context(|| format!("cannot write {}", path.display()))?;
            println!("{description}: {}\n", path.display());
            let _ = writeln!(self.page, "![{description}](plots/{name}.svg)\n");
            self.plots.push(path);
        }
        Ok(())
    }

    pub fn csv(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = impl serde::Serialize>,
    ) -> Result<()> {
        let path = self.directory.join(format!("{name}.csv"));
        let mut writer = csv::Writer::from_path(&path)
            .with_context(|| format!("cannot write {}", path.display()))?;
        rows.into_iter().try_for_each(|row| writer.serialize(row))?;
        println!("Every result: {}\n", path.display());
        Ok(writer.flush()?)
    }
}

/// A name as a CSV cell. One that a spreadsheet would run as a formula gets a leading apostrophe.
pub(crate) fn plain_cell<S: serde::Serializer>(
    name: &str,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let name = one_line(name);
    let guard = if name.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    serializer.collect_str(&format_args!("{guard}{name}"))
}

/// A progress bar on standard error, shown only on a terminal.
pub(crate) fn progress(message: &'static str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} {elapsed}");
    let bar = ProgressBar::new(steps as u64)
        .with_message(message)
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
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
