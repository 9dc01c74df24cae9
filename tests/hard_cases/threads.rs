//! Threads.

use super::case::Case;
use crate::support::Compiler;

#[test]
fn many_threads_reach_one_node_at_once() {
    Case::of("threads.c", "many_at_once").repeated().check();
}

#[test]
fn process_exits_while_threads_start_and_run() {
    Case::of("threads.c", "exit_while_threads_start")
        .exiting_with(7)
        .repeated()
        .check();
}

#[test]
fn thread_outlives_the_main_thread() {
    Case::of("threads.c", "leader_exits_first")
        .repeated()
        .check();
}

#[test]
fn thread_calls_exec() {
    Case::of("threads.c", "exec_from_a_thread")
        .repeated()
        .check();
}

#[test]
fn process_forks_while_threads_run() {
    Case::of("threads.c", "fork_while_threads_run")
        .repeated()
        .check();
}

#[test]
fn cancelled_thread_runs_its_cleanup() {
    for cleanup in ["-fno-exceptions", "-fexceptions"] {
        Case::with_flags(Compiler::Gcc, "threads.c", "cancel", &[cleanup])
            .repeated()
            .check();
    }
}
