//! A proof rests only on what is known.
//!
//! Each function of these fixtures sets `mark` to 2 under one condition, and returns it under
//! another that seems to contradict it. Its name starts with `open_` if some run, program or type
//! argument can meet both, and with `proven_` if none can.

use crate::support::{Compiler, Project, Status};

/// Proves what it can of `binary`, and holds each function against its name.
#[track_caller]
fn only_true_proofs_are_made(project: &Project, binary: &str, file: &str) {
    project.forget();
    let run = ["run", "--prove", "--object", binary, "--", "true"];
    project.duacov(&run).succeeds();
    let report = project.report();
    let source = project.read(file);
    let mut wrong = Vec::new();
    for (prefix, proofs) in [("open_", 0), ("proven_", 1)] {
        let words = source.split(|it: char| !it.is_alphanumeric() && it != '_');
        let mut names: Vec<&str> = words.filter(|word| word.starts_with(prefix)).collect();
        names.retain(|name| *name != prefix);
        names.sort_unstable();
        names.dedup();
        assert!(!names.is_empty(), "{file} has no {prefix} function");
        for name in names {
            let mut duas = report.function(name).duas.clone();
            duas.retain(|dua| dua.variable == "mark");
            assert!(duas.len() >= 2, "{name} in {binary} lacks a DUA of `mark`");
            duas.retain(|dua| dua.status == Status::Infeasible);
            if duas.len() != proofs {
                wrong.push(name);
            }
        }
    }
    assert!(wrong.is_empty(), "in {binary}: {wrong:?}");
}

fn in_a_program(compiler: Compiler, file: &str, flags: &[&str]) {
    let project = Project::with_fixtures(&["proofs/fixtures/premises"]);
    let binary = format!("{compiler:?}{}", flags.concat().replace('/', "-"));
    project.compile(compiler, &[&[file, "-o", &binary], flags].concat());
    only_true_proofs_are_made(&project, &binary, file);
}

#[test]
fn memory_is_plain_only_by_its_type_in_c() {
    for compiler in Compiler::C {
        in_a_program(compiler, "shared.c", &["-Ihidden"]);
    }
    in_a_program(Compiler::Gcc, "shared.c", &["-Ihidden", "-fPIC"]);
    in_a_program(
        Compiler::Gcc,
        "shared.c",
        &["-Ihidden", "-fno-pie", "-no-pie"],
    );
}

#[test]
fn memory_is_plain_only_by_its_type_in_cpp() {
    for compiler in Compiler::CXX {
        in_a_program(compiler, "shared.cpp", &["-std=c++20"]);
    }
}

#[test]
fn room_that_is_made_on_the_stack_is_open_to_pointers() {
    for compiler in Compiler::CXX {
        in_a_program(compiler, "frames.cpp", &[]);
    }
}

#[test]
fn memory_is_plain_only_behind_references_in_rust() {
    in_a_program(Compiler::Rustc, "shared.rs", &[]);
}

#[test]
fn an_atomic_is_not_taken_for_plain_where_the_debug_info_cannot_tell() {
    for compiler in Compiler::C {
        in_a_program(compiler, "atomic.c", &["-gdwarf-4"]);
    }
}

#[test]
fn a_proof_holds_for_every_type_argument_in_rust() {
    in_a_program(Compiler::Rustc, "generics.rs", &[]);
}

#[test]
fn a_proof_holds_for_every_template_argument() {
    for compiler in Compiler::CXX {
        in_a_program(compiler, "templates.cpp", &["-std=c++17"]);
        in_a_program(compiler, "aliases.cpp", &[]);
    }
}

#[test]
fn weak_symbols_and_ifuncs_are_unknown_in_a_program() {
    for compiler in [
        Compiler::Gcc,
        Compiler::Clang,
        Compiler::Gxx,
        Compiler::Clangxx,
    ] {
        in_a_program(compiler, "replaceable.c", &[]);
    }
    in_a_program(Compiler::Gcc, "replaceable.c", &["-fno-pie", "-no-pie"]);
    in_a_program(Compiler::Gcc, "replaceable.c", &["-static"]);
}

#[test]
fn weak_symbols_and_ifuncs_are_unknown_in_an_archive() {
    let project = Project::with_fixtures(&["proofs/fixtures/premises"]);
    for compiler in [Compiler::Gcc, Compiler::Clang, Compiler::Gxx] {
        let archive = format!("lib{compiler:?}.a");
        project.compile(compiler, &["-c", "replaceable.c"]);
        project.shell(&format!("ar rcs {archive} replaceable.o"));
        only_true_proofs_are_made(&project, &archive, "replaceable.c");
    }
}

#[test]
fn a_fake_that_only_the_tests_compile_is_unknown() {
    in_a_program(Compiler::Rustc, "fakes.rs", &["--test"]);
}

#[test]
fn what_the_tests_define_for_the_linker_is_unknown() {
    for compiler in Compiler::C {
        in_a_program(compiler, "seams.c", &["tests/fakes.c"]);
    }
}

#[test]
fn a_fake_without_debug_info_is_unknown() {
    let project = Project::with_fixtures(&["proofs/fixtures/premises"]);
    project.shell("gcc -c tests/fakes.c");
    project.compile(Compiler::Gcc, &["seams.c", "fakes.o", "-o", "program"]);
    only_true_proofs_are_made(&project, "program", "seams.c");
}

#[test]
fn next_offers_the_branch_that_another_template_argument_would_take() {
    let project = Project::with_fixtures(&["proofs/fixtures/premises"]);
    project.compile(
        Compiler::Gxx,
        &["-std=c++17", "templates.cpp", "-o", "program"],
    );
    project.duacov(&["run", "--", "./program"]).succeeds();
    let targets = super::next(&project, &["open_by_predicate"]);
    assert!(
        targets.iter().any(|it| it.dua.variable == "mark"),
        "{targets:?}"
    );
}

#[test]
fn openmp_makes_reads_shared_and_hides_no_template() {
    for compiler in Compiler::CXX {
        let project = Project::with_fixtures(&["proofs/fixtures/premises"]);
        project.compile(compiler, &["-fopenmp", "openmp.cpp", "-o", "program"]);
        only_true_proofs_are_made(&project, "program", "openmp.cpp");
        let report = project.report();
        let mut duas: Vec<_> = report.duas_in("openmp.cpp").collect();
        duas.retain(|dua| dua.variable == "large");
        assert_eq!(duas.len(), 2);
        assert!(duas.iter().all(|dua| dua.status == Status::Missed));
    }
}

#[test]
fn a_callee_may_change_a_literal_that_shares_a_stack_slot() {
    for compiler in Compiler::C {
        in_a_program(compiler, "literals.c", &[]);
    }
}

#[test]
fn a_handler_can_run_in_a_sanitized_build() {
    for compiler in Compiler::CXX {
        in_a_program(compiler, "unseen_changes.cpp", &["-fsanitize=undefined"]);
    }
}
