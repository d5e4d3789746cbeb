//! Tables that read well in a terminal and as Markdown.

use std::fmt;

pub(crate) struct Table {
    rows: Vec<Vec<String>>,
    /// The number of leading columns that hold names, and so align left.
    labels: usize,
}

impl Table {
    pub fn new<S: ToString>(labels: usize, header: impl IntoIterator<Item = S>) -> Self {
        let mut table = Self { rows: Vec::new(), labels };
        table.row(header);
        table
    }

    pub fn row<S: ToString>(&mut self, cells: impl IntoIterator<Item = S>) {
        self.rows.push(cells.into_iter().map(|cell| cell.to_string()).collect());
    }

    /// The header, and then the rows.
    pub fn cells(&self) -> &[Vec<String>] {
        &self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows.len() == 1
    }
}

/// Replaces control characters, which have no place in a name.
pub(crate) fn one_line(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}

fn markdown_text(text: &str) -> String {
    let escape = |c: char| if "\\|*`[]<>&".contains(c) { format!("\\{c}") } else { c.to_string() };
    one_line(text).chars().map(escape).collect()
}

/// A ratio to two decimals, or a dash if there is none.
pub(crate) fn ratio(value: f64) -> String {
    match value {
        _ if !value.is_finite() => "–".into(),
        ..0.095 => format!("{value:.3}"),
        _ => format!("{value:.2}"),
    }
}

pub(crate) fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("–".into(), |value| value.to_string())
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let escaped = |row: &Vec<String>| row.iter().map(|cell| markdown_text(cell)).collect();
        let rows: Vec<Vec<String>> = self.rows.iter().map(escaped).collect();
        let width =
            |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        for (number, row) in rows.iter().enumerate() {
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                if column < self.labels {
                    write!(f, "| {cell:<width$} ")
                } else {
                    write!(f, "| {cell:>width$} ")
                }?;
            }
            writeln!(f, "|")?;
            if number == 0 {
                for (column, &width) in widths.iter().enumerate() {
                    write!(
                        f,
                        "|-{}{}",
                        "-".repeat(width),
                        if column < self.labels { "-" } else { ":" }
                    )?;
                }
                writeln!(f, "|")?;
            }
        }
        Ok(())
    }
}
