//! `duacov next`.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::Value;

use super::{line_of, measured};
use crate::support::{Compiler, Dua, Engine, Line, Project, Status};

#[derive(Deserialize)]
struct Next {
    targets: Vec<Target>,
}

#[derive(Debug, Deserialize)]
struct Target {
    #[serde(flatten)]
    dua: Dua,
    function: String,
    gain: usize,
    gap: String,
    compound: bool,
    path: Vec<Value>,
    avoid: Vec<Line>,
    nearest: Option<Value>,
    obstacle: Option<String>,
}

fn next(project: &Project, arguments: &[&str]) -> Vec<Target> {
    project
        .duacov(&[&["next", "--format", "json"], arguments].concat())
        .succeeds()
        .json::<Next>()
        .targets
}

fn scripted(compiler: Compiler) -> Project {
    let project = Project::with_fixtures(&["reports/fixtures/scripted"]);
    project.compile(compiler, &["walk.c", "tests/script.c", "-o", "walk"]);
    project.run(Engine::Exact, &["./walk"]).succeeds();
    project
}

/// Runs the test that takes the target's path, and gives the DUAs that are then covered.
fn follow(project: &Project, target: &Target) -> HashSet<String> {
    let decisions = target.path.iter().filter(|step| step["step"] == "decision");
    let script = decisions.map(|step| {
        format!(
            "{}{}",
            if step["outcome"] == "true" { "+" } else { "-" },
            step["line"]
        )
    });
    let command: Vec<String> = ["./walk".to_owned()].into_iter().chain(script).collect();
    project
        .run(
            Engine::Exact,
            &command.iter().map(String::as_str).collect::<Vec<_>>(),
        )
        .succeeds();
    let report = project.report();
    report
        .duas_in("walk.c")
        .filter(|dua| dua.status == Status::Covered)
        .map(|dua| dua.id.clone())
        .collect()
}

#[test]
fn following_the_first_target_closes_it_with_its_gain_until_nothing_is_outstanding() {
    for compiler in Compiler::C {
        let project = scripted(compiler);
        let (mut covered, mut tests) = (project.report().totals.covered, 0);
        while let Some(target) = next(&project, &["--limit", "1"]).pop() {
            let now = follow(&project, &target);
            assert!(now.contains(&target.dua.id), "{target:?} is still open");
            assert!(
                target.gain > 0 && now.len() >= covered + target.gain,
                "{target:?} gained {}",
                now.len() - covered
            );
            (covered, tests) = (now.len(), tests + 1);
        }
        assert!(tests > 3);
        assert_eq!(covered, project.report().totals.duas);
        assert!(
            project
                .duacov(&["next"])
                .succeeds()
                .stdout
                .contains("Nothing is outstanding")
        );
    }
}

#[test]
fn one_list_of_targets_accounts_for_every_outstanding_dua_once() {
    let project = scripted(Compiler::Gcc);
    let (targets, totals) = (
        next(&project, &["--limit", "1000"]),
        project.report().totals,
    );
    assert_eq!(
        targets.iter().map(|target| target.gain).sum::<usize>(),
        totals.missed
    );
    let mut promised = totals.covered;
    for target in &targets {
        promised += target.gain;
        assert!(
            target.dua.unconstrained && follow(&project, target).len() >= promised,
            "{target:?}"
        );
    }
}

#[test]
fn a_gap_that_line_coverage_hides_comes_first_with_its_path_and_nearest_test() {
    let project = measured(
        "price",
        &[
            &["0", "0", "0"],
            &["1", "0", "0"],
            &["0", "1", "0"],
            &["0", "0", "1"],
            &["0", "1", "1"],
        ],
    );
    let line = |text| line_of(&project, "price.c", text);
    let targets = next(&project, &[]);
    let kinds: Vec<_> = targets
        .iter()
        .map(|target| (target.function.as_str(), target.gap.as_str()))
        .collect();
    assert_eq!(
        kinds,
        [
            ("price", "hidden"),
            ("refund", "new-function"),
            ("refund", "new-function")
        ]
    );
    assert!(targets[1].gain >= targets[2].gain && targets[1].nearest.is_none());

    let first = &targets[0];
    assert_eq!(
        (first.dua.def.line, first.dua.usage.line, first.gain),
        (line("= 80"), line("cost + 5"), 1)
    );
    assert_eq!(first.avoid, [line("cost = 50")]);
    let lines: Vec<_> = first
        .path
        .iter()
        .map(|step| step["line"].as_u64().unwrap() as Line)
        .collect();
    assert_eq!(
        lines,
        [
            "int price",
            "(member)",
            "= 80",
            "(sale)",
            "(gift)",
            "cost + 5"
        ]
        .map(line)
    );
    assert!(
        first.nearest.as_ref().unwrap()["test"]
            .as_str()
            .unwrap()
            .ends_with(" 1"),
        "{first:?}"
    );

    let text = project.duacov(&["next", "price"]).succeeds().stdout;
    let (sale, gift, rival) = (line("(sale)"), line("(gift)"), line("cost = 50"));
    let path = format!("line {sale} false, then line {gift} true, without passing line {rival}");
    for phrase in [
        &path,
        "| cost = 80;",
        "| return cost + 5;",
        "hidden gap",
        &first.dua.id,
    ] {
        assert!(
            text.contains(phrase) && !text.contains("refund"),
            "{phrase:?} in {text}"
        );
    }
}

