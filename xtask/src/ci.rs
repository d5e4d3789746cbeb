//! Everything that must pass before a change lands.

use anyhow::{Result, ensure};
use std::panic::resume_unwind;
use xshell::{Cmd, Shell, cmd};

const MPI: [&str; 2] = ["--manifest-path", "crates/jetmin-mpi/Cargo.toml"];

/// The optional parts whose absence is a failure.
pub struct Required {
    pub mpi: bool,
    pub python: bool,
}

pub fn run(shell: &Shell, required: Required) -> Result<()> {
    let has_python = crate::python::is_present(shell);
    let present = |tool: &str| {
        cmd!(shell, "{tool} --version").quiet().ignore_stdout().ignore_stderr().run().is_ok()
    };
    let has_mpi = present("mpirun") && present("mpicc");
    ensure!(
        has_python || !required.python,
        "python3 was not found, is older than 3.11, or lacks venv"
    );
    ensure!(has_mpi || !required.mpi, "mpirun or mpicc was not found");

    crate::house_rules::check(shell)?;
    cmd!(shell, "cargo fmt --all --check").run()?;
    cmd!(shell, "cargo fmt {MPI...} --check").run()?;
    let _warnings = shell.push_env("RUSTDOCFLAGS", "-D warnings");
    let python = std::thread::scope(|scope| {
        // The main build often leaves a core idle, so the work that does not need it goes on beside it.
        let own = shell.clone();
        let beside = scope.spawn(move || {
            let python = has_python.then(|| crate::python::lint(&own)).transpose()?;
            has_mpi.then(|| build_mpi(&own)).transpose().map(|_| python)
        });
        check_workspace(shell)?;
        beside.join().unwrap_or_else(|panic| resume_unwind(panic))
    })?;
    std::thread::scope(|scope| {
        let own = shell.clone();
        let beside = scope
            .spawn(move || python.map(|python| crate::python::test(&own, &python)).transpose());
        crate::docs::run(shell)?;
        has_mpi.then(|| for_mpi(shell, "test").run()).transpose()?;
        beside.join().unwrap_or_else(|panic| resume_unwind(panic))
    })?;
    if !has_python {
        println!("SKIPPED the Python package: it needs Python 3.11 or later.");
    }
    if has_mpi {
        println!("All checks passed, the MPI tests included.");
    } else {
        println!("All checks passed. SKIPPED the MPI tests: they need mpirun, mpicc and libclang.");
    }
    Ok(())
}

fn check_workspace(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo clippy --workspace --all-targets --locked -- -D warnings").run()?;
    cmd!(shell, "cargo check --workspace --locked").run()?;
    // With the tests named, Python's extension is built on the very same crates as they are.
    cmd!(shell, "cargo build --workspace --lib --tests --locked").run()?;
    // This takes in the doctests, the snippets of the docs, and the examples.
    Ok(cmd!(shell, "cargo test --workspace --locked").run()?)
}

/// The MPI crate shares no build with the workspace. Clippy is its compiler, so that one build serves for the lints too.
fn for_mpi<'a>(shell: &'a Shell, command: &str) -> Cmd<'a> {
    cmd!(shell, "cargo {command} {MPI...} --locked")
        .env("CARGO_TARGET_DIR", shell.current_dir().join("target/mpi"))
        .env("RUSTC_WORKSPACE_WRAPPER", "clippy-driver")
        .env("RUSTFLAGS", "-D warnings")
}

fn build_mpi(shell: &Shell) -> Result<()> {
    for_mpi(shell, "build").arg("--all-targets").run()?;
    Ok(for_mpi(shell, "doc").arg("--no-deps").run()?)
}
