//! Definitions and uses stand where the source has them, whatever code the compiler makes of it.

use serde_json::{Value, json};

use super::{check, duas};
use crate::support::{Compiler, Engine, Project, Status};

const FILL: &str = "-ftrivial-auto-var-init=pattern";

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
        check(compiler, "bindings.cpp", &["-std=c++17", FILL]);
    }
}

#[test]
fn bindings_that_the_debug_info_confuses_are_not_lost_in_silence() {
    let project = Project::new();
    project.write(
        "a.cpp",
        "struct Pair { int low, high; };
        int main(int count, char **) {
            auto [a, b] = Pair{count, 0}; auto [c, d] = Pair{0, count};
            return count ? b : d;
        }",
    );
    project.compile(Compiler::Clangxx, &["-std=c++17", "a.cpp"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let report = project.report();
    let main = report.function("main");
    let has_dua = main.duas.iter().any(|dua| dua.variable == "d");
    assert!(has_dua || main.untracked.contains(&"d".to_owned()));
}

#[test]
fn each_mention_in_one_expression_is_paired_with_its_own_read() {
    check(Compiler::Rustc, "operands.rs", &[]);
    for compiler in Compiler::CXX {
        check(compiler, "operands.cpp", &[]);
    }
}

#[test]
fn a_return_and_a_handlers_parameter_count_on_their_own_lines() {
    for compiler in Compiler::CXX {
        check(compiler, "moved_code.cpp", &[]);
    }
}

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
        let project = check(compiler, "overloads.cpp", &[]);
        let analysis: Value = project
            .duacov(&[
                "analyze",
                "program",
                "--function",
                "single",
                "--format",
                "json",
            ])
            .succeeds()
            .json();
        assert_eq!(analysis["functions"][0]["qualified_name"], "single");
        let report = project.report();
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

#[test]
fn a_structured_binding_in_a_macro_is_measured_or_listed() {
    let source = "struct Box { long width, height, depth; };
        Box cube() { return {2, 2, 2}; }
        #define UNPACK auto [width, height, depth] = cube()
        int main(int count, char **) {
            UNPACK;
            if (count == 1)
                return depth - 2;
        }";
    for compiler in Compiler::CXX {
        let project = Project::new();
        project.write("a.cpp", source);
        project.compile(compiler, &["-std=c++17", "a.cpp"]);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report: Value = project
            .duacov(&["report", "--format", "json", "main"])
            .succeeds()
            .json();
        let is_listed = report["functions"][0]["untracked"] == json!(["auto [...]"]);
        let is_covered = duas(&project, "main")
            .iter()
            .any(|dua| dua["variable"] == "depth" && dua["status"] == "covered");
        // Older releases of clang do not describe the names.
        assert!(is_covered != is_listed, "{compiler:?}: {report}");
        assert!(is_covered || compiler == Compiler::Clangxx, "{report}");
    }
}

#[test]
fn two_rust_functions_of_one_line_and_one_name_each_have_their_own_body() {
    let body = "{ fn $name(value: u32) -> u32 { if value > 1 { return value; } 0 } }";
    let project = Project::new();
    project.write(
        "a.rs",
        format!(
            "struct Left; struct Right;
            macro_rules! both {{ ($name:ident) => {{ impl Left {body} impl Right {body} }} }}
            both!(clip);
            fn main() {{ if Left::clip(2) != 2 {{ Right::clip(2); }} }}"
        ),
    );
    project.compile(Compiler::Rustc, &["a.rs"]);
    project.run(Engine::Exact, &["./a"]).succeeds();
    let report = project.report();
    assert_eq!(
        ["a::Left::clip", "a::Right::clip"]
            .map(|name| report.function(name).count(Status::Covered)),
        [2, 0]
    );
}

#[test]
fn a_callee_that_never_returns_takes_no_path_away_from_its_caller() {
    for compiler in Compiler::CXX {
        check(compiler, "giving_up.cpp", &[]);
    }
}
