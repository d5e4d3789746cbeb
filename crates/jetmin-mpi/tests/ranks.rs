//! Real jobs under `mpirun`, against the same run in one process.

use jetmin::{Failure, Function, Minimizer, Report, Status};
use jetmin_mpi::{Role, mpi};
use std::io::Write;
use std::path::{Path, PathBuf};

const START: [f64; 5] = [0.1, 0.2, 0.3, 0.4, 0.5];

fn objective(scenario: &str, x: &[f64]) -> Result<f64, Failure> {
    match scenario {
        "stop" if x[1] > 0.2 && x[0] == 0.1 => Err(Failure::stop("the mesh tore")),
        "panic" if x[1] > 0.2 => panic!("index {} is off the mesh", 7),
        "retry" if x[4] > 0.5 && x[0] == 0.1 => Err(Failure::retry("the mesh tore")),
        _ => Ok(x.windows(2).map(|x| (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()),
    }
}

fn residuals(p: &[f64], r: &mut [f64]) -> Result<(), Failure> {
    (0..8).for_each(|i| r[i] = p[0] * (-p[1] * i as f64).exp() - 1.0 / (1.0 + i as f64));
    Ok(())
}

fn fit(function: Function) -> Report {
    Minimizer::new().minimize(function.sigma(&[0.1; 8]), &[2.0, 1.0]).unwrap()
}

/// The program of each rank. It logs a byte for each call, and in the scenario "crash" dies at the
/// fortieth.
#[test]
#[ignore = "run under mpirun"]
fn rank() {
    let Ok(directory) = std::env::var("JETMIN_TEST_DIRECTORY").map(PathBuf::from) else { return };
    let (scenario, universe) =
        (std::env::var("JETMIN_TEST_SCENARIO").unwrap(), mpi::initialize().unwrap());
    let mut log =
        std::fs::File::options().append(true).create(true).open(directory.join("calls")).unwrap();
    if scenario == "fit" {
        if let Role::Leader(pool) = jetmin_mpi::join_residuals(&universe.world(), 8, residuals) {
            fit(Function::batched_residuals(8, pool)).save(directory.join("report")).unwrap();
        }
        return;
    }
    if scenario == "order" {
        let noting = |x: &[f64]| {
            Ok(log
                .write_all(&[x
                    .iter()
                    .zip(START)
                    .position(|(x, start)| *x != start)
                    .map_or(0, |i| i as u8 + 1)])
                .map(|()| x.iter().sum())?)
        };
        if let Role::Leader(pool) = jetmin_mpi::join(&universe.world(), noting) {
            // Forward differences move each variable in turn.
            let minimizer = Minimizer::new().strategy(jetmin::Strategy::Values).max_evaluations(6);
            minimizer.minimize(Function::batched(pool), &START).unwrap();
        }
        return;
    }
    let logged = |x: &[f64]| {
        log.write_all(b".")?;
        if scenario == "crash" && log.metadata()?.len() >= 40 {
            std::process::exit(9);
        }
        objective(&scenario, x)
    };
    if let Role::Leader(pool) = jetmin_mpi::join(&universe.world(), logged) {
        let report = Minimizer::new()
            .checkpoint(directory.join("run"))
            .minimize(Function::batched(pool), &START);
        report.unwrap().save(directory.join("report")).unwrap();
    }
}

fn launch(ranks: usize, scenario: &str, directory: &Path) -> Option<Report> {
    let output = std::process::Command::new(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/local-mpirun"),
    )
    .arg(ranks.to_string())
    .arg(std::env::current_exe().unwrap())
    .args(["--ignored", "--exact", "rank"])
    .env("JETMIN_TEST_DIRECTORY", directory)
    .env("JETMIN_TEST_SCENARIO", scenario)
    .env("OMPI_MCA_orte_tmpdir_base", directory)
    .output()
    .unwrap();
    assert_eq!(
        output.status.success(),
        scenario != "crash",
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Report::load(directory.join("report")).ok()
}

fn local(scenario: &str) -> Report {
    Minimizer::new().minimize(Function::try_parallel(|x| objective(scenario, x)), &START).unwrap()
}

#[test]
fn results_counts_and_failures_do_not_depend_on_the_ranks() {
    for (scenario, status) in [
        ("plain", Status::Converged),
        ("retry", Status::Converged),
        ("stop", Status::FunctionFailed),
    ] {
        let expected = local(scenario);
        assert_eq!((expected.status, expected.failure.is_some()), (status, scenario != "plain"));
        for ranks in [1, 2, 4] {
            assert_eq!(
                launch(ranks, scenario, tempfile::tempdir().unwrap().path()).unwrap(),
                expected,
                "{ranks} ranks"
            );
        }
    }
}

#[test]
fn a_fit_over_ranks_is_the_fit_in_one_process() {
    let expected = fit(Function::try_residuals(8, residuals));
    assert_eq!(expected.status, Status::Converged);
    assert_eq!(launch(3, "fit", tempfile::tempdir().unwrap().path()).unwrap(), expected);
}

#[test]
fn a_lost_job_resumes_on_another_number_of_ranks() {
    let (directory, expected) = (tempfile::tempdir().unwrap(), local("plain"));
    assert_eq!(launch(4, "crash", directory.path()), None);
    assert_eq!(launch(3, "plain", directory.path()).unwrap(), expected);
    // Only what the three workers had in hand is paid for twice.
    let calls = std::fs::metadata(directory.path().join("calls")).unwrap().len() as usize;
    assert!((1..=3).contains(&(calls - expected.calls.values)), "{calls} calls");
}

#[test]
fn a_workers_panic_keeps_its_message() {
    let report = launch(3, "panic", tempfile::tempdir().unwrap().path()).unwrap();
    assert_eq!(
        report.failure.unwrap().to_string(),
        "the function panicked: index 7 is off the mesh"
    );
}

#[test]
fn a_batch_is_evaluated_in_the_order_given() {
    for ranks in [1, 2] {
        let directory = tempfile::tempdir().unwrap();
        launch(ranks, "order", directory.path());
        assert_eq!(std::fs::read(directory.path().join("calls")).unwrap(), [0, 1, 2, 3, 4, 5]);
    }
}
