//! Tests of transactions and snapshots, on stores in temporary folders.

use std::fs::{self, File, TryLockError};
use std::path::PathBuf;
use std::time::Duration;

use tempfile::TempDir;

use super::{COVERAGE, HEAD, LOCK, STATE, Store, Transaction};
use crate::base::checksum::Checksum;
use crate::base::error::{Error, Result};
use crate::format::envelope;
use crate::format::v1::{
    AggregateV1, RunV1, SessionCoverageV1, SessionEntryV1, SessionIdV1, WitnessV1,
};
use crate::format::v2::{CatalogueV2, TestIndexV2};
use crate::format::v3::{AggregateV3, CatalogueV3, SessionCoverageV3};

/// A store that does not exist yet, and the temporary folder that it will be in.
fn new_store() -> (TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::new(folder.path().join("store"));
    (folder, store)
}

/// A catalogue that is recognised by `label`.
fn catalogue(label: &str) -> CatalogueV3 {
    CatalogueV3::from(CatalogueV2 {
        functions: Vec::new(),
        binaries: Vec::new(),
        proofs: Vec::new(),
        with_fields: vec![label.to_owned()],
    })
}

/// An aggregate that is recognised by `label`.
fn aggregate(label: &str) -> AggregateV3 {
    let records = AggregateV1 {
        witnesses: vec![WitnessV1 {
            session: session_id(),
            number: 1,
            test: label.to_owned(),
        }],
        functions: Vec::new(),
        duplicates: Vec::new(),
    };
    (records, TestIndexV2::default(), Vec::new(), Vec::new())
}

fn session_id() -> SessionIdV1 {
    SessionIdV1 {
        started: 0,
        random: 0,
    }
}

/// Adds a session whose coverage is recognised by `label`.
fn add_session(transaction: &mut Transaction, label: &str) {
    let records = SessionCoverageV1 {
        binaries: Vec::new(),
        tests: vec![label.to_owned()],
        functions: Vec::new(),
    };
    let coverage = (records, TestIndexV2::default(), Vec::new(), Vec::new());
    let entry = SessionEntryV1 {
        number: transaction.next_number(),
        run: RunV1 {
            id: session_id(),
            command: Vec::new(),
            label: None,
            commit: None,
            engine: String::new(),
            status: 0,
            interrupted: false,
            duration: Duration::ZERO,
        },
        imported: false,
        added: 0,
        covered: 0,
        required: 0,
        coverage: transaction.put_coverage(&coverage).unwrap().0,
    };
    transaction.add(entry);
}

/// Commits a session, a catalogue and an aggregate that all have `label`. Returns the checksum of
/// the catalogue.
fn commit(store: &Store, label: &str) -> Result<Checksum> {
    let mut transaction = store.write()?;
    add_session(&mut transaction, label);
    transaction.commit(&catalogue(label), &aggregate(label))
}

/// The number and the label of each session, then the labels of the catalogue and the aggregate.
fn contents(store: &Store) -> String {
    let snapshot = store.read().unwrap();
    let mut parts = Vec::new();
    for entry in snapshot.entries().unwrap() {
        let coverage: SessionCoverageV3 = snapshot.coverage(Checksum(entry.coverage)).unwrap();
        parts.push(format!("{} {}", entry.number, coverage.0.tests[0]));
    }
    if let Some(catalogue) = snapshot.catalogue().unwrap() {
        parts.push(format!("catalogue {}", catalogue.base.with_fields[0]));
    }
    if let Some((records, ..)) = snapshot.aggregate::<AggregateV3>().unwrap() {
        parts.push(format!("aggregate {}", records.witnesses[0].test));
    }
    parts.join(", ")
}

/// The sorted names in one of the store's folders.
fn names_in(store: &Store, folder: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(store.folder().join(folder)).unwrap();
    let mut names: Vec<PathBuf> = entries.map(|it| it.unwrap().file_name().into()).collect();
    names.sort();
    names
}

/// The path of the file that `result` reports as damaged, and what is wrong with the file.
#[track_caller]
fn damage<T>(result: Result<T>) -> (PathBuf, &'static str) {
    match result {
        Err(Error::Damaged { store, file, fault }) => (store.join(file), fault),
        Err(other) => panic!("another error: {other}"),
        Ok(_) => panic!("no error"),
    }
}

