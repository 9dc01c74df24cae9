//! Waivers that outlast edits.

use super::{CLAMP, COMMIT, measure, measured};
use crate::support::{Compiler, Engine, Project, Status};

/// The lines of the definition and the use of each waived DUA.
fn waived(project: &Project) -> Vec<(u32, u32)> {
    let report = project.report();
    let own = report
        .duas_in("a.c")
        .filter(|it| it.status == Status::Waived);
    own.map(|it| (it.def.line, it.usage.line)).collect()
}

fn waive(project: &Project, def: u32, used: u32) {
    let report = project.report();
    let mut all = report.duas_in("a.c");
    let dua = all
        .find(|it| (it.def.line, it.usage.line) == (def, used))
        .unwrap();
    project
        .duacov(&["waive", &dua.id, "--reason", "never <b>below</b> 0"])
        .succeeds();
}

#[test]
fn a_waiver_holds_until_one_of_its_two_statements_is_edited() {
    let project = measured(CLAMP, "clamp(1)");
    waive(&project, 6, 7);
    let edited = CLAMP.replace("n > 9", "n > 8").replace("n < 0", "n <\n -1");
    measure(&project, &edited, "clamp(1)");
    assert_eq!(waived(&project), [(7, 8)]);
    measure(&project, &edited.replace("r = 0", "r = 1"), "clamp(1)");
    assert_eq!(waived(&project), []);
}

#[test]
fn a_waiver_does_not_pass_to_a_copy_of_its_statement() {
    let twice = CLAMP.replace("r = 9", "r = 0");
    let project = measured(&twice, "clamp(1)");
    waive(&project, 4, 7);
    measure(
        &project,
        &twice.replace("int r = n;", "int r = n;\n if (n == 5) r = 0;"),
        "clamp(1)",
    );
    assert_eq!(waived(&project), [(5, 8)]);
    measure(
        &project,
        &twice.replace("    if (n > 9)\n        r = 0;\n", ""),
        "clamp(1)",
    );
    assert_eq!(waived(&project), []);
}

#[test]
fn one_command_waives_a_variable_or_a_function() {
    let project = measured(CLAMP, "clamp(1)");
    let waive =
        |arguments: &[&str]| project.duacov(&[&["waive", "--reason", "no"], arguments].concat());
    waive(&["--function", "clamp", "--variable", "x"])
        .exits_with(2)
        .mentions("no DUA of `x`");
    waive(&["--function", "clamp", "--variable", "r"]).succeeds();
    assert_eq!(waived(&project), [(4, 7), (6, 7)]);
    waive(&["--function", "a.c:clamp"]).succeeds();
    assert_eq!(project.report().totals.missed, 0);
}

#[test]
fn the_report_of_a_change_gives_the_reason_of_each_new_waiver() {
    let project = measured(CLAMP, "clamp(1)");
    project
        .duacov(&[
            "waive",
            "--function",
            "clamp",
            "--variable",
            "n",
            "--reason",
            "older",
        ])
        .succeeds();
    project.duacov(&["export", "--output", "base"]).succeeds();
    project.shell(&format!("git init -q; {COMMIT}"));
    waive(&project, 6, 7);
    for change in [["--since", "HEAD"], ["--baseline", "base"]] {
        let report = project.duacov(&[&["report", "--format", "markdown"], &change[..]].concat());
        let text = report.succeeds().stdout;
        assert!(
            text.contains("- never &lt;b&gt;below") && !text.contains("- older"),
            "{text}"
        );
    }
}

#[test]
fn a_new_instance_of_a_generic_function_changes_no_id() {
    let source = "enum Slot<T> { Empty(usize), Filled(T) }
fn take<T>(slots: &mut Vec<Slot<T>>, index: usize, next: Slot<T>) -> Option<T> {
    if let Slot::Filled(value) = std::mem::replace(&mut slots[index], next) {
        return Some(value);
    }
    None
}
fn main() {
    take(&mut vec![Slot::Empty(0)], 0, Slot::Filled(1usize));
    #[cfg(more)]
    take(&mut vec![Slot::Empty(0)], 0, Slot::Filled(()));
}";
    let project = Project::new();
    project.write("a.rs", source);
    let [before, after] = ["fewer", "more"].map(|cfg| {
        project.shell(&format!("rustc -g -A warnings --cfg {cfg} a.rs"));
        project.duacov(&["run", "--", "./a"]).succeeds();
        Vec::from_iter(project.report().duas_in("a.rs").map(|it| it.id.clone()))
    });
    assert!(!before.is_empty() && before.iter().all(|id| after.contains(id)));
}

#[test]
fn a_waiver_does_not_pass_to_a_namesake_of_its_function() {
    let lambda =
        |step| format!("each([&](int v) {{\nif (v < 0)\nreturn;\ntotal {step}= v;\n}});\n");
    let method = |owner| {
        format!(
            "impl {owner} for A {{\nfn f(&self, n: i32) -> i32 {{\nif n < 0 {{\nreturn 0\n}}\n{owner}::g(self)\n}}\n}}\n"
        )
    };
    let cpp = |lambdas: String| {
        format!(
            "template <class F> void each(F f) {{ f(1); }}\nint main() {{ int total = -1;\n{lambdas}return total * total > 9; }}"
        )
    };
    let rust = |methods: String, calls| {
        let traits = ["P", "Q"].map(|it| {
            format!("trait {it} {{ fn f(&self, n: i32) -> i32; fn g(&self) -> i32 {{ 1 }} }}")
        });
        format!(
            "struct A; {}\n{methods}fn main() {{ {calls} }}",
            traits.concat()
        )
    };
    for (compiler, file, before, after, expected) in [
        (
            Compiler::Gxx,
            "a.cpp",
            cpp(lambda('+') + &lambda('*')),
            cpp(lambda('*')),
            vec![],
        ),
        (
            Compiler::Rustc,
            "a.rs",
            rust(method("P"), "P::f(&A, 1);"),
            rust(method("P") + &method("Q"), "P::f(&A, 1); Q::f(&A, 1);"),
            vec![4],
        ),
    ] {
        let project = Project::new();
        let measure = |source: &str| {
            project.write(file, source);
            project.compile(compiler, &[file, "-o", "a"]);
            project.run(Engine::Exact, &["./a"]).succeeds();
        };
        let waived_lines = || {
            let report = project.report();
            let waived = report
                .duas_in(file)
                .filter(|it| it.status == Status::Waived);
            Vec::from_iter(waived.map(|it| it.usage.line))
        };
        measure(&before);
        let report = project.report();
        let gap = report
            .duas_in(file)
            .find(|it| it.usage.line == 4 && it.status == Status::Missed);
        project
            .duacov(&["waive", &gap.unwrap().id, "--reason", "never"])
            .succeeds();
        assert_eq!(waived_lines(), [4]);
        measure(&after);
        assert_eq!(waived_lines(), expected);
    }
}
