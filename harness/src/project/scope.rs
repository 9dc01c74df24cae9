//! Which source files are measured and reported.
//!
//! The user's patterns decide. Without an include pattern, heuristics on the names of files and
//! folders leave out tests, examples, build output and bundled dependencies.

use std::path::{Path, PathBuf};

use duacov_analyzer::Follow;
use duacov_analyzer::source::{Project, SourceSearch, is_test_module, path_of};
use globset::{Glob, GlobBuilder, GlobSet};
use serde::Serialize;

use super::generated;
use super::rules::ExclusionRules;

/// Folders that hold no code under test, wherever they are.
const FOLDERS: &[&str] = &[
    "test",
    "tests",
    "unittest",
    "unittests",
    "testsuite",
    "CMakeFiles",
    ".cargo",
    ".rustup",
];
/// Folders that hold no code under test, unless they are below `src`, where they are likely to be
/// modules.
const OUTER_FOLDERS: &[&str] = &[
    "bench",
    "benches",
    "benchmark",
    "benchmarks",
    "example",
    "examples",
    "fuzz",
    "fuzzing",
];
/// Folders of bundled third-party code, in lower case and without dashes and underscores.
const BUNDLES: &[&str] = &[
    "thirdparty",
    "3rdparty",
    "vendor",
    "vendored",
    "external",
    "externals",
    "extern",
    "deps",
    "subprojects",
    "googletest",
    "googlemock",
    "gtest",
    "gmock",
];
/// Test frameworks that projects copy in as one or two files.
const BUNDLED_FILES: &[&str] = &[
    "doctest.h",
    "catch.hpp",
    "catch_amalgamated.hpp",
    "catch_amalgamated.cpp",
];
/// A folder that holds one of these is generated: Cargo and Meson mark their build output so, and
/// `cargo vendor` marks its copies.
const MARKERS: &[&str] = &[
    "CACHEDIR.TAG",
    ".rustc_info.json",
    "meson-info",
    ".cargo-checksum.json",
];

/// Include and exclude patterns as the user wrote them, and the variables to follow in those files.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Patterns {
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    pub follow: Follow,
    /// Where the sources of a build from elsewhere are: each folder as the debug info has it, with its
    /// folder here.
    pub paths: Vec<(String, String)>,
}

/// The project's root with its compiled patterns.
pub struct Scope {
    /// The project's root, with symbolic links resolved.
    pub root: PathBuf,
    pub patterns: Patterns,
    pub rules: ExclusionRules,
    include: GlobSet,
    exclude: GlobSet,
}

impl Scope {
    pub fn new(root: &Path, patterns: Patterns) -> Result<Self, globset::Error> {
        let include = glob_set(root, &patterns.include)?;
        let exclude = glob_set(root, &patterns.exclude)?;
        Ok(Self {
            root: root.to_owned(),
            patterns,
            rules: ExclusionRules::default(),
            include,
            exclude,
        })
    }

    /// How the analyzer is to find the files of `project`.
    pub fn search<'a>(&'a self, project: &'a Project<'a>) -> SourceSearch<'a> {
        let mut search = SourceSearch::from(project);
        search.path_map = &self.patterns.paths;
        search
    }

    /// Whether to measure `file`, which is relative to the root.
    pub fn measures(&self, file: &str) -> bool {
        self.shows(file) && !(self.include.is_empty() && self.is_left_out_by_default(file))
    }

    /// If `file` is left out on a guess that the user should be told of, the folder or the file to
    /// name in that message.
    pub fn left_out_as<'a>(&self, file: &'a str) -> Option<&'a str> {
        if !self.include.is_empty() || !self.shows(file) {
            return None;
        }
        match bundle(file) {
            Some(bundle) => (!is_in_folder_of_tests(bundle)).then_some(bundle),
            None if self.is_clearly_not_product_code(file) => None,
            None => {
                named_for_tests(file).or_else(|| self.is_left_out_by_text(file).then_some(file))
            }
        }
    }

    /// Whether to report `file`, given that some run measured it.
    pub fn shows(&self, file: &str) -> bool {
        (self.include.is_empty() || matches(&self.include, file)) && !matches(&self.exclude, file)
    }

    fn is_left_out_by_default(&self, file: &str) -> bool {
        self.is_clearly_not_product_code(file)
            || bundle(file).is_some()
            || named_for_tests(file).is_some()
            || self.is_left_out_by_text(file)
    }

    /// Whether `file` is a module of tests, is generated, or belongs to a test framework.
    fn is_left_out_by_text(&self, file: &str) -> bool {
        let path = path_of(&self.root, file);
        generated::is_foreign(&path) || file.ends_with(".rs") && is_test_module(&self.root, &path)
    }

    /// Whether `file` is clearly a test, an example, a build script or build output.
    fn is_clearly_not_product_code(&self, file: &str) -> bool {
        let (folder, name) = file.rsplit_once('/').unwrap_or(("", file));

        is_in_folder_of_tests(file)
            || is_test(name)
            || name == "build.rs" && self.root.join(folder).join("Cargo.toml").exists()
            || Path::new(folder)
                .ancestors()
                .any(|folder| folder != Path::new("") && is_build_output(&self.root.join(folder)))
    }
}

