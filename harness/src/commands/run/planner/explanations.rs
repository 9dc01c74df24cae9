//! Tells the user what a run could not measure, and why.

use std::collections::BTreeSet;

use duacov_analyzer::source::definitions;

use super::Planner;
use crate::base::terminal::count;
use crate::cargo::doctest;
use crate::coverage::catalogue::Catalogue;
use crate::project::binary::Binary;
use crate::project::source::read_source;

impl Planner<'_> {
    /// A note that names the code that the default scope has left out as bundled or as test code.
    pub fn left_out(&self) -> Option<String> {
        const MOST: usize = 4;
        let all: BTreeSet<&str> = self
            .left_out
            .iter()
            .filter_map(|file| self.workspace.scope.left_out_as(file))
            .collect();
        if all.is_empty() {
            return None;
        }
        let names: Vec<&str> = all.iter().copied().take(MOST).collect();
        let rest = if all.len() > MOST {
            format!(" and {} more", all.len() - MOST)
        } else {
            String::new()
        };
        let names = names.join(", ");
        Some(format!(
            "left out as bundled, generated or test-only: {names}{rest}. To measure it, use --include."
        ))
    }

    /// The warnings for the user: one for each cause, however many binaries have that cause.
    pub fn warnings(&self) -> Vec<String> {
        let unusable = self
            .unusable
            .iter()
            .map(|(reason, names)| format!("{}: {reason}", some_of(names)));
        let mut warnings: Vec<String> = unusable.collect();
        warnings.extend(self.unmatched_warning());
        if self.doctests_have_debug_info == Some(false) {
            warnings.push(doctest::REMEDY.to_owned());
        }
        for emulator in &self.emulators {
            warnings.push(format!(
                "what runs under {emulator} cannot be measured: run those tests without it as well"
            ));
        }
        for (crates, remedy) in [
            (&self.unbuilt, "run `cargo build` first"),
            (
                &self.only_in_bitcode,
                "under LTO a library holds no machine code, so set `lto = false` in the profile",
            ),
        ] {
            if !crates.is_empty() {
                warnings.push(format!(
                    "functions of {} that no test calls are not counted: {remedy}",
                    some_of(crates)
                ));
            }
        }
        warnings
    }

    /// A warning of the files in scope that nothing has measured, although a binary was built from a file of
    /// that name.
    fn unmatched_warning(&self) -> Option<String> {
        let mut unmeasured = self.unmatched.by_namesake.clone();
        for binary in self.binaries() {
            let sources = binary.analysis.sources.iter();
            for source in sources.filter(|it| !binary.unmatched.by_namesake.contains_key(&it.file))
            {
                unmeasured.remove(&source.file);
            }
        }
        // A header may well have no function to measure.
        unmeasured.retain(|file, _| {
            read_source(&self.workspace.root, file)
                .is_some_and(|it| !definitions(file, &it).is_empty())
        });
        let (_, path) = unmeasured.first_key_value()?;
        Some(format!(
            "{} may have been built from elsewhere, and is not measured: the debug info has {path}, and nothing shows \
             that to be the same file\nRebuild here, or say where those sources are with --path-map FROM=TO.",
            some_of(&unmeasured.keys().cloned().collect())
        ))
    }

    /// Whether a C or C++ build with other flags would let more be measured.
    pub fn needs_debug_build(&self) -> bool {
        let mut skipped = self.binaries().flat_map(|it| &it.analysis.skipped);
        skipped.any(|it| it.is_due_to_build() && !it.file.ends_with(".rs"))
            || !self.workspace.root.join("Cargo.toml").exists()
                && !self.binaries().any(Binary::has_functions)
                && (self.out_of_scope.is_empty() || !self.unusable.is_empty())
    }

    /// Explains why the run measured nothing. Returns `None` if it measured something.
    pub fn why_nothing_was_measured(&self) -> Option<String> {
        let root = &self.workspace.root;
        if self.followed_nothing() {
            return Some(format!(
                "{} could not be followed",
                Catalogue::name(&self.unfollowed[0], root)
            ));
        }
        if self.binaries().any(Binary::has_functions) {
            return None;
        }
        let mut skipped = self
            .binaries()
            .chain(&self.libraries)
            .flat_map(|binary| &binary.analysis.skipped);
        if let Some(first) = skipped.next() {
            return Some(format!(
                "every function was skipped, such as `{}` in {}: {}",
                first.name, first.file, first.reason
            ));
        }
        if !self.out_of_scope.is_empty() {
            return Some(format!(
                "no source file of {} is in scope\nSources must be under the root, {} (--root), \
                 and tests, examples and bundled code count only with --include.{}",
                some_of(&self.out_of_scope),
                root.display(),
                (self.unmatched.example.as_ref()).map_or(String::new(), |path| format!(
                    "\nIf the debug info has them elsewhere, as it has {path}, use --path-map FROM=TO."
                ))
            ));
        }
        let build = if root.join("Cargo.toml").exists() {
            "Cargo's dev profile"
        } else {
            "-O0 -g"
        };
        Some(format!(
            "the command ran no debug build ({build}) of the code under {}",
            root.display()
        ))
    }
}

/// The first of `names`, with a count of the others.
fn some_of(names: &BTreeSet<String>) -> String {
    let first = names.first().map_or("", String::as_str);
    if names.len() > 1 {
        format!("{first} (and {})", count(names.len() - 1, "other"))
    } else {
        first.to_owned()
    }
}
