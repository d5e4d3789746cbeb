//! Everything that must pass before a change lands.

use anyhow::{Result, ensure};
use std::panic::resume_unwind;
use xshell::{Shell, cmd};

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
        // Installing mostly waits for downloads, so it goes on beside the build.
        let own = shell.clone();
        let installing =
            has_python.then(|| scope.spawn(move || crate::python::install(&own, &["ci"])));
        check_workspace(shell)?;
        installing
            .map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .transpose()
    })?;
    match python {
        Some(python) => crate::python::check(shell, &python)?,
        None => println!("SKIPPED the Python package: it needs Python 3.11 or later."),
    }
    if has_mpi {
        check_mpi(shell)?;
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
    cmd!(shell, "cargo build --workspace --lib --bins --tests --examples --locked").run()?;
    // This takes in the doctests, the snippets of the docs, and the examples.
    cmd!(shell, "cargo test --workspace --locked").run()?;
    crate::docs::run(shell)
}

fn check_mpi(shell: &Shell) -> Result<()> {
    let _target = shell.push_env("CARGO_TARGET_DIR", shell.current_dir().join("target/mpi"));
    cmd!(shell, "cargo clippy {MPI...} --all-targets --locked -- -D warnings").run()?;
    cmd!(shell, "cargo test {MPI...} --locked").run()?;
    Ok(cmd!(shell, "cargo doc {MPI...} --no-deps --locked").run()?)
}
