//! Everything that must pass before a change lands.

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

const MPI: [&str; 2] = ["--manifest-path", "crates/jetmin-mpi/Cargo.toml"];

/// The optional parts whose absence is a failure.
pub struct Required {
    pub mpi: bool,
    pub python: bool,
}

pub fn run(shell: &Shell, required: Required) -> Result<()> {
    crate::house_rules::check(shell)?;
    cmd!(shell, "cargo fmt --all --check").run()?;
    cmd!(shell, "cargo fmt {MPI...} --check").run()?;
    let _warnings = shell.push_env("RUSTDOCFLAGS", "-D warnings");
    cmd!(shell, "cargo clippy --workspace --all-targets --locked -- -D warnings").run()?;
    cmd!(shell, "cargo check --workspace --locked").run()?;
    // This takes in the doctests, the snippets of the docs, and the examples.
    cmd!(shell, "cargo test --workspace --locked").run()?;
    crate::docs::run(shell)?;

    if crate::python::is_present(shell) {
        crate::python::check(shell)?;
    } else {
        ensure!(!required.python, "python3 was not found, is older than 3.11, or lacks venv");
        println!("SKIPPED the Python package: it needs Python 3.11 or later.");
    }
    let present = |tool: &str| {
        cmd!(shell, "{tool} --version").quiet().ignore_stdout().ignore_stderr().run().is_ok()
    };
    if !(present("mpirun") && present("mpicc")) {
        ensure!(!required.mpi, "mpirun or mpicc was not found");
        println!("All checks passed. SKIPPED the MPI tests: they need mpirun, mpicc and libclang.");
        return Ok(());
    }
    let _target = shell.push_env("CARGO_TARGET_DIR", shell.current_dir().join("target/mpi"));
    cmd!(shell, "cargo clippy {MPI...} --all-targets --locked -- -D warnings").run()?;
    cmd!(shell, "cargo test {MPI...} --locked").run()?;
    cmd!(shell, "cargo doc {MPI...} --no-deps --locked").run()?;
    println!("All checks passed, the MPI tests included.");
    Ok(())
}
