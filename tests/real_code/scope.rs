//! Bundled libraries and test-only modules are out of the default scope, and a note says so.

use super::{capped, library};
use crate::support::{Engine, Project, Status};

#[test]
fn bundled_code_is_named_and_include_brings_it_back() {
    let project = Project::new();
    project.write("src/3rdparty/zip/zip.c", capped("zip"));
    project.write("deps/log.c", capped("note"));
    project.write(
        "src/a.c",
        "int zip(int), note(int);\nint main(void) { return zip(0) + note(0); }",
    );
    project.shell("gcc -g src/a.c src/3rdparty/zip/zip.c deps/log.c");
    project
        .run(Engine::Exact, &["./a.out"])
        .succeeds()
        .mentions("deps/, src/3rdparty/")
        .mentions("--include");
    assert_eq!(project.report().functions.len(), 1);
    project
        .duacov(&["run", "--include", "src", "--", "./a.out"])
        .succeeds();
    assert!(project.report().function("zip").count(Status::Covered) > 0);
}

#[test]
fn modules_for_tests_alone_are_left_out_at_any_depth() {
    let modules = "#[cfg(all(test, unix))]\nmod aids;\n#[cfg(any(test, unix))]\npub mod real;\n";
    let project = library(
        &format!("{modules}#[test] fn it() {{ aids::inner::help(); real::work() }}"),
        "",
    );
    project.write("src/aids/mod.rs", "pub mod inner;");
    project.write("src/aids/inner.rs", "pub fn help() {}");
    project.write("src/real.rs", "pub fn work() {}");
    project
        .run(Engine::Exact, &["cargo", "test", "--offline"])
        .succeeds()
        .mentions("src/aids/inner.rs");
    assert_eq!(
        project
            .report()
            .functions
            .iter()
            .map(|function| &function.name)
            .collect::<Vec<_>>(),
        ["work"]
    );
}

#[test]
fn attributes_of_other_coverage_tools_waive_functions_and_modules() {
    let body = "(n: u8) -> u8 { if n > 5 { return n / 2 } n }";
    let source = format!(
        "#[cfg_attr(nightly, coverage(off))]\npub mod inner {{\npub fn hidden{body}\n}}\n\
         #[cfg(not(tarpaulin_include))]\npub fn ignored{body}\npub fn counted{body}\n"
    );
    let project = library(&source, "");
    project.run(Engine::Exact, &["cargo", "test", "--offline"]);
    let report = project.report();
    assert_eq!(
        ["hidden", "ignored", "counted"].map(|name| report.function(name).count(Status::Missed)),
        [0, 0, 4]
    );
}
