//! `duacov analyze`.

use serde_json::Value;

use super::{line_of, measured};
use crate::support::Compiler;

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
