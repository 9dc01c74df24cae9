//! Definitions and uses stand where the source has them, whatever code the compiler makes of it.

use super::check;
use crate::support::Compiler;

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
