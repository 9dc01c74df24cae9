//! Which functions are analysed, which are skipped, and for what reason.

use super::fixture::{CProject, measured, skipped};
use crate::base::Line;
use crate::pipeline::examine;

const F: (&str, &str) = ("f.c", "int f(int x) { return x ? x : 1; }");
const G: (&str, &str) = ("g.c", "int g(int x);\nint g(int x) { return x ? x : 2; }");

#[test]
fn a_file_out_of_scope_is_left_out_and_its_functions_are_not_listed() {
    let project = CProject::new(&[F, G]);
    let all = project.link("-g f.c g.c").analyze();
    assert_eq!(measured(&all), [["f"], ["g"]]);
    assert!(all.left_out.is_empty());

    let narrowed = project.analyze_only(&|file| file == "f.c");
    assert_eq!(measured(&narrowed), [["f"]]);
    assert_eq!(skipped(&narrowed), []);
    assert_eq!(narrowed.left_out, ["g.c"]);
}

#[test]
fn an_inlined_function_is_analysed_once_in_each_routine_that_holds_it() {
    let source = "__attribute__((always_inline)) static inline int half(int x) {
            return x > 1 ? x / 2 : x;
        }
        int f(int x) { return half(x); }
        int g(int x) { return half(x) + 1; }";
    let packed = CProject::new(&[("f.c", source)]).link("-g f.c").analyze();
    assert_eq!(measured(&packed), [["f", "half"], ["g", "half"]]);
}

#[test]
fn only_the_optimised_unit_of_a_binary_is_skipped() {
    let project = CProject::new(&[F, G]);
    let packed = project
        .run("gcc -c -g -O2 g.c")
        .link("-g f.c g.o")
        .analyze();
    assert_eq!(measured(&packed), [["f"]]);
    assert_eq!(skipped(&packed), [("g", 2, "optimised: build with -O0")]);
    assert!(packed.skipped[0].is_due_to_build());
}

#[test]
fn a_function_without_debug_info_is_listed_at_its_definition_and_not_its_prototype() {
    let project = CProject::new(&[F, G]);
    let packed = project.run("gcc -c g.c").link("-g f.c g.o").analyze();
    assert_eq!(measured(&packed), [["f"]]);
    assert_eq!(
        skipped(&packed),
        [("g", 2, "no debug info: build with -O0 -g")]
    );
}

#[test]
fn a_function_that_the_linker_discards_is_skipped_without_blaming_the_build() {
    let source = "int f(int x) { return x; }
        static int unused(int x) { return x + 1; }";
    let project = CProject::new(&[("f.c", source)]);
    let kept = project.link("-g -ffunction-sections f.c").analyze();
    assert_eq!(measured(&kept), [["f"], ["unused"]]);

    let collected = project
        .link("-g -ffunction-sections -Wl,--gc-sections f.c")
        .analyze();
    assert_eq!(measured(&collected), [["f"]]);
    let reason = "not linked: the linker discarded it, because nothing calls it";
    assert_eq!(skipped(&collected), [("unused", 2, reason)]);
    assert!(!collected.skipped[0].is_due_to_build());
}

#[test]
fn a_function_is_not_listed_as_skipped_if_another_copy_is_analysed() {
    let project = CProject::new(&[
        F,
        (
            "h.h",
            "__attribute__((used)) static int h(int x) { return x; }",
        ),
        ("fast.c", "#include \"h.h\""),
        ("plain.c", "#include \"h.h\""),
    ]);
    project.run("gcc -c -g -O2 fast.c");
    let alone = project.link("-g f.c fast.o").analyze();
    assert_eq!(skipped(&alone), [("h", 1, "optimised: build with -O0")]);

    let both = project.link("-g plain.c fast.o").analyze();
    assert_eq!(measured(&both), [["h"]]);
    assert_eq!(skipped(&both), []);
}

#[test]
fn the_prover_is_given_only_the_routines_with_a_wanted_line() {
    let project = CProject::new(&[F, G]);
    project.link("-g f.c g.c");
    let count = |wanted: &(dyn Fn(&str, Line) -> bool + Sync)| {
        project.with_input(&|_| true, |input, project| {
            examine(input, project.into(), wanted, &|_| Some(()))
                .unwrap()
                .len()
        })
    };
    assert_eq!(count(&|_, _| true), 2);
    assert_eq!(count(&|file, line| (file, line) == ("g.c", 2)), 1);
    // The prototype has no code.
    assert_eq!(count(&|file, line| (file, line) == ("g.c", 1)), 0);
}
