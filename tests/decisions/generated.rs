//! No outcome of a random condition is swapped, and nearly all have their names.
//!
//! `DUACOV_TEST_SEEDS` sets how many conditions each test tries, from `DUACOV_TEST_FIRST_SEED` on.

use super::generator::{Subject, program};
use crate::support::{Compiler, Engine, Project, Report, Status, count_from_env};

const QUICK_SEEDS: u64 = 150;
/// The least share of the evaluated operands that must have a branch with their outcome. The last
/// operand is left out, because a compiler needs no branch for it where the result is a value.
const LEAST_NAMED: f64 = 0.95;

/// What `report` says wrongly about `subject`, and the operands whose outcome it does not name.
fn faults(report: &Report, subject: &Subject) -> (Vec<String>, Vec<String>) {
    let is_own = |name: &str| name.split("::").any(|part| part == subject.name);
    let functions = Vec::from_iter(
        report
            .functions
            .iter()
            .filter(|it| is_own(&it.qualified_name)),
    );
    let (mut wrong, mut unnamed) = (Vec::new(), Vec::new());
    for (parameter, operand) in &subject.operands {
        let happened =
            |outcome: &str| operand.outcome.map(|it| it.to_string()).as_deref() == Some(outcome);
        let is_truth = |outcome: &str| outcome.parse::<bool>().is_ok();
        let mut branches = Vec::from_iter(functions.iter().flat_map(|it| &it.branches));
        branches.retain(|it| is_truth(&it.outcome) && it.condition.contains(parameter));
        for branch in &branches {
            // Outside a condition, the `!` before a `matches!` is no part of the decision.
            let lacks_negation = operand.text == format!("!{}", branch.condition);
            let outcome = (branch.outcome == "true") != lacks_negation;
            let is_own = lacks_negation
                || branch.condition.trim_matches(['(', ')'])
                    == operand.text.trim_matches(['(', ')']);
            if !is_own || branch.taken != (operand.outcome == Some(outcome)) {
                wrong.push(format!("{branch:?}"));
            }
        }
        for dua in functions
            .iter()
            .flat_map(|it| &it.duas)
            .filter(|it| it.variable == *parameter)
        {
            if let Some(outcome) = dua.usage.outcome.as_deref().filter(|it| is_truth(it))
                && dua.status == Status::Covered
                && !happened(outcome)
            {
                wrong.push(format!("{dua:?}"));
            }
        }
        // The comparisons in this macro are conditions of their own.
        if !operand.is_last && branches.is_empty() && !operand.text.starts_with("IS_INSIDE") {
            unnamed.push(operand.text.clone());
        }
    }
    (wrong, unnamed)
}

fn outcomes_are_right(compiler: Compiler, flags: &[&str]) {
    let first = count_from_env("DUACOV_TEST_FIRST_SEED", 0);
    let seeds = first..first + count_from_env("DUACOV_TEST_SEEDS", QUICK_SEEDS);
    let subjects = Vec::from_iter(seeds.map(|seed| Subject::new(compiler, seed)));
    let project = Project::new();
    let (file, text) = program(compiler, &subjects);
    project.write(file, text);
    project.compile(compiler, &[&[file, "-o", "a.out"], flags].concat());
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let report = project.report();

    let (mut all_wrong, mut all_unnamed, mut missing) = (String::new(), String::new(), 0);
    for subject in &subjects {
        let (wrong, unnamed) = faults(&report, subject);
        if !wrong.is_empty() {
            all_wrong += &format!("{}{}{wrong:#?}\n", subject.definition, subject.call);
        } else if !unnamed.is_empty() {
            all_unnamed += &format!("{}{unnamed:?}\n", subject.definition);
        }
        missing += unnamed.len();
    }
    assert!(all_wrong.is_empty(), "{all_wrong}");
    let operands: usize = subjects.iter().map(|it| it.operands.len() - 1).sum();
    let named = 1.0 - missing as f64 / operands as f64;
    println!("{all_unnamed}{compiler:?} {flags:?}: {named:.3} of {operands} operands are named");
    assert!(named >= LEAST_NAMED);
}

#[test]
fn under_gcc() {
    outcomes_are_right(Compiler::Gcc, &[]);
}

#[test]
fn under_gxx() {
    outcomes_are_right(Compiler::Gxx, &[]);
}

#[test]
fn under_clang() {
    outcomes_are_right(Compiler::Clang, &[]);
}

#[test]
fn under_clangxx() {
    outcomes_are_right(Compiler::Clangxx, &[]);
}

#[test]
fn under_rustc() {
    outcomes_are_right(Compiler::Rustc, &[]);
}

#[test]
fn with_the_counters_of_gcov() {
    for compiler in [Compiler::Gcc, Compiler::Gxx, Compiler::Clang] {
        outcomes_are_right(compiler, &["--coverage"]);
    }
}

#[test]
fn with_hardening_flags() {
    for compiler in Compiler::C {
        let flags = [
            "-fstack-protector-all",
            "-fcf-protection",
            "-fstack-clash-protection",
            "-ftrivial-auto-var-init=pattern",
            "-ftrapv",
        ];
        outcomes_are_right(compiler, &flags);
    }
}
