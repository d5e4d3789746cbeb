//! Mended functions, other runs' checkpoints, and files that people touch.

use crate::support::*;
use jetmin::*;
use std::time::Duration;

const START: [f64; 3] = [-1.2, 1.0, 0.5];

#[test]
fn the_last_failures_are_asked_again() {
    for way in defaults() {
        for (good, lowest_order, as_nan) in
            [(0, 0, false), (0, 0, true), (9, 0, false), (9, 0, true), (9, way.order, true)]
        {
            let (directory, mut calls) = (tempfile::tempdir().unwrap(), 0);
            let minimizer = way.minimizer().checkpoint(directory.path().join("run"));
            let broken = limited(way.order, rosenbrock).tampered(|_, order, out| {
                calls += 1;
                match calls > good && order >= lowest_order {
                    true if as_nan => out.fill(f64::NAN),
                    true => return Err(Failure::retry("no licence")),
                    false => {}
                }
                Ok(())
            });
            assert!(
                !minimizer
                    .minimize(broken, &START)
                    .is_ok_and(|report| report.status == Status::Converged)
            );
            let mended = minimizer.minimize(limited(way.order, rosenbrock), &START).unwrap();
            assert_solved(&mended, &[1.0; 3], 1e-5, (way, good, lowest_order));
        }
    }
}

#[test]
fn a_resumed_automatic_run_has_the_counts_of_a_whole_one() {
    let directory = tempfile::tempdir().unwrap();
    let saving = Minimizer::new().checkpoint(directory.path().join("run"));
    let run = |minimizer: &Minimizer| {
        minimizer.minimize(Function::automatic(rosenbrock), &START).unwrap()
    };
    (1..12).for_each(|budget| drop(run(&saving.clone().max_evaluations(budget))));
    assert_eq!(run(&saving), run(&Minimizer::new()));
}

#[test]
fn a_run_on_a_set_that_leaves_its_path_keeps_the_best_point() {
    for order in [0, 2] {
        let directory = tempfile::tempdir().unwrap();
        let run = |damping: f64| {
            let minimizer = Minimizer::new()
                .subproblem(Damped(damping))
                .feasible_set(Ball::new(&[0.0; 3], 1.0));
            minimizer
                .checkpoint(directory.path().join("run"))
                .max_evaluations(20)
                .minimize(limited(order, rosenbrock), &START)
                .unwrap()
        };
        let (before, after) = (run(0.5), run(0.4));
        assert!(after.value <= before.value && norm(&after.x) < 1.0 + 1e-11, "{before}\n{after}");
    }
}

#[test]
fn a_nearby_start_or_another_large_set_is_another_run() {
    let ball = |radius| Minimizer::new().feasible_set(Ball::new(&[0.0], radius));
    for runs in [
        [(Minimizer::new(), 1.7e9 + 10.0), (Minimizer::new(), 1.7e9 - 45.0)],
        [(ball(2000.0), 1.0), (ball(5000.0), 1.0)],
    ] {
        let directory = tempfile::tempdir().unwrap();
        let [first, second] = runs.map(|(minimizer, x0)| {
            minimizer
                .checkpoint(directory.path().join("run"))
                .minimize(Function::automatic(|x| x[0] * x[0]), &[x0])
        });
        assert!(
            first.is_ok()
                && matches!(
                    second,
                    Err(Error::Checkpoint { cause: CheckpointError::Mismatch { .. }, .. })
                ),
            "{second:?}"
        );
    }
}

#[cfg(unix)]
#[test]
fn saves_are_whole_and_keep_a_link_and_a_mode() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let directory = tempfile::tempdir().unwrap();
    let (target, link) = (directory.path().join("target"), &directory.path().join("link"));
    symlink("target", link).unwrap();
    Settings::default().save(link).unwrap();
    std::fs::set_permissions(&target, PermissionsExt::from_mode(0o600)).unwrap();
    std::thread::scope(|scope| {
        for n in [1, 500] {
            scope.spawn(move || {
                for _ in 0..20 {
                    Minimizer::new()
                        .bounds(&vec![0.0; n], &vec![1.0; n])
                        .settings()
                        .save(link)
                        .unwrap();
                    assert!([1, 500].contains(&Settings::load(link).unwrap().lower.len()));
                }
            });
        }
    });
    assert!(link.is_symlink() && target.metadata().unwrap().permissions().mode() & 0o777 == 0o600);
    assert_eq!(directory.path().read_dir().unwrap().count(), 2);
}

