//! Makes a [`Suite`] of one test program, or of one crate's doctests, by finding the Cargo command
//! that runs just those tests.
//!
//! The program's own path would not serve as that command. The path changes with the compiler, the
//! program would not be rebuilt after an edit, and its tests may need the environment variables
//! that Cargo sets.

use std::collections::HashMap;
use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use duacov_tracer::{Activity, Program};
use toml::{Table, Value};

use super::crates::sources;
use super::fingerprint::Fingerprint;
use super::flags::{CargoFlags, TestSubcommand};
use super::libtest::LibtestArguments;
use super::{aliases, features, without_hash};
use crate::coverage::suite::{Runner, Suite};
use crate::logging::ok_or_log;
use crate::programs::{self, ancestors, from_root, is_named, program_at, values};

/// Each kind of Cargo target, with the folder where Cargo looks for such targets by default.
const KINDS: [(&str, &str); 4] = [
    ("bin", "src/bin"),
    ("test", "tests"),
    ("bench", "benches"),
    ("example", "examples"),
];

/// Finds the suites of one run's programs, and remembers each answer.
pub struct CargoSuites<'a> {
    activities: &'a [Activity],
    root: &'a Path,
    /// The suite of each test program, by the activity index of the Cargo that ran it and by its
    /// path. nextest starts each program many times.
    programs: HashMap<(usize, PathBuf), Option<Suite>>,
    /// The answers of [`Self::doctests`], by the activity index of the rustdoc that ran them.
    doctests: HashMap<Option<usize>, (Suite, bool)>,
}

/// The Cargo or nextest that ran some tests.
struct CargoRun<'a> {
    directory: &'a Path,
    /// The start of a command that runs tests in the same way, such as `cargo +nightly test`.
    start: Vec<String>,
    flags: CargoFlags,
}

/// The features with which a target is known to have been built.
struct CompiledFeatures<'a> {
    own: Vec<String>,
    /// Gives those of the dependency with this crate name.
    of_dependency: &'a dyn Fn(&str) -> Option<Vec<String>>,
}

struct Package<'a> {
    folder: &'a Path,
    name: String,
    manifest: Table,
}

impl<'a> CargoSuites<'a> {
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
        // Cargo appends a hash to the name of each test program.
        if without_hash(file) == file {
            return None;
        }
        let (cargo_index, _) = ancestors(self.activities, index).find(|(_, it)| is_cargo(it))?;
        let known = self.programs.entry((cargo_index, path.clone()));
        let suite = known.or_insert_with(|| {
            let package = Package::read(&program.directory)?;
            let name = without_hash(file);
            // The first source in the program's dep-info file is the root of its crate.
            let target = package.target(name, sources(&path.with_extension("d")).first()?)?;
            let compiled = CompiledFeatures {
                own: Fingerprint::of(&path).map_or(Vec::new(), |it| it.features),
                of_dependency: &|name| Fingerprint::features_of_dependency(&path, name),
            };
            let cargo = CargoRun::at(self.activities, cargo_index, self.root)?;
            Some(package.suite(&cargo, name, &target, &compiled, self.root))
        });
        suite.clone()
    }

    /// The suite of the doctest at `index`, and whether rustdoc was asked to run the whole suite.
    pub fn doctests(&mut self, index: usize) -> (Suite, bool) {
        let rustdoc = ancestors(self.activities, index).find(|(_, it)| is_named(it, "rustdoc"));
        let known = self.doctests.entry(rustdoc.map(|(index, _)| index));
        let doctests = known.or_insert_with(|| {
            let arguments = rustdoc.map_or(Vec::new(), |(_, it)| programs::arguments(it));
            let name = values(&arguments, "--crate-name")
                .pop()
                .unwrap_or("doctest");
            let cargo = ancestors(self.activities, index).find(|(_, it)| is_cargo(it));
            let cargo =
                cargo.and_then(|(index, _)| CargoRun::at(self.activities, index, self.root));
            let package = values(&arguments, "--test-run-directory")
                .pop()
                .and_then(|folder| Package::read(Path::new(folder)));
            let mut suite = match cargo.zip(package) {
                Some((cargo, package)) => {
                    let compiled = CompiledFeatures {
                        own: features::of_doctests(&values(&arguments, "--cfg")),
                        of_dependency: &|name| {
                            let mut libraries = values(&arguments, "--extern").into_iter();
                            let path = libraries
                                .find_map(|it| it.strip_prefix(name)?.strip_prefix('='))?;
                            Some(Fingerprint::of(Path::new(path))?.features)
                        },
                    };
                    package.suite(&cargo, name, &["--doc".to_owned()], &compiled, self.root)
                }
                None => Suite {
                    key: format!("rustdoc {name}"),
                    label: name.to_owned(),
                    runner: Runner::Rustdoc,
                    directory: String::new(),
                    arguments: Vec::new(),
                    last_whole_run: None,
                },
            };
            suite.runner = Runner::Rustdoc;
            let given = values(&arguments, "--test-args");
            // rustdoc splits each of these values at its spaces.
            let given = LibtestArguments::parse(given.iter().flat_map(|it| it.split_whitespace()));
            if given.runs_ignored() && !suite.arguments.is_empty() {
                suite.include_ignored();
            }
            let is_whole = !suite.arguments.is_empty() && given.selects_all();
            (suite, is_whole)
        });
        doctests.clone()
    }
}

