//! Control flow that machine code hides, and functions that are left halfway.

use std::collections::BTreeSet;

use super::case::{check_claims, project_with};
use crate::support::{Compiler, Engine, Status};

#[test]
fn max_has_the_duas_and_classes_of_the_paper() {
    for compiler in Compiler::C {
        let project = project_with(&["max.c"]);
        project.compile(compiler, &["max.c"]);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report = project.report();
        let max = report.function("max");
        let count = |name| max.duas.iter().filter(|dua| dua.variable == name).count();
        let unconstrained: BTreeSet<_> = max
            .duas
            .iter()
            .filter(|dua| dua.unconstrained)
            .map(|dua| dua.class)
            .collect();
        assert_eq!(
            ["array", "length", "i", "max", "rogue"].map(count),
            [3, 2, 12, 6, 1],
            "{compiler:?}"
        );
        assert_eq!(
            (
                max.duas.len(),
                unconstrained.len(),
                max.count(Status::Covered)
            ),
            (24, 5, 17),
            "{compiler:?}"
        );
    }
}

#[test]
fn jump_tables_computed_gotos_noreturn_and_setjmp_are_followed() {
    for compiler in Compiler::C {
        for flags in [
            ["-fPIE", "-pie"],
            ["-fno-pie", "-no-pie"],
            ["-fPIE", "-fcf-protection=full"],
        ] {
            let project = project_with(&["control_flow.c"]);
            project.compile(compiler, &[&["control_flow.c"], &flags[..]].concat());
            check_claims(&project, "control_flow.c", &["./a.out"], 0);
        }
    }
}

fn check_leaving(how: &str, code: i32) {
    for compiler in Compiler::C {
        let project = project_with(&["mid_node.c"]);
        project.compile(compiler, &["mid_node.c"]);
        check_claims(&project, "mid_node.c", &["./a.out", how], code);
    }
}

#[test]
fn use_after_a_call_that_exits_is_not_covered() {
    check_leaving("exit", 0);
}

#[test]
fn use_after_a_call_that_aborts_is_not_covered() {
    check_leaving("abort", 134);
}

#[test]
fn use_after_a_call_that_leaves_by_longjmp_is_not_covered() {
    check_leaving("longjmp", 0);
}

#[test]
fn use_after_a_call_that_execs_is_not_covered() {
    check_leaving("exec", 0);
}

#[test]
fn use_after_sigkill_is_not_covered() {
    check_leaving("kill", 137);
}

#[test]
fn use_after_a_bad_read_is_not_covered() {
    check_leaving("segv", 139);
}

#[test]
fn use_after_a_division_by_zero_is_not_covered() {
    check_leaving("divide", 136);
}

#[test]
fn use_after_a_fault_in_a_node_without_calls_is_not_covered() {
    for compiler in Compiler::C {
        let project = project_with(&["fault.c"]);
        project.compile(compiler, &["fault.c"]);
        check_claims(&project, "fault.c", &["./a.out"], 139);
    }
}
