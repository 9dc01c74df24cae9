//! Stopping, continuing and interrupting a run.

use std::fs;

use nix::sys::signal::Signal;

use super::case::Case;
use crate::support::{DUACOV, Engine, Running};

/// Starts the case as a terminal's shell would, and gives the program's process id once it waits.
fn start_waiting(case: &Case, engine: Engine) -> (Running, String) {
    let run = [
        "env",
        "--default-signal",
        DUACOV,
        "run",
        "--engine",
        engine.name(),
        "--",
        "./program",
    ];
    let running = case.project.start(&run);
    running.wait_for_stdout("waiting as ");
    let pid = running
        .stdout()
        .split_whitespace()
        .last()
        .unwrap()
        .to_owned();
    (running, pid)
}

/// The letter that `ps` shows, unless the process is gone.
fn state(pid: &str) -> Option<char> {
    fs::read_to_string(format!("/proc/{pid}/stat"))
        .ok()?
        .rsplit_once(") ")?
        .1
        .chars()
        .next()
}

#[track_caller]
fn assert_stored_as_interrupted(case: &Case, engine: Engine) {
    case.assert_plain_coverage(engine);
    let history = case.project.duacov(&["history"]).succeeds();
    assert!(history.stdout.contains("interrupted"), "{history}");
}

#[test]
fn child_stays_stopped_until_it_is_continued() {
    Case::of("job_control.c", "child_stops_and_continues")
        .repeated()
        .check();
}

#[test]
fn ctrl_z_stops_the_whole_job_and_fg_resumes_it() {
    let case = Case::of("job_control.c", "waits").repeated();
    for engine in case.turns(&["go"]) {
        let (running, program) = start_waiting(&case, engine);
        running.signal_group(Signal::SIGTSTP);
        running.wait_until("duacov stopped", || {
            state(&running.pid().to_string()) == Some('T')
        });
        running.wait_until("the program stopped", || {
            matches!(state(&program), Some('T' | 't'))
        });
        case.project.write("go", "");
        running.signal_group(Signal::SIGCONT);
        running.finish().succeeds();
        case.assert_plain_coverage(engine);
    }
}

#[test]
fn run_ended_by_ctrl_c_is_stored_and_marked() {
    let case = Case::of("job_control.c", "waits").repeated();
    for engine in case.turns(&["go"]) {
        let (running, _) = start_waiting(&case, engine);
        running.signal_group(Signal::SIGINT);
        running.finish().exits_with(130);
        assert_stored_as_interrupted(&case, engine);
    }
}

#[test]
fn program_that_handles_ctrl_c_goes_on() {
    let case = Case::of("job_control.c", "counts_interrupts").repeated();
    for engine in case.turns(&["go"]) {
        let (running, _) = start_waiting(&case, engine);
        running.signal_group(Signal::SIGINT);
        running.wait_for_stdout("interrupt\n");
        case.project.write("go", "");
        // A second SIGINT could be told from a terminal's only by its sender, and here a process sends both.
        let output = running.finish();
        assert!((41..=42).contains(&output.code()), "{output}");
        case.assert_plain_coverage(engine);
    }
}

#[test]
fn sigterm_to_duacov_ends_the_command_and_the_run_is_stored_and_marked() {
    let case = Case::of("job_control.c", "waits").repeated();
    for engine in case.turns(&["go"]) {
        let (running, program) = start_waiting(&case, engine);
        running.signal(Signal::SIGTERM);
        running.finish().exits_with(143);
        assert_eq!(state(&program), None);
        assert_stored_as_interrupted(&case, engine);
    }
}
