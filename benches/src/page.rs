//! `docs/benchmarks.md`.

use crate::output::Output;
use crate::workspace_root;
use anyhow::Result;

const HEADING: &str = "\n## ";

/// Puts what a benchmark printed in place of its section of the page, and copies its files.
pub(crate) fn update(output: &Output) -> Result<()> {
    let docs = workspace_root().join("docs");
    for (folder, files) in [("plots", &output.plots), ("data", &output.data)] {
        for file in files {
            std::fs::copy(file, docs.join(folder).join(file.file_name().unwrap_or_default()))?;
        }
    }
    let path = docs.join("benchmarks.md");
    Ok(std::fs::write(&path, with_section(&std::fs::read_to_string(&path)?, &output.page))?)
}

/// `section` starts with its heading. One that the page lacks goes at its end.
fn with_section(page: &str, section: &str) -> String {
    let section = section.trim_start_matches("## ");
    let mut sections: Vec<&str> = page.split(HEADING).collect();
    match sections.iter().position(|old| old.lines().next() == section.lines().next()) {
        Some(at) => sections[at] = section,
        None => sections.push(section),
    }
    let trimmed: Vec<String> =
        sections.iter().map(|text| text.trim_end().to_owned() + "\n").collect();
    trimmed.join(HEADING)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_named_section_changes() {
        let page = "# Top\n\n## A\n\nold\n\n### Part\n\n## B\n\nkept\n";
        let changed = super::with_section(page, "## A\n\nnew\n\n");
        assert_eq!(changed, "# Top\n\n## A\n\nnew\n\n## B\n\nkept\n");
        assert_eq!(super::with_section(page, "## C\n"), format!("{page}\n## C\n"));
    }
}
