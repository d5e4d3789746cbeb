//! The crates as a user gets them: from their archives, and from git.

use anyhow::{Context, Result, ensure};
use std::path::Path;
use xshell::{Shell, cmd};

const CRATES: [&str; 7] = [
    "jetmin-tensor",
    "jetmin-oracle",
    "jetmin-subproblem",
    "jetmin-methods",
    "jetmin-inference",
    "jetmin-problems",
    "jetmin",
];
const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn run(shell: &Shell) -> Result<()> {
    let (root, outside) = (shell.current_dir(), shell.create_temp_dir()?);
    // The projects lie outside the checkout; only their build products are kept, for speed.
    let target = root.join("target/package-check");
    let _target = shell.push_env("CARGO_TARGET_DIR", &target);
    let packages = CRATES.iter().flat_map(|name| ["--package", name]);
    cmd!(shell, "cargo package --no-verify --allow-dirty {packages...}").run()?;
    let mut patches = String::from("\n[patch.crates-io]\n");
    for name in CRATES {
        let (archive, into) =
            (target.join(format!("package/{name}-{VERSION}.crate")), outside.path());
        cmd!(shell, "tar --extract --gzip --touch --file {archive} --directory {into}").run()?;
        let unpacked = into.join(format!("{name}-{VERSION}"));
        ensure!(unpacked.join("LICENSE-MIT").exists(), "the archive of {name} has no licence");
        patches += &format!("{name} = {{ path = '{}' }}\n", unpacked.display());
    }

    let example = first_example(&shell.read_file("README.md")?, "```rust")?;
    let from_archives = format!("jetmin = \"{VERSION}\"\n{patches}");
    let from_git = format!("jetmin = {{ git = 'file://{}' }}\n", root.display());
    for (name, dependencies) in [("from-archives", from_archives), ("from-git", from_git)] {
        let printed = run_project(shell, &outside.path().join(name), &dependencies, &example)?;
        ensure!(printed.contains("converged"), "the README's example printed:\n{printed}");
    }
    let opening = shell
        .read_file("crates/jetmin-subproblem/src/lib.rs")?
        .replace("//! ", "")
        .replace("//!", "");
    let alone = format!("jetmin-subproblem = \"{VERSION}\"\n{patches}");
    run_project(
        shell,
        &outside.path().join("subproblem-alone"),
        &alone,
        &first_example(&opening, "```")?,
    )?;
    install_command(shell, outside.path())?;
    let script = fenced(&shell.read_file("README.md")?, "```python")?;
    for (name, source) in [
        ("pip-folder", root.display().to_string()),
        ("pip-git", format!("git+file://{}", root.display())),
    ] {
        let python = crate::python::environment(shell, outside.path().join(name))?;
        let _outside = shell.push_dir(outside.path());
        cmd!(shell, "{python} -m pip install --quiet {source}").run()?;
        let printed = cmd!(shell, "{python} -c {script}").quiet().read()?;
        ensure!(printed.contains("converged"), "the README's Python example printed:\n{printed}");
    }
    install_wheel(shell, outside.path(), &script)?;
    println!("Every project and Python install ran. Those from git used the last commit.");
    Ok(())
}

/// Installs the command by path and by git URL, and minimises what `echo` prints.
fn install_command(shell: &Shell, outside: &Path) -> Result<()> {
    let (root, prefix) = (shell.current_dir(), outside.join("command"));
    let (path, url) = (
        root.join("crates/jetmin-cli").display().to_string(),
        format!("file://{}", root.display()),
    );
    for source in [&["--path", &path][..], &["--git", &url, "jetmin-cli"]] {
        cmd!(shell, "cargo install --debug --locked --force --root {prefix} {source...}").run()?;
        let (jetmin, field) = (prefix.join("bin/jetmin"), "{x}");
        let printed =
            cmd!(shell, "{jetmin} minimize --quiet --var x=3,1,5 -- echo {field}").read()?;
        ensure!(
            printed.contains("converged") && printed.contains("x=1.0"),
            "the command printed:\n{printed}"
        );
    }
    Ok(())
}

/// Installs the wheel and runs `script`, with nothing on the path but the environment's own programs.
fn install_wheel(shell: &Shell, outside: &Path, script: &str) -> Result<()> {
    let wheel = crate::python::wheel(shell)?;
    ensure!(
        wheel.to_string_lossy().contains("-abi3-"),
        "{} is for one Python only",
        wheel.display()
    );
    let python = crate::python::environment(shell, outside.join("wheel"))?;
    let _outside = shell.push_dir(outside);
    let _path = shell.push_env("PATH", python.parent().context("an interpreter has a folder")?);
    cmd!(shell, "{python} -m pip install --quiet --only-binary :all: {wheel}").run()?;
    let printed = cmd!(shell, "{python} -c {script}").quiet().read()?;
    ensure!(
        printed.contains("converged"),
        "from the wheel, the README's example printed:\n{printed}"
    );
    Ok(())
}

fn fenced(text: &str, fence: &str) -> Result<String> {
    let block = text.split_once(fence).and_then(|(_, rest)| rest.split_once("```"));
    Ok(block.context("no example was found")?.0.into())
}

/// The first fenced block of `text`, as a program.
fn first_example(text: &str, fence: &str) -> Result<String> {
    let block = fenced(text, fence)?;
    Ok(if block.contains("fn main") { block } else { format!("fn main() {{{block}}}") })
}

fn run_project(
    shell: &Shell,
    directory: &Path,
    dependencies: &str,
    program: &str,
) -> Result<String> {
    let name = directory.file_name().unwrap_or_default().display();
    let manifest = format!(
        "[package]\nname = \"{name}\"\nedition = \"2024\"\n\n[dependencies]\n{dependencies}"
    );
    shell.write_file(directory.join("Cargo.toml"), manifest)?;
    shell.write_file(directory.join("src/main.rs"), program)?;
    let _inside = shell.push_dir(directory);
    let printed = cmd!(shell, "cargo run").read()?;
    println!("{printed}");
    Ok(printed)
}
