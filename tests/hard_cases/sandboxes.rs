//! Programs whose system calls pass a seccomp filter.

use super::case::{Case, assert_same_behaviour};
use crate::support::{Compiler, Engine};

const KILL: &str = "SECCOMP_RET_KILL_PROCESS";
const REFUSE: &str = "SECCOMP_RET_ERRNO|EPERM";

/// The plain case, beside `libwork.so` and a `./sandbox` that meets `call` with `penalty`.
fn forbidding(call: &str, penalty: &str) -> Case {
    let case = Case::unbuilt(Compiler::Gcc, &["sandbox.c"]);
    case.build("plain", &["main.c", "work.c"]);
    let forbidden = format!("-DFORBIDDEN=SYS_{call}");
    let penalty = format!("-DPENALTY={penalty}");
    for arguments in [
        ["-shared", "-fPIC", "work.c", "-o", "libwork.so"],
        [&forbidden, &penalty, "sandbox.c", "-o", "sandbox"],
    ] {
        case.project.compile(Compiler::Gcc, &arguments);
    }
    case
}

#[track_caller]
fn assert_falls_back(case: &Case) {
    let traced = case.traced(Engine::Exact);
    assert_same_behaviour(&traced, &case.alone());
    traced.mentions("fell back to the nodes engine");
    case.project
        .expectations("work.c")
        .check(&case.project.report(), Engine::Nodes);
}

#[test]
fn library_that_is_loaded_behind_a_filter_falls_back_to_nodes() {
    for (call, penalty) in [("tkill", KILL), ("tkill", REFUSE), ("madvise", KILL)] {
        assert_falls_back(&forbidding(call, penalty).command(&["./sandbox"]));
    }
}

#[test]
fn program_that_is_started_behind_a_filter_falls_back_to_nodes() {
    assert_falls_back(&forbidding("gettid", KILL).command(&["./sandbox", "./program"]));
}

#[test]
fn filter_that_duacov_has_too_is_no_obstacle_to_probes() {
    forbidding("reboot", KILL).inside(&["./sandbox"]).check();
}

#[test]
fn filter_of_duacovs_own_that_refuses_a_signal_does_not_hang_the_program() {
    assert_falls_back(&forbidding("tkill", REFUSE).inside(&["./sandbox"]));
}
