//! Limits, progress, saved files, and resuming after a crash.

use crate::support::*;
use jetmin::*;
use rand::{RngExt, SeedableRng};
use std::io::{BufRead, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

const START: [f64; 3] = [-1.2, 1.0, 0.5];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

#[test]
fn each_limit_stops_the_run_with_its_status() {
    for way in ways() {
        let run = |minimizer: Minimizer| {
            minimizer.minimize(limited(way.order, rosenbrock), &START).unwrap()
        };
        for most in [0, 3] {
            let report = run(way.minimizer().max_iterations(most));
            assert_eq!(
                (report.status, report.iterations),
                (Status::IterationLimit, most),
                "{way:?}"
            );
        }
        let report = run(way.minimizer().max_time(Duration::ZERO));
        assert_eq!(
            (report.status, report.calls.points, &report.x[..]),
            (Status::TimeLimit, 1, &START[..])
        );
        let report = run(way.minimizer().target(5.0));
        assert!(report.status == Status::TargetReached && report.value <= 5.0, "{way:?}");

        let mut stop = |iteration: &Iteration, _: &[f64]| {
            if iteration.number == 2 { Control::Stop } else { Control::Continue }
        };
        let report = way
            .minimizer()
            .minimize_observed(limited(way.order, rosenbrock), &START, &mut stop)
            .unwrap();
        assert_eq!((report.status, report.iterations), (Status::Stopped, 2));

        let (cancellation, mut calls) = (Cancellation::new(), 0);
        let mut f = limited(way.order, rosenbrock).tampered(|_, _, _| {
            calls += 1;
            std::thread::scope(|scope| {
                drop((calls == 9).then(|| scope.spawn(|| cancellation.cancel())))
            });
            Ok(())
        });
        let report =
            way.minimizer().cancellation(cancellation.clone()).minimize(&mut f, &START).unwrap();
        assert_eq!(
            (report.status, report.value, f.log.borrow().len()),
            (Status::Cancelled, f.lowest(), 9)
        );
    }
}

#[test]
fn the_table_and_the_report_are_readable() {
    // Powers of two throughout, so that every processor prints the same digits.
    let mut table = Vec::new();
    let minimizer = Minimizer::new().method(Arp::new(1).regularization(4.0)).max_iterations(3);
    let f = Function::automatic(|x| x[0] * x[0]);
    let report = minimizer.minimize_observed(f, &[8.0], &mut Table::new(&mut table)).unwrap();
    insta::assert_snapshot!(format!("{}\n{report}", String::from_utf8(table).unwrap()));
}

#[test]
fn tracing_sees_each_iteration() {
    use tracing::span::{Attributes, Id, Record};
    struct Counter(std::sync::Arc<std::sync::Mutex<usize>>);
    impl tracing::Subscriber for Counter {
        fn enabled(&self, metadata: &tracing::Metadata) -> bool {
            metadata.target() == "jetmin" && metadata.fields().field("step_length").is_some()
        }
        fn event(&self, _: &tracing::Event) {
            *self.0.lock().unwrap() += 1;
        }
        fn new_span(&self, _: &Attributes) -> Id {
            Id::from_u64(1)
        }
        fn record(&self, _: &Id, _: &Record) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn enter(&self, _: &Id) {}
        fn exit(&self, _: &Id) {}
    }
    // With one subscriber alone, tracing would cache the indifference of the other tests' threads.
    let _other = tracing::Dispatch::new(Counter(Default::default()));
    let events = std::sync::Arc::default();
    let counter = Counter(std::sync::Arc::clone(&events));
    let report =
        tracing::subscriber::with_default(counter, || defaults()[1].run(rosenbrock, &START));
    assert_eq!(*events.lock().unwrap(), report.iterations + 1);
}

#[test]
fn reports_and_settings_read_back_exactly() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("saved.json");
    let mut report = way(Arp::new(3).optimality(3), 3).run(rosenbrock, &START);
    report.failure = Some(Failure::retry("mesh \"too\" coarse"));
    report.save(&path).unwrap();
    assert_eq!(Report::load(&path).unwrap(), report);
    report.x = vec![f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -0.0, 5e-324, 0.1 + 0.2];
    let read: Report = serde_json::from_str(&serde_json::to_string(&report).unwrap()).unwrap();
    assert!(read.x.iter().zip(&report.x).all(|(a, b)| a.to_bits() == b.to_bits()));

    for way in ways() {
        let minimizer = way
            .minimizer()
            .bounds(&[f64::NEG_INFINITY], &[0.3])
            .target(f64::NEG_INFINITY)
            .max_time(Duration::from_millis(1500));
        minimizer.settings().save(&path).unwrap();
        assert_eq!(&Settings::load(&path).unwrap(), minimizer.settings());
    }
    let text = "\u{feff}{\"tolerance\": 1e-3, \"method\": {\"arp\": {\"order\": 3}}}\r\n";
    for bytes in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(
            &Settings::load(&path).unwrap(),
            Minimizer::new().tolerance(1e-3).method(Arp::new(3)).settings()
        );
    }
    for (text, key) in
        [(r#"{"tolerence": 1}"#, "tolerence"), (r#"{"method": {"arp": {"odrer": 3}}}"#, "odrer")]
    {
        std::fs::write(&path, text).unwrap();
        assert!(Settings::load(&path).unwrap_err().to_string().contains(key));
    }
}

#[test]
fn a_resumed_run_equals_the_uninterrupted_one() {
    for way in ways() {
        let directory = tempfile::tempdir().unwrap();
        let minimizer = way.minimizer().bounds(&[-2.0; 3], &[0.9; 3]).max_evaluations(80);
        let mut whole = limited(way.order, rosenbrock);
        let expected = minimizer.minimize(&mut whole, &START).unwrap();
        let (saving, mut f) =
            (minimizer.checkpoint(directory.path().join("run")), limited(way.order, rosenbrock));
        for budget in [1, 3, 8, 21] {
            saving.clone().max_evaluations(budget).minimize(&mut f, &START).unwrap();
        }
        assert_eq!(saving.minimize(&mut f, &START).unwrap(), expected, "{way:?}");
        assert_eq!(f.log.borrow().len(), whole.log.borrow().len(), "{way:?}");
    }
}

/// The body of the process that `a_killed_process_resumes` kills. It announces each call.
#[test]
#[ignore = "run as a child process"]
fn child() {
    let Ok(directory) = std::env::var("JETMIN_TEST_DIRECTORY").map(PathBuf::from) else { return };
    let way = ways()[std::env::var("JETMIN_TEST_WAY").unwrap().parse::<usize>().unwrap()];
    let f = limited(way.order, rosenbrock).tampered(|_, _, _| {
        writeln!(std::io::stdout(), "\ncall")?;
        // Waits for leave to go on, so that a kill cannot come too late.
        std::io::stdin().read_line(&mut String::new())?;
        Ok(())
    });
    let minimizer = way.minimizer().max_evaluations(60).checkpoint(directory.join("run"));
    minimizer.minimize(f, &START).unwrap().save(directory.join("report")).unwrap();
}

#[test]
fn a_killed_process_resumes() {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(6);
    for (number, way) in ways().into_iter().enumerate() {
        let mut f = limited(way.order, rosenbrock);
        let expected = way.minimizer().max_evaluations(60).minimize(&mut f, &START).unwrap();
        let (directory, mut calls) = (tempfile::tempdir().unwrap(), 0);
        for kill_at in [
            random.random_range(1..5),
            random.random_range(1..12),
            random.random_range(1..12),
            usize::MAX,
        ] {
            let mut child = std::process::Command::new(std::env::current_exe().unwrap())
                .args(["--ignored", "--exact", "long_runs::child", "--nocapture"])
                .env("JETMIN_TEST_DIRECTORY", directory.path())
                .env("JETMIN_TEST_WAY", number.to_string())
                .stdout(std::process::Stdio::piped())
                .stdin(std::process::Stdio::piped())
                .spawn()
                .unwrap();
            let lines = std::io::BufReader::new(child.stdout.take().unwrap()).lines();
            for (seen, _) in lines.map_while(Result::ok).filter(|line| line == "call").enumerate() {
                calls += 1;
                if seen + 1 == kill_at {
                    child.kill().unwrap();
                } else {
                    writeln!(child.stdin.as_ref().unwrap()).unwrap();
                }
            }
            let finished =
                (child.wait().unwrap().success(), directory.path().join("report").exists());
            assert_eq!(finished, (kill_at == usize::MAX, kill_at == usize::MAX), "{way:?}");
        }
        assert_eq!(Report::load(directory.path().join("report")).unwrap(), expected, "{way:?}");
        assert!(calls == f.log.borrow().len() + 3, "{way:?}: each kill loses the one call in hand");
    }
}

#[test]
fn a_bad_checkpoint_is_named_and_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("run");
    let saving = Minimizer::new().checkpoint(&path).max_evaluations(10);
    saving.minimize(limited(1, rosenbrock), &START).unwrap();
    let good = std::fs::read_to_string(&path).unwrap();
    let refusal = |contents: &[u8], minimizer: &Minimizer, x0: &[f64]| {
        std::fs::write(&path, contents).unwrap();
        let Err(Error::Checkpoint { cause, .. }) = minimizer.minimize(limited(1, rosenbrock), x0)
        else {
            panic!("accepted")
        };
        assert_eq!(std::fs::read(&path).unwrap(), contents);
        cause
    };
    for length in (0..good.len()).step_by(37) {
        assert_eq!(
            refusal(&good.as_bytes()[..length], &saving, &START),
            CheckpointError::Truncated { length }
        );
        let mut flipped = good.clone().into_bytes();
        flipped[length] ^= 4;
        assert!(!matches!(refusal(&flipped, &saving, &START), CheckpointError::Mismatch { .. }));
    }
    assert_eq!(refusal(b"x,y\n1,2\n", &saving, &START), CheckpointError::Foreign);
    let newer = good.replace("\"version\":1", "\"version\":2");
    assert_eq!(refusal(newer.as_bytes(), &saving, &START), CheckpointError::NewerVersion(2));
    let others = [
        ("dimension", saving.clone(), &START[..2]),
        ("start", saving.clone(), &[0.0; 3][..]),
        ("tolerance", saving.clone().tolerance(1e-3), &START[..]),
        ("method", saving.clone().method(LazyCubic::new()), &START[..]),
        ("bounds", saving.clone().bounds(&[-9.0; 3], &[9.0; 3]), &START[..]),
        ("penalty", saving.clone().penalty(L1::new(0.1)), &START[..]),
    ];
    for (name, minimizer, x0) in others {
        let cause = refusal(good.as_bytes(), &minimizer, x0);
        assert!(cause.to_string().contains(name), "{name}: {cause}");
    }

    // A write that was cut off before its commit is no damage.
    std::fs::write(&path, good + "{\"answer\":{\"id\":20,\"req").unwrap();
    assert_solved(
        &saving.max_evaluations(500).minimize(limited(1, rosenbrock), &START).unwrap(),
        &[1.0; 3],
        1e-6,
        (),
    );
}

