//! Each DUA reads differently from every other, in the user's terms.

use std::collections::BTreeSet;

use super::{capped, check, duas, library};
use crate::support::{Compiler, Engine, Project};

/// The p-uses of `variable` on `line`: the column, the outcome, and whether it is covered.
fn outcomes(project: &Project, variable: &str, line: u32) -> BTreeSet<(u64, String, bool)> {
    let mut duas = duas(project, "named");
    duas.retain(|dua| {
        dua["variable"] == variable && dua["kind"] == "p-use" && dua["use"]["line"] == line
    });
    let covered: Vec<_> = duas
        .iter()
        .filter(|dua| dua["status"] == "covered")
        .map(|dua| &dua["use"])
        .collect();
    let uses = duas.iter().map(|dua| &dua["use"]);
    uses.map(|it| {
        (
            it["column"].as_u64().unwrap(),
            it["outcome"].as_str().unwrap().into(),
            covered.contains(&it),
        )
    })
    .collect()
}

fn set(rows: &[(u64, &str, bool)]) -> BTreeSet<(u64, String, bool)> {
    rows.iter()
        .map(|(column, outcome, covered)| (*column, outcome.to_string(), *covered))
        .collect()
}

#[test]
fn cases_and_operands_have_names_and_columns_under_both_c_compilers() {
    for compiler in Compiler::C {
        let project = check(compiler, "outcomes.c", &[]);
        let cases = [
            (13, "case 1, case 2", true),
            (13, "case 'x'", false),
            (13, "default", false),
        ];
        assert_eq!(outcomes(&project, "kind", 4), set(&cases));
        let operands = [
            (9, "true", true),
            (9, "false", false),
            (23, "true", true),
            (23, "false", false),
        ];
        assert_eq!(outcomes(&project, "size", 5), set(&operands));

        let all = duas(&project, "named");
        let told: BTreeSet<String> = all
            .iter()
            .map(|it| format!("{} {} {}", it["variable"], it["def"], it["use"]))
            .collect();
        let text = project.duacov(&["report", "named"]).succeeds().stdout;
        let rows: BTreeSet<_> = text
            .lines()
            .filter(|row| !row.contains("not taken"))
            .filter_map(|row| row.split_once("  `"))
            .map(|(_, words)| words)
            .collect();
        assert_eq!((told.len(), rows.len()), (all.len(), all.len()), "{text}");
    }
}

#[test]
fn a_default_that_only_jumps_is_one_edge_however_many_comparisons_lead_there() {
    let source = "int named(char c) {
    switch (c) {
    case '0': case '1': case '2': case '3': case '+': case '-': case 'e': case 'E':
        c++;
        break;
    case '.':
        c--;
        break;
    default:
        goto out;
    }
    c *= 2;
out:
    return c;
}
int main(void) { return named('x') != 'x'; }
";
    for compiler in Compiler::C {
        let project = Project::new();
        project.write("digits.c", source);
        project.compile(compiler, &["digits.c", "-o", "digits"]);
        project.run(Engine::Exact, &["./digits"]).succeeds();
        let mut defaults = Vec::new();
        for (_, outcome, is_covered) in outcomes(&project, "c", 2) {
            if outcome.contains("default") {
                defaults.push((outcome, is_covered));
            }
        }
        assert_eq!(defaults, [("default".to_owned(), true)]);
    }
}

#[test]
fn cxx_operands_have_names_where_their_result_is_worked_out_first() {
    for compiler in Compiler::CXX {
        let project = check(compiler, "outcomes.cpp", &[]);
        let first = outcomes(&project, "at", 8);
        assert!(
            first.is_superset(&set(&[(12, "false", true), (12, "true", false)])),
            "{first:?}"
        );
        let uses_at_end = duas(&project, "named")
            .into_iter()
            .filter(|dua| dua["use"]["line"] == 13);
        assert_eq!(uses_at_end.count(), 0);
    }
}

#[test]
fn rust_outcomes_are_patterns_and_variants() {
    let project = check(Compiler::Rustc, "outcomes.rs", &[]);
    assert_eq!(
        outcomes(&project, "parsed", 2),
        set(&[(22, "Ok(size)", false), (22, "Err(letter)", true)])
    );
    assert_eq!(
        outcomes(&project, "letter", 4),
        set(&[(24, "Some", true), (24, "None", false)])
    );
    assert_eq!(
        outcomes(&project, "items", 6),
        set(&[(23, "Some(first)", false), (23, "else", true)])
    );
    assert_eq!(outcomes(&project, "size", 7), set(&[(13, "holds", false)]));
    assert!(
        project
            .duacov(&["next"])
            .succeeds()
            .stdout
            .contains("line 2 (Ok(size))")
    );
}

#[test]
fn remedy_is_for_the_language_in_hand() {
    let project = Project::new();
    project.write("a.c", capped("cap") + "int main(void) { cap(1); }");
    project.shell("gcc a.c");
    let output = project
        .run(Engine::Exact, &["./a.out"])
        .exits_with(125)
        .mentions("-O0 -g");
    assert!(!output.stderr.contains("Cargo"), "{output}");

    let project = library(
        "pub fn one() {}\n#[test] fn it() { one() }",
        "[profile.dev]\ndebug = false\nstrip = true",
    );
    let output = project
        .run(Engine::Exact, &["cargo", "test", "--offline", "--lib"])
        .exits_with(125)
        .mentions("debug = true");
    assert!(!output.stderr.contains("-O0"), "{output}");
}

#[test]
fn lcov_has_no_line_or_function_that_is_hit_without_its_parts() {
    let project = Project::new();
    let lambda = "auto never = [](int n) {\nreturn n ? 1 : n;\n};";
    project.write("a.cc", format!("int yes() {{ return 1; }}\nint main(int n, char **) {{\n{lambda}\nif (yes() || n > 5)\nreturn 0;\nreturn never(n);\n}}"));
    project.compile(Compiler::Gxx, &["a.cc"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let lcov = project
        .duacov(&["report", "--format", "lcov"])
        .succeeds()
        .stdout;
    let records = |start: &str| {
        lcov.lines()
            .filter(|line| line.starts_with(start))
            .collect::<Vec<_>>()
    };
    assert_eq!(records("FNDA:"), ["FNDA:1,yes", "FNDA:1,main"]);
    assert_eq!(
        (records("BRDA:6,"), records("DA:6,")),
        (vec!["BRDA:6,0,0,-", "BRDA:6,0,1,-"], vec!["DA:6,0"])
    );
}
