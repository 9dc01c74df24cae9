//! A store, an export and a duacov.toml of format 2, which every later release must open. Never
//! make them again.
//!
//! They hold two proofs of the prover's first edition. That in `fee` is true, and that in `start`
//! rests on the body of a weak function.

use serde_json::Value;

use crate::support::{Project, Report, Status};

/// The project, and the report of the release that wrote it.
fn fixtures() -> (Project, Report) {
    let project = Project::with_fixtures(&["sessions/fixtures/format-2"]);
    let report: Report = serde_json::from_str(&project.read("report.json")).unwrap();
    assert_eq!((report.totals.infeasible, report.totals.waived), (2, 1));
    assert!(
        report
            .duas_in("meter.c")
            .any(|dua| dua.variable == "meter->peak")
    );
    (project, report)
}

/// `report`, once the proofs in these functions no longer count.
fn without_proofs(mut report: Report, names: &[&str]) -> Report {
    let functions = report.functions.iter_mut();
    for function in functions.filter(|it| names.contains(&it.name.as_str())) {
        for dua in &mut function.duas {
            if dua.status == Status::Infeasible {
                dua.status = Status::Missed;
                report.totals.infeasible -= 1;
                report.totals.missed += 1;
            }
        }
    }
    report
}

fn statuses(report: &Report) -> Vec<(&str, Status)> {
    let duas = report.duas_in("meter.c");
    duas.map(|dua| (dua.id.as_str(), dua.status)).collect()
}

/// The binary is not there, so no proof can be made again.
fn is_whole(project: &Project, old: Report) {
    let output = project.duacov(&["report", "--format", "json"]).succeeds();
    let report: Report = output.mentions("2 proofs of an earlier release").json();
    let expected = without_proofs(old, &["fee", "start"]);
    assert_eq!(report.totals, expected.totals);
    assert_eq!(statuses(&report), statuses(&expected));

    let tests: Value = project
        .duacov(&["tests", "--format", "json"])
        .succeeds()
        .json();
    let old_tests: Value = serde_json::from_str(&project.read("tests.json")).unwrap();
    assert_eq!(old_tests["tests"].as_array().unwrap().len(), 3);
    assert_eq!(tests["tests"], old_tests["tests"]);

    let history: Value = project
        .duacov(&["history", "--format", "json"])
        .succeeds()
        .json();
    let sessions = history["sessions"].as_array().unwrap().iter();
    let labels: Vec<&Value> = sessions.map(|session| &session["label"]).collect();
    assert_eq!(labels, ["fees", "others"]);
}

#[test]
fn the_store_opens() {
    let (project, old) = fixtures();
    project.shell("tar -xzf store.tar.gz");
    is_whole(&project, old);
}

#[test]
fn the_export_opens() {
    let (project, old) = fixtures();
    project.duacov(&["import", "export.duacov"]).succeeds();
    is_whole(&project, old);
}

#[test]
fn a_new_build_keeps_the_coverage_and_the_waiver_and_has_only_the_true_proof() {
    let (project, old) = fixtures();
    project.shell("tar -xzf store.tar.gz; gcc -O0 -g meter.c -o meter");
    let expected = without_proofs(old, &["start"]);
    assert_eq!(statuses(&project.report()), statuses(&expected));

    let run = project.duacov(&["run", "--", "./meter", "fees"]).succeeds();
    run.mentions("1 proof lapsed")
        .mentions("1 in start, which an earlier release");
    assert_eq!(statuses(&project.report()), statuses(&expected));
}

#[test]
fn an_arm_that_only_loads_a_global_changes_no_id() {
    let project = Project::new();
    project.write(
        "a.c",
        "int total = 9;
int one(int a, int b) {
    int r = a < b ? total : a * 2; if (r > 3) return b; return r;
}
int two(int a, int b) {
    return a < b ? a + 1 : total;
}
int main(void) { return 0; }",
    );
    project.shell("gcc -O0 -g a.c");
    project.duacov(&["run", "--", "./a.out"]).succeeds();
    let report = project.report();
    // The release that wrote format 2 gave these ids to two false outcomes.
    for (function, id) in [("one", "8495113edbfb"), ("two", "0dee0e8b2814")] {
        let mut duas = report.function(function).duas.iter();
        let dua = duas.find(|dua| dua.id == id).unwrap();
        assert_eq!(dua.usage.outcome.as_deref(), Some("false"), "{function}");
    }
}

#[test]
fn a_write_in_an_inlined_callee_changes_no_id() {
    let project = Project::new();
    project.write(
        "a.c",
        "static inline __attribute__((always_inline)) int rd(const char **ip, const char *end) {
    int s, n = 0;
    if (*ip >= end) return -1;
    do { s = **ip; (*ip)++; n += s; if (*ip > end) return -1; } while (s == 255);
    return n;
}
int f(const char *ip, const char *end, int k) {
    if (k) {
        int n = rd(&ip, end);
        if (n < 0) return 0;
    }
    return *ip;
}
int main(void) { return 0; }",
    );
    project.shell("gcc -O0 -g a.c");
    project.duacov(&["run", "--", "./a.out"]).succeeds();
    let report = project.report();
    // The release that wrote format 2 gave this id to the DUA from the call to the `return`.
    let mut duas = report.function("f").duas.iter();
    let dua = duas.find(|dua| dua.id == "accadbe6fe8e").unwrap();
    assert_eq!((dua.def.line, dua.usage.line), (9, 12));
}

#[test]
fn coverage_and_a_waiver_follow_an_edge_whose_name_was_swapped() {
    let project = Project::with_fixtures(&["sessions/fixtures/format-2-swapped"]);
    let outcomes = |report: &Report, status| {
        let duas = report.function("allowed").duas.iter();
        let own = duas.filter(|dua| dua.status == status);
        Vec::from_iter(
            own.filter_map(|dua| Some(format!("{} {}", dua.variable, dua.usage.outcome.as_ref()?))),
        )
    };
    let old: Report = serde_json::from_str(&project.read("report.json")).unwrap();
    assert_ne!(outcomes(&old, Status::Covered), ["a true", "b true"]);

    project.shell("tar -xzf store.tar.gz; gcc -O0 -g allowed.c -o allowed");
    let report = project.report();
    assert_eq!(outcomes(&report, Status::Covered), ["a true", "b true"]);
    assert_eq!(outcomes(&report, Status::Waived), ["b false"]);
    assert!(report.function("allowed").lines.iter().all(|line| line.ran));
}
