//! Builds that cannot be measured, and the remedy that the user is told.

use super::case::Case;
use crate::support::{Compiler, Engine, Project};

fn check_is_rejected(compiler: Compiler, flag: &str, remedy: &str) {
    let case = Case::plain(compiler, &[flag]);
    for engine in Engine::BOTH {
        assert_eq!(
            case.traced(engine).exits_with(125).mentions(remedy).stdout,
            case.alone().stdout
        );
    }
}

#[test]
fn program_without_debug_info_needs_g() {
    check_is_rejected(Compiler::Gcc, "-g0", "-g");
    check_is_rejected(Compiler::Clang, "-s", "-g");
}

#[test]
fn program_with_only_line_tables_needs_g() {
    check_is_rejected(Compiler::Gcc, "-g1", "-g");
    check_is_rejected(Compiler::Clang, "-gline-tables-only", "-g");
}

#[test]
fn optimised_program_needs_o0() {
    for compiler in Compiler::C {
        check_is_rejected(compiler, "-O1", "-O0");
        check_is_rejected(compiler, "-O2", "-O0");
    }
}

#[test]
fn optimised_unit_is_skipped_and_the_rest_is_measured() {
    for compiler in Compiler::C {
        let case = Case::unbuilt(compiler, &[]);
        case.project
            .compile(compiler, &["-O2", "-DCASE=plain", "-c", "main.c"]);
        case.build("plain", &["main.o", "work.c"]);
        case.check();
        assert!(case.project.report().skip_reason("main").contains("-O0"));
    }
}

#[test]
fn missing_split_dwarf_is_named() {
    let case = Case::plain(Compiler::Gcc, &["-gsplit-dwarf"]);
    case.project.shell("rm *.dwo");
    case.traced(Engine::Exact).exits_with(125).mentions(".dwo");
}

#[test]
fn cargo_profile_key_is_named() {
    for (setting, key) in [
        ("opt-level = 2", "opt-level"),
        ("debug = false", "debug ="),
        ("debug = 1", "debug ="),
    ] {
        let project = Project::new();
        let package = "[package]\nname = \"subject\"\nedition = \"2024\"\n[workspace]";
        project.write(
            "Cargo.toml",
            format!("{package}\n[profile.dev]\n{setting}\n"),
        );
        project.write("src/main.rs", include_str!("fixtures/backtrace.rs"));
        project.cargo(&["build"]);
        project
            .run(Engine::Exact, &["cargo", "run", "--offline", "--quiet"])
            .exits_with(125)
            .mentions(key);
    }
}

#[test]
fn function_that_the_optimiser_has_inlined_everywhere_is_listed_once() {
    for compiler in Compiler::C {
        let project = Project::new();
        let fast = "static int half(int n) { return n > 9 ? n / 2 : n; }
                    int fast(int n) { return half(n) + half(n + 3); }";
        project.write("fast.c", fast);
        project.write(
            "main.c",
            "int fast(int); int main(int n, char **words) { return !fast(n); }",
        );
        project.compile(compiler, &["-O2", "-c", "fast.c"]);
        project.compile(compiler, &["fast.o", "main.c", "-o", "program"]);
        project.run(Engine::Exact, &["./program"]).succeeds();
        let skipped = project.report().skipped;
        let names: Vec<&str> = skipped.iter().map(|it| it.name.as_str()).collect();
        assert_eq!(names, ["half", "fast"]);
    }
}
