//! The reference, and the links between the pages of the manual.

use anyhow::{Result, ensure};
use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};
use std::path::Path;
use xshell::{Shell, cmd};

pub fn run(shell: &Shell) -> Result<()> {
    let mut pages = shell.read_dir("docs")?;
    pages.retain(|page| is_page(page));
    pages.push(shell.current_dir().join("README.md"));
    let broken = pages.iter().map(|page| broken_links(page)).collect::<Result<Vec<_>>>()?.concat();
    ensure!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
    cmd!(shell, "cargo doc --workspace --no-deps --lib --locked")
        .env("RUSTDOCFLAGS", "-D warnings")
        .run()?;
    println!(
        "The links of {} pages hold. The reference is in target/doc/jetmin/index.html.",
        pages.len()
    );
    Ok(())
}

fn is_page(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "md")
}

/// The links to files of the project, and to headings in them, that do not exist.
fn broken_links(page: &Path) -> Result<Vec<String>> {
    let (text, mut broken) = (std::fs::read_to_string(page)?, Vec::new());
    for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
        let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event else {
            continue;
        };
        let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
        let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
        let holds = target.exists()
            && (anchor.is_empty()
                || is_page(&target)
                    && anchors(&std::fs::read_to_string(&target)?).contains(&anchor.into()));
        if !(holds || file.contains("://")) {
            broken.push(format!("{}: {dest_url}", page.display()));
        }
    }
    Ok(broken)
}

/// The anchor of each heading, as GitHub makes it.
fn anchors(text: &str) -> Vec<String> {
    let (mut anchors, mut heading) = (Vec::new(), None);
    for event in Parser::new(text) {
        match event {
            Event::Start(Tag::Heading { .. }) => heading = Some(String::new()),
            Event::End(TagEnd::Heading(_)) => anchors.extend(heading.take()),
            Event::Text(words) | Event::Code(words) => {
                let words = words.to_lowercase().replace(' ', "-");
                let kept =
                    || words.chars().filter(|&c| c.is_alphanumeric() || c == '-' || c == '_');
                heading.iter_mut().for_each(|heading| heading.extend(kept()));
            }
            _ => {}
        }
    }
    anchors
}

#[test]
fn a_missing_file_or_heading_is_found() {
    let folder = Shell::new().unwrap().create_temp_dir().unwrap();
    let page = folder.path().join("a.md");
    let links = "[1](#the-papers-f) [2](a.md#the-papers-f) [3](#no) ![4](b.svg) `[5](code)`";
    std::fs::write(&page, format!("## The papers' `f`\n\n{links}")).unwrap();
    let broken = broken_links(&page).unwrap();
    assert!(
        broken.len() == 2 && broken[0].ends_with("#no") && broken[1].ends_with("b.svg"),
        "{broken:?}"
    );
}
