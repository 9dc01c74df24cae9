//! Waivers, and exclusion comments.

use serde_json::json;

use super::sample::Sample;
use crate::support::Status;

/// A sample with a waiver for a DUA that only `clamp 20` covers, and that DUA's id.
fn waived() -> (Sample, String) {
    let sample = Sample::after(&["clamp 5"]);
    let line = sample.line("result = limit");
    let id = sample
        .report()
        .duas_in("stats.c")
        .find(|dua| dua.def.line == line)
        .unwrap()
        .id
        .clone();
    sample
        .duacov(&["waive", &id, "--reason", "never \"above\"\nthe limit"])
        .succeeds();
    (sample, id)
}

#[test]
fn a_waiver_holds_through_a_rename_and_a_new_twin() {
    let (sample, id) = waived();
    sample.shell("cp stats.c copy.c; gcc -O0 -g copy.c tests/driver.c -o copy");
    sample.ask("run --object copy -- true").succeeds();
    let waived = |file| {
        sample
            .report()
            .duas_in(file)
            .filter(|dua| dua.status == Status::Waived)
            .count()
    };
    assert_eq!((waived("stats.c"), waived("copy.c")), (1, 0));
    sample.shell("rm copy.c; mv stats.c moved.c");
    sample.build();
    assert_eq!(sample.statuses()[&id], Status::Waived);
    assert_eq!(sample.json()["stale_waivers"], json!([]));
}

#[test]
fn a_waiver_is_stale_once_its_dua_is_covered_or_gone() {
    let (sample, id) = waived();
    let stale = |covered| json!([{"id": id, "line": 3, "reason": "never \"above\"\nthe limit", "covered": covered}]);
    sample.test("clamp 20").mentions("the DUA is covered");
    assert_eq!(sample.statuses()[&id], Status::Covered);
    assert_eq!(sample.json()["stale_waivers"], stale(true));
    sample.edit("stats.c", "result = limit", "result = limit + 1");
    sample.build();
    assert_eq!(sample.json()["stale_waivers"], stale(false));
    assert!(
        sample
            .ask("report")
            .stdout
            .contains(&format!("duacov.toml:3 {id}"))
    );
}

#[test]
fn waive_keeps_the_users_text_and_adds_a_waiver_once() {
    let (sample, id) = waived();
    let text = "\u{feff}# Ours.\r\n[scope]\r\nexclude = ['x'] # why";
    sample.write("duacov.toml", text);
    sample.duacov(&["waive", &id, "--reason", "a"]).succeeds();
    sample
        .duacov(&["waive", &id, "--reason", "b"])
        .succeeds()
        .mentions("waived already");
    let written = sample.read("duacov.toml");
    assert!(
        written.starts_with(text) && written.matches(&id).count() == 1,
        "{written}"
    );
    assert_eq!(
        written.matches('\n').count(),
        written.matches("\r\n").count()
    );
    assert_eq!(sample.report().totals.waived, 1);
}

#[test]
fn waive_refuses_an_unknown_id_and_an_empty_reason() {
    let (sample, id) = waived();
    sample
        .ask("waive 000000000000 --reason a")
        .exits_with(2)
        .mentions("no DUA has the id 000000000000");
    sample
        .duacov(&["waive", &id, "--reason", " "])
        .exits_with(2)
        .mentions("needs a reason");
}

#[test]
fn exclusion_comments_take_effect_without_a_rebuild() {
    let sample = Sample::after(&["clamp 5"]);
    let text = sample.read("stats.c");
    // Covered, missed and waived, in `clamp`.
    for (old, new, counts) in [
        (
            "result = limit;",
            "result = limit; // LCOV_EXCL_LINE",
            [3, 0, 4],
        ),
        (
            "(value > limit)",
            "(value > limit) /* DUACOV_EXCL_BR_LINE */",
            [1, 2, 4],
        ),
        ("int clamp", "// GCOVR_EXCL_START\nint clamp", [0, 0, 7]),
    ] {
        sample.write(
            "stats.c",
            text.replace(old, new)
                .replace("int sum", "// GCOVR_EXCL_STOP\nint sum"),
        );
        let report = sample.report();
        let found = [Status::Covered, Status::Missed, Status::Waived]
            .map(|status| report.function("clamp").count(status));
        assert_eq!(
            (found, report.function("sum").count(Status::Waived)),
            (counts, 0),
            "{new}"
        );
    }
}