fn glob_set(root: &Path, patterns: &[String]) -> Result<GlobSet, globset::Error> {
    let mut globs = Vec::new();
    for pattern in patterns {
        globs.push(match Path::new(pattern).strip_prefix(root) {
            Ok(rest) => glob(&format!("/{}", rest.display()))?,
            Err(_) => glob(pattern)?,
        });
    }
    GlobSet::new(globs)
}

/// Whether `set` matches `file` or a folder above it.
fn matches(set: &GlobSet, file: &str) -> bool {
    Path::new(file).ancestors().any(|path| set.is_match(path))
}

/// Whether `folder` was generated by a build. A `CMakeCache.txt` beside a `CMakeLists.txt` does not
/// count, because CMake can also build in the folder of the sources.
pub fn is_build_output(folder: &Path) -> bool {
    MARKERS.iter().any(|marker| folder.join(marker).exists())
        || folder.join("CMakeCache.txt").exists() && !folder.join("CMakeLists.txt").exists()
}

fn is_in_folder_of_tests(path: &str) -> bool {
    let folders = path.rsplit_once('/').map_or("", |(folder, _)| folder);
    let mut above_src = folders.split('/').take_while(|name| *name != "src");
    folders.split('/').any(|name| FOLDERS.contains(&name))
        || above_src.any(|name| OUTER_FOLDERS.contains(&name))
}

/// The prefix of `file` that names a bundled dependency, if the file is part of one.
fn bundle(file: &str) -> Option<&str> {
    let mut start = 0;
    for (end, _) in file.match_indices('/') {
        let name = &file[start..end];
        // Below `src`, a folder of Rust files is a module, whatever its name.
        if name == "src" && file.ends_with(".rs") {
            return None;
        }
        // The folder of a release has a version after its name, as in `googletest-1.14.0`.
        let is_version = |it: char| it.is_ascii_digit() || it == '.';
        let name = name
            .rsplit_once('-')
            .filter(|(_, end)| end.chars().all(is_version))
            .map_or(name, |(stem, _)| stem);
        if BUNDLES.contains(&name.to_ascii_lowercase().replace(['-', '_'], "").as_str()) {
            return Some(&file[..=end]);
        }
        start = end + 1;
    }
    BUNDLED_FILES.contains(&&file[start..]).then_some(file)
}

/// For C and C++: the prefix of `file` that ends in a folder named like a test, such as
/// `unit_tests/`.
fn named_for_tests(file: &str) -> Option<&str> {
    if file.ends_with(".rs") {
        return None;
    }
    let mut start = 0;
    for (end, _) in file.match_indices('/') {
        if is_test(&file[start..end]) {
            return Some(&file[..=end]);
        }
        start = end + 1;
    }
    None
}

