//! The project that these tests share: two functions, and a driver that calls one of them.

use std::collections::BTreeMap;
use std::ops::Deref;

use serde_json::Value;

use crate::support::{Engine, Output, Project, Status};

pub struct Sample(Project);

impl Deref for Sample {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.0
    }
}

impl Sample {
    /// Built, and never run.
    pub fn new() -> Self {
        let sample = Self(Project::with_fixtures(&["sessions/fixtures/sample"]));
        sample.build();
        sample
    }

    /// With one session for each of `tests`.
    pub fn after(tests: &[&str]) -> Self {
        let sample = Self::new();
        tests
            .iter()
            .for_each(|test| _ = sample.test(test).succeeds());
        sample
    }

    pub fn build(&self) {
        self.shell("gcc -O0 -g *.c tests/driver.c -o driver");
    }

    /// Runs the driver under duacov, with arguments such as `clamp 20`.
    pub fn test(&self, arguments: &str) -> Output {
        self.run(
            Engine::Exact,
            &["./driver"]
                .into_iter()
                .chain(arguments.split(' '))
                .collect::<Vec<_>>(),
        )
    }

    /// Runs duacov with arguments that hold no spaces.
    #[track_caller]
    pub fn ask(&self, arguments: &str) -> Output {
        self.duacov(&arguments.split(' ').collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn edit(&self, file: &str, old: &str, new: &str) {
        let text = self.read(file);
        assert!(text.contains(old), "{file} does not hold {old:?}");
        self.write(file, text.replacen(old, new, 1));
    }

    /// The number of the line of stats.c that holds `code`.
    pub fn line(&self, code: &str) -> u32 {
        self.read("stats.c")
            .lines()
            .position(|line| line.contains(code))
            .unwrap() as u32
            + 1
    }

    pub fn commit(&self) {
        self.shell("git init -q; git add *.c tests; git -c user.name=a -c user.email=a@example.org commit -qm a");
    }

    /// The status of each DUA, by its id.
    pub fn statuses(&self) -> BTreeMap<String, Status> {
        self.report()
            .functions
            .into_iter()
            .flat_map(|function| function.duas)
            .map(|dua| (dua.id, dua.status))
            .collect()
    }

    pub fn covered(&self, function: &str) -> usize {
        self.report().function(function).count(Status::Covered)
    }

    /// The report, with the fields that `Report` does not know.
    pub fn json(&self) -> Value {
        self.ask("report --format json").succeeds().json()
    }

    pub fn history(&self) -> Vec<Value> {
        self.ask("history --format json").succeeds().json::<Value>()["sessions"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// One field of each session.
    pub fn sessions(&self, field: &str) -> Vec<Value> {
        self.history()
            .iter()
            .map(|session| session[field].clone())
            .collect()
    }

    /// The name and checksum of every file in the store.
    pub fn store_listing(&self) -> String {
        self.shell("find .duacov -type f -exec cksum {} + | sort")
            .stdout
    }
}
