//! What `next` shows once the prover has looked.

use serde_json::Value;

use super::{Target, next};
use crate::support::{Compiler, Engine, Project, Status};

fn measured(compiler: Compiler, file: &str) -> Project {
    let project = Project::with_fixtures(&[&format!("proofs/fixtures/{file}")]);
    project.compile(compiler, &[file, "-o", "program"]);
    project.run(Engine::Exact, &["./program"]).succeeds();
    project
}

#[test]
fn next_leaves_out_what_it_proves_impossible_and_changes_no_total() {
    let project = measured(Compiler::Gcc, "fee.c");
    let before = project.report().totals;
    let targets = next(&project, &["fee"]);
    let lines = |target: &Target| (target.dua.def.line, target.dua.usage.line);
    assert!(targets.iter().all(|it| it.solved && lines(it) != (13, 15)));
    assert_eq!(
        targets.iter().map(|it| it.gain).sum::<usize>() + 1,
        project.report().function("fee").duas.len()
    );
    assert_eq!(project.report().totals, before);
}

#[test]
fn the_arguments_come_with_the_target_in_every_format() {
    for compiler in Compiler::C {
        let project = measured(compiler, "hindered.c");
        let first = next(&project, &[]).remove(0);
        let inputs = first.inputs.as_deref().unwrap();
        let names: Vec<&str> = inputs.iter().map(|input| input.name.as_str()).collect();
        assert_eq!(names, ["weight", "member"]);
        assert_eq!(first.values(), ["11", "true"]);
        let commands: [&[&str]; 3] = [
            &["next"],
            &["report", "--format", "markdown"],
            &["report", "--format", "html"],
        ];
        for command in commands {
            let output = project.duacov(command).succeeds();
            let call = "price(weight: 11, member: true)";
            assert!(output.stdout.contains(call), "{output}");
        }
    }
}

#[test]
fn what_a_test_can_hardly_bring_about_comes_last_with_its_reason() {
    for compiler in Compiler::C {
        let project = measured(compiler, "hindered.c");
        let targets = next(&project, &[]);
        let mut found: Vec<_> = targets
            .iter()
            .map(|target| (target.function.as_str(), target.hindrance.as_deref()))
            .collect();
        found[1..].sort_unstable();
        let expected = [
            ("price", None),
            ("boxed", Some("failed-allocation")),
            ("scaled", Some("no-caller")),
        ];
        assert_eq!(found, expected);
        let text = project.duacov(&["next"]).succeeds().stdout;
        assert!(text.contains("it needs an allocation to fail"), "{text}");
    }
}

#[test]
fn the_answer_does_not_depend_on_the_threads_or_the_cache() {
    let project = measured(Compiler::Gcc, "lookalikes.c");
    let answer = |threads: &str| {
        let script = format!(
            "RAYON_NUM_THREADS={threads} {} next --limit 99",
            crate::support::DUACOV
        );
        project.shell(&script).stdout
    };
    let first = answer("1");
    assert_eq!(answer("1"), first);
    std::fs::remove_dir_all(project.path(".duacov/cache")).unwrap();
    assert_eq!(answer("7"), first);
}

#[test]
fn without_the_binary_the_hidden_gaps_still_come_first() {
    let project = Project::with_fixtures(&["proofs/fixtures/hindered.c"]);
    let mut uncalled = String::new();
    for number in 0..400 {
        uncalled +=
            &format!("int f{number}(int a) {{\n if (a > {number})\n  a++;\n return a;\n}}\n");
    }
    project.write("uncalled.c", uncalled);
    project.compile(
        Compiler::Gcc,
        &["uncalled.c", "hindered.c", "-o", "program"],
    );
    project.run(Engine::Exact, &["./program"]).succeeds();
    std::fs::remove_file(project.path("program")).unwrap();

    let output = project.duacov(&["next", "--limit", "1", "--format", "json"]);
    let document: Value = output.succeeds().json();
    let first = &document["targets"][0];
    assert_eq!(first["gap"], "hidden");
    assert_eq!(first["solved"], false);
}

#[test]
fn sarif_has_the_arguments_and_makes_a_hindered_gap_a_note() {
    for (linkage, level) in [("extern", "warning"), ("static", "note")] {
        let project = Project::new();
        let body = "int r = 1;\nif (a)\nr = 2;\nif (b)\nreturn r;\nreturn 0;";
        let main = "int main(void) { return pick(1, 0) + pick(0, 1) != 1; }";
        let source = format!("{linkage} int pick(_Bool a, _Bool b) {{\n{body}\n}}\n{main}\n");
        project.write("pick.c", source);
        project.compile(Compiler::Gcc, &["pick.c", "-o", "program"]);
        project.run(Engine::Exact, &["./program"]).succeeds();

        let output = project.duacov(&["report", "--format", "sarif"]);
        let document: Value = output.succeeds().json();
        let result = &document["runs"][0]["results"][0];
        let message = result["message"]["text"].as_str().unwrap();
        assert!(message.contains("pick(a: true, b: true)"), "{message}");
        assert_eq!(result["level"], level);
    }
}

