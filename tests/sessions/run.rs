//! What `run` measures, says and exits with.

use serde_json::{Value, json};

use super::sample::Sample;
use crate::support::{DUACOV, Engine, Project, Status};

#[test]
fn coverage_adds_up_over_runs_and_the_summary_says_what_each_added() {
    let sample = Sample::after(&["clamp 5"]);
    assert_eq!(sample.covered("clamp"), 3);
    let second = sample
        .test("clamp 20")
        .succeeds()
        .mentions("session 2 added 4 DUAs")
        .mentions("duacov next");
    assert_eq!(second.stdout, "");
    assert_eq!((sample.covered("clamp"), sample.covered("sum")), (7, 0));
    sample.test("clamp 20").mentions("session 3 added 0 DUAs");
}

#[test]
fn sessions_of_both_engines_add_up() {
    let sample = Sample::new();
    sample
        .run(Engine::Nodes, &["./driver", "sum", "3"])
        .succeeds();
    let undecided = sample.report().totals.undecided;
    assert!(undecided > 0);
    sample.test("clamp 5").succeeds();
    assert_eq!(sample.report().totals.undecided, undecided);
    sample.test("sum 3").succeeds();
    assert!(sample.report().totals.undecided < undecided);
}

#[test]
fn a_function_in_many_binaries_counts_once() {
    let sample = Sample::after(&["clamp 5"]);
    let duas = sample.report().totals.duas;
    sample.shell("gcc -O0 -g -no-pie tests/driver.c stats.c -o other");
    sample
        .run(Engine::Exact, &["./other", "clamp", "20"])
        .succeeds();
    assert_eq!(
        (sample.report().totals.duas, sample.covered("clamp")),
        (duas, 7)
    );
}

#[test]
fn each_dua_names_the_first_process_that_covered_it() {
    let sample = Sample::new();
    sample
        .run(
            Engine::Exact,
            &["sh", "-c", "./driver clamp 5; $PWD/driver clamp 20"],
        )
        .succeeds();
    sample.test("clamp 30").succeeds();
    let report = sample.json();
    let duas = report["functions"][0]["duas"].as_array().unwrap();
    let by = |test: &str| {
        duas.iter()
            .filter(|dua| dua["covered_by"]["test"] == test)
            .count()
    };
    assert_eq!((by("./driver clamp 5"), by("driver clamp 20")), (3, 4));
    assert!(
        sample
            .ask("report clamp")
            .stdout
            .contains("by driver clamp 20 (session 1)")
    );
}

#[test]
fn a_process_that_loads_a_library_late_is_not_named_for_what_another_covered() {
    let sample = Sample::new();
    let host = r#"#include <dlfcn.h>
        #include <stdlib.h>
        int main(int argc, char **argv) {
            int (*clamp)(int, int), failed = argc == 1 && system("./host child");
            clamp = dlsym(dlopen("./libstats.so", RTLD_NOW), "clamp");
            return failed || clamp(argc == 1 ? 20 : 5, 10) < 0;
        }"#;
    sample.write("host.c", host);
    sample.shell("gcc -O0 -g -shared -fPIC stats.c -o libstats.so; gcc -O0 -g host.c -ldl -o host");
    sample.run(Engine::Exact, &["./host"]).succeeds();
    let report: Value = sample.ask("report clamp --format json").succeeds().json();
    let duas = report["functions"][0]["duas"].as_array().unwrap();
    let by = |test: &str| {
        duas.iter()
            .filter(|dua| dua["covered_by"]["test"] == test)
            .count()
    };
    assert_eq!((by("./host child"), by("./host")), (3, 4));
}

#[test]
fn a_failing_command_keeps_its_status_and_its_session() {
    let sample = Sample::new();
    sample
        .ask("run --fail-under 100 -- ./driver clamp 5 7")
        .exits_with(7);
    sample
        .run(Engine::Exact, &["sh", "-c", "kill -TERM $$"])
        .exits_with(143);
    assert_eq!(sample.sessions("status"), [json!(7), json!(143)]);
    assert_eq!(sample.covered("clamp"), 3);
}

#[test]
fn a_command_that_cannot_start_has_the_shells_codes_and_no_session() {
    let sample = Sample::new();
    sample
        .ask("run -- ./absent")
        .exits_with(127)
        .mentions("./absent");
    sample
        .ask("run -- ./stats.c")
        .exits_with(126)
        .mentions("./stats.c");
    assert!(sample.history().is_empty());
}

#[test]
fn the_threshold_is_held_against_all_sessions() {
    let sample = Sample::new();
    sample
        .ask("run --fail-under 50 -- ./driver clamp 5")
        .exits_with(3)
        .mentions("below the required 50%");
    sample
        .ask("run --fail-under 50 -- ./driver sum 3")
        .succeeds();
}