const CORRUPT: &str = "is truncated or corrupt";

#[test]
fn reading_a_missing_store_finds_nothing_and_only_writing_creates_it() {
    let (_folder, store) = new_store();
    assert_eq!(contents(&store), "");
    assert!(!store.folder().exists());
    drop(store.write().unwrap());
    assert!(store.folder().join(HEAD).exists());
}

#[test]
fn a_commit_keeps_earlier_sessions_and_replaces_the_catalogue_and_the_aggregate() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    assert_eq!(contents(&store), "1 a, catalogue a, aggregate a");
    commit(&store, "b").unwrap();
    assert_eq!(contents(&store), "1 a, 2 b, catalogue b, aggregate b");
    assert_eq!(names_in(&store, STATE).len(), 3);
}

#[test]
fn a_transaction_that_is_dropped_changes_no_state() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    let before = names_in(&store, STATE);
    let mut transaction = store.write().unwrap();
    transaction.open_database().unwrap();
    add_session(&mut transaction, "b");
    drop(transaction);
    assert_eq!(contents(&store), "1 a, catalogue a, aggregate a");
    assert_eq!(names_in(&store, STATE), before);

    commit(&store, "b").unwrap();
    assert_eq!(contents(&store), "1 a, 2 b, catalogue b, aggregate b");
}

#[test]
fn a_commit_that_fails_in_one_part_leaves_none_of_the_others() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    let before = names_in(&store, STATE);
    // The new database and catalogue can be written, but a damaged file has the aggregate's name.
    let blocked = store.path(STATE, Checksum::of(&envelope::encode(&aggregate("b"))));
    fs::write(&blocked, "damaged").unwrap();
    assert_eq!(damage(commit(&store, "b")), (blocked, CORRUPT));
    assert_eq!(contents(&store), "1 a, catalogue a, aggregate a");
    assert_eq!(names_in(&store, STATE), before);

    commit(&store, "b").unwrap();
    assert_eq!(contents(&store), "1 a, 2 b, catalogue b, aggregate b");
}

#[test]
fn files_that_a_killed_commit_left_do_not_count_and_the_next_commit_removes_them() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    let bytes = envelope::encode(&catalogue("killed"));
    let orphan = store.path(STATE, Checksum::of(&bytes));
    fs::write(&orphan, bytes).unwrap();
    assert_eq!(contents(&store), "1 a, catalogue a, aggregate a");
    assert!(orphan.exists());
    commit(&store, "b").unwrap();
    assert!(!orphan.exists());
}

#[test]
fn sessions_are_committed_beside_the_stored_catalogue_only_if_it_is_intact() {
    let (_folder, store) = new_store();
    let checksum = commit(&store, "a").unwrap();
    let commit_session = |label| {
        let mut transaction = store.write().unwrap();
        add_session(&mut transaction, label);
        transaction.commit_sessions(checksum, &aggregate(label))
    };
    commit_session("b").unwrap();
    assert_eq!(contents(&store), "1 a, 2 b, catalogue a, aggregate b");

    let path = store.path(STATE, checksum);
    fs::write(&path, "damaged").unwrap();
    assert_eq!(damage(commit_session("c")), (path, CORRUPT));
    assert_eq!(store.read().unwrap().entries().unwrap().len(), 2);
}

#[test]
fn only_sessions_that_covered_the_same_share_a_file() {
    let (_folder, store) = new_store();
    for (label, files) in [("a", 1), ("a", 1), ("b", 2)] {
        commit(&store, label).unwrap();
        assert_eq!(names_in(&store, COVERAGE).len(), files);
    }
}

#[test]
fn dropping_sessions_removes_their_coverage_and_numbers_restart_once_none_is_left() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    commit(&store, "b").unwrap();
    for (expected, files, next) in [("2 b, catalogue c, aggregate c", 1, 3), ("", 0, 1)] {
        let transaction = store.write().unwrap();
        let entries = transaction.before.entries().unwrap();
        transaction
            .commit_only(&entries[1..], &catalogue("c"), &aggregate("c"))
            .unwrap();
        assert_eq!(contents(&store), expected);
        assert_eq!(names_in(&store, COVERAGE).len(), files);
        assert_eq!(store.write().unwrap().next_number(), next);
    }
}

