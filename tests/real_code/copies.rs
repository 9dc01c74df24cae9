//! A source function is one function, however many compiled copies it has.

use super::{capped, check};
use crate::support::{Compiler, Engine, Project, Status};

fn assert_every_command_names(project: &Project, function: &str) {
    for command in [
        &["next"][..],
        &["next", "--format", "json"],
        &["report", "--format", "markdown"],
        &["report"],
    ] {
        assert!(
            project.duacov(command).succeeds().stdout.contains(function),
            "{command:?}"
        );
    }
    assert!(
        project
            .duacov(&["report", "--format", "html"])
            .succeeds()
            .stdout
            .contains(function)
    );
}

#[test]
fn generic_instances_and_the_functions_of_one_macro_are_joined() {
    let project = check(Compiler::Rustc, "copies.rs", &[]);
    assert_every_command_names(&project, "limited");
    let report = project.report();
    assert_eq!(report.function("width").count(Status::Missed), 0);
    let choice: Vec<_> = report
        .function("either")
        .duas
        .iter()
        .filter(|dua| dua.variable == "choice")
        .collect();
    assert_eq!(choice.len(), 2, "{choice:?}");
}

#[test]
fn template_instances_are_joined() {
    for compiler in Compiler::CXX {
        let project = check(compiler, "copies.cpp", &["-std=c++17"]);
        assert_every_command_names(&project, "limited");
        assert_eq!(project.report().function("rank").duas.len(), 12);
    }
}

#[test]
fn builds_by_two_compilers_and_with_other_flags_add_up() {
    let project = Project::new();
    project.write(
        "a.c",
        capped("cap") + "int main(int argc, char **argv) { cap(argc * 5); }",
    );
    project.shell("gcc -g a.c -o one; clang -g -fstack-protector-all a.c -o other");
    project.run(Engine::Exact, &["./one"]).succeeds();
    let alone = project.report().function("cap").duas.len();
    project.run(Engine::Exact, &["./other", "large"]).succeeds();
    let report = project.report();
    assert_eq!(
        (
            report.function("cap").duas.len(),
            report.function("cap").count(Status::Covered)
        ),
        (alone, alone)
    );
}

#[test]
fn header_in_two_namespaces_is_listed_once_and_keeps_a_waiver_of_either() {
    let project = Project::new();
    project.write(
        "cap.h",
        format!("namespace SPACE {{\ninline {}}}\n", capped("cap")),
    );
    project.write("a.cc", "#include \"cap.h\"\nint main() { SPACE::cap(1); }");
    project.shell("g++ -g -DSPACE=second a.cc -o second; g++ -g -DSPACE=first a.cc -o first");
    project.run(Engine::Exact, &["./second"]).succeeds();
    let missed = project
        .report()
        .function("cap")
        .duas
        .iter()
        .find(|dua| dua.status == Status::Missed)
        .unwrap()
        .clone();
    project
        .duacov(&["waive", &missed.id, "--reason", "never large"])
        .succeeds();
    project.run(Engine::Exact, &["./first"]).succeeds();
    assert_eq!(project.report().function("cap").count(Status::Waived), 1);
}

#[test]
fn functions_that_one_line_of_a_macro_defines_stay_apart() {
    let project = Project::new();
    let define =
        "#define CLASS(name) struct name { static int get(int n) { if (n) return n; return 7; } };";
    project.write(
        "a.cc",
        format!(
            "{define}\nCLASS(A) CLASS(B)\nint main(int n, char **) {{ return n > 1 ? B::get(n) : A::get(0) - 7; }}"
        ),
    );
    project.compile(Compiler::Gxx, &["a.cc"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let report = project.report();
    assert_eq!(
        ["A::get", "B::get"].map(|name| report.function(name).count(Status::Covered)),
        [1, 0]
    );
}
