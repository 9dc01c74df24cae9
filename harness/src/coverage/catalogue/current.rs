//! Holds the catalogue against the sources on disk, to find the code as it stands now.
//!
//! **Problem.** The catalogue describes binaries of many ages. Since each was built, its functions
//! may have been shifted, edited or deleted, and a report must count each function of today's
//! source once, at today's lines.
//!
//! **Idea.** A function is known by its text, less comments and layout. For each file, every
//! compiled copy is looked for in the file's present text, and moved to the lines where it is
//! found. One that is not found is dropped if a later build of the file exists, since that build
//! has what replaced it. Otherwise it stays as *stale* until the next build. [`super::placements`]
//! then drops the copies that are only another account of a function that is better known.
//!
//! **Invariant.** A function that is not stale has exactly the text that was compiled. So an edit
//! can lose coverage, and can never give it to code that has not run.
//!
//! **Example.** A program is built from `f` and `g`. Then a comment is added above both, and `g` is
//! edited. `f` is found one line lower, and `g` is stale. Once any program is built from the new
//! text, the old `g` is dropped, even though the first program still holds it.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use duacov_analyzer::model::{Line, Skipped, split_overload};
use duacov_analyzer::source::{Digest, Text};

use super::placements::{self, Placement};
use super::{Catalogue, Compiled, Holding, Object, SourceVersion, Unit};
use crate::coverage::records::Identity;
use crate::project::exclusions::Exclusions;
use crate::project::source::read_source;

/// The code as it stands now.
#[derive(Default)]
pub struct Current {
    pub functions: BTreeMap<Identity, Copies>,
    /// Sorted.
    pub skipped: Vec<Skipped>,
    /// For each file that has functions.
    pub exclusions: BTreeMap<String, Exclusions>,
    /// Where the functions are in the catalogue.
    pub(super) indices: HashSet<usize>,
}

/// The compiled copies of one source function, at the lines where it stands now. Some may be equal.
pub struct Copies {
    pub compiled: Vec<Copy>,
    /// Its text is gone from the file or cannot be told from a duplicate's, and no build has
    /// followed.
    pub stale: bool,
    /// Some program holds it, and not only an archive.
    pub is_linked: bool,
}

pub struct Copy {
    pub form: Compiled,
    /// The binaries that a proof about it must hold for.
    pub holdings: Vec<Holding>,
}

/// A unit, with the object that it is part of, and the name of that.
type Holder<'a> = (&'a str, &'a Object, &'a Unit);

/// A source file as it is now, with what the binaries hold of it.
struct SourceFile<'a> {
    name: &'a str,
    /// `None` where exports are reported away from their checkout.
    bytes: Option<&'a [u8]>,
    digest: Digest,
    /// Made only if some unit was built from other text.
    text: OnceCell<Text>,
    holders: &'a [Holder<'a>],
    /// The text of the latest build that holds the file.
    newest: SourceVersion,
}

impl Catalogue {
    pub fn current(&self, root: &Path) -> Current {
        let files = self.holders_by_file();
        let has_imports = self.objects.values().any(|object| object.imported);
        let away_from_checkout = has_imports && !files.keys().any(|file| root.join(file).exists());

        let mut current = Current::default();
        for (name, holders) in files {
            let bytes = read_source(root, name);
            if bytes.is_none() && !away_from_checkout {
                continue;
            }
            current.add_file(
                &SourceFile::new(name, bytes.as_deref(), &holders),
                &self.functions,
                root,
            );
            let exclusions = Exclusions::new(&bytes.unwrap_or_default());
            current.exclusions.insert(name.to_owned(), exclusions);
        }
        current.skipped.sort();
        current.skipped.dedup_by(|one, other| {
            (&one.file, one.line, &one.name) == (&other.file, other.line, &other.name)
        });
        current
    }

    fn holders_by_file(&self) -> BTreeMap<&str, Vec<Holder<'_>>> {
        let mut files = BTreeMap::<&str, Vec<_>>::new();
        for (name, object) in &self.objects {
            for (file, unit) in &object.units {
                files
                    .entry(file)
                    .or_default()
                    .push((name.as_str(), object, unit));
            }
        }
        files
    }
}

impl Current {
    fn add_file(&mut self, file: &SourceFile, functions: &[Compiled], root: &Path) {
        let holdings = file.holdings(functions, root);
        let mut placements = file.place(functions);
        placements::drop_redundant(&mut placements, file.newest);
        self.skipped.extend(file.still_skipped(&placements));

        let ambiguous = placements::ambiguous(&placements);
        for placement in placements {
            self.indices.insert(placement.index);
            let copies = self
                .functions
                .entry(Identity::of(&placement.copy.model))
                .or_insert(Copies {
                    compiled: Vec::new(),
                    stale: !placement.is_found || ambiguous.contains(&placement.position()),
                    is_linked: placement.is_linked,
                });
            copies.compiled.push(Copy {
                form: placement.copy,
                holdings: holdings.get(&placement.index).cloned().unwrap_or_default(),
            });
        }
    }
}

