//! A function keeps its coverage until its own code changes.

use super::sample::Sample;
use crate::support::{Compiler, Engine, Project, Status};

fn tested() -> Sample {
    Sample::after(&["clamp 5", "sum 3"])
}

#[test]
fn a_move_and_comments_keep_coverage_and_ids_before_and_after_the_rebuild() {
    let sample = tested();
    let statuses = sample.statuses();
    let text = sample.read("stats.c");
    let (clamp, sum) = text.split_once("\n\n").unwrap();
    sample.write(
        "stats.c",
        format!(
            "/* Statistics. */\n{sum}\n{}\n",
            clamp.replace(";\n", "; // why\n\n")
        ),
    );
    for _ in 0..2 {
        assert_eq!(sample.statuses(), statuses);
        let report = sample.report();
        assert_eq!(report.function("clamp").line, sample.line("int clamp"));
        assert_eq!(
            report.function("clamp").duas.last().unwrap().usage.line,
            sample.line("return result")
        );
        sample.build();
    }
}

#[test]
fn an_edited_function_is_stale_until_the_rebuild_and_then_starts_again() {
    let sample = tested();
    let sum = sample.covered("sum");
    sample.edit("stats.c", "value > limit", "value >= limit");
    let report = sample.json();
    assert_eq!(
        (
            &report["functions"][0]["stale"],
            &report["functions"][1]["stale"]
        ),
        (&true.into(), &false.into())
    );
    assert!(
        sample
            .ask("report")
            .stdout
            .contains("edited since the build")
    );
    sample.build();
    assert_eq!(sample.json()["functions"][0]["stale"], false);
    assert_eq!((sample.covered("clamp"), sample.covered("sum")), (0, sum));
}

#[test]
fn undoing_an_edit_brings_the_coverage_back() {
    let sample = tested();
    let statuses = sample.statuses();
    sample.edit("stats.c", "value > limit", "value >= limit");
    sample.build();
    sample.test("clamp 20").succeeds();
    sample.edit("stats.c", "value >= limit", "value > limit");
    sample.build();
    assert_eq!(sample.statuses(), statuses);
}

#[test]
fn a_deleted_function_leaves_though_an_old_binary_lingers() {
    let sample = tested();
    sample.shell("cp driver old");
    sample.run(Engine::Exact, &["./old", "sum", "1"]).succeeds();
    sample.write(
        "stats.c",
        sample.read("stats.c").split_once("\n\n").unwrap().0,
    );
    sample.build();
    assert_eq!(
        sample
            .report()
            .functions
            .iter()
            .map(|function| &function.name)
            .collect::<Vec<_>>(),
        ["clamp"]
    );
    assert_eq!(sample.covered("clamp"), 3);
}

#[test]
fn a_deleted_file_leaves_and_a_deleted_binary_changes_nothing() {
    let sample = tested();
    let statuses = sample.statuses();
    sample.shell("rm driver");
    assert_eq!(sample.statuses(), statuses);
    sample.shell("rm stats.c");
    assert!(sample.report().functions.is_empty());
}

#[test]
fn a_renamed_file_keeps_coverage_and_ids() {
    let sample = tested();
    let statuses = sample.statuses();
    for (old, new) in [("stats.c", "numbers.c"), ("numbers.c", "sums.c")] {
        sample.shell(&format!("mv {old} {new}"));
        sample.build();
        assert_eq!(sample.statuses(), statuses);
        sample.test("clamp 5").mentions("added 0 DUAs");
        assert_eq!(sample.report().function("sum").file, new);
    }
}

#[test]
fn a_function_that_moves_to_another_file_keeps_its_coverage() {
    let sample = tested();
    let (statuses, text) = (sample.statuses(), sample.read("stats.c"));
    let (clamp, sum) = text.split_once("\n\n").unwrap();
    sample.write("stats.c", clamp);
    sample.write("sum.c", sum);
    sample.build();
    assert_eq!(sample.statuses(), statuses);
}

#[test]
fn a_copy_has_its_own_ids_and_never_gets_the_originals_coverage() {
    let sample = tested();
    sample.shell("cp stats.c copy.c; gcc -O0 -g copy.c tests/driver.c -o copy");
    sample.ask("run --object copy -- true").succeeds();
    assert_eq!(sample.statuses().len(), sample.report().totals.duas);
    for _ in 0..2 {
        let statuses: Vec<_> = sample
            .report()
            .duas_in("copy.c")
            .map(|dua| dua.status)
            .collect();
        assert!(!statuses.is_empty() && !statuses.contains(&Status::Covered));
        sample.shell("rm -f stats.c");
    }
}

#[test]
fn twins_in_one_file_keep_their_own_coverage_through_a_rename_and_an_edit() {
    let project = Project::new();
    let method = "    static int cap(int n) {\n        return n > 9 ? n / 2 : n;\n    }\n";
    let text = format!("struct A {{\n{method}}};\nstruct B {{\n{method}}};\n");
    let text =
        text + "int main(int argc, char **) {\n    return argc > 1 ? B::cap(0) : A::cap(0);\n}\n";
    let covered =
        || ["A::cap", "B::cap"].map(|name| project.report().function(name).count(Status::Covered));
    project.write("old.cpp", &text);
    project.compile(Compiler::Gxx, &["old.cpp", "-o", "program"]);
    project.run(Engine::Exact, &["./program"]).succeeds();
    let before = covered();
    assert!(before[0] > 0 && before[1] == 0);

    project.write("old.cpp", text.replacen("n > 9", "n > 8", 1));
    assert!(
        project
            .duacov(&["report", "A::cap"])
            .stdout
            .contains("Stale source")
    );
    project.shell("rm old.cpp");
    project.write("new.cpp", &text);
    project.compile(Compiler::Gxx, &["new.cpp", "-o", "program"]);
    assert_eq!(covered(), before);
}

#[test]
fn unrelated_programs_built_to_one_path_both_count() {
    let sample = tested();
    sample.write(
        "other.c",
        "int main(int argc, char **argv) {\n  return argc > 9 ? argc : 0;\n}\n",
    );
    sample.shell("gcc -O0 -g other.c -o driver");
    sample.test("anything").succeeds();
    assert_eq!((sample.covered("clamp"), sample.covered("main")), (3, 1));
}

#[test]
fn of_two_builds_in_one_run_the_later_is_current() {
    let sample = Sample::new();
    let script = "./driver clamp 5; sed -i 's/value > limit/value >= limit/' stats.c
                  gcc -O0 -g stats.c tests/driver.c -o driver; ./driver clamp 20; rm driver";
    sample.run(Engine::Exact, &["sh", "-ec", script]).succeeds();
    assert_eq!(sample.covered("clamp"), 4);
}
