//! The scope, filters, `--since`, and the thresholds that gate on them.

use super::sample::Sample;
use crate::support::{DUACOV, Report};

fn names(report: Report) -> Vec<String> {
    report
        .functions
        .into_iter()
        .map(|function| function.name)
        .collect()
}

#[test]
fn tests_count_only_when_included() {
    let sample = Sample::after(&["sum 1"]);
    assert_eq!(names(sample.report()), ["clamp", "sum"]);
    sample.ask("run --include *.c -- ./driver sum 1").succeeds();
    assert_eq!(names(sample.report()), ["clamp", "sum", "main"]);
    assert_eq!(
        names(sample.report_with(&["--exclude", "stats.*"])),
        ["main"]
    );
    sample.write("duacov.toml", "[scope]\nexclude = ['tests']\n");
    assert_eq!(names(sample.report()), ["clamp", "sum"]);
    sample
        .ask("report --include [")
        .exits_with(2)
        .mentions("unclosed character class");
}

#[test]
fn filters_name_functions_files_and_folders() {
    let sample = Sample::new();
    sample.ask("run --include *.c -- ./driver sum 1").succeeds();
    assert_eq!(names(sample.report_with(&["sum"])), ["sum"]);
    assert_eq!(
        names(sample.report_with(&["./tests/", "clamp"])),
        ["clamp", "main"]
    );
    assert_eq!(names(sample.report_with(&["driver.c"])), ["main"]);
    let from_below = sample.shell(&format!(
        "cd tests; {DUACOV} report --root .. --format json ../stats.c"
    ));
    assert_eq!(names(from_below.json()), ["clamp", "sum"]);
    sample
        .ask("report sum su")
        .exits_with(2)
        .mentions("`su` is no measured file, folder or function");
}

#[test]
fn since_keeps_the_duas_on_changed_lines_and_gates_on_them() {
    let sample = Sample::after(&["sum 3"]);
    sample.commit();
    sample
        .ask("report --since HEAD --fail-under 100")
        .succeeds();
    sample.edit("stats.c", "result = limit", "result = limit - 1");
    sample.build();
    let (report, line) = (
        sample.report_with(&["--since", "HEAD"]),
        sample.line("limit - 1"),
    );
    let duas: Vec<_> = report
        .duas_in("stats.c")
        .map(|dua| (&*dua.variable, dua.def.line, dua.usage.line))
        .collect();
    assert_eq!(
        duas,
        [
            ("limit", sample.line("int clamp"), line),
            ("result", line, sample.line("return result"))
        ]
    );
    sample
        .ask("report --since HEAD --fail-under 1 --output out/report.txt")
        .exits_with(3);
    assert!(sample.read("out/report.txt").contains("result = limit - 1"));
    sample.test("clamp 20").succeeds();
    sample
        .ask("report --since HEAD --fail-under 100")
        .succeeds();
    sample
        .ask("report --since nowhere")
        .exits_with(2)
        .mentions("--since nowhere");
}

#[test]
fn since_counts_an_untracked_file_and_not_a_renamed_one() {
    let sample = Sample::new();
    sample.commit();
    sample.shell("git mv stats.c moved.c");
    sample.write("né w.c", "int fresh(int a) {\n  return a ? a : 1;\n}\n");
    sample.build();
    sample.test("sum 1").succeeds();
    for _ in 0..2 {
        assert_eq!(names(sample.report_with(&["--since", "HEAD"])), ["fresh"]);
        sample.shell("git add *.c");
    }
}

#[test]
fn configured_thresholds_gate_the_whole_report_and_a_flag_overrides_them() {
    let sample = Sample::after(&["clamp 5"]);
    sample.write("duacov.toml", "[thresholds]\ntotal = 90\n");
    sample
        .ask("report")
        .exits_with(3)
        .mentions("below the required 90%");
    sample.ask("report --fail-under 10").succeeds();
    sample.ask("report clamp").succeeds();
    sample.test("clamp 5").succeeds();
}

#[test]
fn a_threshold_never_passes_on_an_empty_store() {
    let sample = Sample::new();
    sample.ask("report").succeeds().mentions("no sessions yet");
    sample
        .ask("report --fail-under 0")
        .exits_with(125)
        .mentions("nothing was measured");
    assert!(!sample.path(".duacov").exists());
}
