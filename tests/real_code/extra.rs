//! What a compiler or a library adds is no requirement, nor is the failing side of an assertion.

use std::collections::BTreeSet;

use super::check;
use crate::support::{Compiler, Engine, Project, Status};

fn with_missed_duas(project: &Project) -> Vec<String> {
    let functions = project.report().functions.into_iter();
    functions
        .filter(|function| function.count(Status::Missed) > 0)
        .map(|function| function.name)
        .collect()
}

#[test]
fn casts_deletes_variadic_arguments_and_assertions_leave_nothing_outstanding() {
    for compiler in Compiler::CXX {
        let project = check(compiler, "added.cpp", &[]);
        assert!(
            with_missed_duas(&project).is_empty(),
            "{}",
            project.duacov(&["report"])
        );
    }
}

#[test]
fn inlined_callees_and_assertions_add_nothing_to_a_rust_function() {
    let project = check(Compiler::Rustc, "added.rs", &[]);
    assert_eq!(
        with_missed_duas(&project),
        ["within"],
        "{}",
        project.duacov(&["report"])
    );
}

#[test]
fn sanitizers_change_no_dua() {
    let rows = |project: Project| {
        let report = project.report();
        let duas = report.duas_in("checked.c");
        duas.map(|it| {
            (
                it.variable.clone(),
                it.kind,
                it.def.line,
                it.usage.line,
                it.status,
            )
        })
        .collect::<BTreeSet<_>>()
    };
    for compiler in Compiler::C {
        let plain = rows(check(compiler, "checked.c", &[]));
        for flags in [
            &["-fsanitize=undefined"][..],
            &["-fsanitize=undefined", "-fno-sanitize-recover=all"],
            &["-ftrapv"],
        ] {
            assert_eq!(rows(check(compiler, "checked.c", flags)), plain);
        }
    }
}

#[test]
fn clang_s_check_of_function_types_changes_no_dua() {
    check(
        Compiler::Clangxx,
        "copies.cpp",
        &["-std=c++17", "-fsanitize=undefined"],
    );
}

#[test]
fn memory_sanitizer_is_named() {
    let project = Project::with_fixtures(&["real_code/fixtures/checked.c"]);
    project.compile(Compiler::Clang, &["-fsanitize=memory", "checked.c"]);
    project.duacov(&[
        "run",
        "--engine",
        Engine::Exact.name(),
        "--object",
        "a.out",
        "--",
        "true",
    ]);
    assert!(
        project
            .report()
            .skip_reason("fold")
            .contains("MemorySanitizer")
    );
}