#[test]
fn a_decision_that_cannot_lead_away_is_not_asked_for() {
    let project = measured("price", &[&["0", "0", "0"]]);
    let line = |text| line_of(&project, "price.c", text);
    let targets = next(&project, &["price"]);
    let target = targets
        .iter()
        .find(|target| target.dua.def.line == line("cost = 50"))
        .unwrap();
    let needed = |text| {
        &target
            .path
            .iter()
            .find(|step| step["line"] == line(text))
            .unwrap()["needed"]
    };
    assert_eq!(
        [needed("(member)"), needed("(sale)"), needed("(gift)")],
        [false, true, true]
    );
}

#[test]
fn a_waiver_uncovers_what_lies_beneath_and_sends_what_needs_it_last() {
    let project = scripted(Compiler::Gcc);
    let mut uncovered = false;
    while let Some(target) = next(&project, &["--limit", "1"])
        .pop()
        .filter(|it| it.obstacle.is_none() && !uncovered)
    {
        project
            .duacov(&["waive", &target.dua.id, "--reason", "cannot happen"])
            .succeeds();
        let targets = next(&project, &["--limit", "1000"]);
        assert!(targets.iter().all(|other| other.dua.id != target.dua.id));
        assert!(
            targets
                .iter()
                .all(|other| other.dua.class != target.dua.class || other.obstacle.is_some())
        );
        assert!(targets.is_sorted_by_key(|other| other.obstacle.is_some()));
        assert_eq!(
            targets.iter().map(|target| target.gain).sum::<usize>(),
            project.report().totals.missed
        );
        uncovered = targets
            .iter()
            .any(|other| !other.dua.unconstrained && other.obstacle.is_none());
    }
    assert!(uncovered);
}

#[test]
fn an_infeasible_dua_is_never_a_target() {
    let project = Project::new();
    project.write(
        "sum.c",
        "int main(void) {\n int sum = 0;\n for (int i = 0; i < 10; i++)\n  sum += i;\n return sum != 45;\n}\n",
    );
    project.compile(Compiler::Gcc, &["sum.c", "-o", "sum"]);
    project.run(Engine::Exact, &["./sum"]).succeeds();
    assert!(project.report().totals.infeasible > 0);
    assert!(
        next(&project, &[])
            .iter()
            .all(|target| target.dua.status == Status::Missed && target.obstacle.is_some())
    );
}

#[test]
fn what_breakpoints_leave_undecided_comes_after_what_they_show_was_missed() {
    let project = measured("max", &[]);
    project.run(Engine::Nodes, &["./max", "0", "1"]).succeeds();
    let undecided: Vec<_> = next(&project, &[])
        .iter()
        .map(|target| target.dua.status == Status::Undecided)
        .collect();
    assert!(
        undecided.is_sorted() && undecided.contains(&true) && undecided.contains(&false),
        "{undecided:?}"
    );
    assert!(
        project
            .duacov(&["next"])
            .succeeds()
            .stdout
            .contains("may be covered already")
    );
}

#[test]
fn a_hidden_gap_that_needs_several_new_decisions_comes_after_those_that_need_one() {
    let project = measured("retest", &[&["0", "0"], &["1", "0"], &["0", "1"]]);
    let mut targets = next(&project, &["retest"]);
    targets.retain(|target| target.gap == "hidden");
    let (simple, compound) = targets.split_at(targets.partition_point(|target| !target.compound));
    assert!(
        compound.iter().all(|target| target.compound) && compound[0].gain > simple[0].gain,
        "{targets:?}"
    );
}

#[test]
fn an_excluded_line_that_tests_run_blocks_no_target() {
    let project = measured("price", &[&["0", "0", "0"], &["0", "1", "0"]]);
    project.write(
        "price.c",
        project
            .read("price.c")
            .replace("(sale)", &format!("(sale) // LCOV_{}_LINE", "EXCL")),
    );
    let targets = next(&project, &["price"]);
    assert!(project.report().totals.waived > 0 && !targets.is_empty());
    assert!(
        targets.iter().all(|target| target.obstacle.is_none()),
        "{targets:?}"
    );
}
