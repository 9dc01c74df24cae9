//! Fields behind pointers, globals, and the variables of a future.

mod setting;

use crate::support::{Compiler, Engine, Project};

/// Builds the fixture `file` with `flags`, and holds a run under each engine to what it states.
fn check(compiler: Compiler, file: &str, flags: &[&str], settings: &str) {
    let project = Project::with_fixtures(&["fields/fixtures"]);
    project.write("duacov.toml", settings);
    project.compile(compiler, &[&[file, "-o", "program"], flags].concat());
    for engine in Engine::BOTH {
        project.forget();
        project.run(engine, &["./program"]).succeeds();
        let report = project.report();
        assert_eq!(report.skipped, []);
        project.expectations(file).check(&report, engine);
    }
}

const FIELDS: &str = "fields = true";

#[test]
fn fields_and_globals_mean_the_same_to_both_c_compilers() {
    for compiler in Compiler::C {
        check(compiler, "paths.c", &[], FIELDS);
    }
}

#[test]
fn globals_are_found_however_the_program_is_linked() {
    for compiler in Compiler::C {
        for flags in [&["-fPIC"][..], &["-fno-pie", "-no-pie"], &["-gdwarf-4"]] {
            check(compiler, "paths.c", flags, FIELDS);
        }
    }
}

#[test]
fn globals_and_thread_locals_are_found_in_a_shared_library() {
    for compiler in Compiler::C {
        let project = Project::with_fixtures(&["fields/fixtures/paths.c"]);
        project.write("duacov.toml", FIELDS);
        project.compile(
            compiler,
            &["-fPIC", "-shared", "paths.c", "-o", "libpaths.so"],
        );
        project.compile(compiler, &["./libpaths.so", "-o", "program"]);
        project.run(Engine::Exact, &["./program"]).succeeds();
        project
            .expectations("paths.c")
            .check(&project.report(), Engine::Exact);
    }
}

#[test]
fn no_use_is_credited_to_a_definition_that_something_else_has_overwritten() {
    for compiler in Compiler::C {
        check(compiler, "hidden.c", &["-pthread"], FIELDS);
        check(compiler, "handler.c", &[], FIELDS);
    }
}

#[test]
fn members_bases_references_and_smart_pointers_mean_the_same_to_both_cpp_compilers() {
    for compiler in Compiler::CXX {
        check(compiler, "classes.cpp", &["remote.cpp"], FIELDS);
    }
}

#[test]
fn a_type_is_not_atomic_for_having_such_a_name() {
    check(Compiler::Rustc, "cells.rs", &[], FIELDS);
    for compiler in Compiler::CXX {
        check(compiler, "cells.cpp", &[], FIELDS);
    }
}

#[test]
fn rust_fields_are_followed_through_references_boxes_and_raw_pointers() {
    check(Compiler::Rustc, "methods.rs", &[], FIELDS);
}

#[test]
fn each_way_to_write_a_member_ends_its_definition() {
    for compiler in Compiler::CXX {
        check(
            compiler,
            "indirect.cpp",
            &["-std=c++17", "-pthread"],
            FIELDS,
        );
    }
}

#[test]
fn an_index_leads_to_the_array_that_the_source_names() {
    for compiler in Compiler::C {
        check(compiler, "elements.c", &[], FIELDS);
    }
}

#[test]
fn a_store_through_a_returned_reference_leaves_the_other_fields_alone() {
    for compiler in Compiler::CXX {
        check(compiler, "returned_references.cpp", &[], FIELDS);
    }
}

#[test]
fn a_rust_assignment_defines_its_field_however_it_is_compiled() {
    check(Compiler::Rustc, "reborrows.rs", &[], FIELDS);
}

#[test]
fn a_lookup_does_not_define_a_member_map() {
    for compiler in Compiler::CXX {
        check(compiler, "lookups.cpp", &[], FIELDS);
    }
}

#[test]
fn each_way_to_borrow_a_field_mutably_ends_its_definition() {
    check(Compiler::Rustc, "borrows.rs", &[], FIELDS);
}

#[test]
fn variables_are_followed_across_an_await_with_and_without_the_setting() {
    for settings in ["", FIELDS] {
        check(Compiler::Rustc, "futures.rs", &[], settings);
    }
}

#[test]
fn an_address_is_a_use_in_an_arm_in_an_initialiser_and_as_far_as_its_length() {
    for compiler in Compiler::CXX {
        check(compiler, "choices.cpp", &[], FIELDS);
        check(compiler, "choices.cpp", &["-fno-pie", "-no-pie"], FIELDS);
    }
}

#[test]
fn a_rust_field_is_used_only_as_far_as_a_macro_reads_it() {
    check(Compiler::Rustc, "opaque_macros.rs", &[], FIELDS);
}

#[test]
fn static_linking_and_address_sanitizer_change_no_use() {
    for compiler in Compiler::C {
        for flag in ["-static", "-fsanitize=address"] {
            check(compiler, "library_calls.c", &[flag], FIELDS);
        }
    }
}

