//! The rules of `docs/architecture.md` that a program can check.

use anyhow::{Result, ensure};
use serde::Deserialize;
use std::path::PathBuf;
use xshell::{Shell, cmd};

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    manifest_path: PathBuf,
    dependencies: Vec<Dependency>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    /// `None` for a dependency that users get too.
    kind: Option<String>,
}

/// The jetmin crates that a crate may depend on.
fn allowed(package: &str) -> &'static [&'static str] {
    match package {
        "jetmin-oracle" | "jetmin-subproblem" => &["jetmin-tensor"],
        "jetmin-problems" | "jetmin-mpi" => &["jetmin-oracle"],
        "jetmin-methods" => &["jetmin-tensor", "jetmin-oracle", "jetmin-subproblem"],
        "jetmin-inference" => &["jetmin-oracle", "jetmin-methods"],
        "jetmin" => &[
            "jetmin-inference",
            "jetmin-tensor",
            "jetmin-oracle",
            "jetmin-subproblem",
            "jetmin-methods",
            "jetmin-problems",
        ],
        "jetmin-python" | "jetmin-cli" => &["jetmin"],
        "jetmin-bench" => &["jetmin", "jetmin-problems"],
        _ => &[],
    }
}

fn check_arrows(package: &Package) -> Result<()> {
    for Dependency { name, .. } in
        package.dependencies.iter().filter(|dependency| dependency.kind.is_none())
    {
        let against = name.starts_with("jetmin") && !allowed(&package.name).contains(&&**name);
        let peer = ["argmin", "basin", "levenberg-marquardt"].contains(&&**name)
            && package.name != "jetmin-bench";
        ensure!(
            !against && !peer,
            "{} must not depend on {name}; see docs/architecture.md",
            package.name
        );
    }
    Ok(())
}

pub fn check(shell: &Shell) -> Result<()> {
    for manifest in ["Cargo.toml", "crates/jetmin-mpi/Cargo.toml"] {
        let text =
            cmd!(shell, "cargo metadata --no-deps --format-version 1 --manifest-path {manifest}")
                .read()?;
        for package in serde_json::from_str::<Metadata>(&text)?.packages {
            check_arrows(&package)?;
            crate::imports::check(&package.name, &package.manifest_path.with_file_name("src"))?;
        }
    }
    let (readme, doctests) =
        (shell.read_file("README.md")?, shell.read_file("benches/src/snippets.rs")?);
    for page in
        shell.read_dir("docs")?.iter().filter(|path| path.extension().is_some_and(|e| e == "md"))
    {
        let name = format!("docs/{}", page.file_name().unwrap_or_default().display());
        ensure!(readme.contains(&name), "the README's table lacks {name}");
        let has_snippets = shell.read_file(page)?.contains("```rust");
        ensure!(
            !has_snippets || doctests.contains(&name),
            "{name} has snippets, but benches/src/snippets.rs lacks it"
        );
    }
    Ok(())
}

#[test]
fn an_arrow_that_points_back_is_refused() {
    let package = |name: &str, on: &str| Package {
        name: name.into(),
        manifest_path: PathBuf::new(),
        dependencies: vec![Dependency { name: on.into(), kind: None }],
    };
    assert!(check_arrows(&package("jetmin-oracle", "jetmin-tensor")).is_ok());
    assert!(check_arrows(&package("jetmin-subproblem", "jetmin-oracle")).is_err());
    assert!(check_arrows(&package("jetmin-methods", "basin")).is_err());
}
