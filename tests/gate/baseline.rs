//! `report --baseline`.

use serde_json::Value;

use super::{CLAMP, measure, measured};
use crate::support::{Engine, Output, Project};

fn with_baseline(source: &str, calls: &str) -> Project {
    let project = measured(source, calls);
    project.duacov(&["export", "--output", "base"]).succeeds();
    project
}

fn gate(project: &Project, format: &str) -> Output {
    project.duacov(&["report", "--baseline", "base", "--format", format])
}

#[test]
fn old_gaps_pass_after_an_edit_a_move_and_a_new_name() {
    let project = with_baseline(CLAMP, "clamp(10)");
    let edited = CLAMP.replace("r = 9", "r = 8");
    for (source, calls) in [
        (format!("\n\n{edited}"), "clamp(10)"),
        (edited.replace("clamp", "limit"), "limit(10)"),
    ] {
        measure(&project, &source, calls);
        let output = gate(&project, "text").succeeds();
        assert!(
            output.stdout.starts_with("Passed: no function is worse"),
            "{}",
            output.stdout
        );
    }
}

#[test]
fn a_deleted_test_fails_with_what_was_lost_in_every_format() {
    let project = with_baseline(CLAMP, "clamp(10), clamp(1)");
    measure(&project, CLAMP, "clamp(1)");
    let text = gate(&project, "text").exits_with(3).stdout;
    assert!(text.starts_with("Failed: `clamp` is worse"), "{text}");
    assert!(
        text.lines()
            .any(|it| it.contains("lost") && it.ends_with("`r` from line 4 to line 7")),
        "{text}"
    );
    assert!(
        gate(&project, "markdown")
            .stdout
            .starts_with("## The coverage gate has failed")
    );

    let json: Value = gate(&project, "json").exits_with(3).json();
    let lost = json["baseline"][0]["lost"].as_array().unwrap();
    let sarif = gate(&project, "sarif").stdout;
    assert_eq!(lost.len(), 2);
    assert!(lost.iter().all(|id| sarif.contains(id.as_str().unwrap())));
}

#[test]
fn a_new_function_had_no_gaps_and_one_without_duas_is_named() {
    let project = with_baseline(CLAMP, "clamp(1)");
    let plain = format!("{CLAMP}int one(void) {{ return 1; }}\n");
    measure(&project, &plain, "clamp(1), clamp(10)");
    let text = gate(&project, "text").succeeds().stdout;
    assert!(
        text.contains("one, a.c:9: new, not run") && text.contains("gained"),
        "{text}"
    );

    measure(
        &project,
        &format!("{CLAMP}{}", CLAMP.replace("clamp", "copy")),
        "clamp(1), copy(1)",
    );
    gate(&project, "text")
        .exits_with(3)
        .mentions("`copy` is worse");
}

#[test]
fn what_a_comment_excluded_in_the_baseline_leaves_no_room_for_new_gaps() {
    let project = with_baseline(
        &CLAMP.replace("r = 0;", "r = 0; // LCOV_EXCL_LINE"),
        "clamp(1), clamp(10)",
    );
    measure(&project, CLAMP, "clamp(1), clamp(10)");
    gate(&project, "text").exits_with(3);
}

#[test]
fn a_function_that_drops_out_of_the_build_is_worse() {
    let source = format!("static inline {CLAMP}int one(void) {{ return 1; }}\n");
    let project = with_baseline(&source, "clamp(1), one()");
    measure(&project, &source, "one()");
    assert!(
        gate(&project, "text")
            .exits_with(3)
            .stdout
            .contains("no longer measured")
    );
}

#[test]
fn an_export_of_the_last_release_serves_and_another_file_is_refused() {
    let project = Project::with_fixtures(&["sessions/fixtures/format-2"]);
    project.shell("cp *.duacov base; rm -rf .duacov");
    project.duacov(&["import", "base"]).succeeds();
    let json: Value = gate(&project, "json").json();
    assert_eq!(json["verdict"]["passed"], true, "{}", json["baseline"]);
    project.write("base", "text");
    gate(&project, "text")
        .exits_with(125)
        .mentions("not a duacov export");
}

#[test]
fn a_gate_warns_of_a_change_that_was_not_built() {
    let project = measured(CLAMP, "clamp(1)");
    project.duacov(&["export", "--output", "base"]).succeeds();
    project.write("a.c", CLAMP.replace("r = 9", "r = 8"));
    project
        .duacov(&["report", "--baseline", "base"])
        .mentions("the gate has judged the old code of 1 function");
}

#[test]
fn a_function_that_no_build_holds_is_told_from_its_namesakes() {
    let function = |ty| format!("int size({ty} n) {{\nif (n > 1)\nreturn 1;\nreturn 0;\n}}\n");
    let class = |name| format!("struct {name} {{\n{}}};\n", function("int"));
    let unused = "template <class T> struct Box { int size(int); };\ntemplate <class T>\nint Box<T>::size(int n) { return n; }\n";
    let friend = format!(
        "namespace n {{\nstruct A {{\nfriend {}}};\n}}\n",
        function("A, int")
    );
    let conditional = format!("#ifdef __cplusplus\ninline {}#endif\n", function("int"));
    let overloads = format!("inline {}inline {}", function("int"), function("double"));
    for (before, after, calls, status) in [
        (
            class("Old") + &class("Unused"),
            class("Unused"),
            ["Old().size(1);", ""],
            0,
        ),
        (
            class("Old") + unused,
            unused.to_owned(),
            ["Old().size(1);", ""],
            0,
        ),
        (friend.clone(), friend, ["size(n::A(), 1);", ""], 3),
        (conditional.clone(), conditional, ["size(1);", ""], 3),
        (class("Old"), class("Old"), ["Old().size(1);", ""], 3),
        (
            overloads.clone(),
            overloads,
            ["size(1); size(1.0);", "size(1);"],
            3,
        ),
    ] {
        let project = Project::new();
        let measure = |header: &str, calls: &str| {
            project.write("a.h", format!("{header}inline int kept() {{ return 0; }}"));
            project.write(
                "tests/t.cpp",
                format!("#include \"../a.h\"\nint main() {{ {calls} return kept(); }}"),
            );
            project.shell("rm -rf .duacov; g++ -g tests/t.cpp -o t");
            project.run(Engine::Exact, &["./t"]).succeeds();
        };
        measure(&before, calls[0]);
        project.duacov(&["export", "--output", "base"]).succeeds();
        measure(&after, calls[1]);
        project
            .duacov(&["report", "--baseline", "base"])
            .exits_with(status);
    }
}
