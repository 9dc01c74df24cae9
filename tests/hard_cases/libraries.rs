//! Shared libraries.

use super::case::Case;
use crate::support::Compiler;

/// A case whose `work.c` is in `libwork.so`, with `sources` beside it there.
fn with_library(sources: &[&str], fixtures: &[&str]) -> Case {
    let case = Case::unbuilt(Compiler::Gcc, &[sources, fixtures].concat());
    case.project.compile(
        Compiler::Gcc,
        &[&["-shared", "-fPIC", "work.c", "-o", "libwork.so"], sources].concat(),
    );
    case
}

fn loading(function: &str) -> Case {
    let case = with_library(&[], &["libraries.c", "other_library.c"]);
    case.project.compile(
        Compiler::Gcc,
        &["-shared", "-fPIC", "other_library.c", "-o", "libother.so"],
    );
    case.build(function, &["libraries.c", "-pthread", "-ldl"]);
    case
}

#[test]
fn linked_library_counts() {
    let case = with_library(&[], &[]);
    case.build("plain", &["main.c", "-L.", "-lwork", "-Wl,-rpath,$ORIGIN"]);
    case.check();
}

#[test]
fn library_counts_in_a_program_without_debug_info() {
    let case = with_library(&[], &[]);
    case.build("plain", &["main.c", "-g0", "-s", "./libwork.so"]);
    case.check();
}

#[test]
fn constructors_and_destructors_of_a_library_count() {
    let case = with_library(&["constructors.c"], &[]);
    case.project
        .write("empty.c", "int main(void) { return 0; }\n");
    case.project.compile(
        Compiler::Gcc,
        &[
            "empty.c",
            "-Wl,--no-as-needed",
            "./libwork.so",
            "-o",
            "program",
        ],
    );
    case.check();
}

#[test]
fn library_preloaded_into_a_program_outside_the_project_counts() {
    with_library(&["constructors.c"], &[])
        .command(&["env", "LD_PRELOAD=./libwork.so", "true"])
        .check();
}

#[test]
fn library_counts_each_time_it_is_loaded() {
    loading("reloads").check();
}

#[test]
fn library_takes_the_addresses_of_a_closed_one() {
    loading("loads_another_in_its_place").check();
}

#[test]
fn library_loaded_by_a_thread_counts() {
    loading("loads_in_threads").repeated().check();
}