/// Whether `program` is the Cargo or the nextest that has the user's flags. nextest starts each
/// test through a second copy of itself, which does not count.
fn is_cargo(program: &Program) -> bool {
    let is_copy = program.arguments.iter().any(|it| it == "__double-spawn");
    is_named(program, "cargo") || is_named(program, "cargo-nextest") && !is_copy
}

/// Whether nextest's settings around `folder` may leave a test out, even one that is asked for by name:
/// <https://nexte.st/docs/running/#running-a-subset-of-tests-by-default>.
fn has_default_filter(folder: &Path) -> bool {
    let mut files = folder.ancestors().map(|it| it.join(".config/nextest.toml"));
    files.any(|file| fs::read_to_string(file).is_ok_and(|text| text.contains("default-filter")))
}

/// The toolchain that a command line chose for the Cargo at `index`: by `cargo +NAME` or
/// `rustup run NAME`, either within the run or around duacov itself. The real Cargo is never told.
fn toolchain(activities: &[Activity], index: usize) -> Option<String> {
    let traced = ancestors(activities, index).find_map(|(_, program)| {
        match &programs::arguments(program)[..] {
            [_, first, ..] if is_named(program, "cargo") => {
                first.strip_prefix('+').map(str::to_owned)
            }
            [_, rest @ ..] if is_named(program, "rustup") => {
                let mut words = rest.iter().filter(|it| !it.starts_with('-'));
                (words.next()? == "run").then(|| words.next().cloned())?
            }
            _ => None,
        }
    });
    let is_typed = env::var_os("RUSTUP_TOOLCHAIN_SOURCE").is_some_and(|it| it == "cli");
    traced.or_else(|| env::var("RUSTUP_TOOLCHAIN").ok().filter(|_| is_typed))
}

impl<'a> CargoRun<'a> {
    fn at(activities: &'a [Activity], index: usize, root: &Path) -> Option<Self> {
        let cargo = program_at(activities, index)?;
        let subcommand = if is_named(cargo, "cargo-nextest") {
            TestSubcommand::Nextest
        } else {
            TestSubcommand::Test
        };
        let toolchain = toolchain(activities, index).map(|name| format!("+{name}"));
        let start = ["cargo"]
            .into_iter()
            .chain(toolchain.as_deref())
            .chain(subcommand.arguments().iter().copied());
        let given = aliases::expand(&programs::portable(cargo, root), &cargo.directory);
        let flags = CargoFlags::parse(&Vec::from_iter(given.into_iter().map(OsString::from)));
        let is_filtered = subcommand == TestSubcommand::Nextest
            && (flags.has("--config-file") || has_default_filter(&cargo.directory));
        let start = start.chain(is_filtered.then_some("--ignore-default-filter"));
        Some(Self {
            directory: &cargo.directory,
            start: start.map(str::to_owned).collect(),
            flags,
        })
    }
}

