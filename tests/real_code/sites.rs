//! Definitions and uses stand where the source has them, whatever code the compiler makes of it.

use super::check;
use crate::support::{Compiler, Status};

#[test]
fn an_await_changes_neither_a_loop_nor_a_macro() {
    // A future that cannot unwind has fewer states, and so no jump table.
    for strategy in ["-Cpanic=unwind", "-Cpanic=abort"] {
        check(Compiler::Rustc, "awaits.rs", &[strategy]);
    }
}

#[test]
fn stack_probes_neither_hide_an_array_nor_define_it() {
    for compiler in Compiler::C {
        for flag in ["-fno-stack-clash-protection", "-fstack-clash-protection"] {
            check(compiler, "arrays.c", &[flag]);
        }
    }
}

#[test]
fn each_name_of_a_structured_binding_is_defined_where_it_is_bound() {
    for compiler in Compiler::CXX {
        check(compiler, "bindings.cpp", &["-std=c++17"]);
    }
}

const FILL: &str = "-ftrivial-auto-var-init=pattern";

#[test]
fn a_declaration_that_the_compiler_fills_defines_nothing() {
    for compiler in [Compiler::C, Compiler::CXX].concat() {
        check(compiler, "unset.c", &[FILL]);
    }
}

#[test]
fn a_constructor_is_not_taken_for_the_compilers_fill() {
    for compiler in Compiler::CXX {
        for flags in [&[][..], &[FILL]] {
            check(compiler, "constructed.cpp", flags);
        }
    }
}

#[test]
fn the_overloads_and_lambdas_of_one_macro_do_not_cover_each_other() {
    for compiler in Compiler::CXX {
        let report = check(compiler, "overloads.cpp", &[]).report();
        let covered = |name| report.function(name).count(Status::Covered);
        for (called, uncalled) in [
            ("clip(int)", "clip(long)"),
            ("Box::trim(int)", "Box::trim(int) const"),
            ("Left::cut", "Right::cut"),
        ] {
            assert_eq!([called, uncalled].map(covered), [2, 0]);
        }
        let counts = |name: &str| -> Vec<usize> {
            let named = report.functions.iter().filter(|it| it.name == name);
            let mut counts: Vec<_> = named.map(|it| it.count(Status::Covered)).collect();
            counts.sort();
            counts
        };
        assert_eq!(counts("{lambda}"), [0, 2]);
        // The instances of a template are still one function, under its plain name.
        assert_eq!((counts("single"), covered("single")), (vec![2], 2));
    }
}

#[test]
fn a_temporary_that_shares_a_slot_defines_nothing() {
    for flag in ["-fno-stack-protector", "-fstack-protector-strong"] {
        check(Compiler::Gxx, "shared_slots.cpp", &[flag]);
    }
}
