//! What only earlier runs have covered, and `--current`.

use super::CLAMP;
use crate::support::{Compiler, Engine, Project};

/// The programs `low` and `high` each cover DUAs of their own. `high` fails if it has an argument.
fn programs() -> Project {
    let project = Project::new();
    project.write("a.c", CLAMP);
    for (name, argument) in [("low", -1), ("high", 10)] {
        let test = format!(
            "int clamp(int); int main(int n, char **v) {{ clamp({argument}); return n > 1; }}"
        );
        project.write("tests/t.c", test);
        project.compile(Compiler::Gcc, &["a.c", "tests/t.c", "-o", name]);
    }
    project
}

fn covered(project: &Project) -> [usize; 2] {
    [&[][..], &["--current"]].map(|flags| project.report_with(flags).totals.covered)
}

#[test]
fn a_program_that_the_suite_no_longer_runs_is_left_out_and_every_report_says_so() {
    let project = programs();
    project.write("suite", "./low; ./high");
    project.run(Engine::Exact, &["sh", "suite"]).succeeds();
    assert_eq!(covered(&project), [6, 6]);
    project.write("suite", "./low");
    project.run(Engine::Exact, &["sh", "suite"]).succeeds();
    assert_eq!(covered(&project), [6, 3]);
    for format in ["text", "markdown", "html", "sarif", "lcov", "cobertura"] {
        let output = project
            .duacov(&["report", "--format", format, "--output", "-"])
            .succeeds();
        assert!(
            (output.stdout + &output.stderr).contains("have covered 3 DUAs"),
            "{format}"
        );
    }
    project.write("duacov.toml", "current = true");
    assert_eq!(covered(&project), [3, 3]);
    assert!(
        project
            .duacov(&["next"])
            .succeeds()
            .stdout
            .contains("r = 9")
    );
}

#[test]
fn another_command_takes_nothing_away() {
    let project = programs();
    for program in ["./low", "./high", "./low"] {
        project.run(Engine::Exact, &[program]).succeeds();
    }
    assert_eq!(covered(&project), [6, 6]);
}

#[test]
fn a_test_that_has_failed_is_left_out() {
    let project = programs();
    project.write(
        "CTestTestfile.cmake",
        "add_test(low ./low)\nadd_test(high ./high fail)",
    );
    project.run(Engine::Exact, &["ctest"]).exits_with(8);
    assert_eq!(covered(&project), [6, 3]);
}
