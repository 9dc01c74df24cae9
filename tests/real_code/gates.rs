//! A threshold passes only on what was measured.

use super::capped;
use crate::support::{Engine, Project};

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
