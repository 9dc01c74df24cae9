//! Tests that rewrite the code that they test.

use super::case::{Case, check_claims};
use crate::support::Compiler;

#[test]
fn jump_over_the_start_of_a_function_catches_its_measured_callers() {
    for compiler in Compiler::C {
        let case = Case::with_flags(compiler, "mocks.c", "mocks_a_function", &[]);
        check_claims(&case.project, "mocks.c", &["./program"], 0);
    }
}
