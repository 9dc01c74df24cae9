//! What other people's code does: copies, pointers, macros, generated code and bundled libraries.

mod copies;
mod credit;
mod extra;
mod gates;
mod lost;
mod scope;
mod sites;
mod words;

use serde_json::Value;

use crate::support::{Compiler, Engine, Project};

/// Builds the fixture `file` with `flags`, runs it under each engine, and holds the report to what
/// it states. The store is left with the exact engine's session.
#[track_caller]
fn check(compiler: Compiler, file: &str, flags: &[&str]) -> Project {
    let project = Project::with_fixtures(&[&format!("real_code/fixtures/{file}")]);
    project.compile(compiler, &[&[file, "-o", "program"], flags].concat());
    eprintln!("{compiler:?} {flags:?}");
    for engine in [Engine::Nodes, Engine::Exact] {
        project.forget();
        project.run(engine, &["./program"]).succeeds();
        project.expectations(file).check(&project.report(), engine);
    }
    project
}

/// The DUAs of the function `name`, as the JSON report has them.
#[track_caller]
fn duas(project: &Project, name: &str) -> Vec<Value> {
    let report: Value = project
        .duacov(&["report", "--format", "json", name])
        .succeeds()
        .json();
    let functions = report["functions"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|function| function["name"] == name);
    functions
        .flat_map(|function| function["duas"].as_array().unwrap().clone())
        .collect()
}

/// A crate whose library is `source`, with these lines after `[package]`'s own.
fn library(source: &str, manifest: &str) -> Project {
    let project = Project::new();
    project.write(
        "Cargo.toml",
        format!("[package]\nname = 'sample'\nedition = '2024'\n{manifest}"),
    );
    project.write("src/lib.rs", source);
    project
}

/// A C function with one DUA of `result` that small arguments cover, and one that they miss.
fn capped(name: &str) -> String {
    format!(
        "int {name}(int value) {{\n    int result = value;\n    if (value > 9)\n        result = 9;\n    return result;\n}}\n"
    )
}
