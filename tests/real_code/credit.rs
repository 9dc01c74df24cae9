//! No DUA is credited that did not run, and a call that only reads defines nothing.

use super::{capped, check};
use crate::support::{Compiler, Engine, Project, Status};

#[test]
fn write_through_a_pointer_ends_the_definition_before_it() {
    for compiler in Compiler::C {
        check(compiler, "pointers.c", &["-pthread"]);
    }
}

#[test]
fn a_store_defines_only_what_it_is_sure_to_write() {
    for compiler in Compiler::C {
        check(compiler, "doubtful_stores.c", &[]);
    }
    check(
        Compiler::Clang,
        "doubtful_stores.c",
        &["-fsanitize=address"],
    );
}

#[test]
fn a_write_during_unwinding_ends_the_definition_before_it() {
    for compiler in Compiler::CXX {
        check(compiler, "unwinding.cpp", &[]);
    }
}

#[test]
fn a_large_variable_is_checked_after_a_loop_that_may_only_wait() {
    for compiler in Compiler::C {
        check(compiler, "waiting.c", &["-pthread"]);
    }
}

#[test]
fn a_hidden_write_to_any_byte_of_a_record_with_narrow_members_is_seen() {
    let project = Project::new();
    project.write(
        "a.c",
        "#include <stdlib.h>
         struct mixed { char tag; struct { short low; char high; } inner; long count; int last; };
         static char *kept;
         static void keep(const struct mixed *record) { kept = (char *)(long)record; }
         static void flip(int byte) { kept[byte] ^= 1; }
         static int send(struct mixed record) { return record.count == -1; }
         static int pass_on(struct mixed first, int byte) {
             struct mixed record;
             keep(&record);
             record = first;
             if (byte >= 0) flip(byte);
             return send(record);
         }
         int main(int count, char **words) {
             struct mixed first = {0};
             for (int byte = atoi(words[1]); byte <= atoi(words[2]); byte++)
                 pass_on(first, byte);
         }",
    );
    for compiler in Compiler::C {
        project.compile(compiler, &["a.c", "-o", "a"]);
        for (bytes, expected) in [
            (["0", "23"], Status::Missed),
            (["-1", "-1"], Status::Covered),
        ] {
            project.forget();
            let command = ["./a", bytes[0], bytes[1]];
            project.run(Engine::Exact, &command).succeeds();
            let report = project.report();
            let duas = report.function("pass_on").duas.iter();
            let of_record = duas.filter(|dua| dua.variable == "record" && dua.def.line == 10);
            let statuses: Vec<_> = of_record.map(|dua| dua.status).collect();
            assert_eq!(statuses, [expected], "{compiler:?} {bytes:?}");
        }
    }
}

#[test]
fn a_bit_field_of_a_local_has_its_own_bytes_and_no_others() {
    for compiler in Compiler::C {
        for version in ["-gdwarf-4", "-gdwarf-5"] {
            check(compiler, "local_bit_fields.c", &[version]);
        }
    }
}

#[test]
fn each_member_of_a_local_class_has_its_own_bytes() {
    for compiler in Compiler::CXX {
        check(compiler, "local_members.cpp", &["-std=c++20"]);
    }
}

#[test]
fn an_address_is_told_from_that_of_the_first_member_and_of_a_base() {
    for compiler in Compiler::CXX {
        let project = check(compiler, "first_members.cpp", &["-std=c++20"]);
        let report = project.report();
        assert_eq!(report.function("selected_by_a_macro").untracked, ["x.age"]);
        assert_eq!(report.function("member_or_whole").untracked, ["x.age"]);
        assert!(report.function("named_like_its_type").untracked.is_empty());

        let run = project.duacov(&["run", "--fields", "--", "./program"]);
        run.succeeds();
        let report = project.report();
        let function = report.function("global_selected_by_a_macro");
        assert_eq!(function.untracked, ["current.age"]);
        let of_age = function
            .duas
            .iter()
            .filter(|it| it.variable == "current.age");
        assert_eq!(of_age.count(), 1);
    }
}

#[test]
fn a_copy_uses_only_the_members_within_its_length() {
    for compiler in Compiler::C {
        let project = check(compiler, "lengths.c", &[]);
        let run = project.duacov(&["run", "--fields", "--", "./program"]);
        run.succeeds();
        let report = project.report();
        let mut in_arm = report.function("global_in_the_last_arm").duas.iter();
        assert!(in_arm.any(|it| it.variable == "origin.x" && it.status == Status::Covered));
        let source = project.read("lengths.c");
        let used_at = |code: &str| -> Vec<&str> {
            let line = source.lines().position(|it| it.contains(code)).unwrap() + 1;
            let duas = report.function("part_of_a_global").duas.iter();
            let on_line = duas.filter(|it| it.usage.line as usize == line);
            let mut names: Vec<_> = on_line.map(|it| it.variable.as_str()).collect();
            names.retain(|name| name.starts_with("origin"));
            names.sort();
            names
        };
        assert_eq!(used_at("memmove(out"), ["origin.x", "origin.y"]);
        assert_eq!(
            used_at("take(&origin);"),
            ["origin.x", "origin.y", "origin.z"]
        );
    }
}

