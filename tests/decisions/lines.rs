//! Which lines and functions count, and which of them have run.

use serde_json::{Value, json};

use super::measure;
use crate::support::{Compiler, Engine, Project};

/// The lines of the function `name` that have run, and those that have not.
fn lines(project: &Project, name: &str) -> [Vec<u32>; 2] {
    let report = project.report();
    [true, false].map(|ran| {
        let own = report.function(name).lines.iter();
        own.filter(|it| it.ran == ran).map(|it| it.line).collect()
    })
}

fn report(project: &Project) -> Value {
    let output = project.duacov(&["report", "--format", "json"]);
    output.succeeds().json()
}

#[test]
fn a_line_after_a_call_that_never_returned_has_not_run() {
    let c = "#include <stdlib.h>
void leave(int code) { if (code == 0) exit(0); }
int main(void) {
    leave(1);
    leave(0);
    leave(2);
    return 1;
}";
    let rust = "// The lines are those of the C program.
fn leave(code: i32) { if code == 0 { std::process::exit(0) } }
fn main() {
    leave(1);
    leave(0);
    leave(2);
    leave(3);
}";
    for (compiler, source) in [
        (Compiler::Gcc, c),
        (Compiler::Clang, c),
        (Compiler::Rustc, rust),
    ] {
        for engine in Engine::BOTH {
            let project = measure(compiler, engine, source);
            assert_eq!(lines(&project, "main"), [vec![3, 4, 5], vec![6, 7]]);
        }
    }
}

#[test]
fn testing_a_pattern_does_not_run_its_arm() {
    let source = "fn size(text: &str) -> u32 {
    match text {
        \"small\" => 1,
        \"large\" => 9,
        _ => 0,
    }
}
fn main() { size(\"large\"); }";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    let [ran, missed] = lines(&project, "size");
    assert!(ran.contains(&4), "{ran:?}");
    assert_eq!(missed, [3, 5]);
}

#[test]
fn an_unused_template_counts_and_a_defaulted_member_does_not() {
    let source = "#include <string>
struct Name {
    Name() = default;
    std::string text;
    int size() const { return text.size(); }
};
template <class T> T twice(T value) { return value + value; }
#ifdef _WIN32
int only_elsewhere() { return 1; }
#endif
int main() { Name name; }";
    for compiler in Compiler::CXX {
        let report = report(&measure(compiler, Engine::Exact, source));
        let expected = json!([
            {"name": "size", "file": "a.cpp", "line": 5, "left_out": false},
            {"name": "twice", "file": "a.cpp", "line": 7, "left_out": false},
            {"name": "only_elsewhere", "file": "a.cpp", "line": 9, "left_out": true},
        ]);
        assert_eq!(report["uncompiled"], expected);
        assert_eq!(report["totals"]["functions"], 3);
        assert_eq!(report["totals"]["functions_run"], 1);
    }
}

#[test]
fn a_rust_file_that_nothing_compiled_is_listed() {
    let source = "#[cfg(windows)]
mod windows;
pub fn first<T>(items: &[T]) -> &T { &items[0] }
fn main() {}";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    project.write("forgotten.rs", "fn lost() {}\n#[test]\nfn checks() {}\n");
    let expected = json!([
        {"name": "first", "file": "a.rs", "line": 3, "left_out": false},
        {"name": "lost", "file": "forgotten.rs", "line": 1, "left_out": false},
    ]);
    assert_eq!(report(&project)["uncompiled"], expected);

    project.write(".gitignore", "forgotten.rs\n");
    assert_eq!(report(&project)["uncompiled"], json!([expected[0]]));
}

#[test]
fn the_end_of_a_scope_does_not_run_its_last_statement() {
    let source = "#include <string>
int total;
int sum(int size) {
    for (char letter : std::string(size, 'x'))
        total += letter;
    if (auto text = std::to_string(size); text.size() > 3)
        total++;
    int room[size + 1];
    if (size == 0)
        return room[0] = 1;
    return 0;
}
int main() { sum(0); }";
    for compiler in Compiler::CXX {
        let [_, missed] = lines(&measure(compiler, Engine::Exact, source), "sum");
        assert_eq!(missed, [5, 7, 11]);
    }
}

#[test]
fn the_head_of_an_endless_loop_or_of_a_handler_is_never_missed_alone() {
    let source = "int first(int n) try {
    for (;;) {
        try {
            throw n;
        } catch (char) {
            return 1;
        } catch (int) {
            return 2;
        }
    }
} catch (...) { return 3; }
int main() { first(0); }";
    for compiler in Compiler::CXX {
        let project = measure(compiler, Engine::Exact, source);
        let [_, mut missed] = lines(&project, "first");
        // Only g++ has code on the line of the handler that did not run.
        missed.retain(|line| *line != 5);
        assert_eq!(missed, [6, 11]);
        assert_eq!(report(&project)["totals"]["branches"], 0);
        assert_eq!(report(&project)["uncompiled"], json!([]));
    }
}

