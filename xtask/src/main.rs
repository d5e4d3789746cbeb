//! The project's commands, run as `cargo xtask <command>`.

mod ci;
mod docs;
mod house_rules;
mod imports;
mod package_check;
mod python;

use anyhow::Result;
use clap::Parser;
use xshell::{Shell, cmd};

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "The project's commands")]
enum Command {
    /// Compare jetmin with other solvers; see `cargo xtask bench --help`.
    #[command(disable_help_flag = true)]
    Bench {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Compare the Python package with SciPy, statsmodels and lmfit.
    BenchPython {
        /// Write the results to the docs.
        #[arg(long)]
        write_docs: bool,
    },
    /// Check formatting, lints, house rules, tests and docs.
    Ci {
        /// Fail instead of skipping the MPI tests when MPI is missing.
        #[arg(long)]
        require_mpi: bool,
        /// The same for the Python package and Python.
        #[arg(long)]
        require_python: bool,
    },
    /// Build the reference, and check the links of the manual.
    Docs,
    /// Check the house rules alone, which takes a moment.
    Rules,
    /// Run every method on random problems with injected faults, and try to fool the ending.
    Soak {
        /// The number of cases; 100,000 with faults and a million against the ending otherwise.
        #[arg(long)]
        cases: Option<u64>,
        /// The seed of the first case.
        #[arg(long, default_value_t = 0)]
        first: u64,
    },
    /// Build new projects on the packaged crates and on a git URL, install the Python package, and run the README's example.
    PackageCheck,
    /// Build a wheel that installs without Rust, in `target/wheels`.
    Wheel,
}

fn main() -> Result<()> {
    let shell = Shell::new()?;
    shell.change_dir(
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(".".as_ref()),
    );
    match Command::parse() {
        Command::Bench { arguments } => {
            Ok(cmd!(shell, "cargo run --release --package jetmin-bench -- {arguments...}")
                .quiet()
                .run()?)
        }
        Command::BenchPython { write_docs } => python::bench(&shell, write_docs),
        Command::Ci { require_mpi, require_python } => {
            ci::run(&shell, ci::Required { mpi: require_mpi, python: require_python })
        }
        Command::Soak { cases, first } => {
            for (test, usual) in [("soak", 100_000), ("fooling", 1_000_000)] {
                cmd!(shell, "cargo test --release --package jetmin --test {test} -- --nocapture")
                    .env("JETMIN_SOAK_CASES", cases.unwrap_or(usual).to_string())
                    .env("JETMIN_SOAK_FIRST", first.to_string())
                    .run()?;
            }
            Ok(())
        }
        Command::Wheel => python::wheel(&shell).map(|wheel| println!("{}", wheel.display())),
        Command::Docs => docs::run(&shell),
        Command::Rules => house_rules::check(&shell),
        Command::PackageCheck => package_check::run(&shell),
    }
}