#[test]
fn measuring_nothing_is_an_error_that_names_the_cause() {
    let sample = Sample::new();
    sample
        .ask("run -- true")
        .exits_with(125)
        .mentions("no debug build");
    sample
        .ask("run --exclude stats.c -- ./driver sum 1")
        .exits_with(125)
        .mentions("no source file of driver is in scope");
    sample.shell("gcc stats.c tests/driver.c -o a; cp a b; cp a conftest");
    let output = sample.run(
        Engine::Exact,
        &["sh", "-c", "./a sum 1; ./b sum 1; ./conftest sum 1"],
    );
    let output = output
        .exits_with(125)
        .mentions("a (and 1 other): it has no debug info: build it with -O0 -g");
    assert_eq!(output.stderr.matches("no debug info").count(), 1);
}

#[test]
fn an_object_counts_though_it_never_runs() {
    let sample = Sample::new();
    sample.ask("run --object driver -- true").succeeds();
    assert_eq!(sample.report().function("clamp").count(Status::Missed), 7);
    sample
        .ask("run --object stats.c -- touch ran")
        .exits_with(125)
        .mentions("stats.c: it is not an ELF binary");
    assert!(!sample.path("ran").exists());
}

#[test]
fn the_summary_of_many_files_fits_on_a_screen() {
    let sample = Sample::new();
    (0..40).for_each(|n| {
        sample.write(
            &format!("f{n}.c"),
            format!("int f{n}(int a) {{\n  return a ? a : 1;\n}}\n"),
        )
    });
    sample.build();
    let summary = sample
        .test("sum 3")
        .succeeds()
        .mentions("stats.c")
        .mentions("30 others")
        .stderr;
    assert!(
        summary.lines().count() <= 24 && summary.lines().all(|line| line.len() <= 80),
        "{summary}"
    );
}

#[test]
fn binaries_at_ever_new_paths_do_not_grow_the_store() {
    let sample = Sample::new();
    let script = "d=$(mktemp -d ../XXXXXX); cp driver $d/t; (cd $d; ./t sum 3); rm -r $d";
    let size_after = |runs: usize| {
        (0..runs).for_each(|_| _ = sample.run(Engine::Exact, &["sh", "-c", script]).succeeds());
        sample
            .shell("find .duacov/cache .duacov/state -maxdepth 1 -type f -exec cat {} + | wc -c")
            .stdout
    };
    let [early, late] = [2, 8].map(|runs| size_after(runs).trim().parse::<usize>().unwrap());
    // Each session has a name of its own, and only the first is in the aggregate.
    assert!(late < early + 16, "{early} bytes became {late}");
    assert!(sample.covered("sum") > 0);
}

#[test]
fn sessions_too_large_for_one_segment_of_the_database_are_kept() {
    let (sample, word) = (Sample::new(), "w".repeat(100_000));
    for words in [1, 3, 1, 6] {
        sample
            .run(
                Engine::Exact,
                &[vec!["./driver", "sum", "1", "0"], vec![&word; words]].concat(),
            )
            .succeeds();
    }
    let lengths: Vec<_> = sample
        .sessions("command")
        .iter()
        .map(|command| command.as_array().unwrap().len())
        .collect();
    assert_eq!(lengths, [5, 7, 5, 10]);
}

#[test]
fn the_store_ignores_itself_and_is_found_from_a_subfolder() {
    let sample = Sample::new();
    sample.commit();
    sample.shell(&format!("cd tests; {DUACOV} run -- ../driver clamp 5"));
    assert_eq!(sample.shell("git status --porcelain").stdout, "?? driver\n");
    assert_eq!(sample.covered("clamp"), 3);
}

#[test]
fn doctests_without_debug_info_get_the_setting_that_makes_them_count() {
    for edition in ["2021", "2024"] {
        let project = Project::new();
        project.write(
            "Cargo.toml",
            format!("[package]\nname = 'a'\nedition = '{edition}'\n"),
        );
        let function =
            "pub fn pick<T>(first: bool, a: T, b: T) -> T {\n    if first { a } else { b }\n}\n";
        let doctest = "/// ```\n/// a::pick(true, 1, 2);\n/// ```\n";
        project.write("src/lib.rs", format!("{doctest}{doctest}{function}"));
        let run = |flags| {
            project.run(
                Engine::Exact,
                &["env", flags, "cargo", "test", "--offline", "--doc"],
            )
        };
        assert_eq!(
            run("RUSTDOCFLAGS=")
                .stderr
                .matches("set RUSTDOCFLAGS=-Cdebuginfo=2")
                .count(),
            1
        );
        assert!(
            !run("RUSTDOCFLAGS=-Cdebuginfo=2")
                .succeeds()
                .stderr
                .contains("RUSTDOCFLAGS")
        );
        assert!(project.report().function("pick").count(Status::Covered) > 0);
    }
}
