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
        "found: _!",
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

#[test]
fn a_case_without_code_takes_no_other_case() {
    let source = "int total;
void falls(int kind) {
    switch (kind) {
    case 0: total++; break;
    case 1: __attribute__((fallthrough));
    case 2: total--; break;
    }
}
int breaks(int kind) {
    switch (kind) {
    case 0: break;
    case 1: break;
    case 2: return 4;
    }
    return 0;
}
int main(void) { falls(1); return breaks(-1); }";
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        let expected = ["kind: case 0", "kind: case 1, case 2!", "kind: no case"];
        assert_eq!(branches(&project, "falls"), expected);
        let mut taken = branches(&project, "breaks");
        taken.retain(|branch| branch.ends_with('!'));
        assert!(
            matches!(&taken[..], [only] if only.ends_with("no case!")),
            "{taken:?}"
        );
    }
}

#[test]
fn what_cpp_does_by_itself_is_no_branch_and_swaps_none() {
    let source = "#include <memory>
struct Guard { ~Guard() {} };
struct Table {
    Guard guards[2];
    ~Table() {
        Guard more[3];
        delete new (std::nothrow) int(1);
    }
};
int sign(const std::unique_ptr<int> &pointer) { return !pointer ? -1 : *pointer; }
int first(int n) {
    static const int kept = n;
    while (true) {
        Guard guard;
        if (n++ > 0)
            break;
        if (n == 5)
            continue;
    }
    return kept;
}
int main() { sign(nullptr); first(1); Table table; }";
    for compiler in Compiler::CXX {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(
            branches(&project, "sign"),
            ["!pointer: false", "!pointer: true!"]
        );
        let expected = [
            "n == 5: false",
            "n == 5: true",
            "n++ > 0: false",
            "n++ > 0: true!",
        ];
        assert_eq!(branches(&project, "first"), expected);
        assert_eq!(branches(&project, "~Table"), [""; 0]);
    }
}

#[test]
fn a_comparison_says_which_sign_it_has() {
    let source = "#define IS_HIGH(byte) (byte >= 128 ? 10 : 20)
int high(unsigned char byte) { return IS_HIGH(byte); }
int main(void) { high(200); }";
    let project = measure(Compiler::Gcc, Engine::Exact, source);
    let expected = [
        "IS_HIGH(byte): (signed)byte < 0!",
        "IS_HIGH(byte): (signed)byte >= 0",
    ];
    assert_eq!(branches(&project, "high"), expected);
}

#[test]
fn a_guard_is_one_condition_for_all_alternatives_and_a_macro_can_be_matched_on() {
    let source = "fn guarded(kind: i32, n: i32) -> i32 {
    match kind {
        1 | 2 if n > 0 => 2,
        _ => 4,
    }
}
macro_rules! attempt {
    ($result:expr) => { match $result { Ok(value) => value, Err(error) => return Err(error) } };
}
fn sized(text: &str) -> Result<u8, std::num::ParseIntError> {
    let size = match attempt!(text.parse::<u8>()) {
        0 => 10,
        _ => 20,
    };
    Ok(size + 1)
}
fn main() { guarded(1, 0); guarded(2, 1); _ = sized(\"0\"); }";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    let expected = ["kind: 1 | 2!", "kind: _!", "n > 0: false!", "n > 0: true!"];
    assert_eq!(branches(&project, "guarded"), expected);
    let all = branches(&project, "sized");
    let mut outcomes = Vec::from_iter(all.iter().filter_map(|it| it.rsplit(": ").next()));
    outcomes.retain(|outcome| *outcome != "goes on!");
    outcomes.sort_unstable();
    assert_eq!(outcomes, ["0!", "_", "returns"]);
}

#[test]
fn a_choice_beside_new_is_a_branch() {
    let source = "#include <memory>
struct Box { Box(int) {} };
int same(int n) { return n; }
void make(int is_wanted, int n) {
    std::unique_ptr<int> owned(is_wanted ? new int(1) : nullptr);
    Box *box = new Box(n > 0 ? same(1) : same(2));
    delete box;
}
int main() { make(1, 0); }";
    for compiler in Compiler::CXX {
        let project = measure(compiler, Engine::Exact, source);
        let expected = [
            "is_wanted: false",
            "is_wanted: true!",
            "n > 0: false!",
            "n > 0: true",
        ];
        assert_eq!(branches(&project, "make"), expected);
    }
}

#[test]
fn a_choice_and_the_condition_around_it_have_branches_of_their_own() {
    let source = "int chosen(int a, int b, int c) {
    while (a < 1 ? b : c)
        return 1;
    return 0;
}
int operand(int g, int a, int b) {
    if (g == 0 && (a < 1 ? b > 3 : b < 3))
        return 1;
    return 0;
}
int main(void) { return chosen(0, 0, 0) + operand(0, 1, 5); }";
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        let expected = [
            "a < 1 ? b : c: false!",
            "a < 1 ? b : c: true",
            "a < 1: false",
            "a < 1: true!",
        ];
        assert_eq!(branches(&project, "chosen"), expected);
        let all = branches(&project, "operand");
        let mut taken = all.iter().filter(|it| it.ends_with('!'));
        assert!(
            taken.all(|it| it == "g == 0: true!" || !it.ends_with("true!")),
            "{all:?}"
        );
        assert!(
            all.iter()
                .any(|it| it.ends_with("a > 0!") || it.ends_with("a >= 1!")),
            "{all:?}"
        );
    }
}

