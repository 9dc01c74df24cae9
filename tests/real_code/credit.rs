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
                 while (n--) {{ p++; {step} }}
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
