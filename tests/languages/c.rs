//! C and C++, by gcc and by clang.

use super::check_fixture;
use crate::support::{Compiler, Engine, Project, Status};

#[test]
fn addresses_arrays_fields_and_switches_mean_the_same_to_both_c_compilers() {
    for compiler in Compiler::C {
        check_fixture(compiler, &["variables.c"], &["variables.c"]);
    }
}

#[test]
fn classes_lambdas_exceptions_and_templates_mean_the_same_to_both_cpp_compilers() {
    for compiler in Compiler::CXX {
        let report = check_fixture(
            compiler,
            &["classes.cpp", "elsewhere.cpp"],
            &["classes.cpp", "classes.h"],
        )
        .report();
        let names = [
            "Guard::Guard",
            "Guard::~Guard",
            "lambdas::{lambda}",
            "larger",
            "clamp",
        ];
        assert_eq!(
            names.map(|name| report.function(name).qualified_name.as_str()),
            names
        );
    }
}

#[test]
fn coroutine_is_skipped_with_the_reason() {
    for compiler in Compiler::CXX {
        let project = Project::with_fixtures(&["languages/fixtures/coroutine.cpp"]);
        project.compile(compiler, &["-std=c++20", "coroutine.cpp"]);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report = project.report();
        assert!(
            report.skip_reason("count").contains("coroutine"),
            "{report:?}"
        );
        assert!(
            report
                .functions
                .iter()
                .all(|function| function.name != "count"),
            "{report:?}"
        );
    }
}

#[test]
fn lambdas_on_one_line_stay_apart() {
    for compiler in Compiler::CXX {
        let project = Project::new();
        let lambda = "[](int n) { if (n) return n; return 0; }";
        project.write(
            "a.cpp",
            format!(
                "int main() {{\nauto a = {lambda}; auto b = {lambda};\nreturn a(0) && b(1);\n}}"
            ),
        );
        project.compile(compiler, &["a.cpp"]);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report = project.report();
        assert_eq!(
            ["main::{lambda}#1", "main::{lambda}#2"]
                .map(|name| report.function(name).count(Status::Covered)),
            [1, 0]
        );
    }
}

#[test]
fn one_of_more_definitions_than_a_byte_can_number_is_told_from_the_rest() {
    let project = Project::new();
    let cases: String = (0..300)
        .map(|case| format!("case {case}: value = {case}; break;\n"))
        .collect();
    let source = format!(
        "int pick(int key) {{\nint value = -1;\nswitch (key) {{\n{cases}}}\nreturn value;\n}}\n"
    );
    project.write(
        "a.c",
        source.clone() + "int main(void) { return pick(290) != 290; }",
    );
    project.compile(Compiler::Gcc, &["a.c"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let report = project.report();
    let covered = report
        .function("pick")
        .duas
        .iter()
        .filter(|dua| dua.variable == "value" && dua.status == Status::Covered);
    let lines: Vec<_> = covered
        .map(|dua| source.lines().nth(dua.def.line as usize - 1).unwrap())
        .collect();
    assert_eq!(lines, ["case 290: value = 290; break;"]);
}