#[test]
fn a_run_that_leaves_its_recorded_path_keeps_the_best_point() {
    let directory = tempfile::tempdir().unwrap();
    let run = |damping: f64, budget: usize| {
        let minimizer =
            Minimizer::new().subproblem(Damped(damping)).checkpoint(directory.path().join("run"));
        minimizer.max_evaluations(budget).minimize(limited(2, rosenbrock), &START).unwrap()
    };
    let (before, after) = (run(0.9, 15), run(1.0, 17));
    assert!(after.value <= before.value && after.calls.points == 17, "{after}");
    assert_eq!(run(1.0, 17), after);
    assert_solved(&run(1.0, 500), &[1.0; 3], 1e-7, ());
}

/// The fixtures were saved by format version 1, after 12 evaluations. They must never be rewritten.
#[test]
fn files_of_format_version_1_still_open() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("run");
    std::fs::copy(fixture("checkpoint-v1.jsonl"), &path).unwrap();
    let saved = Report::load(fixture("report-v1.json")).unwrap();
    assert_eq!(
        (saved.status, saved.calls.points, saved.value),
        (Status::EvaluationLimit, 12, value(rosenbrock, &saved.x))
    );

    let minimizer = Minimizer::from_settings(Settings::load(fixture("settings-v1.json")).unwrap())
        .checkpoint(&path);
    let mut f = limited(1, rosenbrock);
    let reopened = minimizer.minimize(&mut f, &START).unwrap();
    assert!(
        reopened.value == saved.value && f.log.borrow().iter().all(|call| call.order > 0),
        "{reopened}"
    );
    assert_solved(
        &minimizer.max_evaluations(500).minimize(f, &START).unwrap(),
        &[1.0; 3],
        1e-6,
        (),
    );
}
