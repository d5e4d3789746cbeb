//! The rules on which module may import which: no circles, and no folder that imports a later one.

mod graph;

use anyhow::{Context, Result, bail, ensure};
use graph::{Graph, Module};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The parts of `jetmin-methods`. Each may import only its own row and those above it.
const METHODS_LAYERS: &[&[&str]] = &[
    &["error", "files", "observer", "report", "settings"],
    &["run"],
    &["measure"],
    &["uncertainty"],
    &["papers"],
    &["models"],
    &["steps"],
    &["stopping"],
    &["engine", "simulation"],
    &["minimizer", "fixture"],
];

/// Checks the crate whose sources lie in `directory`.
pub fn check(package: &str, directory: &Path) -> Result<()> {
    let mut sources = BTreeMap::new();
    for entry in walkdir::WalkDir::new(directory) {
        let path = entry?.into_path();
        if path.extension().is_some_and(|extension| extension == "rs") {
            sources.insert(path.strip_prefix(directory)?.into(), std::fs::read_to_string(&path)?);
        }
    }
    let layers = (package == "jetmin-methods").then_some(METHODS_LAYERS);
    graph::read(&sources)
        .and_then(|graph| check_graph(&graph, layers))
        .with_context(|| format!("{package} breaks a rule of docs/architecture.md"))
}

fn check_graph(graph: &Graph, layers: Option<&[&[&str]]>) -> Result<()> {
    layers.map_or(Ok(()), |layers| check_layers(graph, layers))?;
    let mut cleared = BTreeSet::new();
    graph.keys().try_for_each(|module| search(graph, module, &mut Vec::new(), &mut cleared))
}

fn check_layers(graph: &Graph, layers: &[&[&str]]) -> Result<()> {
    let layer = |module: &Module| match module.top() {
        None => Ok(layers.len()),
        Some(top) => layers
            .iter()
            .position(|layer| layer.contains(&top))
            .with_context(|| format!("{top} has no place among the layers in xtask/src/imports")),
    };
    for (module, imports) in graph {
        let own = layer(module)?;
        for import in imports {
            ensure!(layer(import)? <= own, "{module} imports {import}, which lies below it");
        }
    }
    Ok(())
}

/// Follows every chain of imports from `module`, which was reached through `chain`.
fn search<'g>(
    graph: &'g Graph,
    module: &'g Module,
    chain: &mut Vec<&'g Module>,
    cleared: &mut BTreeSet<&'g Module>,
) -> Result<()> {
    if let Some(first) = chain.iter().position(|earlier| *earlier == module) {
        let names: Vec<String> = chain[first..].iter().map(ToString::to_string).collect();
        bail!("modules import one another in a circle: {} → {module}", names.join(" → "));
    }
    if !cleared.contains(module) {
        chain.push(module);
        graph[module].iter().try_for_each(|import| search(graph, import, chain, cleared))?;
        chain.pop();
        cleared.insert(module);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(a: &str, b: &str, layers: Option<&[&[&str]]>) -> String {
        let files = [
            ("lib.rs", "mod a; mod b; pub use a::A; pub use b::{B as Renamed};"),
            ("a.rs", a),
            ("b/mod.rs", "mod inner; pub use inner::B;"),
            ("b/inner.rs", b),
        ];
        let sources = files.into_iter().map(|(name, text)| (name.into(), text.into())).collect();
        let outcome = check_graph(&graph::read(&sources).unwrap(), layers);
        outcome.err().map_or(String::new(), |error| error.to_string())
    }

    #[test]
    fn a_circle_is_found_however_it_is_written() {
        for back in [
            "use crate::a::A;",
            "use crate::{A as Other};",
            "use super::super::a::{self};",
            "use crate::a::*;",
            "fn f() { use crate::A; }",
            "fn f(_: crate::A) {}",
            "fn f() { assert!(crate::a::holds()); }",
            "mod nested { use super::super::super::A; }",
            "pub use crate::A; fn f(_: A) {}",
        ] {
            let message = verdict("use crate::Renamed;", back, None);
            assert!(message.ends_with("circle: a → b::inner → a"), "{back}: {message}");
            assert_eq!(verdict("", back, None), "");
        }
    }

    #[test]
    fn tests_and_comments_import_nothing() {
        for back in ["#[cfg(test)] mod tests { use crate::A; }", "/// [`crate::A`]\nfn f() {}"] {
            assert_eq!(verdict("use crate::Renamed;", back, None), "");
        }
    }

    #[test]
    fn a_folder_may_import_only_those_above_it() {
        let layers: &[&[&str]] = &[&["a"], &["b"]];
        assert_eq!(verdict("", "use crate::A;", Some(layers)), "");
        let message = verdict("use crate::Renamed;", "", Some(layers));
        assert_eq!(message, "a imports b::inner, which lies below it");
        assert!(verdict("", "", Some(&layers[..1])).starts_with("b has no place"));
    }
}
