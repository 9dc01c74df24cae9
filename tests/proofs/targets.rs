//! What `next` shows once the prover has looked.

use super::{Target, next};
use crate::support::{Compiler, Engine, Project};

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
