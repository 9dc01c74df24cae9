//! Finds the Cargo command that runs one test program, or one crate's doctests.
//!
//! The program's own path would not do: it changes with the compiler, it is not rebuilt after an
//! edit, and its tests may need the variables that Cargo sets.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use duacov_tracer::{Activity, Program};
use toml::{Table, Value};

use super::words::{self, ancestors, from_root, is_named, program_at, values};
use crate::commands::run::crates::sources;
use crate::commands::run::test_name::without_hash;
use crate::coverage::suite::{Runner, Suite};

/// The flags that change what is built, and those of them that take a value.
const SWITCHES: [&str; 4] = ["--all-features", "--no-default-features", "--release", "-r"];
const SETTINGS: [&str; 3] = ["--profile", "--cargo-profile", "--target"];
/// The flags that only say where and how to build, likewise.
const PLAIN_SWITCHES: [&str; 3] = ["--offline", "--locked", "--frozen"];
const PLAIN_SETTINGS: [&str; 3] = ["--manifest-path", "--target-dir", "--config"];
/// Each kind of target, with the folder where Cargo looks for it.
const KINDS: [(&str, &str); 4] = [
    ("bin", "src/bin"),
    ("test", "tests"),
    ("bench", "benches"),
    ("example", "examples"),
];

pub struct Packages<'a> {
    activities: &'a [Activity],
    root: &'a Path,
    /// By the index of the Cargo that ran it, and its path. nextest starts each many times.
    programs: HashMap<(usize, PathBuf), Option<Suite>>,
    /// By the index of a rustdoc.
    doctests: HashMap<Option<usize>, (Suite, bool)>,
}

struct Package<'a> {
    folder: &'a Path,
    name: String,
    manifest: Table,
}

impl<'a> Packages<'a> {
    pub fn new(activities: &'a [Activity], root: &'a Path) -> Self {
        Self {
            activities,
            root,
            programs: HashMap::new(),
            doctests: HashMap::new(),
        }
    }

    /// The suite of the program at `index`, if Cargo or nextest has started it for its tests.
    pub fn test_program(&mut self, index: usize) -> Option<Suite> {
        let program = program_at(self.activities, index)?;
        let path = program.directory.join(program.arguments.first()?);
        let file = path.file_name()?.to_str()?;
        if without_hash(file) == file {
            return None;
        }
        let (number, cargo) = ancestors(self.activities, index).find(|(_, it)| is_cargo(it))?;
        let known = self.programs.entry((number, path.clone()));
        let suite = known.or_insert_with(|| {
            let package = Package::read(&program.directory)?;
            let name = without_hash(file);
            let target = package.target(name, sources(&path.with_extension("d")).first()?)?;
            Some(package.suite(cargo, name, &target, self.root))
        });
        suite.clone()
    }

    /// The suite of the doctest at `index`, and whether all of it was to run.
    pub fn doctests(&mut self, index: usize) -> (Suite, bool) {
        let rustdoc = ancestors(self.activities, index).find(|(_, it)| is_named(it, "rustdoc"));
        let known = self.doctests.entry(rustdoc.map(|(number, _)| number));
        let doctests = known.or_insert_with(|| {
            let words = rustdoc.map_or(Vec::new(), |(_, it)| words::arguments(it));
            let name = values(&words, "--crate-name").pop().unwrap_or("doctest");
            let cargo = ancestors(self.activities, index).find(|(_, it)| is_cargo(it));
            let package = values(&words, "--test-run-directory")
                .pop()
                .and_then(|folder| Package::read(Path::new(folder)));
            let mut suite = match cargo.zip(package) {
                Some(((_, cargo), package)) => {
                    package.suite(cargo, name, &["--doc".to_owned()], self.root)
                }
                None => Suite {
                    key: format!("rustdoc {name}"),
                    label: name.to_owned(),
                    runner: Runner::Rustdoc,
                    directory: String::new(),
                    words: Vec::new(),
                    last_whole_run: None,
                },
            };
            suite.runner = Runner::Rustdoc;
            let given = values(&words, "--test-args");
            let is_whole = !suite.words.is_empty() && given.iter().all(|it| *it == "--quiet");
            (suite, is_whole)
        });
        doctests.clone()
    }
}

/// nextest starts each test through a second copy of itself.
fn is_cargo(program: &Program) -> bool {
    let is_copy = program.arguments.iter().any(|it| it == "__double-spawn");
    is_named(program, "cargo") || is_named(program, "cargo-nextest") && !is_copy
}