#[test]
fn a_shared_load_uses_each_bit_field_and_a_list_s_head_may_point_to_itself() {
    for compiler in Compiler::CXX {
        check(compiler, "neighbours.cpp", &[], FIELDS);
    }
}

#[test]
fn a_global_that_only_a_rust_macro_reads_is_listed() {
    let project = Project::new();
    project.write("duacov.toml", FIELDS);
    project.write(
        "a.rs",
        "static mut LIMIT: i32 = 2;
macro_rules! add { ($a:expr, $b:expr) => { $a + $b }; }
fn grow(n: i32) -> i32 {
    if n > 0 {
        return unsafe { add!(n, LIMIT) };
    }
    0
}
fn main() { unsafe { LIMIT = 3 }; grow(1); }",
    );
    project.compile(Compiler::Rustc, &["a.rs"]);
    project.run(Engine::Exact, &["./a"]).succeeds();
    assert_eq!(project.report().function("grow").untracked, ["LIMIT"]);
}

#[test]
fn each_mention_of_a_field_in_one_expression_has_its_own_use() {
    check(Compiler::Rustc, "operands.rs", &[], FIELDS);
}

#[test]
fn a_condition_that_updates_a_field_has_p_uses_and_a_field_may_have_another_name() {
    for compiler in Compiler::C {
        check(compiler, "updates.c", &[], FIELDS);
    }
}

#[test]
fn the_members_of_a_captured_copy_of_the_object_are_variables() {
    for compiler in Compiler::CXX {
        check(compiler, "copied_this.cpp", &["-std=c++17"], "");
    }
}

#[test]
fn a_guarded_arm_defines_what_its_pattern_borrows() {
    check(Compiler::Rustc, "guarded.rs", &[], "");
}

#[test]
fn a_renamed_static_and_a_field_of_an_unsized_struct_are_listed() {
    let project = Project::new();
    project.write("duacov.toml", FIELDS);
    let source = "mod log { pub static mut LEVEL: i32 = 1; }
use log::LEVEL as VERBOSITY;
struct Packet<T: ?Sized> { kind: i32, body: T }
fn first(p: &Packet<[u8]>) -> u8 {
    if p.kind > unsafe { VERBOSITY } { p.body[0] } else { 0 }
}
fn main() { unsafe { log::LEVEL = 2 }; first(&Packet { kind: 3, body: [1] }); }";
    project.write("a.rs", source);
    project.compile(Compiler::Rustc, &["a.rs", "-o", "a"]);
    project.run(Engine::Exact, &["./a"]).succeeds();
    let mut untracked = project.report().function("first").untracked.clone();
    untracked.sort();
    assert_eq!(untracked, ["LEVEL", "p.body", "p.kind"]);
}

#[test]
fn a_field_is_used_where_its_line_does_not_name_it() {
    for compiler in Compiler::C {
        check(compiler, "unnamed.c", &[], FIELDS);
    }
    check(Compiler::Gxx, "unnamed.c", &[], FIELDS);
    check(Compiler::Rustc, "copies.rs", &[], FIELDS);
}

#[test]
fn a_global_is_followed_across_a_join_in_the_large_code_model() {
    let source = "int total, puts(const char *);
int main(int count, char **words) {
    total = 0;              //~ @zero
    if (count > 5)
        puts(*words);
    return total;           //~ covered: total@zero
}";
    for compiler in Compiler::C {
        let project = Project::new();
        project.write("duacov.toml", FIELDS);
        project.write("a.c", source);
        project.compile(compiler, &["-mcmodel=large", "a.c", "-o", "a"]);
        project.run(Engine::Exact, &["./a"]).succeeds();
        project
            .expectations("a.c")
            .check(&project.report(), Engine::Exact);
    }
}

#[test]
fn a_field_is_used_however_far_below_the_start_of_its_call() {
    let source = "extern \"C\" int printf(const char *, ...);
struct Counts { int drops; };\n\n\n\n\n
void show(Counts *s, int c) {
    if (c > 5) c = 5;
    printf(\"%d %d\",\n\n\n\n\n c,\n s->drops);
}
int main() { Counts s = {1}; show(&s, 1); }";
    for compiler in Compiler::CXX {
        let project = Project::new();
        project.write("duacov.toml", FIELDS);
        project.write("a.cpp", source);
        project.compile(compiler, &["a.cpp", "-o", "a"]);
        project.run(Engine::Exact, &["./a"]).succeeds();
        let report = project.report();
        assert!(
            report
                .function("show")
                .duas
                .iter()
                .any(|it| it.variable == "s->drops")
        );
    }
}

#[test]
fn an_access_through_a_replaced_pointer_is_not_one_of_the_new_object() {
    for compiler in Compiler::CXX {
        check(compiler, "old_pointers.cpp", &["-std=c++17"], FIELDS);
    }
    check(Compiler::Gcc, "old_pointers.c", &[], FIELDS);
    check(Compiler::Rustc, "old_pointers.rs", &[], FIELDS);
}

#[test]
fn a_call_defines_only_the_variable_that_its_pointer_leads_to() {
    check(Compiler::Clang, "chosen.c", &[], "");
    check(Compiler::Rustc, "chosen.rs", &[], FIELDS);
}