#[test]
fn a_path_goes_round_no_loop_that_it_need_not_and_tells_definitions_on_one_line_apart() {
    let source = "int find(int *items, int count) {
    for (int at = 0; at < count; at++)
        if (items[at] == 7)
            return at;
    return -1;
}
int main(void) { return find((int[]){1, 7}, 2) + find((int[]){1}, 1) + find(0, 0) != -1; }
";
    for compiler in Compiler::C {
        let project = Project::new();
        project.write("find.c", source);
        project.compile(compiler, &["find.c", "-o", "program"]);
        project.run(Engine::Exact, &["./program"]).succeeds();
        let text = project.duacov(&["next", "find"]).succeeds().stdout;
        let path = "path    line 2 true, then line 3 true, without passing line 2:";
        assert!(text.contains(path), "{text}");
    }
}

#[test]
fn rust_constants_and_locals_that_nothing_points_to_yet_are_followed() {
    let project = measured(Compiler::Rustc, "idioms.rs");
    project.duacov(&["prove"]).succeeds();
    let report = project.report();
    for name in [
        "within_a_static",
        "last_of_nothing",
        "before_the_address_is_taken",
    ] {
        let function = report.function(name);
        let mut duas = function.duas.iter();
        let second = duas.find(|dua| dua.variable == "mark" && dua.def.line == function.line + 3);
        assert_eq!(second.unwrap().status, Status::Infeasible, "{name}");
    }
}

#[test]
fn a_target_that_aborts_comes_last() {
    let project = measured(Compiler::Rustc, "idioms.rs");
    let mut targets = next(&project, &["--limit", "99"]);
    targets.retain(|target| target.hindrance.is_some() || target.function == "within_a_static");
    let last = targets.last().unwrap();
    assert_eq!(last.function, "counted");
    assert_eq!(last.hindrance.as_deref(), Some("aborts"));
    assert_eq!(targets[0].hindrance, None);
}

#[test]
fn what_only_an_archive_cannot_rule_out_comes_last() {
    let project = Project::with_fixtures(&["proofs/fixtures/fee.c"]);
    let whole = project.read("fee.c");
    let (callee, rest) = whole.split_once("int fee(").unwrap();
    project.write("heavy.c", callee);
    project.write(
        "fee.c",
        format!("int is_heavy(int), atoi(const char *);\nint fee({rest}"),
    );
    project.compile(Compiler::Gcc, &["fee.c", "heavy.c", "-o", "program"]);
    project
        .shell("gcc -g -c fee.c && ar rc libfee.a fee.o")
        .succeeds();
    project
        .duacov(&["run", "--object", "libfee.a", "--", "./program"])
        .succeeds();

    let targets = next(&project, &["fee"]);
    let (last, others) = targets.split_last().unwrap();
    assert_eq!((last.dua.def.line, last.dua.usage.line), (5, 7));
    assert!(!last.solved && others.iter().all(|target| target.solved));
}

#[test]
fn arguments_are_found_through_a_local_array_with_an_unknown_index() {
    let c = "int pick(unsigned char a, unsigned char b) {\nint cells[4];\n\
             cells[0] = 1; cells[1] = 2; cells[2] = 3; cells[3] = 4;\ncells[b & 3] = 9;\n\
             if (cells[a & 3] == 3)\nreturn b;\nreturn 0;\n}\nint main(void) { return 0; }\n";
    let rust = "pub fn pick(a: u8, b: u8) -> u8 {\nlet mut cells = [1, 2, 3, 4];\n\n\
                cells[(b & 3) as usize] = 9;\nif cells[(a & 3) as usize] == 3 {\nreturn b;\n}\n0\n}\n\
                fn main() { std::hint::black_box(pick as fn(u8, u8) -> u8); }\n";
    let cases = [
        (Compiler::Gcc, "pick.c", c),
        (Compiler::Clang, "pick.c", c),
        (Compiler::Rustc, "pick.rs", rust),
    ];
    for (compiler, file, source) in cases {
        let project = Project::new();
        project.write(file, source);
        project.compile(compiler, &[file, "-o", "program"]);
        project.run(Engine::Exact, &["./program"]).succeeds();
        let mut found: Vec<_> = next(&project, &["pick"])
            .iter()
            .map(Target::values)
            .collect();
        found.sort();
        assert_eq!(found, [["0", "0"], ["2", "0"]], "{compiler:?}");
    }
}
