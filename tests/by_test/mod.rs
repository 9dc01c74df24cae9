//! Which test covers what: inside one process, under runners, and across sessions and edits.

mod changes;
mod google;
mod libtest;
mod records;
mod reruns;
mod runners;

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::Value;

use crate::support::{Compiler, DUACOV, Engine, Project, Status};

#[derive(Debug, Deserialize)]
struct Listing {
    tests: Vec<Test>,
    unclaimed: usize,
    partial: usize,
    unreached: Vec<Value>,
    unmeasured: Value,
}

#[derive(Debug, Deserialize)]
struct Test {
    name: String,
    duas: usize,
    command: Vec<String>,
    ids: BTreeSet<String>,
}

#[track_caller]
fn listing(project: &Project, arguments: &[&str]) -> Listing {
    let command_line = [&["tests", "--format", "json", "--ids"], arguments].concat();
    project.duacov(&command_line).succeeds().json()
}

/// In order of name.
#[track_caller]
fn names(project: &Project, arguments: &[&str]) -> Vec<String> {
    let tests = listing(project, arguments).tests;
    let mut names: Vec<String> = tests.into_iter().map(|test| test.name).collect();
    names.sort();
    names
}

/// The last line of the text.
#[track_caller]
fn command_to_paste(project: &Project, arguments: &[&str]) -> String {
    let output = project.duacov(&[&["tests"], arguments].concat()).succeeds();
    output.stdout.lines().last().unwrap().to_owned()
}

fn covered(project: &Project, arguments: &[&str]) -> BTreeSet<String> {
    let functions = project.report_with(arguments).functions;
    let duas = functions.into_iter().flat_map(|function| function.duas);
    duas.filter(|dua| dua.status == Status::Covered)
        .map(|dua| dua.id)
        .collect()
}

/// Holds each test of `function` against a run of its own command.
#[track_caller]
fn check_each_alone(project: &Project, function: &str) {
    let tests = listing(project, &[function]).tests;
    assert!(tests.len() > 1, "{tests:?}");
    for test in tests {
        let command: Vec<&str> = test.command.iter().map(String::as_str).collect();
        project.run(Engine::Exact, &command).succeeds();
        let alone = covered(project, &["--session", "last", function]);
        assert_eq!((&alone, alone.len()), (&test.ids, test.duas), "{test:?}");
    }
}

/// Pastes the command of `--minimal` into a shell, which must cover all that has been.
#[track_caller]
fn check_minimal(project: &Project) {
    let all = covered(project, &[]);
    assert!(!all.is_empty());
    let command = command_to_paste(project, &["--minimal"]);
    project
        .run(Engine::Exact, &["bash", "-c", &command])
        .succeeds();
    assert_eq!(covered(project, &["--session", "last"]), all, "{command}");
}

/// `shop.c` with its driver, built.
fn c_shop() -> Project {
    let project = Project::with_fixtures(&["by_test/fixtures/runners"]);
    build_driver(&project);
    project
}

fn build_driver(project: &Project) {
    project.compile(Compiler::Gcc, &["tests/driver.c", "shop.c", "-o", "driver"]);
}

#[track_caller]
fn run_script(project: &Project, script: &str) {
    project
        .execute(&[DUACOV, "run", "--", "sh", "-ec", script])
        .succeeds();
}