#[test]
fn a_rust_macro_uses_only_the_field_that_it_selects_and_a_folded_use_is_listed() {
    let report = check(Compiler::Rustc, "macro_fields.rs", &[]).report();
    assert_eq!(report.function("folded_into_a_macro").untracked, ["n"]);
    assert_eq!(
        report.function("struct_borrowed_by_a_macro").untracked,
        ["line"]
    );
    let skipped = report.skipped.iter();
    let made = skipped.filter(|it| it.reason.starts_with("a macro makes it"));
    assert_eq!(made.count(), 2, "{:?}", report.skipped);
    assert_eq!(report.function("passed_on_by_a_macro").untracked, ["next"]);
    assert!(
        report
            .function("field_selected_by_a_macro")
            .untracked
            .is_empty()
    );
}

#[test]
fn the_address_of_an_element_belongs_to_its_own_array() {
    for compiler in Compiler::C {
        let report = check(compiler, "element_addresses.c", &[]).report();
        assert_eq!(
            report.function("end_in_one_arm").untracked,
            ["t.keys", "t.values"]
        );
        assert!(report.function("past_a_number").untracked.is_empty());
    }
    check(Compiler::Gcc, "hidden_constant.c", &[]);
}

#[test]
fn a_kept_address_does_not_repeat_the_borrow_that_made_it() {
    let report = check(Compiler::Rustc, "kept_addresses.rs", &[]).report();
    assert_eq!(
        report.function("printed_beside_its_target").untracked,
        ["lent"]
    );
}

#[test]
fn a_returned_variable_is_used_only_if_the_function_did_not_leave_early() {
    let report = check(Compiler::Rustc, "results.rs", &[]).report();
    assert_eq!(report.function("folded_into_a_macro").untracked, ["folded"]);
    assert_eq!(report.function("only_moved_by_a_macro").untracked, ["code"]);
    let renamed = report.function("returned_under_another_name");
    assert!(renamed.untracked.contains(&"value".to_owned()));
}

#[test]
fn a_return_that_shares_its_code_with_an_earlier_one_is_not_credited() {
    let report = check(Compiler::Gxx, "merged_returns.cpp", &[]).report();
    assert_eq!(report.function("label").untracked, ["text"]);
}

#[test]
fn a_result_whose_last_return_has_no_code_is_listed() {
    let project = Project::new();
    project.write(
        "wide.c",
        "struct wide { long values[4]; };
        struct wide filled(int is_early) {
            struct wide result = {0};
            if (is_early) return result;
            result.values[1] = 2;
            return result;
        }
        int main(void) { filled(0); }",
    );
    project.compile(Compiler::Clang, &["wide.c"]);
    project.run(Engine::Exact, &["./a.out"]);
    assert_eq!(project.report().function("filled").untracked, ["result"]);
}

#[test]
fn a_rust_name_means_the_variable_that_was_compiled() {
    let project = check(Compiler::Rustc, "names.rs", &[]);
    let report = project.report();
    assert_eq!(report.function("shadowed_by_a_macro").untracked, ["level"]);
}

#[test]
fn a_field_that_had_no_address_on_entry_is_listed_as_changed() {
    let project = Project::new();
    project.write(
        "a.c",
        "struct item { int size; } only;
         struct box { struct item *item; };
         static void load(struct box *box) { box->item = &only; }
         int size(struct box *box, void (*hook)(void)) {
             if (!box->item)
                 hook();
             return box->item->size;
         }
         static struct box box;
         static void hook(void) { load(&box); }
         int main(void) { return size(&box, hook); }",
    );
    project.compile(Compiler::Gcc, &["a.c", "-o", "a"]);
    project.duacov(&["run", "--fields", "--", "./a"]).succeeds();
    let report = project.report();
    let changed = report.function("size").unexplained.iter();
    let changed: Vec<&str> = changed.map(|it| it.variable.as_str()).collect();
    assert_eq!(changed, ["box->item", "box->item->size"]);
}

#[test]
fn a_store_that_misses_the_variable_it_was_taken_for_lists_that_variable() {
    let project = Project::new();
    project.write(
        "a.c",
        "#include <stdlib.h>
         static int store(long index) {
             struct { int first[2], second[2]; } pair = {0};
             if (index >= 0)
                 pair.first[index] = 0;
             return pair.first[0];
         }
         int main(int count, char **words) { return store(atol(words[1])); }",
    );
    project.compile(Compiler::Gcc, &["a.c", "-o", "a"]);
    for (index, expected) in [("1", &[][..]), ("2", &["pair.first"][..])] {
        project.forget();
        project.run(Engine::Exact, &["./a", index]).succeeds();
        let report = project.report();
        let listed = report.function("store").unexplained.iter();
        let listed: Vec<&str> = listed.map(|it| it.variable.as_str()).collect();
        assert_eq!(listed, expected, "with the index {index}");
    }
}

