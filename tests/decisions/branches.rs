//! The branches of each kind of decision, with their names.

use super::measure;
use crate::support::{Compiler, Engine, Project, Status};

/// Each branch of the function `name`, as its condition and its outcome. One that was taken ends in `!`.
fn branches(project: &Project, name: &str) -> Vec<String> {
    let report = project.report();
    let mut all = Vec::from_iter(report.function(name).branches.iter().map(|it| {
        let mark = if it.taken { "!" } else { "" };
        format!("{}: {}{mark}", it.condition, it.outcome)
    }));
    all.sort();
    all
}

#[test]
fn a_condition_on_an_old_value_has_p_uses() {
    let source = "int count(int n) {
    int steps = 0;
    while (n--)
        steps++;
    return steps;
}
int main(void) { return count(0); }";
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(branches(&project, "count"), ["n--: false!", "n--: true"]);
        let report = project.report();
        let duas = report.function("count").duas.iter();
        let mut p_uses = Vec::from_iter(
            duas.filter_map(|it| Some((it.def.line, it.usage.outcome.as_deref()?, it.status))),
        );
        p_uses.sort();
        let expected = [
            (1, "false", Status::Covered),
            (1, "true", Status::Missed),
            (3, "false", Status::Missed),
            (3, "true", Status::Missed),
        ];
        assert_eq!(p_uses, expected);
    }
}

#[test]
fn what_nobody_wrote_is_no_branch() {
    let source = r#"#include <stdlib.h>
void fail(const char *text) { abort(); }
#define ASSERT(test) if (!(test)) fail(#test)
double ratio(unsigned long part, double whole) {
    ASSERT(whole > 0);
    return (unsigned long)whole + part / whole;
}
int main(void) { ratio(1, 2); }"#;
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(branches(&project, "ratio"), [""; 0]);
        assert_eq!(project.report().totals.missed, 0);
    }
}

#[test]
fn a_comparison_in_a_macro_is_named_by_what_holds() {
    let source = "#define LIMIT(n) do { if (n > 4096) n = 4096; } while (0)
int cap(int count) {
    LIMIT(count);
    return count;
}
int main(void) { return cap(0); }";
    for compiler in Compiler::C {
        let report = measure(compiler, Engine::Exact, source).report();
        let all = report.function("cap").branches.iter();
        let mut outcomes = Vec::from_iter(all.map(|it| (it.outcome.as_str(), it.taken)));
        outcomes.sort();
        assert_eq!(outcomes, [("count <= 4096", true), ("count > 4096", false)]);
    }
}

#[test]
fn a_match_has_a_branch_for_each_arm() {
    let source = "fn size(found: Option<u32>) -> u32 {
    match found {
        Some(0) => 1,
        Some(n) if n > 9 => 9,
        _ => 0,
    }
}
fn main() { size(Some(3)); }";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    let expected = [
        "found: Some(0)",
        "found: Some(n)!",
        "found: _",
        "n > 9: false!",
        "n > 9: true",
    ];
    assert_eq!(branches(&project, "size"), expected);
}

#[test]
fn the_nodes_engine_credits_only_an_edge_that_it_can_be_sure_of() {
    let source = "int floor_at_zero(int n) {
    if (n < 0)
        n = 0;
    return n;
}
int main(void) { return floor_at_zero(-1); }";
    let project = measure(Compiler::Gcc, Engine::Nodes, source);
    let expected = ["n < 0: false", "n < 0: true!"];
    assert_eq!(branches(&project, "floor_at_zero"), expected);
}
