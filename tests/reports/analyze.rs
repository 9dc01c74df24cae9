//! `duacov analyze`.

use serde_json::Value;

use super::{line_of, measured};
use crate::support::{Compiler, DUACOV, Project, Running};

#[test]
fn max_has_24_duas_and_5_unconstrained_classes_under_both_compilers() {
    let project = measured("max", &[]);
    for compiler in Compiler::C {
        project.compile(compiler, &["max.c", "-o", "max"]);
        let answer: Value = project
            .duacov(&["analyze", "max", "--function", "max", "--format", "json"])
            .succeeds()
            .json();
        let [function] = &answer["functions"].as_array().unwrap()[..] else {
            panic!("{answer}")
        };
        assert_eq!(function["summary"]["duas"], 24, "{compiler:?}");
        assert_eq!(
            function["summary"]["unconstrained_classes"], 5,
            "{compiler:?}"
        );
        let rogue = function["duas"]
            .as_array()
            .unwrap()
            .iter()
            .find(|dua| dua["variable"] == "rogue")
            .unwrap();
        assert_eq!(rogue["def_line"], line_of(&project, "max.c", "rogue = 1"));
        assert_eq!(rogue["use_line"], line_of(&project, "max.c", "printf"));

        project.write("graph.json", function["graph"].to_string());
        let solved: Value = project.duacov(&["solve", "graph.json"]).succeeds().json();
        assert_eq!(solved["summary"], function["summary"]);
    }
}

#[test]
fn the_table_has_one_row_for_a_function_in_two_binaries() {
    let project = measured("max", &[]);
    project.shell("cp max copy");
    let table = project
        .duacov(&["analyze", "max", "copy"])
        .succeeds()
        .stdout;
    let rows: Vec<Vec<_>> = table
        .lines()
        .map(|row| row.split_whitespace().collect())
        .collect();
    let max: Vec<_> = rows
        .iter()
        .filter(|row| row.get(5) == Some(&"max"))
        .map(|row| &row[1..5])
        .collect();
    assert_eq!(max, [["24", "5", "33.3%", "37.5%"]], "{table}");
}

#[test]
fn graphviz_draws_the_annotated_graph() {
    let project = measured("max", &[]);
    let dot = project
        .duacov(&["analyze", "max", "--function", "max", "--format", "dot"])
        .succeeds()
        .stdout;
    project.write("max.dot", dot);
    let picture = project
        .execute(&["dot", "-Tsvg", "max.dot"])
        .succeeds()
        .stdout;
    for label in [">def: rogue<", ">true<", ">subsumes 6, globally 8<"] {
        assert!(picture.contains(label), "{label} is not in {picture}");
    }
}

#[test]
fn what_cannot_be_analysed_is_named() {
    let project = measured("max", &[]);
    project
        .duacov(&["analyze", "max", "--function", "ax"])
        .exits_with(2)
        .mentions("no function is named `ax`");
    project
        .duacov(&["analyze", "max.c"])
        .exits_with(125)
        .mentions("max.c")
        .mentions("not an ELF binary");
    project
        .duacov(&["analyze", "max", "--exclude", "*.c"])
        .exits_with(125)
        .mentions("--root");
}

const PICK: &str = "\
int pick(int a, int c) {
    int x = a;
    if (c)
        x = 7;
    return x;
}
int main(int n, char **words) { return pick(0, n > 1); }
";

/// What `stage` shows of `pick`, which stands in `file`.
fn listing(file: &str, stage: &str) -> String {
    let project = Project::new();
    project.write(file, PICK);
    project.compile(Compiler::Gcc, &[file, "-o", "pick"]);
    let arguments = [
        DUACOV,
        "analyze",
        "pick",
        "--function=pick",
        "--stage",
        stage,
    ];
    // Without colour, an escape sequence would be stripped and not spelled out.
    let mut command = project.command(&arguments);
    command.env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR");
    Running::start(&mut command).finish().succeeds().stdout
}

/// What `stage` says of the instruction for `x = 7`.
fn note_on_the_assignment(stage: &str) -> String {
    let listing = listing("pick.c", stage);
    match listing.lines().find_map(|line| line.split_once(":32 = 7")) {
        Some((_, note)) => note.trim().to_owned(),
        None => panic!("nothing assigns 7 in {listing}"),
    }
}

#[test]
fn stage_ir_lists_the_blocks_of_the_chosen_function_alone() {
    let listing = listing("pick.c", "ir");
    let headings: Vec<_> = listing
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with("   "))
        .collect();
    let expected = [
        "pick at pick.c:1",
        "  block 0: to block 2, else block 1",
        "  block 1: to block 2",
        "  block 2: ends",
    ];
    assert_eq!(headings, expected);
    assert_eq!(note_on_the_assignment("ir"), "");
}

#[test]
fn stage_values_names_the_slot_that_is_written() {
    assert_eq!(note_on_the_assignment("values"), "writes Cfa-20");
}

#[test]
fn stage_positions_gives_the_line_and_the_column() {
    assert_eq!(note_on_the_assignment("positions"), "4:11 Own");
}

#[test]
fn stage_variables_marks_the_definition() {
    assert_eq!(note_on_the_assignment("variables"), "def of x at 4:9");
}

#[test]
fn stage_nodes_gives_the_node_and_its_edge() {
    assert_eq!(note_on_the_assignment("nodes"), "in node 1; to node 2");
}

#[test]
fn stage_probes_shows_the_tag_of_the_second_definition() {
    let note = note_on_the_assignment("probes");
    assert!(note.starts_with("put tag 2 in cell 1"), "{note}");
}

#[test]
fn a_stage_cannot_drive_the_terminal() {
    let listing = listing("\x1b[2J.c", "ir");
    assert!(listing.starts_with("pick at \\u{1b}[2J.c:1"), "{listing:?}");
}

#[test]
fn a_stage_of_a_skipped_function_is_the_reason_and_has_no_other_format() {
    let project = Project::new();
    project.write("pick.c", PICK);
    project.compile(Compiler::Gcc, &["-O2", "pick.c", "-o", "pick"]);
    let stage = ["analyze", "pick", "--function=pick", "--stage=nodes"];
    let listing = project.duacov(&stage).succeeds().stdout;
    assert!(
        listing.starts_with("skipped pick at pick.c:1: optimised"),
        "{listing}"
    );
    project
        .duacov(&[&stage[..], &["--format=json"]].concat())
        .exits_with(2);
}
