//! A threshold passes only on what was measured.

use super::{capped, library};
use crate::support::{Engine, Project, Running};

/// A program of `measured` functions and one that is optimised.
fn partly_optimised(measured: usize) -> Project {
    let project = Project::new();
    let functions: String = (1..measured)
        .map(|number| capped(&format!("cap{number}")))
        .collect();
    project.write("a.c", functions + "int main(void) { return cap1(0); }");
    project.write("fast.c", capped("fast"));
    project.shell("gcc -g -O2 -c fast.c; gcc -g a.c fast.o");
    project
}

#[test]
fn quarter_of_the_functions_skipped_fails_and_fewer_are_counted() {
    for (measured, code, message) in [
        (3, 3, "1 of 4 functions skipped"),
        (4, 0, "leaves out 1 skipped function"),
    ] {
        let project = partly_optimised(measured);
        project
            .duacov(&["run", "--fail-under", "1", "--", "./a.out"])
            .exits_with(code)
            .mentions(message);
        let output = project
            .duacov(&["report", "--fail-under", "1", "--format", "json"])
            .exits_with(code);
        assert_eq!(
            output.mentions(message).json::<serde_json::Value>()["totals"]["skipped"],
            1
        );
    }
}

#[test]
fn changes_count_inside_a_submodule_and_never_in_an_empty_scope() {
    let project = Project::new();
    let git =
        "git -c user.name=test -c user.email=test@example.invalid -c protocol.file.allow=always";
    project.write("../part/a.c", capped("old"));
    project.write(
        "main.c",
        "int old(int);\nint main(void) { return old(0); }\n",
    );
    project.shell(&format!(
        "cd ../part; git init -q; git add .; {git} commit -qm one; cd ../project; git init -q; git add .; \
         {git} commit -qm one; git tag bare; {git} submodule add -q ../part part; {git} commit -qm two"
    ));
    project.write("part/a.c", capped("old") + &capped("new"));
    project.shell("gcc -g main.c part/a.c -o ../program");
    project.run(Engine::Exact, &["../program"]).succeeds();
    let changed = |since| {
        project
            .report_with(&["--since", since])
            .functions
            .into_iter()
            .map(|it| it.name)
            .collect::<Vec<_>>()
    };
    assert_eq!(changed("HEAD"), ["new"]);
    assert_eq!(changed("bare"), ["old", "new"]);
    project
        .duacov(&[
            "report",
            "--since",
            "HEAD",
            "--include",
            "absent",
            "--fail-under",
            "1",
        ])
        .exits_with(125);
}

/// The commands of the recipe in the manual: those of one shard, and those of the merging job.
fn recipe(shard: u32) -> [String; 2] {
    let manual = include_str!("../../docs/ci.md");
    let manual = manual.replace("${{ matrix.shard }}", &shard.to_string());
    let (test, merge) = manual.split_once("  coverage:\n").unwrap();
    [test, merge].map(|job| {
        let steps = job.lines().map(str::trim);
        let steps: Vec<_> = steps.filter_map(|it| it.strip_prefix("- run: ")).collect();
        steps.join("; ")
    })
}

#[test]
fn recipe_of_the_manual_counts_uncalled_code_and_survives_an_empty_shard() {
    let project = library("", "");
    project.write(".gitignore", "target\n*.duacov\nsummary.md\n");
    project.shell(
        "git init -q; git add .; git -c user.name=test -c user.email=test@example.invalid commit -qm one; \
         git update-ref refs/remotes/origin/main HEAD",
    );
    let body = "(n: u8) -> u8 {\nif n > 5 { return 5 }\nn\n}\n";
    project.write(
        "src/lib.rs",
        format!(
            "pub fn tested{body}pub fn forgotten{body}#[test] fn it() {{ tested(1); tested(9); }}"
        ),
    );
    let shell = |script: &str| Running::start(&mut project.installed(&["sh", "-ec", script]));
    for shard in 1..=3 {
        let [test, _] = recipe(shard);
        shell(&format!("{test}; rm -r .duacov")).finish().succeeds();
    }
    let [_, merge] = recipe(1);
    let merge = format!("GITHUB_BASE_REF=main GITHUB_STEP_SUMMARY=summary.md; {merge}");
    shell(&merge).finish().exits_with(3).mentions("50.0%");
    assert!(project.read("summary.md").contains("forgotten"));
}