#[test]
fn a_line_with_a_braced_list_counts() {
    let source = "#include <vector>
std::vector<int> pair(int n) {
    if (n > 5)
        return {n, 1};
    return {};
}
int main() { pair(0); }";
    for compiler in Compiler::CXX {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(lines(&project, "pair"), [vec![2, 3, 5], vec![4]]);
    }
}

#[test]
fn a_module_that_a_path_or_a_macro_leaves_out_does_not_count() {
    let project = Project::new();
    project.write(
        "main.rs",
        "#[cfg_attr(unix, path = \"unix.rs\")]
#[cfg_attr(windows, path = \"other/windows.rs\")]
mod system;
macro_rules! on_windows { ($($item:item)*) => { $(#[cfg(windows)] $item)* } }
on_windows! { mod registry; }
#[cfg(windows)]
mod inline { mod deep; }
pub
fn main() { system::name(); }",
    );
    for file in [
        "unix.rs",
        "inline/deep.rs",
        "other/windows.rs",
        "registry.rs",
    ] {
        project.write(file, "pub fn name() {}\n");
    }
    project.compile(Compiler::Rustc, &["main.rs"]);
    project.run(Engine::Exact, &["./main"]).succeeds();
    let expected = json!([
        {"name": "name", "file": "inline/deep.rs", "line": 1, "left_out": true},
        {"name": "name", "file": "other/windows.rs", "line": 1, "left_out": true},
        {"name": "name", "file": "registry.rs", "line": 1, "left_out": true},
    ]);
    assert_eq!(report(&project)["uncompiled"], expected);
}

#[test]
fn each_arm_of_a_choice_on_several_lines_runs_only_its_own() {
    let source = "int same(int n) { return n; }
int pick(int a, int b) {
    return a > 0
        ? same(b) + 1
        : same(a);
}
int main(void) { pick(1, 1); }";
    for compiler in [Compiler::C, Compiler::CXX].concat() {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(lines(&project, "pick"), [vec![2, 3, 4], vec![5]]);
    }
    let source = "fn sign(n: i32) -> &'static str {
    if n < 0 {
        \"-\"
    } else {
        \"+\"
    }
}
fn main() { sign(1); }";
    let project = measure(Compiler::Rustc, Engine::Exact, source);
    assert_eq!(lines(&project, "sign"), [vec![1, 2, 5], vec![3]]);
}

#[test]
fn a_raw_string_defines_no_function_and_hides_none() {
    let source = r#"const char *page() {
    return R"(
        function f() { go(); }
        if (x) {
    )";
}
const char *quote() { return R"(say "hi)"; }
inline int unused() { return 1; }
int main() { page(); quote(); }"#;
    let report = report(&measure(Compiler::Gxx, Engine::Exact, source));
    let expected = json!([{"name": "unused", "file": "a.cpp", "line": 8, "left_out": false}]);
    assert_eq!(report["uncompiled"], expected);
}

#[test]
fn the_lines_after_a_scope_that_was_left_count_and_a_label_runs_no_line_before_it() {
    let source = "struct Lock { ~Lock() {} };
int total;
int locked(int is_done) {
    {
        Lock lock;
        if (is_done)
            return 1;
    }
    total++;
    return 0;
}
void cases(int kind) {
    switch (kind) {
    case 0:
        total++;
    case 1:;
    case 2:
        total--;
    }
}
int main() { locked(1); cases(1); }";
    for compiler in Compiler::CXX {
        let project = measure(compiler, Engine::Exact, source);
        assert_eq!(lines(&project, "locked")[1], [9, 10]);
        assert_eq!(lines(&project, "cases")[1], [15]);
        assert_eq!(project.report().function("locked").branches.len(), 2);
    }
}
