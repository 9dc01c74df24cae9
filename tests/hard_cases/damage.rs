//! Files that change during a run, or are truncated or corrupt.

use std::fs;

use super::case::Case;
use crate::support::{Compiler, Engine};

#[test]
fn binary_rebuilt_during_the_run_counts_in_both_versions() {
    // `cp` keeps the inode and the linker does not.
    for replace in ["cp second program", "rm program; cp second program"] {
        let case = Case::of("changing.c", "first_side");
        case.project.shell("mv program first");
        case.build("second_side", &["changing.c", "work.c", "main.c"]);
        case.project.shell("mv program second");
        let case = case.command(&[
            "sh",
            "-ec",
            &format!("cp first program; ./program; {replace}; ./program"),
        ]);
        case.check_under(Engine::Exact);
        case.project.forget();
        case.traced(Engine::Nodes).succeeds();
        case.project
            .expectations("work.c")
            .check(&case.project.report(), Engine::Nodes);
    }
}

#[test]
fn binary_built_and_deleted_during_the_run_counts() {
    let script = "gcc -g -DCASE=plain main.c work.c -o program; ./program; rm program";
    Case::unbuilt(Compiler::Gcc, &[])
        .command(&["sh", "-ec", script])
        .check();
}

#[test]
fn binary_deleted_before_it_starts_counts() {
    let case = Case::of("changing.c", "runs_after_its_deletion");
    case.project.shell("mv program original");
    case.command(&["sh", "-ec", "cp original program; ./program"])
        .check();
}

#[test]
fn truncated_binary_is_named() {
    let case = Case::plain(Compiler::Gcc, &[]);
    let whole = fs::read(case.project.path("program")).unwrap();
    for length in [0, 3, 40, 64, 1000, whole.len() / 2, whole.len() - 100] {
        case.project.write("truncated", &whole[..length]);
        case.project
            .duacov(&["analyze", "truncated"])
            .exits_with(125)
            .mentions("truncated");
    }
}

#[test]
fn program_with_corrupt_debug_info_runs_and_is_named() {
    for section in [".debug_info", ".debug_abbrev", ".debug_line"] {
        let case = Case::plain(Compiler::Gcc, &[]);
        case.project.write("noise", [0xf5; 300]);
        case.project.shell(&format!(
            "objcopy --update-section {section}=noise program damaged"
        ));
        for engine in Engine::BOTH {
            let output = case
                .project
                .run(engine, &["./damaged"])
                .exits_with(125)
                .mentions("damaged");
            assert_eq!(output.stdout, case.alone().stdout);
        }
    }
}

#[test]
fn corrupt_graph_is_named() {
    let project = Case::unbuilt(Compiler::Gcc, &[]).project;
    for text in [&b""[..], b"{\"nodes\": [{\"id\": 0,", b"\xff\xfe\0", b"[]"] {
        project.write("graph.json", text);
        project
            .duacov(&["solve", "graph.json"])
            .exits_with(125)
            .mentions("graph.json");
    }
}

#[test]
fn truncated_export_is_named_and_changes_nothing() {
    let case = Case::plain(Compiler::Gcc, &[]);
    case.traced(Engine::Exact).succeeds();
    let before = case.project.report();
    case.project
        .duacov(&["export", "--output", "whole"])
        .succeeds();
    let whole = fs::read(case.project.path("whole")).unwrap();
    for length in [0, 5, whole.len() / 2, whole.len() - 2] {
        case.project.write("shard", &whole[..length]);
        case.project
            .duacov(&["import", "shard"])
            .exits_with(125)
            .mentions("shard");
    }
    assert_eq!(case.project.report(), before);
}

#[test]
fn corrupt_store_is_named_and_left_as_it_is() {
    let case = Case::plain(Compiler::Gcc, &[]);
    case.traced(Engine::Exact).succeeds();
    let files = "find .duacov -type f -size +0 ! -name .gitignore";
    case.project.shell(&format!(
        "for file in $({files}); do yes damage | head -c 5000 > $file; done"
    ));
    let checksums = || {
        case.project
            .shell(&format!("{files} | sort | xargs cksum"))
            .stdout
    };
    let before = checksums();
    case.project
        .duacov(&["report"])
        .exits_with(125)
        .mentions(".duacov");
    assert_eq!(checksums(), before);
}
