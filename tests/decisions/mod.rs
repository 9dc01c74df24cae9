//! Decisions have the names that the source gives them, and lines, branches and functions are counted.

mod branches;
mod gates;
mod generated;
mod generator;
mod lines;

use crate::support::{Compiler, Engine, Project};

/// A project in which `source` has been compiled and has run.
#[track_caller]
fn measure(compiler: Compiler, engine: Engine, source: &str) -> Project {
    let file = match compiler {
        Compiler::Gcc | Compiler::Clang => "a.c",
        Compiler::Gxx | Compiler::Clangxx => "a.cpp",
        Compiler::Rustc => "a.rs",
    };
    let project = Project::new();
    project.write(file, source);
    let standard = (file == "a.cpp").then_some("-std=c++17");
    project.compile(
        compiler,
        &Vec::from_iter([file, "-o", "program"].into_iter().chain(standard)),
    );
    eprintln!("{compiler:?} {engine:?}");
    project.run(engine, &["./program"]).succeeds();
    project
}
