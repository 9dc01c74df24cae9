//! Trees of processes, and their ends.

use super::case::Case;
use crate::support::{Compiler, eventually};

#[test]
fn forked_children_count() {
    Case::of("processes.c", "fork_children").repeated().check();
}

#[test]
fn child_uses_what_its_parent_defined() {
    Case::of("processes.c", "fork_between_definition_and_use")
        .repeated()
        .check();
}

#[test]
fn vforked_children_count() {
    Case::of("processes.c", "vfork_children").repeated().check();
}

#[test]
fn program_after_vfork_counts() {
    Case::of("processes.c", "vfork_and_exec").repeated().check();
}

#[test]
fn program_after_posix_spawn_counts() {
    Case::of("processes.c", "spawn").repeated().check();
}

#[test]
fn program_after_system_counts() {
    Case::of("processes.c", "through_system").repeated().check();
}

#[test]
fn status_is_the_aborted_parents_though_a_child_exits_later() {
    Case::of("processes.c", "abort_before_a_child_exits")
        .exiting_with(134)
        .repeated()
        .check();
}

#[test]
fn killed_child_keeps_its_coverage() {
    Case::of("processes.c", "child_is_killed")
        .repeated()
        .check();
}

#[test]
fn killed_command_keeps_its_coverage() {
    Case::of("processes.c", "killed")
        .exiting_with(137)
        .repeated()
        .check();
}

#[test]
fn children_may_vanish_at_any_moment() {
    Case::of("processes.c", "children_vanish")
        .repeated()
        .check();
}

#[test]
fn program_under_make_and_a_shell_counts() {
    let case = Case::plain(Compiler::Gcc, &[])
        .command(&["make", "check"])
        .repeated();
    case.project.write(
        "Makefile",
        "check:\n\tsh -c './program | cat' && echo passed\n",
    );
    case.check();
}

#[test]
fn daemon_outlives_the_run_unharmed() {
    let case = Case::of("processes.c", "daemon_outlives").repeated();
    for engine in case.turns(&["go", "unharmed"]) {
        case.traced(engine).succeeds();
        case.project.write("go", "");
        assert!(
            eventually(|| case.project.path("unharmed").exists()),
            "{engine:?}: the daemon did not finish"
        );
    }
}