#[test]
fn a_snapshot_keeps_out_writers_and_a_transaction_keeps_out_everyone() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    // Whether a reader, and whether a writer, would have to wait.
    let must_wait = || {
        [File::try_lock_shared, File::try_lock].map(|try_lock| {
            let lock = File::open(store.folder().join(LOCK)).unwrap();
            matches!(try_lock(&lock), Err(TryLockError::WouldBlock))
        })
    };
    assert_eq!(must_wait(), [false, false]);
    let snapshot = store.read().unwrap();
    assert_eq!(must_wait(), [false, true]);
    drop(snapshot);
    let _transaction = store.write().unwrap();
    assert_eq!(must_wait(), [true, true]);
}

#[test]
fn verifying_names_whichever_part_of_the_state_has_a_flipped_bit() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    let snapshot = store.read().unwrap();
    let state = snapshot.head.state.unwrap();
    for checksum in [state.database, state.catalogue, state.aggregate] {
        snapshot.verify().unwrap();
        let part = store.path(STATE, checksum);
        let file = if part.is_dir() {
            part.join("db")
        } else {
            part.clone()
        };
        let intact = fs::read(&file).unwrap();
        let mut flipped = intact.clone();
        flipped[0] ^= 1;
        fs::write(&file, flipped).unwrap();
        assert_eq!(damage(snapshot.verify()), (part, CORRUPT));
        fs::write(&file, intact).unwrap();
    }
}

#[test]
fn a_snapshot_refuses_a_catalogue_that_is_swapped_for_another_or_missing() {
    let (_folder, store) = new_store();
    let path = store.path(STATE, commit(&store, "a").unwrap());
    let snapshot = store.read().unwrap();
    assert!(snapshot.catalogue().unwrap().is_some());
    fs::write(&path, envelope::encode(&catalogue("b"))).unwrap();
    assert_eq!(damage(snapshot.catalogue()), (path.clone(), CORRUPT));
    fs::remove_file(&path).unwrap();
    assert_eq!(damage(snapshot.catalogue()), (path, "is missing"));
}

#[test]
fn a_store_whose_head_is_cut_or_missing_is_not_written_to() {
    let (_folder, store) = new_store();
    commit(&store, "a").unwrap();
    let path = store.folder().join(HEAD);
    let intact = fs::read(&path).unwrap();
    let cut = &intact[..intact.len() - 1];
    fs::write(&path, cut).unwrap();
    assert_eq!(damage(store.write()), (path.clone(), CORRUPT));
    assert_eq!(fs::read(&path).unwrap(), cut);
    fs::remove_file(&path).unwrap();
    assert_eq!(damage(store.write()), (path.clone(), "is missing"));
    assert!(!path.exists());

    fs::write(&path, intact).unwrap();
    commit(&store, "b").unwrap();
    assert_eq!(contents(&store), "1 a, 2 b, catalogue b, aggregate b");
}

#[test]
fn a_folder_that_is_no_store_and_has_a_reserved_name_is_left_alone() {
    let (_folder, store) = new_store();
    fs::create_dir_all(store.folder().join(COVERAGE)).unwrap();
    assert!(matches!(store.write(), Err(Error::Input { .. })));
    assert_eq!(names_in(&store, ""), [PathBuf::from(COVERAGE)]);
    fs::remove_dir(store.folder().join(COVERAGE)).unwrap();
    assert!(store.write().is_ok());
}

#[test]
fn git_is_told_to_ignore_the_folder_only_if_it_holds_nothing_of_the_users() {
    for has_users_file in [false, true] {
        let (_folder, store) = new_store();
        fs::create_dir(store.folder()).unwrap();
        if has_users_file {
            fs::write(store.folder().join("notes.txt"), "").unwrap();
        }
        drop(store.write().unwrap());
        assert_eq!(store.folder().join(".gitignore").exists(), !has_users_file);
    }
}
