//! A store that is damaged, newer, or no store at all.

use std::fs;

use super::sample::Sample;

#[test]
fn damage_to_any_file_is_named_and_never_overwritten() {
    let sample = Sample::after(&["clamp 5", "sum 3"]);
    let files = sample
        .shell("find .duacov/head .duacov/state -type f")
        .stdout;
    assert!(files.lines().count() >= 5, "{files}");
    for file in files.lines() {
        let whole = fs::read(sample.path(file)).unwrap();
        let mut flipped = whole.clone();
        flipped[whole.len() / 2] ^= 1;
        for damaged in [Some(&whole[..whole.len() / 2]), Some(&flipped[..]), None] {
            damaged.map_or_else(
                || fs::remove_file(sample.path(file)).unwrap(),
                |bytes| sample.write(file, bytes),
            );
            let listing = sample.store_listing();
            for command in ["run -- touch ran", "clean"] {
                sample
                    .ask(command)
                    .exits_with(125)
                    .mentions(".duacov is damaged")
                    .mentions("To go on");
            }
            assert_eq!(sample.store_listing(), listing, "{file}");
        }
        sample.write(file, whole);
    }
    assert!(!sample.path("ran").exists());
    assert_eq!(sample.history().len(), 2);
}

#[test]
fn damage_to_a_sessions_coverage_is_named_when_it_is_read() {
    let sample = Sample::after(&["clamp 5"]);
    sample.shell("truncate -s 9 .duacov/coverage/*");
    for command in ["report --session 1", "export --output a", "clean --keep 1"] {
        sample
            .ask(command)
            .exits_with(125)
            .mentions("is damaged: coverage/");
    }
    assert_eq!(sample.covered("clamp"), 3);
}

#[test]
fn a_damaged_cache_is_only_a_miss() {
    let sample = Sample::after(&["clamp 5"]);
    sample.shell("truncate -s -9 .duacov/cache/*");
    sample.test("clamp 20").succeeds().mentions("added 4 DUAs");
}

#[test]
fn a_newer_store_is_refused_by_name() {
    let sample = Sample::after(&["clamp 5"]);
    sample.write(".duacov/head", "duacov store 7\nanything");
    let listing = sample.store_listing();
    for command in ["run -- true", "report", "history", "clean"] {
        sample
            .ask(command)
            .exits_with(125)
            .mentions(".duacov: a newer duacov wrote it, in format 7");
    }
    assert_eq!(sample.store_listing(), listing);
}

#[test]
fn a_folder_of_the_users_loses_nothing_to_being_named_as_the_store() {
    let sample = Sample::new();
    sample.write("mine/cache/notes", "keep");
    sample
        .ask("clean --store mine")
        .exits_with(125)
        .mentions("is no store");
    assert_eq!(
        sample.shell("find mine -type f").stdout,
        "mine/cache/notes\n"
    );
}

#[test]
fn a_suite_that_deletes_the_store_still_gets_its_session() {
    let sample = Sample::new();
    sample
        .duacov(&["run", "--", "sh", "-c", "rm -r .duacov; ./driver clamp 5"])
        .succeeds();
    assert_eq!(sample.covered("clamp"), 3);
}
