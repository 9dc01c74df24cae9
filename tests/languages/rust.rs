//! Rust, compiled by rustc alone and by Cargo.

use super::check_fixture;
use crate::support::{Compiler, Engine, Project, Status};

fn check(file: &str) -> Project {
    check_fixture(Compiler::Rustc, &[file], &[file])
}

#[test]
fn bindings_are_followed_through_copies_constants_shadowing_fields_and_borrows() {
    check("bindings.rs");
}

#[test]
fn patterns_loops_and_the_question_mark_are_decisions() {
    check("control.rs");
}

#[test]
fn checks_drops_macros_and_inlining_add_no_requirements() {
    let report = check("compiler_added.rs").report();
    assert!(
        report
            .functions
            .iter()
            .all(|function| !function.qualified_name.contains("Derived")),
        "{report:?}"
    );
    assert!(report.function("checks").duas.is_empty());
}

#[test]
fn closures_generics_and_async_bodies_are_one_function_each() {
    let project = check("closures.rs");
    let report: serde_json::Value = project
        .duacov(&["report", "--format", "json"])
        .succeeds()
        .json();
    let functions = report["functions"].as_array().unwrap();
    let named = |name: &str| {
        functions
            .iter()
            .filter(|function| function["qualified_name"] == name)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        ["closures::generic", "closures::captures::{closure#0}"].map(|name| named(name).len()),
        [1, 1]
    );
    assert_eq!(
        named("closures::waits")[0]["untracked"],
        serde_json::json!([])
    );
}

/// Each arm of `sides` is reached by one kind of test: a unit test, an integration test, a spawned
/// program, a doctest.
fn workspace() -> Project {
    let project = Project::new();
    let package = |name: &str| {
        format!("[package]\nname = \"{name}\"\nversion = \"0.1.0\"\nedition = \"2024\"\n")
    };
    project.write(
        "Cargo.toml",
        "[workspace]\nmembers = [\"shapes\", \"tool\"]\nresolver = \"3\"\n",
    );
    project.write("shapes/Cargo.toml", package("shapes"));
    project.write(
        "shapes/build.rs",
        "fn main() { let n = std::env::args().count(); if n > 9 { panic!(\"{n}\") } }",
    );
    project.write("shapes/src/lib.rs", include_str!("fixtures/library.rs"));
    project.write(
        "shapes/tests/square.rs",
        "#[test] fn square() { assert_eq!(shapes::sides(4, 0), 4) }",
    );
    project.write(
        "tool/Cargo.toml",
        package("tool") + "[dependencies]\nshapes = { path = \"../shapes\" }\n",
    );
    project.write("tool/src/main.rs", "fn main() { shapes::sides(5, 0); }");
    let spawn = "assert!(std::process::Command::new(env!(\"CARGO_BIN_EXE_tool\")).status().unwrap().success())";
    project.write(
        "tool/tests/spawn.rs",
        format!("#[test] fn spawn() {{ {spawn} }}"),
    );
    project
}

#[test]
fn cargo_test_counts_every_kind_of_test_and_leaves_the_tests_themselves_out() {
    let project = workspace();
    project
        .run(Engine::Exact, &["cargo", "test", "--offline"])
        .succeeds();
    let report = project.report();
    project
        .expectations("shapes/src/lib.rs")
        .check_complete(&report, Engine::Exact);
    let mut names: Vec<_> = report
        .functions
        .iter()
        .map(|function| &function.qualified_name)
        .collect();
    names.sort();
    assert_eq!(
        (names, &report.skipped[..]),
        (
            vec![&"shapes::sides".to_owned(), &"tool::main".to_owned()],
            &[][..]
        )
    );
}

#[test]
fn nextest_covers_the_same_but_for_the_doctest() {
    let project = workspace();
    project
        .run(Engine::Exact, &["cargo", "nextest", "run", "--offline"])
        .succeeds();
    let (report, doctest) = (
        project.report(),
        project.expectations("shapes/src/lib.rs").line("doctest"),
    );
    let uses = report
        .function("sides")
        .duas
        .iter()
        .filter(|dua| dua.variable == "extra");
    let missed: Vec<_> = uses
        .filter(|dua| dua.status != Status::Covered)
        .map(|dua| dua.usage.line)
        .collect();
    assert_eq!(missed, [doctest]);
}
