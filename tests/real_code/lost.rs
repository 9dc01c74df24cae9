//! The user's code is measured wherever it ends up, or else listed with the cause.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::{capped, check, library};
use crate::support::{Compiler, Engine, Project, Status};

#[test]
fn arms_builders_macro_arguments_and_accented_lines_have_their_duas() {
    check(Compiler::Rustc, "arms.rs", &[]);
}

#[test]
fn openmp_region_is_measured() {
    for compiler in Compiler::C {
        check(compiler, "parallel.c", &["-fopenmp"]);
    }
}

#[test]
fn action_behind_a_line_directive_is_measured_in_its_grammar() {
    for (compiler, generated) in [
        (Compiler::Gcc, "../parser.c"),
        (Compiler::Clang, "../parser.c"),
        (Compiler::Gcc, "parser.c"),
    ] {
        let project = Project::with_fixtures(&["real_code/fixtures/rules.y"]);
        let (rules, grammar) = (project.read("rules.y"), project.path("rules.y"));
        let action = &rules[rules.find('{').unwrap()..];
        let before = "int input = 5, output;\nint main(int argc, char **argv) {\nif (argc)";
        let (grammar, own) = (grammar.display(), project.path(generated));
        project.write(
            generated,
            format!("{before}\n#line 2 \"{grammar}\"\n{action}#line 12 {own:?}\nreturn output != 5;\n}}\n"),
        );
        project.compile(compiler, &[own.to_str().unwrap()]);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report = project.report();
        project
            .expectations("rules.y")
            .check(&report, Engine::Exact);
        assert!(
            report
                .duas_in("parser.c")
                .all(|dua| dua.variable != "value")
        );
    }
}

fn with_macro(profile: &str) -> Project {
    let manifest = format!("[dependencies]\nwrap.path = 'wrap'\n[workspace]\n{profile}");
    let project = library(include_str!("fixtures/wrapped.rs"), &manifest);
    project.write(
        "wrap/Cargo.toml",
        "[package]\nname = 'wrap'\nedition = '2024'\n[lib]\nproc-macro = true\n",
    );
    project.write("wrap/src/lib.rs", include_str!("fixtures/wrap.rs"));
    project
        .run(Engine::Exact, &["cargo", "test", "--offline"])
        .succeeds();
    project
}

#[test]
fn body_under_an_attribute_is_measured_and_the_macro_is_listed() {
    let project = with_macro("");
    let report = project.report();
    project
        .expectations("src/lib.rs")
        .check(&report, Engine::Exact);
    assert_eq!(report.function("step").qualified_name, "sample::step");
    assert!(report.skip_reason("wrapped").contains("build-override"));
}

#[test]
fn macro_is_measured_inside_rustc_once_its_remedy_is_followed() {
    let report = with_macro("[profile.dev.build-override]\ndebug = true").report();
    assert!(
        report.function("wrapped").count(Status::Covered) > 0 && report.skipped.is_empty(),
        "{report:?}"
    );
}

#[test]
fn rust_from_a_file_with_any_name_is_measured() {
    let project = Project::with_fixtures(&["real_code/fixtures/arms.rs"]);
    project.shell("mv arms.rs arms.inc; echo 'include!(\"arms.inc\");' > a.rs");
    project.compile(Compiler::Rustc, &["a.rs"]);
    project.run(Engine::Exact, &["./a"]).succeeds();
    project
        .expectations("arms.inc")
        .check(&project.report(), Engine::Exact);
}

#[test]
fn file_whose_name_is_not_utf_8_is_measured() {
    let project = Project::new();
    let source = capped("cap") + "int main(void) { cap(1); }";
    std::fs::write(project.path("").join(OsStr::from_bytes(b"\xff.c")), source).unwrap();
    project.shell("gcc -g *.c");
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    assert_eq!(project.report().function("cap").file, "\\xff.c");
    assert!(
        project
            .duacov(&["next"])
            .succeeds()
            .stdout
            .contains("return result;")
    );
}

#[test]
fn object_without_debug_info_among_others_is_listed() {
    for compiler in ["gcc", "clang++ -x c++"] {
        let project = Project::new();
        project.write("lib/bare.c", format!("int cap(int);\n{}", capped("cap")));
        project.write("a.c", "int cap(int);\nint main(void) { return cap(0); }");
        project.shell(&format!(
            "{compiler} -c lib/bare.c; {compiler} -g -c a.c; gcc a.o bare.o"
        ));
        project
            .run(Engine::Exact, &["./a.out"])
            .succeeds()
            .mentions("no debug info");
        assert_eq!(
            project.report().skip_reason("cap"),
            "no debug info: build with -O0 -g"
        );
    }
}

#[test]
fn inlined_function_that_constants_cut_short_is_listed() {
    let project = Project::new();
    let fee = "#[inline(always)]\nfn fee(fast: bool, size: usize) -> usize {\nif fast { return size * 3 }\nsize\n}\n";
    for (call, is_listed) in [("fee(false, size)", true), ("fee(size > 9, size)", false)] {
        project.write(
            "a.rs",
            format!("{fee}fn main() {{ let size = std::env::args().count(); {call}; }}"),
        );
        project.compile(Compiler::Rustc, &["a.rs"]);
        project.run(Engine::Exact, &["./a"]).succeeds();
        assert_eq!(
            project
                .report()
                .skipped
                .iter()
                .any(|skipped| skipped.name == "fee"),
            is_listed,
            "{call}"
        );
    }
}

#[test]
fn crate_without_a_build_of_its_own_asks_for_one() {
    for root in ["src/lib.rs", "src/main.rs"] {
        let project = library("", "");
        project.shell("rm src/lib.rs");
        project.write(
            root,
            "pub fn half(n: u8) -> u8 { n / 2 }\npub fn main() { half(2); }\n#[test] fn it() { half(1); }",
        );
        project
            .run(Engine::Exact, &["cargo", "test", "--offline", "--tests"])
            .succeeds()
            .mentions("`cargo build`");
        project.cargo(&["build"]);
        let output = project
            .run(Engine::Exact, &["cargo", "test", "--offline", "--tests"])
            .succeeds();
        assert!(!output.stderr.contains("`cargo build`"), "{output}");
        assert_eq!(project.report().function("main").file, root);
    }
}

#[test]
fn valgrind_is_named() {
    let project = Project::new();
    project.write("a.c", capped("cap") + "int main(void) { cap(1); }");
    project.compile(Compiler::Gcc, &["a.c"]);
    project
        .run(Engine::Exact, &["valgrind", "-q", "--vgdb=no", "./a.out"])
        .exits_with(125)
        .mentions("under valgrind");
}
