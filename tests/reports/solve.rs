//! `duacov solve`.

use serde_json::{Value, json};

use crate::support::{DUACOV, Output, Project};

fn solve(graph: impl ToString, flags: &[&str]) -> Output {
    let project = Project::new();
    project.write("graph.json", graph.to_string());
    project.duacov(&[&["solve", "graph.json"], flags].concat())
}

fn length(list: &Value) -> usize {
    list.as_array().unwrap().len()
}

#[test]
fn max_has_the_figures_of_the_paper() {
    let project = Project::with_fixtures(&["reports/fixtures/max.json"]);
    let answer: Value = project
        .shell(&format!("'{DUACOV}' solve - < max.json"))
        .json();
    assert_eq!(
        (length(&answer["duas"]), length(&answer["unconstrained"])),
        (24, 5)
    );
    assert_eq!(
        (
            length(&answer["nodes"][5]["local"]),
            length(&answer["nodes"][5]["global"])
        ),
        (6, 8)
    );
    assert_eq!(answer["summary"]["guaranteed_by_nodes"]["duas"], 8);
    assert_eq!(answer["summary"]["guaranteed_by_edges"]["duas"], 9);

    let text = project
        .duacov(&["solve", "max.json", "--format", "text"])
        .succeeds()
        .stdout;
    assert!(
        text.contains("all nodes guarantee 8 of 24 (33.3%)")
            && text.contains("5* subsumes 6, globally 8"),
        "{text}"
    );
    assert!(!project.path(".duacov").exists());
}

#[test]
fn an_entry_can_be_the_head_of_a_loop() {
    let graph = json!({"entry": 70, "exit": 5, "nodes": [
        {"id": 5},
        {"id": 70, "c_uses": ["x"], "defs": ["x"], "p_uses": ["x", "x"], "successors": [70, 5, 5]},
    ]});
    let answer: Value = solve(graph, &[]).succeeds().json();
    let uses: Vec<_> = answer["duas"]
        .as_array()
        .unwrap()
        .iter()
        .map(|dua| &dua["use"])
        .collect();
    assert_eq!(uses, [&json!(70), &json!([70, 5]), &json!([70, 70])]);
    let locals: Vec<_> = answer["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["id"], it["local"]]))
        .collect();
    assert_eq!(locals, [json!([5, [1]]), json!([70, []])]);
}

#[test]
fn a_dua_in_an_endless_loop_does_not_subsume_the_rest() {
    let graph = json!({"entry": 0, "exit": 3, "nodes": [
        {"id": 0, "defs": ["x"], "successors": [1, 2]},
        {"id": 1, "c_uses": ["x"], "successors": [1]},
        {"id": 2, "c_uses": ["x"], "successors": [3]},
        {"id": 3},
    ]});
    let answer: Value = solve(graph, &[]).succeeds().json();
    assert_eq!(
        answer["unconstrained"],
        json!([{"members": [0], "subsumes": [0]}, {"members": [1], "subsumes": [1]}])
    );
}

#[test]
fn a_bad_graph_is_refused_with_the_cause() {
    for (graph, cause) in [
        ("", "not a flow graph in JSON"),
        (r#"{"entry": 0, "nodes": []}"#, "missing field `exit`"),
        (
            r#"{"entry": 0, "exit": 0, "nodes": []}"#,
            "the entry is 0, but no node has that id",
        ),
        (
            r#"{"entry": 0, "exit": 1, "nodes": [{"id": 0}]}"#,
            "the exit is 1, but no node has that id",
        ),
        (
            r#"{"entry": 0, "exit": 0, "nodes": [{"id": 0}, {"id": 0}]}"#,
            "two nodes have the id 0",
        ),
        (
            r#"{"entry": 0, "exit": 0, "nodes": [{"id": 0, "successors": [9]}]}"#,
            "node 0 has the successor 9",
        ),
        (
            r#"{"entry": 0, "exit": 0, "nodes": [{"id": 0, "successors": [0]}]}"#,
            "the exit, node 0, has successors",
        ),
        (
            r#"{"entry": 0, "exit": 0, "nodes": [{"id": 0, "cuses": []}]}"#,
            "unknown field `cuses`",
        ),
        (
            r#"{"schema": 2, "entry": 0, "exit": 0, "nodes": [{"id": 0}]}"#,
            "upgrade duacov",
        ),
    ] {
        solve(graph, &[])
            .exits_with(125)
            .mentions("graph.json")
            .mentions(cause);
    }
    Project::new()
        .duacov(&["solve", "absent.json"])
        .exits_with(125)
        .mentions("cannot read absent.json");
}

#[test]
fn a_graph_past_a_limit_is_refused() {
    let graph = |count: usize, node: &dyn Fn(usize) -> Value| json!({"entry": 0, "exit": count, "nodes": (0..count).map(node).chain([json!({"id": count})]).collect::<Vec<_>>()});
    let chain = graph(20_000, &|id| json!({"id": id, "successors": [id + 1]}));
    solve(chain, &[])
        .exits_with(125)
        .mentions("more than 20000 nodes");

    // Each of a thousand optional definitions reaches every later use.
    let optional = |id| match id % 2 {
        0 => json!({"id": id, "p_uses": ["x"], "successors": [id + 1, id + 2]}),
        _ => json!({"id": id, "defs": ["x"], "successors": [id + 1]}),
    };
    solve(graph(2000, &optional), &[])
        .exits_with(125)
        .mentions("more than 500000 DUAs");

    let endless = format!("yes ' ' | '{DUACOV}' solve -");
    Project::new()
        .execute(&["sh", "-c", &endless])
        .exits_with(125)
        .mentions("bytes, which is the limit");
}

#[test]
fn names_stay_text_in_dot_and_on_the_terminal() {
    let graph = json!({"entry": 0, "exit": 1, "nodes": [
        {"id": 0, "defs": ["\"]; \\N </script> &lt;\u{1b}"], "successors": [1]},
        {"id": 1},
    ]});
    assert!(
        !solve(&graph, &["--format", "text"])
            .succeeds()
            .stdout
            .contains('\u{1b}')
    );
    let project = Project::new();
    project.write(
        "graph.dot",
        solve(&graph, &["--format", "dot"]).succeeds().stdout,
    );
    let picture = project
        .execute(&["dot", "-Tsvg", "graph.dot"])
        .succeeds()
        .stdout;
    assert!(
        picture.contains(r">def: &quot;]; \N &lt;/script&gt; &amp;lt;\u{1b}<"),
        "{picture}"
    );
}
