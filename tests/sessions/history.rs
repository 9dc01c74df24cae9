//! `history`, `report --session` and `clean`.

use serde_json::json;

use super::sample::Sample;

#[test]
fn history_shows_each_session_and_what_it_added() {
    let sample = Sample::new();
    sample.commit();
    let commit = sample.shell("git rev-parse HEAD").stdout;
    sample
        .ask("run --label first -- ./driver clamp 5")
        .succeeds();
    sample.test("clamp 20 1").exits_with(1);
    let fields = [
        "number", "command", "label", "commit", "status", "added", "covered",
    ];
    let history: Vec<_> = sample
        .history()
        .iter()
        .map(|session| json!(fields.map(|field| &session[field])))
        .collect();
    assert_eq!(
        history[0],
        json!([
            1,
            ["./driver", "clamp", "5"],
            "first",
            commit.trim(),
            0,
            3,
            3
        ])
    );
    assert_eq!(
        history[1],
        json!([
            2,
            ["./driver", "clamp", "20", "1"],
            null,
            commit.trim(),
            1,
            4,
            7
        ])
    );
    assert!(sample.sessions("duration")[0].as_f64().unwrap() > 0.0);
    let text = sample.ask("history").succeeds().stdout;
    assert!(
        ["./driver clamp 5  [first]", &commit[..7], "+4"]
            .iter()
            .all(|part| text.contains(part)),
        "{text}"
    );
}

#[test]
fn a_session_can_be_reported_alone() {
    let sample = Sample::after(&["clamp 5", "clamp 20"]);
    let covered = |session| sample.report_with(&["--session", session]).totals.covered;
    assert_eq!([covered("1"), covered("2"), covered("last")], [3, 4, 4]);
    sample
        .ask("report --session 3")
        .exits_with(2)
        .mentions("no such session");
}

#[test]
fn clean_drops_what_only_the_old_sessions_covered() {
    let sample = Sample::after(&["sum 3", "clamp 5", "clamp 20"]);
    assert!(
        sample
            .ask("clean --keep 1")
            .succeeds()
            .stdout
            .contains("Dropped 2 sessions")
    );
    assert_eq!(
        sample
            .shell("ls .duacov/coverage .duacov/cache | grep -c '^[0-9a-f]\\{32\\}$'")
            .stdout,
        "1\n"
    );
    assert_eq!((sample.covered("sum"), sample.covered("clamp")), (0, 4));
    sample.test("clamp 5").mentions("added 3 DUAs");
    assert_eq!(sample.sessions("number"), [json!(3), json!(4)]);
}

#[test]
fn clean_alone_starts_again() {
    let sample = Sample::after(&["sum 3"]);
    sample.ask("clean").succeeds();
    assert!(sample.history().is_empty() && sample.report().functions.is_empty());
    sample.test("clamp 5").mentions("session 1 added 3 DUAs");
}