impl<'a> Package<'a> {
    fn read(folder: &'a Path) -> Option<Self> {
        let text = fs::read_to_string(folder.join("Cargo.toml")).ok()?;
        let manifest: Table = text.parse().ok()?;
        let name = manifest.get("package")?.get("name")?.as_str()?.to_owned();
        Some(Self {
            folder,
            name,
            manifest,
        })
    }

    /// The flags that select the crate with this `name` whose first file is `source`.
    fn target(&self, name: &str, source: &Path) -> Option<Vec<String>> {
        let library = self.manifest.get("lib").and_then(|it| text(it, "path"));
        if ends_with(source, library.unwrap_or("src/lib.rs")) {
            return Some(vec!["--lib".to_owned()]);
        }
        for (kind, _) in KINDS {
            let listed = self.manifest.get(kind).and_then(Value::as_array);
            for target in listed.into_iter().flatten() {
                if let Some((own, path)) = text(target, "name").zip(text(target, "path"))
                    && own.replace('-', "_") == name
                    && ends_with(source, path)
                {
                    return Some(vec![format!("--{kind}"), own.to_owned()]);
                }
            }
        }
        if source.ends_with("src/main.rs") && self.name.replace('-', "_") == name {
            return Some(vec!["--bin".to_owned(), self.name.clone()]);
        }
        for place in [source.with_extension(""), source.parent()?.to_owned()] {
            let own = place.file_name()?.to_str()?;
            let folder = place.parent()?;
            let kind = KINDS.iter().find(|(_, usual)| folder.ends_with(usual));
            if let Some((kind, _)) = kind
                && own.replace('-', "_") == name
            {
                return Some(vec![format!("--{kind}"), own.to_owned()]);
            }
        }
        None
    }

    /// The command of `cargo`, narrowed to one `target` of this package.
    fn suite(&self, cargo: &Program, label: &str, target: &[String], root: &Path) -> Suite {
        let mut given = words::portable(cargo, root);
        given.truncate(
            given
                .iter()
                .position(|it| it == "--")
                .unwrap_or(given.len()),
        );
        let start: &[&str] = if is_named(cargo, "cargo-nextest") {
            &["cargo", "nextest", "run"]
        } else {
            &["cargo", "test"]
        };
        let mut words: Vec<String> = start.iter().map(|it| (*it).to_owned()).collect();
        words.extend(kept(&given, &PLAIN_SWITCHES, &PLAIN_SETTINGS));
        if cargo.directory != self.folder || self.manifest.contains_key("workspace") {
            words.extend(["-p".to_owned(), self.name.clone()]);
        }
        let mut build = kept(&given, &SWITCHES, &SETTINGS);
        build.extend(self.features(&given));
        build.extend_from_slice(target);
        let key = format!("{} {}", from_root(self.folder, root), build.join(" "));
        words.extend(build);
        words.push("--".to_owned());
        Suite {
            key,
            label: label.to_owned(),
            runner: Runner::Libtest,
            directory: from_root(&cargo.directory, root),
            words,
            last_whole_run: None,
        }
    }

    /// The flag for those of the `given` features that Cargo takes for this package alone.
    fn features(&self, given: &[String]) -> Option<String> {
        let mut features = Vec::new();
        for list in [values(given, "--features"), values(given, "-F")].concat() {
            for feature in list.split([',', ' ']) {
                let first = feature.split('/').next().unwrap_or_default();
                let mut tables = ["features", "dependencies", "dev-dependencies"]
                    .into_iter()
                    .filter_map(|table| self.manifest.get(table));
                if first == self.name || tables.any(|table| table.get(first).is_some()) {
                    features.push(feature);
                }
            }
        }
        features.sort_unstable();
        (!features.is_empty()).then(|| format!("--features={}", features.join(",")))
    }
}

fn text<'a>(table: &'a Value, key: &str) -> Option<&'a str> {
    table.get(key)?.as_str()
}

fn ends_with(source: &Path, listed: &str) -> bool {
    source.ends_with(listed.trim_start_matches("./"))
}

fn kept(given: &[String], switches: &[&str], settings: &[&str]) -> Vec<String> {
    let mut kept = given.to_vec();
    kept.retain(|word| switches.contains(&word.as_str()));
    for setting in settings {
        for value in values(given, setting) {
            kept.push(format!("{setting}={value}"));
        }
    }
    kept
}
