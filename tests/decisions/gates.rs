//! Lines, branches and functions in thresholds, in changes and in the other formats.

use serde_json::Value;

use super::measure;
use crate::support::{Compiler, Engine, Project};

/// The run has 5 of 7 lines, 1 of 2 branches and 2 of 3 functions.
const SOURCE: &str = "int sign(int n) {
    int result = 0;
    if (n > 0)
        result = 1;
    return result;
}
int unused(void) { return 3; }
int main(void) { return sign(0); }
";

fn sample() -> Project {
    measure(Compiler::Gcc, Engine::Exact, SOURCE)
}

#[test]
fn each_criterion_has_its_own_threshold() {
    let project = sample();
    for (criterion, met, missed, figures) in [
        ("lines", "71", "72", "5 of 7"),
        ("branches", "50", "51", "1 of 2"),
        ("functions", "66", "67", "2 of 3"),
    ] {
        let flag = format!("--fail-under-{criterion}");
        project.write("duacov.toml", "");
        project.duacov(&["report", &flag, met]).succeeds();
        let run = project.duacov(&["run", &flag, missed, "--", "./program"]);
        run.exits_with(3).mentions(figures);

        let settings = format!("[thresholds.{criterion}]\ntotal = {missed}\n");
        project.write("duacov.toml", settings);
        project.duacov(&["report"]).exits_with(3).mentions(figures);
        project.duacov(&["report", &flag, met]).succeeds();
    }
}

#[test]
fn a_change_names_its_functions_that_never_ran() {
    let project = sample();
    project.shell("git init -q; git add a.c; git -c user.name=t -c user.email=t commit -qm start");
    project.write("a.c", format!("{SOURCE}int added(void) {{ return 4; }}\n"));
    project.write("new.c", "int never_built(void) { return 5; }\n");
    project.write("duacov.toml", "[thresholds.functions]\nchanged = 100\n");
    project.compile(Compiler::Gcc, &["a.c", "-o", "program"]);
    project.run(Engine::Exact, &["./program"]).succeeds();
    for format in ["text", "markdown"] {
        let output = project.duacov(&["report", "--since", "HEAD", "--format", format]);
        let output = output.exits_with(3).mentions("0 of 2");
        let text = output.stdout.replace('\\', "");
        assert!(
            text.contains("added") && text.contains("never_built"),
            "{text}"
        );
        assert!(!text.contains("unused"), "{text}");
    }
}

#[test]
fn a_deletion_changes_a_function_and_a_filter_can_name_a_file_that_was_never_built() {
    let source =
        |step: &str| format!("int unused(int n) {{\n{step} return n;\n}}\nint main(void) {{}}\n");
    let project = measure(Compiler::Gcc, Engine::Exact, &source(""));
    project.write("a.c", source(" n++;\n"));
    project.write("new.c", "int never_built(void) { return 5; }\n");
    project.shell("git init -q; git add *.c; git -c user.name=t -c user.email=t commit -qm start");
    project.write("a.c", source(""));
    for selection in ["--since=HEAD", "new.c"] {
        let report = project.duacov(&["report", selection, "--fail-under-functions", "100"]);
        report.exits_with(3).mentions("0 of 1");
    }
}

#[test]
fn lcov_and_cobertura_can_carry_the_branches_of_the_source() {
    let project = sample();
    let report = |format| {
        let arguments = ["report", "--format", format, "--criterion", "branches"];
        project.duacov(&arguments).succeeds().stdout
    };
    let (lcov, cobertura) = (report("lcov"), report("cobertura"));
    assert!(
        lcov.contains("BRF:2\nBRH:1\n") && lcov.contains("DA:4,0\n"),
        "{lcov}"
    );
    assert!(cobertura.contains(r#"branches-covered="1""#), "{cobertura}");
    assert!(cobertura.contains(r#"branches-valid="2""#), "{cobertura}");
}

#[test]
fn a_gap_is_hidden_only_once_its_outcome_has_been_taken() {
    let source = "int pick(int is_set, int n) {
    if (is_set)
        n = n * 2;
    if (n > 0)
        n = 1;
    return 0;
}
int main(int count, char **arguments) { return count > 1 ? pick(0, 0) : pick(1, 1); }";
    let project = measure(Compiler::Gcc, Engine::Exact, source);
    let gap = || {
        let next = project.duacov(&["next", "--format", "json", "pick"]);
        let next: Value = next.succeeds().json();
        let mut targets = next["targets"].as_array().unwrap().iter();
        let target = targets.find(|it| it["def"]["line"] == 3 && it["use"]["outcome"] == "false");
        target.unwrap()["gap"].clone()
    };
    // Every line has run, but `n > 0` has never been false.
    assert_eq!(gap(), "new-code");
    project
        .run(Engine::Exact, &["./program", "more"])
        .succeeds();
    assert_eq!(gap(), "hidden");
}

#[test]
fn a_new_case_or_a_new_label_is_a_changed_branch() {
    let source = |added: &str| {
        format!(
            "int size(int n) {{\n switch (n) {{\n{added} case 0:\n  return 3;\n }}\n return 0;\n}}\nint main(void) {{ size(0); size(1); }}\n"
        )
    };
    let current = source(" case 7:\n  return 9;\n");
    for earlier in ["", " case 8:\n  return 9;\n"] {
        let project = measure(Compiler::Gcc, Engine::Exact, &current);
        project.write("a.c", source(earlier));
        project
            .shell("git init -q; git add a.c; git -c user.name=t -c user.email=t commit -qm start");
        project.write("a.c", &current);
        let report = project.duacov(&["report", "--since", "HEAD", "--fail-under-branches", "100"]);
        report.exits_with(3).mentions("0 of 1");
    }
}

#[test]
fn a_change_on_a_line_without_code_counts_for_its_statement() {
    let source = "int
sum(int a, int b) { return a + b; }
int never(void) {
    return sum(1,
               2);
}
int main(void) { return 0; }
";
    let project = measure(Compiler::Gcc, Engine::Exact, source);
    project.shell("git init -q; git add a.c; git -c user.name=t -c user.email=t commit -qm start");
    for (old, new, criterion) in [("2);", "3);", "lines"), ("int\n", "long\n", "functions")] {
        project.write("a.c", source.replace(old, new));
        project.compile(Compiler::Gcc, &["a.c", "-o", "program"]);
        project.run(Engine::Exact, &["./program"]).succeeds();
        let flag = format!("--fail-under-{criterion}");
        let report = project.duacov(&["report", "--since", "HEAD", &flag, "100"]);
        report.exits_with(3).mentions("0 of 1");
    }
}
