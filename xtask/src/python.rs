//! The Python package's environment, checks and benchmark.

use anyhow::{Context, Result};
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use xshell::{Shell, cmd};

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

/// The checkout's own environment, with these groups of `pyproject.toml` installed.
pub fn install(shell: &Shell, groups: &[&str]) -> Result<PathBuf> {
    let python = environment(shell, shell.current_dir().join("target/python/venv"))?;
    let groups = groups.iter().flat_map(|group| ["--group", group]);
    cmd!(shell, "{python} -m pip install --quiet pip>=25.1").run()?;
    cmd!(shell, "{python} -m pip install --quiet {groups...}").run()?;
    Ok(python)
}

/// Makes the package importable, with the extension that Cargo has built in this profile's folder.
///
/// `maturin develop` does the same, but with flags of its own, for which Cargo would compile every crate again.
fn develop(shell: &Shell, python: &Path, profile: &str) -> Result<()> {
    let target = shell.var_os("CARGO_TARGET_DIR").map_or("target".into(), PathBuf::from);
    let built = target.join(profile).join(format!("{DLL_PREFIX}_native{DLL_SUFFIX}"));
    let source = shell.current_dir().join("crates/jetmin-python/python");
    let extension =
        source.join(if cfg!(windows) { "jetmin/_native.pyd" } else { "jetmin/_native.abi3.so" });
    // A process that has the old file loaded would crash if it were overwritten.
    shell.remove_path(&extension)?;
    shell.copy_file(built, extension)?;
    let ask = "import sysconfig; print(sysconfig.get_path('purelib'))";
    let packages = PathBuf::from(cmd!(shell, "{python} -c {ask}").quiet().read()?);
    Ok(shell.write_file(packages.join("jetmin.pth"), source.display().to_string())?)
}

/// Makes the checks that need no extension, and returns the interpreter.
pub fn lint(shell: &Shell) -> Result<PathBuf> {
    let python = install(shell, &["ci"])?;
    cmd!(shell, "{python} -m maturin sdist --out target/python/dist").ignore_stdout().run()?;
    cmd!(shell, "{python} -m ruff format --check --no-cache").run()?;
    cmd!(shell, "{python} -m ruff check --no-cache").run()?;
    cmd!(shell, "{python} -m mypy").run()?;
    Ok(python)
}

/// The workspace must have been built.
pub fn test(shell: &Shell, python: &Path) -> Result<()> {
    develop(shell, python, "debug")?;
    Ok(cmd!(shell, "{python} -m pytest --quiet").run()?)
}

/// Builds one wheel for every Python from 3.11 on, and returns its path.
///
/// On Linux, Zig links it against the C library of manylinux2014, so that it runs on older systems than this one.
pub fn wheel(shell: &Shell) -> Result<PathBuf> {
    let (root, python) = (shell.current_dir(), install(shell, &["wheel"])?);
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
    let python = install(shell, &["ci", "bench"])?;
    cmd!(shell, "cargo build --release --locked --package jetmin-python").run()?;
    develop(shell, &python, "release")?;
    let nist = "target/python/nist.json";
    cmd!(shell, "cargo run --release --package jetmin-bench -- --write-nist {nist}").run()?;
    let page = cmd!(shell, "{python} crates/jetmin-python/benches/compare.py {nist}").read()?;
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