#[test]
fn settings_are_read_as_meant_and_a_wrong_one_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let load = |text: &str| {
        std::fs::write(directory.path().join("settings"), text).unwrap();
        Settings::load(directory.path().join("settings"))
    };
    let typed = r#"{"max_time": 3600, "max_evaluations": 1e6, "method": "lazy_cubic", "lower": [-Infinity], "upper": [Infinity], "names": ["\" NaN"]}"#;
    let meant = Minimizer::new()
        .max_time(Duration::from_secs(3600))
        .max_evaluations(1_000_000)
        .method(LazyCubic::new());
    assert_eq!(
        &load(typed).unwrap(),
        meant.bounds(&[f64::NEG_INFINITY], &[f64::INFINITY]).names(&["\" NaN"]).settings()
    );
    for (text, key) in [
        (r#"{"max_evaluations": 2.5}"#, "max_evaluations"),
        (r#"{"max_time": -1}"#, "max_time"),
        (r#"{"method": "newton"}"#, "method"),
        (r#"{"lower": [0, true]}"#, "lower[1]"),
        (r#"{"method": {"arp": {"order": "two"}}}"#, "method.arp.order"),
    ] {
        let message = load(text).unwrap_err().to_string();
        assert!(message.contains(key), "{message}");
    }
}

/// Release 5d0dfb8 wrote it in 40 evaluations, on values alone, which now take another path.
#[test]
fn a_checkpoint_of_an_older_method_yields_its_counts_and_its_best_point() {
    let directory = tempfile::tempdir().unwrap();
    let (path, fixtures) = (
        directory.path().join("run"),
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures"),
    );
    std::fs::copy(fixtures.join("checkpoint-v1-values.jsonl"), &path).unwrap();
    let saved = Report::load(fixtures.join("report-v1-values.json")).unwrap();
    let (minimizer, mut f) = (Minimizer::new().checkpoint(&path), limited(0, rosenbrock));
    let reopened = minimizer.clone().max_evaluations(40).minimize(&mut f, &START).unwrap();
    assert_eq!(
        (reopened.calls, &reopened.x, reopened.value, f.points()),
        (saved.calls, &saved.x, saved.value, 0)
    );
    assert_solved(&minimizer.minimize(f, &START).unwrap(), &[1.0; 3], 1e-5, ());
}

fn fixture(kind: &str, name: &str) -> std::path::PathBuf {
    let extension = if kind == "checkpoint" { "jsonl" } else { "json" };
    std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(format!("tests/fixtures/{kind}-bb8bd4a-{name}.{extension}"))
}

#[test]
fn checkpoints_of_release_bb8bd4a_yield_their_counts_and_their_best_point() {
    let residuals = |x: &[f64], r: &mut [f64]| {
        for (r, x) in r.chunks_mut(2).zip(x.windows(2)) {
            r.copy_from_slice(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]);
        }
    };
    for name in ["values", "gradients", "residuals", "constrained"] {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("run");
        std::fs::copy(fixture("checkpoint", name), &path).unwrap();
        let settings = Settings::load(fixture("settings", name)).unwrap();
        let mut minimizer = Minimizer::from_settings(settings).checkpoint(&path);
        if name == "constrained" {
            minimizer =
                minimizer.constraint(Constraint::linear(&[[1.0; 3]], &[f64::NEG_INFINITY], &[2.0]));
        }
        let run = |minimizer: &Minimizer| match name {
            "residuals" => minimizer.minimize(Function::residuals(4, residuals), &START),
            _ => minimizer.minimize(limited(usize::from(name != "values"), rosenbrock), &START),
        };
        let (saved, reopened) =
            (Report::load(fixture("report", name)).unwrap(), run(&minimizer).unwrap());
        assert_eq!(
            (reopened.calls.points, &reopened.x, reopened.value),
            (saved.calls.points, &saved.x, saved.value),
            "{name}"
        );
        let finished = run(&minimizer.max_evaluations(2000)).unwrap();
        assert!(finished.status == Status::Converged && finished.value < saved.value, "{finished}");
    }
}

#[test]
fn reports_and_settings_of_release_bb8bd4a_open_whole() {
    let json = |path| serde_json::from_slice::<serde_json::Value>(&std::fs::read(path).unwrap());
    let directory = tempfile::tempdir().unwrap();
    let copy = directory.path().join("copy");
    for name in ["values", "gradients", "residuals", "constrained", "fit", "plateau", "noise"] {
        Report::load(fixture("report", name)).unwrap().save(&copy).unwrap();
        assert_eq!(json(copy.clone()).unwrap(), json(fixture("report", name)).unwrap());
        if fixture("settings", name).exists() {
            Settings::load(fixture("settings", name)).unwrap().save(&copy).unwrap();
            assert_eq!(json(copy.clone()).unwrap(), json(fixture("settings", name)).unwrap());
        }
    }
}
