//! `report --format sarif`.

use std::fmt::Write;

use serde_json::{Value, json};

use super::{line_of, measured};
use crate::support::{Compiler, Engine, Project};

/// Every line of `price` runs, and the member's price never reaches a gift.
const RUNS: &[&[&str]] = &[&["1", "0", "0"], &["0", "0", "0"], &["0", "1", "1"]];

fn run_of(project: &Project, flags: &[&str]) -> Value {
    let log: Value = project
        .duacov(&[&["report", "--format", "sarif"], flags].concat())
        .succeeds()
        .json();
    assert_eq!(log["version"], "2.1.0");
    let [run] = list(&log["runs"]) else {
        panic!("{log}")
    };
    run.clone()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn text(holder: &Value) -> &str {
    holder["message"]["text"].as_str().unwrap()
}

fn line(location: &Value) -> u32 {
    let line = &location["physicalLocation"]["region"]["startLine"];
    line.as_u64().unwrap() as u32
}

fn uri(result: &Value) -> &Value {
    &result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"]
}

fn fingerprints(run: &Value) -> Vec<&Value> {
    let results = list(&run["results"]).iter();
    results
        .map(|result| &result["partialFingerprints"]["primaryLocationLineHash"])
        .collect()
}

fn notifications(run: &Value) -> Vec<&str> {
    let notifications = &run["invocations"][0]["toolExecutionNotifications"];
    list(notifications).iter().map(text).collect()
}

#[test]
fn the_results_are_the_hidden_gaps_of_next_in_its_order() {
    let project = measured("price", RUNS);
    let next: Value = project.duacov(&["next", "-n99", "--format=json"]).json();
    let targets = list(&next["targets"]);
    let hidden: Vec<&Value> = targets
        .iter()
        .filter(|target| target["gap"] == "hidden")
        .map(|target| &target["id"])
        .collect();
    assert!(hidden.len() > 1 && hidden.len() < targets.len(), "{next}");

    let run = run_of(&project, &[]);
    assert_eq!(fingerprints(&run), hidden);
    for result in list(&run["results"]) {
        assert_eq!(result["ruleId"], run["tool"]["driver"]["rules"][0]["id"]);
    }
    assert_eq!(notifications(&run), [""; 0]);
    assert_eq!(run_of(&project, &["refund"])["results"], json!([]));
}

#[test]
fn a_code_flow_leads_from_the_entry_through_the_definition_to_the_use() {
    let project = measured("price", RUNS);
    let run = run_of(&project, &[]);
    let defined = line_of(&project, "price.c", "cost = 80");
    let result = list(&run["results"])
        .iter()
        .find(|result| line(&result["relatedLocations"][0]) == defined)
        .unwrap();

    let flow = list(&result["codeFlows"][0]["threadFlows"][0]["locations"]);
    let steps: Vec<_> = flow
        .iter()
        .map(|step| (line(&step["location"]), text(&step["location"])))
        .collect();
    let expected = [
        ("int price(", "`price` is called"),
        ("if (member)", "branch: true"),
        ("cost = 80", "`cost` is defined"),
        ("if (sale)", "branch: false"),
        ("if (gift)", "branch: true"),
        ("cost + 5", "that value of `cost` is used"),
    ];
    let expected = expected.map(|(code, text)| (line_of(&project, "price.c", code), text));
    assert_eq!(steps, expected);
    assert_eq!(line(&result["locations"][0]), expected[5].0);
    assert_eq!(
        line(&result["relatedLocations"][1]),
        line_of(&project, "price.c", "cost = 50")
    );
    assert_eq!(result["relatedLocations"][0]["id"], 1);
    assert!(text(result).contains(&format!("`cost` from [line {defined}](1)")));
}

#[test]
fn fingerprints_outlast_a_rebuild_that_moves_the_code() {
    let project = measured("price", RUNS);
    let before = run_of(&project, &[]);
    project.write("price.c", format!("\n\n{}", project.read("price.c")));
    project.compile(Compiler::Gcc, &["price.c", "-o", "price"]);
    let after = run_of(&project, &[]);
    assert_eq!(fingerprints(&after), fingerprints(&before));
    assert_eq!(
        line(&after["results"][0]["locations"][0]),
        line(&before["results"][0]["locations"][0]) + 2
    );
}

#[test]
fn a_path_is_a_uri_from_the_top_of_the_repository_and_a_test_name_is_no_link() {
    let project = Project::with_fixtures(&["reports/fixtures/price.c"]);
    project.shell("git init -q; mkdir sub; mv price.c 'sub/a b#é:.c'; gcc -g sub/*.c -o sub/price");
    for arguments in RUNS {
        let run = ["run", "--root=sub", "--", "sub/price"];
        project
            .duacov(&[&run, *arguments, &["[a](b){0}"]].concat())
            .succeeds();
    }
    let result = &run_of(&project, &["--root=sub"])["results"][0];
    assert_eq!(uri(result), "sub/a%20b%23%C3%A9%3A.c");
    assert!(text(result).contains(r"\[a\](b){{0}}"), "{result}");
}

#[test]
fn what_was_not_measured_is_a_notification() {
    let project = Project::with_fixtures(&["reports/fixtures/price.c"]);
    assert_eq!(
        notifications(&run_of(&project, &[])),
        ["nothing has been measured"]
    );
    project.write("fast.c", "int fast(int n) { return n + 1; }\n");
    project.shell("gcc -g -O2 -c fast.c; gcc -g price.c fast.o -o price");
    project
        .run(Engine::Nodes, &["sh", "-c", "./price 1 0 0; ./price 0 1 1"])
        .succeeds();
    let run = run_of(&project, &[]);
    let [skipped, undecided] = notifications(&run)[..] else {
        panic!("{run}")
    };
    assert!(
        skipped.starts_with("skipped 1 function: optimised"),
        "{run}"
    );
    assert!(undecided.contains("undecided"), "{run}");
}

#[test]
fn a_report_that_would_pass_ten_megabytes_is_cut_and_says_so() {
    // Each result names its file several times, so a long name makes few of them enough.
    let file = format!("{}gaps.c", format!("{}/", "é".repeat(100)).repeat(6));
    let mut source = String::new();
    let mut calls = String::new();
    for n in 0..400 {
        let body = "{ int x = 1; if (a) x = 2; if (b) return x; return 0; }";
        writeln!(source, "int f{n}(int a, int b) {body}").unwrap();
        write!(calls, "f{n}(1, 0); f{n}(0, 1);").unwrap();
    }
    let project = Project::new();
    project.write(&file, format!("{source}int main() {{ {calls} }}\n"));
    project.compile(Compiler::Gcc, &[&file]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();

    let output = project.duacov(&["report", "--format=sarif"]).succeeds();
    assert!((9_800_000..10_000_000).contains(&output.stdout.len()));
    let log: Value = output.json();
    let run = &log["runs"][0];
    let cut = format!("only the first {} gaps", list(&run["results"]).len());
    assert!(notifications(run)[0].starts_with(&cut));
    assert!(output.stderr.contains(&cut), "{}", output.stderr);
}
