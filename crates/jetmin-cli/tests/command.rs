//! The command, on small programs in sh and awk.
#![cfg(unix)]

use jetmin::{Report, Status};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;
use tempfile::TempDir;

/// The least value is 3, at a = 1 and b = 2.
const BOWL: &str = "f = 3 + (a - 1)^2 + (exp(b - 2) - a)^2";

/// A folder with the script `sim`, which runs `before`, and then `awk` with its arguments as a and b.
fn folder(before: &str, awk: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sim");
    // Through a child, since a file that this process is writing cannot be run by another test's fork.
    let script =
        format!("#!/bin/sh\n{before}\nawk -v a=\"$1\" -v b=\"$2\" 'BEGIN {{ {BOWL}; {awk} }}'\n");
    assert!(
        Command::new("sh")
            .args(["-c", "printf %s \"$0\" > \"$1\"", &script])
            .arg(&path)
            .status()
            .unwrap()
            .success()
    );
    std::fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    folder
}

fn command(folder: &TempDir, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_jetmin"));
    command
        .current_dir(folder.path())
        .env("HOME", folder.path())
        .args(["minimize", "--json"])
        .args(line.split(' '));
    command
}

fn tune(folder: &TempDir, options: &str) -> Output {
    command(folder, &format!("--var a=0.5 --var b=1,0,10 {options} -- ./sim {{a}} {{b}}"))
        .output()
        .unwrap()
}

fn report(output: &Output) -> Report {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &output.stdout).unwrap();
    Report::load(&file).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn assert_finds(output: &Output, answer: [f64; 2], error: f64) -> Report {
    let report = report(output);
    assert!(
        output.status.success() && (0..2).all(|i| (report.x[i] - answer[i]).abs() < error),
        "{report}"
    );
    report
}

