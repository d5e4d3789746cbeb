//! The Python package's environment, checks and benchmark.

use anyhow::{Context, Result};
use std::path::PathBuf;
use xshell::{Shell, cmd};

const NATIVE: [&str; 2] = ["--manifest-path", "crates/jetmin-python/Cargo.toml"];

pub fn is_present(shell: &Shell) -> bool {
    let probe = "import ensurepip, sys; sys.exit(sys.version_info < (3, 11))";
    cmd!(shell, "python3 -c {probe}").quiet().ignore_stderr().run().is_ok()
}

/// Makes an environment if there is none, and returns its interpreter.
pub fn environment(shell: &Shell, folder: PathBuf) -> Result<PathBuf> {
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if cmd!(shell, "{python} -m pip --version").quiet().ignore_stdout().run().is_err() {
        cmd!(shell, "python3 -m venv --clear {folder}").run()?;
    }
    Ok(python)
}

/// The checkout's own environment, with the package built in the given profile.
fn develop(shell: &Shell, group: &str, profile: &str) -> Result<PathBuf> {
    let folder = shell.current_dir().join("target/python/venv");
    let python = environment(shell, folder.clone())?;
    cmd!(shell, "{python} -m pip install --quiet pip>=25.1").run()?;
    cmd!(shell, "{python} -m pip install --quiet --group ci --group {group}").run()?;
    cmd!(shell, "{python} -m maturin develop --locked --profile {profile}")
        .env("VIRTUAL_ENV", folder)
        .run()?;
    Ok(python)
}

pub fn check(shell: &Shell) -> Result<()> {
    // The workspace's own folder, so that the crates that both use are built once.
    let _target = shell.push_env("CARGO_TARGET_DIR", shell.current_dir().join("target"));
    let python = develop(shell, "ci", "dev")?;
    cmd!(shell, "cargo fmt {NATIVE...} --check").run()?;
    cmd!(shell, "cargo clippy {NATIVE...} --locked -- -D warnings").run()?;
    cmd!(shell, "{python} -m ruff format --check --no-cache").run()?;
    cmd!(shell, "{python} -m ruff check --no-cache").run()?;
    cmd!(shell, "{python} -m mypy").run()?;
    cmd!(shell, "{python} -m pytest --quiet").run()?;
    Ok(())
}

/// Builds one wheel for every Python from 3.11 on, and returns its path.
///
/// On Linux, Zig links it against the C library of manylinux2014, so that it runs on older systems than this one.
pub fn wheel(shell: &Shell) -> Result<PathBuf> {
    let (root, python) =
        (shell.current_dir(), environment(shell, shell.current_dir().join("target/python/venv"))?);
    cmd!(shell, "{python} -m pip install --quiet pip>=25.1").run()?;
    cmd!(shell, "{python} -m pip install --quiet --group wheel").run()?;
    let folder = root.join("target/wheels");
    shell.remove_path(&folder)?;
    let portable: &[&str] = if cfg!(target_os = "linux") {
        &["--zig", "--compatibility", "manylinux2014"]
    } else {
        &[]
    };
    cmd!(
        shell,
        "{python} -m maturin build --release --locked --strip --out {folder} {portable...}"
    )
    .env("CARGO_TARGET_DIR", root.join("target/wheel-build"))
    .env("CARGO_ZIGBUILD_PYTHON_PATH", &python)
    .run()?;
    shell.read_dir(&folder)?.pop().context("maturin built no wheel")
}

/// Writes `docs/python-benchmarks.md`, the bill and SciPy's record of it too, if asked.
pub fn bench(shell: &Shell, write_docs: bool) -> Result<()> {
    let _target = shell.push_env("CARGO_TARGET_DIR", shell.current_dir().join("target"));
    let python = develop(shell, "bench", "release")?;
    let page = cmd!(shell, "{python} crates/jetmin-python/benches/compare.py").read()?;
    println!("{page}");
    let docs = write_docs.then_some("--write-docs");
    cmd!(shell, "cargo run --release --package jetmin-bench -- bill --python {python} {docs...}")
        .run()?;
    if write_docs {
        shell.copy_file("target/bench/job_peers.csv", "benches/data")?;
        shell.write_file("docs/python-benchmarks.md", page + "\n")?;
    }
    Ok(())
}