/// Compiles `pattern`. As in .gitignore, a pattern with no slash before its end matches at any
/// depth.
pub fn glob(pattern: &str) -> Result<Glob, globset::Error> {
    let pattern = pattern.trim_end_matches('/');
    let anchored = match pattern.strip_prefix("./").or(pattern.strip_prefix('/')) {
        Some(rest) => rest.to_owned(),
        None if pattern.is_empty() || pattern == "." => "**".to_owned(),
        None if pattern.contains('/') => pattern.to_owned(),
        None => format!("**/{pattern}"),
    };
    GlobBuilder::new(&anchored).literal_separator(true).build()
}

/// Guesses from its `name` whether a file or a folder holds tests. Rust marks its tests in the
/// code, so of its files only `tests.rs` counts.
fn is_test(name: &str) -> bool {
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    if extension == "rs" {
        return stem == "tests";
    }
    let mut words = stem.split(['_', '-', '.']);
    let outer_words = [words.next(), words.next_back()];
    outer_words
        .into_iter()
        .flatten()
        .any(|word| matches!(word, "test" | "tests" | "unittest" | "conftest"))
        || stem.ends_with("Test")
        || stem.ends_with("Tests")
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::{Patterns, Scope};

    fn owned(patterns: &[&str]) -> Vec<String> {
        patterns.iter().map(ToString::to_string).collect()
    }

    fn measured<'a>(include: &[&str], exclude: &[&str], files: &'a str) -> Vec<&'a str> {
        let root = tempfile::tempdir().unwrap();
        for file in [
            "Cargo.toml",
            "out/CACHEDIR.TAG",
            "b/CMakeCache.txt",
            "lib/CMakeCache.txt",
            "lib/CMakeLists.txt",
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }

        let scope = Scope::new(
            root.path(),
            Patterns {
                include: owned(include),
                exclude: owned(exclude),
                ..Patterns::default()
            },
        )
        .unwrap();
        files
            .split_whitespace()
            .filter(|file| scope.measures(file))
            .collect()
    }

    #[test]
    fn tests_examples_build_scripts_and_build_output_are_left_out() {
        let files = "tests/a.c src/tests/a.rs test.c test_a.c a-test.cc ATest.cpp src/tests.rs x/examples/a.rs \
                     fuzzing/a.c build.rs out/debug/a.rs b/parser.c CMakeFiles/id.c conftest.c";
        assert_eq!(measured(&[], &[], files), [""; 0]);
    }

    #[test]
    fn bundled_code_is_left_out_but_a_rust_module_of_such_a_name_stays() {
        let files = "third_party/z/a.c src/3rd-party/a.c ThirdParty/a.h vendor/x/src/lib.rs c/_deps/f/a.cc doctest.h \
                     src/vendor/mod.rs external.c";
        assert_eq!(
            measured(&[], &[], files),
            ["src/vendor/mod.rs", "external.c"]
        );
    }

    #[test]
    fn a_folder_of_c_with_the_name_of_a_test_is_left_out_and_named() {
        let files =
            "src/test_lib/a.cpp unit-tests/a.c CoreTests/a.h test_case/src/lib.rs latest/a.c";
        let kept = measured(&[], &[], files);
        assert_eq!(kept, ["test_case/src/lib.rs", "latest/a.c"]);
        let root = tempfile::tempdir().unwrap();
        let scope = Scope::new(root.path(), Patterns::default()).unwrap();
        assert_eq!(
            scope.left_out_as("src/test_lib/a.cpp"),
            Some("src/test_lib/")
        );
        assert_eq!(scope.left_out_as("tests/a.cpp"), None);
    }

    #[test]
    fn sources_with_names_like_those_stay() {
        let files = "latest.c testament.c src/build.rs src/target/a.rs src/bench/a.rs src/hit_test.rs lib/a.c";
        assert_eq!(measured(&[], &[], files).join(" "), files);
    }

    #[test]
    fn include_replaces_the_default_and_exclude_wins() {
        let files = "a.c src/a.c src/gen/b.c tests/a.c x/src/a.c";
        assert_eq!(
            measured(&["src/", "tests/*.c"], &["gen"], files),
            ["src/a.c", "tests/a.c", "x/src/a.c"]
        );
        assert_eq!(
            measured(&["./a.c", "src/*.c"], &[], files),
            ["a.c", "src/a.c"]
        );
    }
}