#[test]
fn values_residuals_and_constraints_are_minimised() {
    let values = folder(
        "[ -z \"$(ls)\" ] || exit 9; touch left",
        r#"printf "step 1\r\n%.17g\r\n\r\ndone\n", f"#,
    );
    assert_eq!(assert_finds(&tune(&values, "--jobs 4"), [1.0, 2.0], 1e-5).names, ["a", "b"]);
    let residuals = folder("", r#"printf "%.17g,\t%.17g\n0.1\n", a - 1, exp(b - 2) - a"#);
    assert!(assert_finds(&tune(&residuals, "--residuals 3"), [1.0, 2.0], 1e-5).fit.is_some());
    let rows = folder("", r#"printf "cost = %.17g\nring = %.17g\n", -a - b, a * a + b * b"#);
    assert_finds(&tune(&rows, "--constraint ,8 --read cost --read ring"), [2.0, 2.0], 1e-3);
}

#[test]
fn few_digits_are_noise_and_no_failure() {
    for (print, options, answer, error) in [
        (r#"printf "%.6g\n", f"#, "--quiet", [1.0, 2.0], 2e-2),
        (r#"printf "%.3f\n", f"#, "--jobs 3", [1.0, 2.0], 0.2),
        (r#"printf "%.4f %.4f 1\n", a - 1, exp(b - 2) - a"#, "--residuals 3", [1.0, 2.0], 1e-2),
        (r#"printf "%.5g %.5g\n", -a - b, a * a + b * b"#, "--constraint ,8", [2.0, 2.0], 0.1),
    ] {
        let report = assert_finds(&tune(&folder("", print), options), answer, error);
        assert!(report.calls.points < 300, "{report}");
    }
}

#[test]
fn a_failure_is_a_failed_point_and_at_the_start_an_error() {
    let fragile = folder("", r#"if (a < 0.45) exit 3; printf "%.17g\n", f"#);
    assert_finds(&tune(&fragile, "--history h.csv"), [1.0, 2.0], 1e-5);
    assert!(
        std::fs::read_to_string(fragile.path().join("h.csv")).unwrap().contains("exit status: 3")
    );
    for (before, options, cause) in [
        ("echo no licence >&2; exit 1", "--quiet", "| no licence"),
        ("echo about 3", "--quiet", "| about 3"),
        ("", "--var c=1", "{c} is in no argument"),
        ("", "--var a=1", "a is given twice"),
        ("", "--var $(x)=1", "must begin with a letter"),
        ("", "--var c=5,0,1", "c starts at 5"),
        ("", "--timeout 0", "timeout is 0"),
    ] {
        let output = tune(&folder(before, ""), options);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(cause), "{said}");
    }
}

#[test]
fn a_time_limit_ends_the_children_too() {
    let stuck = folder("sleep 600 & echo $! > ~/child; wait", "");
    assert!(String::from_utf8_lossy(&tune(&stuck, "--timeout 1").stderr).contains("time limit"));
    let child = std::fs::read_to_string(stuck.path().join("child")).unwrap();
    let state =
        Command::new("ps").args(["-o", "stat=", "-p", child.trim()]).output().unwrap().stdout;
    assert!(state.is_empty() || state.contains(&b'Z'));
}

#[test]
fn ctrl_c_prints_the_best_point_and_the_run_resumes() {
    let hangs_once = "echo >> ~/calls; [ $(wc -l < ~/calls) = 9 ] && touch ~/stuck && sleep 600";
    let (slow, plain) =
        (folder(hangs_once, r#"printf "%.17g\n", f"#), folder("", r#"printf "%.17g\n", f"#));
    let line = "--var a=0.5 --var b=1,0,10 --checkpoint run --history h.csv -- ./sim {a} {b}";
    let mut child =
        command(&slow, line).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    while !slow.path().join("stuck").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(10));
    }
    rustix::process::kill_process(
        rustix::process::Pid::from_child(&child),
        rustix::process::Signal::INT,
    )
    .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), report(&output).status), (Some(130), Status::Cancelled));
    let (resumed, whole) =
        (report(&command(&slow, line).output().unwrap()), report(&tune(&plain, "--quiet")));
    assert_eq!(resumed, whole);
    assert_eq!(
        std::fs::read_to_string(slow.path().join("h.csv")).unwrap().lines().count(),
        1 + whole.calls.points
    );
}

#[test]
fn a_job_file_fills_templates_and_finds_its_files_from_anywhere() {
    let (own, elsewhere) = (folder("", r#"printf "%.17g\n", f"#), folder("", ""));
    let write = |name: &str, text: &str| std::fs::write(own.path().join(name), text).unwrap();
    write("deck.in", "{a} {b}");
    write("run it.sh", "[ \"$1\" = '$(b); {c}' ] && ./sim $(cat deck)");
    write(
        "job.toml",
        "\u{feff}command = ['sh', 'run it.sh', '$(b); {c}']\r\ntemplate = ['deck.in']\ninclude = ['sim']\n\
         variable = [{ name = 'a', start = 0.5 }, { name = 'b', start = 1, lower = 0 }]",
    );
    assert_finds(
        &command(&elsewhere, "--quiet").arg(own.path().join("job.toml")).output().unwrap(),
        [1.0, 2.0],
        1e-5,
    );
}

/// `.ci/run` installs ngspice, and says that it is required.
#[test]
fn the_tutorial_runs() {
    if Command::new("ngspice").arg("--version").output().is_err() {
        return assert!(
            std::env::var_os("JETMIN_REQUIRE_NGSPICE").is_none(),
            "ngspice was not found"
        );
    }
    let page =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/tuning.md"))
            .unwrap();
    let script: String =
        page.split("```sh\n").skip(2).map(|block| block.split("```").next().unwrap()).collect();
    let (folder, programs) =
        (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_BIN_EXE_jetmin")).parent().unwrap());
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let output = Command::new("sh")
        .args(["-ec", &script])
        .current_dir(&folder)
        .env("PATH", path)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report = Report::load(folder.path().join("report.json")).unwrap();
    assert!(
        report.active == [1, 2] && report.violation < 1e-3 && (report.value - 38.75).abs() < 0.1,
        "{report}"
    );
}
