//! Programs that handle, block and send signals.

use super::case::Case;
use crate::support::Engine;

#[test]
fn program_handles_sigtrap() {
    Case::of("signals.c", "handles_sigtrap").repeated().check();
}

#[test]
fn program_handles_its_own_int3() {
    Case::of("signals.c", "handles_own_int3").repeated().check();
}

#[test]
fn program_dies_of_its_own_int3() {
    Case::of("signals.c", "dies_of_own_int3")
        .exiting_with(133)
        .repeated()
        .check();
}

#[test]
fn program_resumes_after_sigsegv() {
    Case::of("signals.c", "resumes_after_sigsegv")
        .repeated()
        .check();
}

#[test]
fn program_handles_sigchld() {
    Case::of("signals.c", "handles_sigchld").repeated().check();
}

#[test]
fn program_blocks_all_signals() {
    Case::of("signals.c", "blocks_all_signals")
        .repeated()
        .check();
}

#[test]
fn handler_interrupts_the_code_that_it_calls() {
    Case::of("signals.c", "timer_interrupts_anywhere")
        .repeated()
        .check();
}

#[test]
fn queued_signals_arrive_once_and_in_order() {
    Case::of("signals.c", "queued_signals_arrive_once_and_in_order")
        .repeated()
        .check();
}

#[test]
fn ignored_signal_interrupts_no_system_call() {
    Case::of("signals.c", "ignored_signal_interrupts_nothing")
        .repeated()
        .check();
}

/// Breakpoints cannot keep this: on a trap, the kernel unblocks SIGTRAP and resets its handler.
#[test]
fn exact_engine_leaves_sigtrap_blocked_and_handled() {
    Case::of("signals.c", "keeps_sigtrap_blocked_and_handled")
        .repeated()
        .check_under(Engine::Exact);
}