impl<'a> SourceFile<'a> {
    fn new(name: &'a str, bytes: Option<&'a [u8]>, holders: &'a [Holder<'a>]) -> Self {
        let builds = holders
            .iter()
            .map(|(.., unit)| (unit.revision.built, unit.source));
        let (_, newest) = builds.max().expect("a file is known only by its holders");
        Self {
            name,
            bytes,
            digest: bytes.map_or(newest.digest, Digest::of),
            text: OnceCell::new(),
            holders,
            newest,
        }
    }

    fn is_unchanged_since(&self, unit: &Unit) -> bool {
        unit.source.digest == self.digest && !unit.source.stale
    }

    /// Whether no build has followed that of `unit`. Binaries of earlier builds linger, and what
    /// only they hold has been edited or deleted since.
    fn awaits_build(&self, object: &Object, unit: &Unit) -> bool {
        unit.source == self.newest && unit.revision == object.latest
    }

    /// Moves `copy` to where its text stands now. Returns whether the file still has that text.
    fn find(&self, copy: &mut Compiled) -> bool {
        let Some(bytes) = self.bytes else {
            return false;
        };
        copy.relocate(self.text.get_or_init(|| Text::new(self.name, bytes)))
    }

    /// By the function's index in the catalogue.
    fn holdings(&self, functions: &[Compiled], root: &Path) -> HashMap<usize, Vec<Holding>> {
        let mut holdings = HashMap::<_, Vec<_>>::new();
        for &(name, object, unit) in self.holders {
            // Nothing can run a binary that is gone, and a later build has taken its place.
            if unit.source != self.newest && !object.imported && !root.join(name).exists() {
                continue;
            }
            for (index, holding) in unit.holdings(name, object, functions) {
                if !holding.repeats_library() {
                    holdings.entry(index).or_default().push(holding);
                }
            }
        }
        holdings
    }

    /// The copies that are found in the file, and those that await a build.
    fn place(&self, functions: &'a [Compiled]) -> Vec<Placement<'a>> {
        let mut placements = Vec::new();
        // Many binaries hold the same copy.
        let mut seen = HashSet::new();
        for &(_, object, unit) in self.holders {
            let awaits_build = self.awaits_build(object, unit);
            let is_linked = !object.is_archive;
            for &index in &unit.functions {
                if !seen.insert((index, awaits_build, is_linked)) {
                    continue;
                }
                let mut copy = functions[index].clone();
                let is_found = self.is_unchanged_since(unit) || self.find(&mut copy);
                if is_found || awaits_build {
                    placements.push(Placement {
                        index,
                        as_built: &functions[index].model,
                        source: unit.source,
                        copy,
                        is_found,
                        is_linked,
                    });
                }
            }
        }
        placements
    }

    /// The functions that an analysis of the present text skipped, and that no other has measured.
    fn still_skipped(&self, placements: &[Placement]) -> Vec<Skipped> {
        let measured = Measured::new(placements);
        let mut skipped = Vec::new();
        for &(_, object, unit) in self.holders {
            if self.is_unchanged_since(unit) || self.awaits_build(object, unit) {
                let unmeasured = unit
                    .skipped
                    .iter()
                    .filter(|it| !measured.has(it, unit.source));
                skipped.extend(unmeasured.cloned());
            }
        }
        skipped
    }
}

/// The functions of one file that have been placed, for looking up those that were skipped.
#[derive(Default)]
struct Measured<'a> {
    lines_and_names: HashSet<(Line, &'a str)>,
    by_qualified_name: HashMap<&'a str, Vec<&'a Placement<'a>>>,
}

impl<'a> Measured<'a> {
    fn new(placements: &'a [Placement]) -> Self {
        let mut measured = Self::default();
        for placement in placements {
            let model = &placement.copy.model;
            measured.lines_and_names.insert((model.line, &model.name));
            measured
                .by_qualified_name
                .entry(split_overload(&model.qualified_name).0)
                .or_default()
                .push(placement);
        }
        measured
    }

    /// Whether one of them is `skipped`, whose line counts in the text `source`.
    fn has(&self, skipped: &Skipped, source: SourceVersion) -> bool {
        if self
            .lines_and_names
            .contains(&(skipped.line, &skipped.name))
        {
            return true;
        }
        let Some(namesakes) = self.by_qualified_name.get(skipped.qualified_name.as_str()) else {
            return false;
        };
        // Overloads share a name, so the line decides where both count in the same text.
        namesakes.iter().any(|other| {
            let lines = other.as_built.line..=other.as_built.end_line;
            other.source != source || lines.contains(&skipped.line)
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::coverage::sample::{self, Build};

    /// Each function's name, and whether it is stale.
    fn functions(builds: &[Build], source: Option<&str>) -> Vec<(String, bool)> {
        let functions = sample::current(builds, source).functions.into_iter();
        functions
            .map(|(identity, copies)| (identity.name, copies.stale))
            .collect()
    }

    #[test]
    fn an_edited_function_is_stale_until_the_next_build() {
        let builds = [Build::program("old", "f")];
        assert_eq!(functions(&builds, Some("old")), [("f".into(), false)]);
        assert_eq!(functions(&builds, Some("new")), [("f".into(), true)]);
    }

    #[test]
    fn what_only_an_earlier_build_holds_is_dropped() {
        let builds = [Build::program("old", "f"), Build::program("new", "g")];
        assert_eq!(functions(&builds, Some("new")), [("g".into(), false)]);
    }

    #[test]
    fn a_deleted_file_has_no_functions() {
        assert_eq!(functions(&[Build::program("old", "f")], None), []);
    }

    #[test]
    fn an_archives_copy_counts_only_while_no_program_holds_the_function() {
        for (in_program, is_linked) in [("f", true), ("g", false)] {
            let archive = Build {
                is_archive: true,
                ..Build::program("", "f")
            };
            let current = sample::current(&[archive, Build::program("", in_program)], Some(""));
            let copies = &current.functions[&sample::identity("f")];
            assert_eq!((copies.compiled.len(), copies.is_linked), (1, is_linked));
        }
    }
}