impl<'a> Package<'a> {
    fn read(folder: &'a Path) -> Option<Self> {
        let manifest = read_manifest(&folder.join("Cargo.toml"))?;
        let name = manifest.get("package")?.get("name")?.as_str()?.to_owned();
        Some(Self {
            folder,
            name,
            manifest,
        })
    }

    fn is_in(folder: &Path) -> bool {
        let mut around = folder.ancestors();
        around
            .find(|it| it.join("Cargo.toml").is_file())
            .and_then(Package::read)
            .is_some()
    }

    /// The flags, such as `--test NAME`, that select the target whose crate has this `name` and the
    /// root file `source`.
    fn target(&self, name: &str, source: &Path) -> Option<Vec<String>> {
        let library = self
            .manifest
            .get("lib")
            .and_then(|it| string_at(it, "path"));
        if self.is_at(source, library.unwrap_or("src/lib.rs")) {
            return Some(vec!["--lib".to_owned()]);
        }
        // A target that the manifest lists with a path of its own.
        for (kind, _) in KINDS {
            let listed = self.manifest.get(kind).and_then(Value::as_array);
            for target in listed.into_iter().flatten() {
                if let Some((own, path)) = string_at(target, "name").zip(string_at(target, "path"))
                    && own.replace('-', "_") == name
                    && self.is_at(source, path)
                {
                    return Some(vec![format!("--{kind}"), own.to_owned()]);
                }
            }
        }
        if self.is_at(source, "src/main.rs") && self.name.replace('-', "_") == name {
            return Some(vec!["--bin".to_owned(), self.name.clone()]);
        }
        // A target that Cargo finds by itself, as `tests/NAME.rs` or `tests/NAME/main.rs`.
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

    /// The suite whose command is that of the traced `cargo`, narrowed to one `target` of this
    /// package.
    fn suite(
        &self,
        cargo: &CargoRun,
        label: &str,
        target: &[String],
        compiled: &CompiledFeatures,
        root: &Path,
    ) -> Suite {
        let given = &cargo.flags;
        let own = features::of_package(&self.name, &self.manifest, given);
        let mut build = given.code();
        build.extend((!own.is_empty()).then(|| format!("--features={}", own.join(","))));
        build.extend_from_slice(target);
        // Only the flags that change the compiled code go into the key, so that runs with and
        // without `--offline`, say, are runs of one suite.
        let key = format!("{} {}", from_root(self.folder, root), build.join(" "));

        let mut arguments = [cargo.start.clone(), given.setup()].concat();
        // Without `-p`, Cargo takes the package of its working directory, or in a workspace's root the
        // default members.
        if cargo.directory != self.folder || self.manifest.contains_key("workspace") {
            arguments.extend(["-p".to_owned(), self.specification()]);
        }
        // Cargo unifies features over the packages that it builds together, and `-p` would lose those.
        let mut unified = features::not_implied(&self.name, &self.manifest, given, &compiled.own);
        unified.retain(|feature| !own.contains(&feature.as_str()));
        // Cargo's first resolver takes a bare name for a feature of the package in the working directory.
        if cargo.directory != self.folder && Package::is_in(cargo.directory) {
            unified
                .iter_mut()
                .for_each(|it| *it = format!("{}/{it}", self.name));
        }
        if self.may_be_one_of_several(cargo) {
            let of_members = self.features_of_members(given, compiled).into_iter();
            unified.extend(of_members.filter(|feature| !own.contains(&feature.as_str())));
        }
        arguments
            .extend((!unified.is_empty()).then(|| format!("--features={}", unified.join(","))));
        arguments.extend(build);
        arguments.push("--".to_owned());
        Suite {
            key,
            label: label.to_owned(),
            runner: Runner::Libtest,
            directory: from_root(cargo.directory, root),
            arguments,
            last_whole_run: None,
        }
    }

    /// Whether `cargo` may have tested other packages beside this one.
    fn may_be_one_of_several(&self, cargo: &CargoRun) -> bool {
        let workspace = self.manifest.get("workspace");
        let is_the_default = cargo.directory == self.folder
            && workspace.is_none_or(|it| it.get("default-members").is_none());
        cargo
            .flags
            .has_several_packages()
            .unwrap_or(!is_the_default)
    }

    /// The features that the `given` flags have turned on in the members that this package depends on, each as
    /// `dependency/feature`.
    fn features_of_members(&self, given: &CargoFlags, compiled: &CompiledFeatures) -> Vec<String> {
        let mut all = Vec::new();
        for (name, dependency) in features::required_dependencies(&self.manifest) {
            let folder = match string_at(dependency, "path") {
                Some(path) => Some(self.folder.join(path)),
                None => self
                    .inherited(dependency, &["dependencies", name, "path"])
                    .map(|(root, path)| root.join(path)),
            };
            if let Some(member) = folder.as_deref().and_then(Package::read) {
                let mut asked = features::asked_of(&member.name, &member.manifest, given);
                asked.retain(|feature| {
                    let library = member
                        .manifest
                        .get("lib")
                        .and_then(|it| string_at(it, "name"));
                    let library = library.filter(|_| name == member.name).unwrap_or(name);
                    let had = (compiled.of_dependency)(&library.replace('-', "_"));
                    had.is_some_and(|had| had.iter().any(|it| it == feature))
                });
                all.extend(asked.iter().map(|feature| format!("{name}/{feature}")));
            }
        }
        all
    }

    /// If `value` says `workspace = true`: the workspace's root, and the string at `keys` in its table.
    fn inherited(&self, value: &Value, keys: &[&str]) -> Option<(&Path, String)> {
        value.get("workspace")?;
        self.folder.ancestors().find_map(|root| {
            let path = Some(root.join("Cargo.toml")).filter(|it| it.is_file())?;
            let manifest = read_manifest(&path)?;
            let found = keys
                .iter()
                .try_fold(manifest.get("workspace")?, |table, key| table.get(key))?;
            Some((root, found.as_str()?.to_owned()))
        })
    }

    /// What names the package after `-p`. It needs a version if the lock file has a namesake.
    fn specification(&self) -> String {
        let mut locks = self.folder.ancestors().map(|it| it.join("Cargo.lock"));
        let lock = locks.find(|it| it.is_file());
        let text = lock.and_then(|it| ok_or_log(fs::read_to_string(&it), "read", &it));
        let line = format!("name = \"{}\"", self.name);
        if text.is_none_or(|text| text.lines().filter(|it| *it == line).count() < 2) {
            return self.name.clone();
        }
        let version = self.manifest["package"].get("version").and_then(|version| {
            let inherited = || Some(self.inherited(version, &["package", "version"])?.1);
            version.as_str().map(str::to_owned).or_else(inherited)
        });
        format!("{}@{}", self.name, version.as_deref().unwrap_or("0.0.0"))
    }

    /// Whether `source` is the file that the manifest names by the path `listed`. `source` may be
    /// relative to the workspace's root, which is this package's folder or one above it.
    fn is_at(&self, source: &Path, listed: &str) -> bool {
        let Ok(listed) = self.folder.join(listed).canonicalize() else {
            return false;
        };
        let mut roots = self.folder.ancestors();
        roots.any(|root| {
            root.join(source)
                .canonicalize()
                .is_ok_and(|it| it == listed)
        })
    }
}

fn read_manifest(path: &Path) -> Option<Table> {
    let text = ok_or_log(fs::read_to_string(path), "read", path)?;
    ok_or_log(text.parse(), "parse", path)
}

fn string_at<'a>(table: &'a Value, key: &str) -> Option<&'a str> {
    table.get(key)?.as_str()
}
