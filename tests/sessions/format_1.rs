//! A store, an export and a duacov.toml of format 1, which every later release must open. Never
//! make them again.

use serde_json::Value;

use crate::support::{Project, Report};

fn fixtures() -> (Project, Report) {
    let project = Project::with_fixtures(&["sessions/fixtures/format-1"]);
    let expected: Report = serde_json::from_str(&project.read("report.json")).unwrap();
    let totals = expected.totals;
    assert!(
        [
            totals.covered,
            totals.missed,
            totals.undecided,
            totals.infeasible,
            totals.waived
        ]
        .iter()
        .all(|n| *n > 0)
    );
    assert!(!expected.skipped.is_empty());
    (project, expected)
}

/// One of the four functions is optimised, which fails the threshold in duacov.toml. A filter is
/// not held against it. Format 1's report had no lines, branches and outcomes to compare with.
fn report(project: &Project) -> Report {
    let mut report = project.report_with(&["."]);
    for function in &mut report.functions {
        function.lines.clear();
        function.branches.clear();
        for dua in &mut function.duas {
            dua.usage.outcome = None;
        }
    }
    report
}

fn labels(project: &Project) -> Vec<Value> {
    let history: Value = project
        .duacov(&["history", "--format", "json"])
        .succeeds()
        .json();
    history["sessions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|session| session["label"].clone())
        .collect()
}

#[test]
fn the_store_opens() {
    let (project, expected) = fixtures();
    project.shell("tar -xzf store.tar.gz");
    assert_eq!(labels(&project), ["exact", "nodes"]);
    assert_eq!(report(&project), expected);
    assert!(project.report_with(&["--session", "1"]).totals.covered > 0);
}

#[test]
fn the_export_opens() {
    let (project, expected) = fixtures();
    project.duacov(&["import", "export.duacov"]).succeeds();
    assert_eq!(labels(&project), ["exact", "nodes"]);
    assert_eq!(report(&project), expected);
    project
        .duacov(&["report", "--fail-under", "100"])
        .exits_with(3);
}

#[test]
fn its_coverage_and_its_waiver_apply_to_a_new_build() {
    let (project, expected) = fixtures();
    project.shell("tar -xzf store.tar.gz; gcc -O0 -g sample.c -o sample");
    project
        .duacov(&["run", "--object", "sample", "--", "true"])
        .succeeds();
    assert_eq!(
        report(&project).function("clamp"),
        expected.function("clamp")
    );
}

#[test]
fn its_coverage_has_no_tests_on_record() {
    let (project, expected) = fixtures();
    project.shell("tar -xzf store.tar.gz");
    let listing: Value = project
        .duacov(&["tests", "--format", "json"])
        .succeeds()
        .json();
    assert_eq!(listing["tests"], Value::Array(Vec::new()));
    assert_eq!(listing["unclaimed"], expected.totals.covered);
}