#[test]
fn a_complex_number_is_listed_where_the_compiler_may_not_read_its_slot() {
    let project = Project::new();
    project.write(
        "a.c",
        "int main(int count, char **words) {
             double _Complex number = count;
             if (count > 5) return 1;
             return number == 3;
         }",
    );
    for (compiler, expected) in [(Compiler::Gcc, &["number"][..]), (Compiler::Clang, &[])] {
        project.compile(compiler, &["a.c", "-o", "a"]);
        project.forget();
        project.run(Engine::Exact, &["./a"]).succeeds();
        assert_eq!(project.report().function("main").untracked, expected);
    }
}

#[test]
fn references_and_lambdas_write_and_accessors_only_read() {
    for compiler in Compiler::CXX {
        check(compiler, "references.cpp", &[]);
    }
}

#[test]
fn raw_pointers_write_and_macros_stand_where_they_are_invoked() {
    check(Compiler::Rustc, "pointers.rs", &[]);
}

#[test]
fn another_project_s_file_of_the_same_name_gets_no_credit() {
    for compiler in ["gcc", "clang"] {
        for remapped in [".", "/build"] {
            let project = Project::new();
            project.write("src/a.c", capped("cap") + "int main(void) { cap(1); }");
            project.write(
                "../other/src/a.c",
                capped("cap") + "int main(void) { cap(10); }",
            );
            let build =
                format!("{compiler} -g -ffile-prefix-map=$PWD={remapped} src/a.c -o program");
            project.shell(&format!("{build}; cd ../other; {build}"));
            project
                .run(Engine::Exact, &["sh", "-c", "./program; ../other/program"])
                .succeeds();
            let report = project.report();
            let result = report
                .function("cap")
                .duas
                .iter()
                .filter(|dua| dua.variable == "result");
            assert_eq!(
                result.map(|dua| dua.status).collect::<Vec<_>>(),
                [Status::Covered, Status::Missed]
            );
        }
    }
}

#[test]
fn an_array_is_checked_only_if_its_address_escapes() {
    for (step, is_checked) in [
        ("*p = 1;", false),
        ("*p = 1; kept = p;", true),
        ("keep(p);", true),
    ] {
        let project = Project::new();
        let source = format!(
            "char *kept; void keep(char *p) {{ kept = p; }}
             int fill(int n) {{
                 char a[8];
                 register char *p = a;
                 p += n; {step}
                 a[0] = 2;
                 if (kept) *kept = 3;
                 return a[0];
             }}
             int main(void) {{ return fill(2) != 2; }}"
        );
        project.write("a.c", source);
        project.compile(Compiler::Gcc, &["a.c", "-o", "a"]);
        let stage = project.duacov(&["analyze", "a", "--function", "fill", "--stage", "checks"]);
        assert_eq!(
            stage.succeeds().stdout.contains("verify a"),
            is_checked,
            "{step}"
        );
    }
}

#[test]
fn a_shared_result_slot_and_a_saved_register_credit_only_what_ran() {
    for compiler in Compiler::C {
        let report = check(compiler, "kept_in_registers.c", &[]).report();
        let make = report.function("make");
        let own = Vec::from_iter(
            make.duas
                .iter()
                .filter(|it| it.variable.starts_with("corner")),
        );
        assert!(
            own.iter().all(|dua| dua.status == Status::Missed),
            "{own:?}"
        );
        assert!(!own.is_empty() || make.untracked == ["corner"], "{make:?}");
    }
}

#[test]
fn an_object_whose_class_is_only_declared_is_followed_whole() {
    for compiler in Compiler::CXX {
        check(compiler, "streams.cpp", &[]);
    }
}

#[test]
fn a_rust_use_within_parentheses_waits_for_what_runs_before_it() {
    let project = check(Compiler::Rustc, "parentheses.rs", &[]);
    assert_eq!(project.report().function("first").untracked, ["y"]);
}

#[test]
fn a_parameter_is_no_argument_of_a_call_that_takes_none() {
    for compiler in Compiler::CXX {
        check(compiler, "passed_on.cpp", &[]);
    }
}

#[test]
fn a_macro_that_fills_an_array_defines_it() {
    let project = check(Compiler::Rustc, "filled_by_macro.rs", &[]);
    assert_eq!(project.report().function("flags").untracked, ["is_ready"]);
}

#[test]
fn a_parameter_that_gcc_moves_for_the_address_sanitizer_is_listed() {
    let project = Project::new();
    let source = "int get(const int *p) { return *p; }
int show(int is_on, int n) { return is_on ? get(&n) : 0; }
int main(void) { return show(1, 0); }";
    project.write("a.c", source);
    project.compile(Compiler::Gcc, &["-fsanitize=address", "a.c"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    assert_eq!(project.report().function("show").untracked, ["n"]);
}
