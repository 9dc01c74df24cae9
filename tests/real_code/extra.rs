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

#[test]
fn a_function_that_a_fault_can_unwind_is_skipped_and_runs_as_it_does_alone() {
    let project = Project::new();
    project.write(
        "a.cpp",
        "#include <csignal>
        struct Guard { ~Guard() {} };
        int divide(int a, int b) { Guard guard; return a ? a / b : 0; }
        int twice(int a) { return a ? 2 * a : 0; }
        int main() {
            signal(SIGFPE, [](int) { throw 1; });
            try { return divide(twice(1), 0); } catch (int) { return 0; }
        }",
    );
    project.compile(Compiler::Gxx, &["-fnon-call-exceptions", "a.cpp"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let report = project.report();
    assert!(
        report
            .skip_reason("divide")
            .contains("-fnon-call-exceptions")
    );
}

#[test]
fn the_test_for_a_virtual_member_function_is_no_decision() {
    for compiler in Compiler::CXX {
        let project = Project::new();
        project.write(
            "a.cpp",
            "struct Box { int size() { return 1; } };
            int is_above(Box *box, int (Box::*read)(), int limit) {
                if ((box->*read)() > limit)
                    return 1;
                return 0;
            }
            int main() { Box box; return is_above(&box, &Box::size, 0) + is_above(&box, &Box::size, 5) - 1; }",
        );
        project.compile(compiler, &["a.cpp"]);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report = project.report();
        let counts =
            [Status::Covered, Status::Missed].map(|it| report.function("is_above").count(it));
        assert_eq!(counts, [4, 0], "{compiler:?}");
    }
}
