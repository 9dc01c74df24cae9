//! Stopping, continuing and interrupting a run.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use nix::fcntl::OFlag;
use nix::pty::{self, PtyMaster};
use nix::sys::signal::Signal;

use super::case::Case;
use crate::support::{DUACOV, Engine, Running};

const CTRL_C: &[u8] = b"\x03";

/// It undoes any ignoring of signals that the tests were started with.
fn run_command(engine: Engine) -> [&'static str; 8] {
    [
        "env",
        "--default-signal",
        DUACOV,
        "run",
        "--engine",
        engine.name(),
        "--",
        "./program",
    ]
}

/// Starts the case as a terminal's shell would, and gives the program's process id once it waits.
fn start_waiting(case: &Case, engine: Engine) -> (Running, String) {
    let running = case.project.start(&run_command(engine));
    running.wait_for_stdout("waiting as ");
    let pid = running
        .stdout()
        .split_whitespace()
        .last()
        .unwrap()
        .to_owned();
    (running, pid)
}

/// Starts the case in a session of its own, and gives the keyboard of its terminal once it waits.
fn start_in_terminal(case: &Case, engine: Engine) -> (Running, PtyMaster) {
    let keyboard = pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    pty::grantpt(&keyboard).unwrap();
    pty::unlockpt(&keyboard).unwrap();
    let terminal = File::options()
        .read(true)
        .custom_flags(OFlag::O_NOCTTY.bits())
        .open(pty::ptsname_r(&keyboard).unwrap())
        .unwrap();
    let mut command = case.project.command(&["setsid", "--ctty", "--wait"]);
    let running = Running::start(command.args(run_command(engine)).stdin(terminal));
    running.wait_for_stdout("waiting as ");
    (running, keyboard)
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
fn program_that_handles_ctrl_c_gets_it_once_and_goes_on() {
    let case = Case::of("job_control.c", "counts_interrupts").repeated();
    for engine in case.turns(&["go"]) {
        let (running, mut keyboard) = start_in_terminal(&case, engine);
        keyboard.write_all(CTRL_C).unwrap();
        running.wait_for_stdout("interrupt\n");
        case.project.write("go", "");
        // The program exits with 40 plus the number of interrupts.
        running.finish().exits_with(41);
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
