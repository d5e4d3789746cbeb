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
    /// The page so far. Its pictures are in `plots/`, and its long tables in `data/`.
    pub page: String,
    pub plots: Vec<PathBuf>,
    pub data: Vec<PathBuf>,
}

impl Output {
    pub fn new(directory: &Path) -> Result<Self> {
        std::fs::create_dir_all(directory)
            .with_context(|| format!("cannot create {}", directory.display()))?;
        Ok(Self {
            directory: directory.to_owned(),
            page: String::new(),
            plots: Vec::new(),
            data: Vec::new(),
        })
    }

    /// A heading or a paragraph.
    pub fn say(&mut self, text: impl Display) {
        println!("{}\n", text.to_string().trim_end());
        self.say_on_page(text);
    }

    /// A paragraph that would crowd a terminal.
    pub fn say_on_page(&mut self, text: impl Display) {
        let _ = writeln!(self.page, "{}\n", text.to_string().trim_end());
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

    /// A table with a row for each problem. It goes to a file, which the page links to.
    pub fn long_table(&mut self, name: &str, description: &str, table: &Table) -> Result<()> {
        let guarded = |row: &Vec<String>| row.iter().map(|cell| guarded(cell)).collect::<Vec<_>>();
        let path = self.write_csv(name, table.cells().iter().map(guarded))?;
        println!("{} {}\n", description.trim_end(), path.display());
        self.say_on_page(format_args!("[`{name}.csv`](data/{name}.csv): {description}"));
        self.data.push(path);
        Ok(())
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
        println!("Every result: {}\n", self.write_csv(name, rows)?.display());
        Ok(())
    }

    fn write_csv(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = impl serde::Serialize>,
    ) -> Result<PathBuf> {
        let path = self.directory.join(format!("{name}.csv"));
        let mut writer = csv::Writer::from_path(&path)
            .with_context(|| format!("cannot write {}", path.display()))?;
        rows.into_iter().try_for_each(|row| writer.serialize(row))?;
        writer.flush()?;
        Ok(path)
    }
}

/// A name as a CSV cell.
pub(crate) fn plain_cell<S: serde::Serializer>(
    name: &str,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&guarded(name))
}

/// A cell that a spreadsheet would run as a formula gets a leading apostrophe.
fn guarded(cell: &str) -> String {
    let cell = one_line(cell);
    if cell.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{cell}") } else { cell }
}

/// A progress bar on standard error, shown only on a terminal.
pub(crate) fn progress(message: &'static str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} {elapsed}");
    let bar = ProgressBar::new(steps as u64)
        .with_message(message)
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

pub(crate) fn machine() -> String {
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
