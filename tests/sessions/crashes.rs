//! Runs at once, kills, and writes that fail.

use std::hash::{DefaultHasher, Hasher};
use std::thread;
use std::time::Instant;

use nix::sys::signal::{Signal, killpg};

use super::sample::Sample;
use crate::support::{DUACOV, Engine, count_from_env};

#[test]
fn eight_runs_at_once_all_land() {
    let sample = Sample::new();
    for _ in 0..count_from_env("DUACOV_TEST_REPEATS", 1) {
        sample.forget();
        let runs: Vec<_> = (6..14)
            .map(|n| sample.start_run(Engine::Exact, &["./driver", "clamp", &n.to_string()]))
            .collect();
        sample.ask("report").succeeds();
        runs.into_iter().for_each(|run| _ = run.finish().succeeds());
        assert_eq!(sample.sessions("number"), (1..=8).collect::<Vec<_>>());
        assert_eq!(
            sample
                .sessions("added")
                .iter()
                .map(|added| added.as_u64().unwrap())
                .sum::<u64>(),
            7
        );
        assert_eq!(sample.covered("clamp"), 7);
    }
}

#[test]
fn a_kill_at_any_moment_loses_no_finished_session() {
    let sample = Sample::new();
    let start = Instant::now();
    sample.test("clamp 5").succeeds();
    let mut span = start.elapsed();
    sample.forget();
    let (mut stored, mut kills, mut random) = (Vec::new(), 0, DefaultHasher::new());
    for attempt in 0.. {
        let label = attempt.to_string();
        let run = sample.start(&[
            DUACOV, "run", "--label", &label, "--", "./driver", "sum", &label,
        ]);
        random.write_u32(attempt);
        thread::sleep(span.mul_f64((random.finish() % 1000) as f64 / 1000.0));
        // The run may have ended already.
        let _ = killpg(run.pid(), Signal::SIGKILL);
        let (code, labels) = (run.finish().code(), sample.sessions("label"));
        assert!(code == 0 || code == 137, "status {code}");
        if code == 0 || labels.len() > stored.len() {
            stored.push(label);
        }
        assert_eq!(labels, stored);
        assert_eq!(sample.report().totals.covered > 0, !stored.is_empty());
        // Keeps the moments spread over a whole run, whatever the machine's load.
        span = span.mul_f64(if code == 0 { 0.8 } else { 1.05 });
        kills += u64::from(code != 0);
        if kills >= count_from_env("DUACOV_TEST_KILLS", 20) && !stored.is_empty() {
            break;
        }
    }
    sample.test("clamp 5").succeeds();
    sample.ask("export --output all").succeeds();
    assert_eq!(
        sample.shell("ls -A .duacov/state | wc -l").stdout.trim(),
        "3"
    );
}

/// A limit on the size of files fails writes as a full disk does, and needs no privilege.
#[test]
fn a_write_that_fails_leaves_the_store_as_it_was() {
    let (sample, other) = (Sample::after(&["clamp 5"]), Sample::after(&["clamp 20"]));
    other
        .duacov(&["export", "--output", sample.path("shard").to_str().unwrap()])
        .succeeds();
    let before = sample.json();
    for blocks in (0..20).map(|power| (1 << power) - 1) {
        // The limit must not cut the message, so that goes through a pipe.
        let script = format!(
            "(trap '' XFSZ; ulimit -f {blocks}; {DUACOV} import shard; echo status $?) 2>&1 | cat"
        );
        let said = sample.execute(&["sh", "-c", &script]).stdout;
        if said.ends_with("status 0\n") {
            assert!(blocks > 0);
            break;
        }
        assert!(
            said.ends_with("status 125\n") && said.contains("File too large"),
            "{said}"
        );
        assert_eq!((sample.json(), sample.history().len()), (before.clone(), 1));
        assert_eq!(
            sample.shell("ls -A .duacov/state | wc -l").stdout.trim(),
            "3"
        );
    }
    assert_eq!(sample.covered("clamp"), 7);
}

#[test]
fn an_export_that_fails_leaves_the_earlier_one() {
    let sample = Sample::after(&["clamp 5"]);
    sample.write("shard", "earlier");
    let script = format!("trap '' XFSZ; ulimit -f 0; {DUACOV} export --output shard");
    sample.execute(&["sh", "-c", &script]).exits_with(125);
    assert_eq!(sample.read("shard"), "earlier");
}
