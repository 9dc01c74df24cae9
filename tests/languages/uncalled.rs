//! Code that no test calls, and that test programs therefore do not hold.

use serde_json::Value;

use crate::support::{Compiler, Engine, Project, Report, Status};

const MANIFEST: &str = "[package]\nname = 'a'\nedition = '2024'\n";

/// A crate whose one test, in `file`, has `body`.
fn tested(file: &str, body: &str) -> Project {
    let project = Project::new();
    project.write("Cargo.toml", MANIFEST);
    project.write("src/lib.rs", include_str!("fixtures/uncalled.rs"));
    let before = if project.path(file).exists() {
        project.read(file)
    } else {
        "use a::*;\n".to_owned()
    };
    project.write(file, format!("{before}#[test] fn it() {{ {body} }}\n"));
    project
}

fn test(project: &Project, flags: &[&str]) -> Report {
    project
        .run(
            Engine::Exact,
            &[&["cargo", "test", "--offline"], flags].concat(),
        )
        .succeeds();
    project.report()
}

fn unlinked(project: &Project) -> Vec<Value> {
    let report: Value = project
        .duacov(&["report", "--format", "json"])
        .succeeds()
        .json();
    let functions = report["functions"].as_array().unwrap().iter();
    functions
        .filter(|function| function["linked"] == false)
        .map(|function| function["name"].clone())
        .collect()
}

fn ids(report: &Report, function: &str) -> Vec<String> {
    report
        .function(function)
        .duas
        .iter()
        .map(|dua| dua.id.clone())
        .collect()
}

#[test]
fn function_that_no_test_calls_is_missed_with_the_duas_that_it_has_once_called() {
    for file in ["src/lib.rs", "tests/it.rs"] {
        let project = tested(file, "called(1);");
        let before = test(&project, &[]);
        let uncalled = before.function("uncalled");
        assert!(!uncalled.duas.is_empty() && uncalled.count(Status::Missed) == uncalled.duas.len());
        assert_eq!(
            (unlinked(&project), &before.skipped[..]),
            (vec!["uncalled".into(), "step".into()], &[][..])
        );
        assert!(
            project
                .duacov(&["report"])
                .stdout
                .contains("Not linked: 2 functions")
        );

        project.write(
            file,
            project
                .read(file)
                .replace("called(1);", "called(1); uncalled(&[1, 2], Some(1));"),
        );
        let after = test(&project, &[]);
        assert_eq!(ids(&after, "uncalled"), ids(&before, "uncalled"));
        assert!(
            after.function("uncalled").count(Status::Covered) > 0 && unlinked(&project).is_empty()
        );
    }
}

#[test]
fn library_adds_nothing_to_a_function_that_the_tests_compile_differently() {
    let project = tested("src/lib.rs", "differs(1);");
    let differs = "pub fn differs(n: u8) -> u8 {\n#[cfg(not(test))]\nif n == 9 { return n }\nif n > 1 { n } else { 0 }\n}\n";
    project.write("src/lib.rs", project.read("src/lib.rs") + differs);
    let alone = test(&project, &["--lib"]);
    let with_library = test(&project, &[]);
    assert!(with_library.functions.len() > alone.functions.len());
    assert_eq!(with_library.function("differs"), alone.function("differs"));
}

#[test]
fn library_of_an_earlier_build_brings_back_no_deleted_function() {
    let project = tested("src/lib.rs", "called(1);");
    project.cargo(&["build"]);
    project.write(
        "src/lib.rs",
        "pub fn called(_: u8) {}\n#[test] fn it() { called(1) }\n",
    );
    let report = test(&project, &["--lib"]);
    assert_eq!((report.functions.len(), report.skipped.len()), (1, 0));
}

#[test]
fn static_library_has_the_graphs_of_the_linked_program_and_can_be_counted() {
    let sources = [
        (Compiler::C, "hard_cases/fixtures/control_flow.c"),
        (Compiler::CXX, "hard_cases/fixtures/exceptions.cpp"),
    ];
    for (compiler, fixture) in sources
        .iter()
        .flat_map(|(compilers, fixture)| compilers.map(|it| (it, *fixture)))
    {
        let project = Project::with_fixtures(&[fixture]);
        project.compile(
            compiler,
            &[
                "-gz",
                "-c",
                fixture.rsplit('/').next().unwrap(),
                "-o",
                "all.o",
            ],
        );
        project.compile(compiler, &["all.o", "-o", "program"]);
        project.shell("ar rc liball.a all.o; head -c 3000 liball.a > cut.a");
        let counted = |object| {
            project.forget();
            project
                .duacov(&["run", "--object", object, "--", "true"])
                .succeeds();
            project.report()
        };
        assert_eq!(counted("liball.a"), counted("program"), "{compiler:?}");
        project
            .duacov(&["analyze", "cut.a"])
            .exits_with(125)
            .mentions("cut.a: it is truncated or corrupt");
    }
}