#[test]
fn a_guarded_pattern_test_that_yields_a_value_has_both_outcomes() {
    let source = "fn big(a: Option<i32>) -> bool {
    matches!(a, Some(x) if x > 1)
}
fn main() { big(Some(2)); }";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    let expected = [
        "matches!(a, Some(x) if x > 1): false",
        "matches!(a, Some(x) if x > 1): true!",
    ];
    assert_eq!(branches(&project, "big"), expected);
}

#[test]
fn raw_strings_and_operators_in_words_are_read_as_such() {
    let source = r#"int test(const char *s, int a, int b) {
    if (s == R"(")" or not (a > 0 and b == 2))
        return 1;
    return 0;
}
int main() { return test(nullptr, 1, 2); }"#;
    for compiler in Compiler::CXX {
        let mut taken = branches(&measure(compiler, Engine::Exact, source), "test");
        taken.retain(|branch| branch.ends_with('!'));
        assert_eq!(
            taken,
            ["a > 0: true!", "b == 2: true!", r#"s == R"(")": false!"#]
        );
    }
}

#[test]
fn the_condition_of_a_choice_does_not_stand_for_its_value() {
    let source = "int total;
void plain(int a, int b) { if (a > 0 ? b : 0) total++; }
void negated(int a, int b) { if (!(a > 0 ? b : 0)) total++; }
int main(void) { plain(1, 0); negated(1, 0); }";
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        for (name, wrong) in [
            ("plain", "a > 0 ? b : 0: true!"),
            ("negated", "!(a > 0 ? b : 0): false!"),
        ] {
            let all = branches(&project, name);
            assert!(
                all.len() >= 4 && !all.iter().any(|it| it == wrong),
                "{all:?}"
            );
        }
    }
}

#[test]
fn a_switch_on_one_line_within_another_has_its_own_cases() {
    let source = "int pick(int a, int b) {
    switch (a) {
    case 0: return 7;
    case 1:
        switch (b) { case 1: return 1; case 2: return 2; }
    }
    return 3;
}
int main(void) { pick(1, 2); }";
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        let expected = [
            "a: case 0",
            "a: case 1!",
            "a: no case",
            "b: case 1",
            "b: case 2!",
            "b: no case",
        ];
        assert_eq!(branches(&project, "pick"), expected);
    }
}

#[test]
fn what_an_if_directive_leaves_out_is_no_part_of_a_switch() {
    let source = "int pick(int a) {
    int r = 0;
    switch (a) {
    case 1:
#ifdef OFF
        r = 1;
        break;
#endif
    case 2:
        r = 2;
        break;
#ifdef OFF
    case 4:
        return 4;
#endif
    }
    return r;
}
int main(void) { pick(1); }";
    for compiler in Compiler::C {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(
            branches(&project, "pick"),
            ["a: case 1, case 2!", "a: no case"]
        );
    }
}

#[test]
fn arms_that_only_break_or_continue_are_told_apart() {
    let source = "fn sum(items: &[u32]) -> u32 {
    let (mut total, mut rest) = (0, items.iter());
    loop {
        match rest.next() {
            Some(0) => continue,
            Some(n) => total += n,
            None => break,
        }
    }
    total
}
fn main() { sum(&[3]); }";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    let expected = [
        "rest.next(): None!",
        "rest.next(): Some(0)",
        "rest.next(): Some(n)!",
    ];
    assert_eq!(branches(&project, "sum"), expected);
}
