//! Compares the catalogue with the sources on disk, to find the code as it stands now.
//!
//! **Problem.** The catalogue describes binaries of many ages. Since each was built, its functions
//! may have been shifted, edited or deleted, and a report must count each function of today's
//! source once, at today's lines.
//!
//! **Idea.** A function is identified by its text, without comments and layout. Each compiled form
//! is looked for in the present text of its file, and moved to the lines where it is found. A form
//! that is not found is dropped if a later build of the file exists, since that build has the code
//! that replaced it. Otherwise the form stays, marked *stale*, until the next build.
//! [`super::placements`] then drops each form that only repeats a function for which there is a
//! better one.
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

use duacov_analyzer::model::{Line, split_overload};
use duacov_analyzer::source::{Digest, Text};

use super::placements::{self, Placement};
use super::skipped::SkippedFunction;
use super::{
    BinaryEntry, Catalogue, CompiledCopy, CompiledForm, EarlierKeys, FileEntry, SourceVersion,
};
use crate::coverage::records::Identity;
use crate::project::source::{is_deleted, read_source};

/// The code as it stands now.
#[derive(Default)]
pub struct CurrentCode {
    pub functions: BTreeMap<Identity, FunctionForms>,
    /// The functions that could not be analysed, sorted.
    pub skipped: Vec<SkippedFunction>,
    /// The bytes of each file that has functions. A file that cannot be read has none.
    pub sources: BTreeMap<String, Vec<u8>>,
    /// The catalogue's indices of the compiled forms in `functions`.
    pub(super) indices: HashSet<usize>,
}

/// The compiled forms of one source function, at the lines where the function stands now. Some of
/// the forms may be equal.
pub struct FunctionForms {
    pub compiled: Vec<PlacedForm>,
    /// The function's text is gone from the file or cannot be told from that of a duplicate, and
    /// the file has not been built since.
    pub stale: bool,
    /// Some program holds the function, and not only an archive.
    pub is_linked: bool,
    pub earlier_keys: EarlierKeys,
}

/// A compiled form that has been moved to its present lines.
pub struct PlacedForm {
    pub form: CompiledForm,
    /// The copies of this form in binaries. A proof counts only if it holds for all of them.
    pub copies: Vec<CompiledCopy>,
    /// How many times the function had gained forms when this one came.
    pub generation: u32,
}

/// The name of a binary, its entry, and one of its file entries.
type FileEntryRef<'a> = (&'a str, &'a BinaryEntry, &'a FileEntry);

/// A source file as it is now, with what the binaries hold of it.
struct SourceFile<'a> {
    name: &'a str,
    /// The file's contents. `None` if they cannot be read, or if imported sessions are reported
    /// outside the project's checkout.
    bytes: Option<&'a [u8]>,
    digest: Digest,
    /// The parsed text, which is needed only if some binary was built from other contents.
    text: OnceCell<Text>,
    entries: &'a [FileEntryRef<'a>],
    /// The version of the file that the latest build compiled.
    newest: SourceVersion,
}

impl Catalogue {
    /// Finds the catalogue's functions in the source files under `root`.
    pub fn current(&self, root: &Path) -> CurrentCode {
        let has_imports = self
            .binaries
            .values()
            .any(|binary_entry| binary_entry.imported);
        // A missing file has been deleted, unless all are missing and the store has imports. Then
        // the report is taken to be made outside the checkout.
        if has_imports
            && !self
                .entries_by_file()
                .keys()
                .any(|file| root.join(file).exists())
        {
            return self.as_built(root);
        }
        self.code_in(root, |name| {
            let bytes = read_source(root, name);
            (bytes.is_some() || !is_deleted(root, name)).then_some(bytes)
        })
    }

    /// The code of the latest build of each file, whatever has become of the file.
    pub fn as_built(&self, root: &Path) -> CurrentCode {
        self.code_in(root, |_| Some(None))
    }

    /// `read` gives `None` for a file that has been deleted, and otherwise its bytes, if they are known.
    fn code_in(&self, root: &Path, read: impl Fn(&str) -> Option<Option<Vec<u8>>>) -> CurrentCode {
        let mut current = CurrentCode::default();
        for (name, entries) in self.entries_by_file() {
            let Some(bytes) = read(name) else { continue };
            current.add_file(
                &SourceFile::new(name, bytes.as_deref(), &entries),
                &self.functions,
                root,
            );
            current
                .sources
                .insert(name.to_owned(), bytes.unwrap_or_default());
        }
        for (identity, forms) in &mut current.functions {
            for placed in &mut forms.compiled {
                placed.generation = self.generations.of(&placed.form.model);
            }
            if let Some(keys) = self.earlier_keys.0.get(&identity.text) {
                forms.earlier_keys = keys.clone();
            }
        }
        current.skipped.sort();
        current.skipped.dedup_by(|one, other| {
            (&one.file, one.line, &one.name) == (&other.file, other.line, &other.name)
        });
        current
    }

    fn entries_by_file(&self) -> BTreeMap<&str, Vec<FileEntryRef<'_>>> {
        let mut files = BTreeMap::<&str, Vec<_>>::new();
        for (name, binary_entry) in &self.binaries {
            for (file, file_entry) in &binary_entry.file_entries {
                files
                    .entry(file)
                    .or_default()
                    .push((name.as_str(), binary_entry, file_entry));
            }
        }
        files
    }
}

impl CurrentCode {
    fn add_file(&mut self, file: &SourceFile, functions: &[CompiledForm], root: &Path) {
        let copies = file.copies(functions, root);
        let mut placements = file.place(functions);
        placements::drop_redundant(&mut placements, file.newest);
        self.skipped.extend(file.still_skipped(&placements));

        let ambiguous = placements::ambiguous(&placements);
        for placement in placements {
            self.indices.insert(placement.index);
            let forms = self
                .functions
                .entry(Identity::of(&placement.form.model))
                .or_insert(FunctionForms {
                    compiled: Vec::new(),
                    stale: !placement.is_found || ambiguous.contains(&placement.position()),
                    is_linked: placement.is_linked,
                    earlier_keys: EarlierKeys::default(),
                });
            forms.compiled.push(PlacedForm {
                generation: 0,
                form: placement.form,
                copies: copies.get(&placement.index).cloned().unwrap_or_default(),
            });
        }
    }
}

impl<'a> SourceFile<'a> {
    fn new(name: &'a str, bytes: Option<&'a [u8]>, entries: &'a [FileEntryRef<'a>]) -> Self {
        let builds = entries
            .iter()
            .map(|(.., file_entry)| (file_entry.revision.built, file_entry.source));
        let (_, newest) = builds.max().expect("a file is known only by its entries");
        Self {
            name,
            bytes,
            digest: bytes.map_or(newest.digest, Digest::of),
            text: OnceCell::new(),
            entries,
            newest,
        }
    }

    fn is_unchanged_since(&self, file_entry: &FileEntry) -> bool {
        file_entry.source.digest == self.digest && !file_entry.source.stale
    }

    /// Whether `file_entry` comes from the latest build of this file. The binaries of earlier
    /// builds stay on disk, and a function that only they hold has been edited or deleted since.
    fn awaits_build(&self, binary_entry: &BinaryEntry, file_entry: &FileEntry) -> bool {
        file_entry.source == self.newest && file_entry.revision == binary_entry.latest
    }

    /// Moves `form` to where its text stands now. Returns whether the file still has that text.
    fn find(&self, form: &mut CompiledForm) -> bool {
        let Some(bytes) = self.bytes else {
            return false;
        };
        form.relocate(self.text.get_or_init(|| Text::new(self.name, bytes)))
    }

    /// The copies that a proof must hold for, by the function's index in the catalogue.
    fn copies(&self, functions: &[CompiledForm], root: &Path) -> HashMap<usize, Vec<CompiledCopy>> {
        let mut copies = HashMap::<_, Vec<_>>::new();
        for &(name, binary_entry, file_entry) in self.entries {
            // A binary that has been deleted cannot run, and a later build has taken its place. So
            // it need not have a proof.
            if file_entry.source != self.newest
                && !binary_entry.imported
                && !root.join(name).exists()
            {
                continue;
            }
            for (index, copy) in file_entry.copies(name, binary_entry, functions) {
                if !copy.repeats_library() {
                    copies.entry(index).or_default().push(copy);
                }
            }
        }
        copies
    }

    /// Places the forms whose text is found in the file, and the stale forms of the latest build.
    fn place(&self, functions: &'a [CompiledForm]) -> Vec<Placement<'a>> {
        let mut placements = Vec::new();
        // Many binaries hold the same form, which is placed only once.
        let mut seen = HashSet::new();
        for &(_, binary_entry, file_entry) in self.entries {
            let awaits_build = self.awaits_build(binary_entry, file_entry);
            let is_linked = !binary_entry.is_archive;
            for &index in &file_entry.functions {
                if !seen.insert((index, awaits_build, is_linked)) {
                    continue;
                }
                let mut form = functions[index].clone();
                let is_found = self.is_unchanged_since(file_entry) || self.find(&mut form);
                if is_found || awaits_build {
                    placements.push(Placement {
                        index,
                        as_built: &functions[index].model,
                        source: file_entry.source,
                        form,
                        is_found,
                        is_linked,
                    });
                }
            }
        }
        placements
    }

    /// The functions that an analysis of the present text or of the latest build skipped, and that
    /// no other analysis has measured.
    fn still_skipped(&self, placements: &[Placement]) -> Vec<SkippedFunction> {
        let measured = MeasuredFunctions::new(placements);
        let mut skipped = Vec::new();
        for &(_, binary_entry, file_entry) in self.entries {
            if self.is_unchanged_since(file_entry) || self.awaits_build(binary_entry, file_entry) {
                let unmeasured = file_entry
                    .skipped
                    .iter()
                    .filter(|it| !measured.has(it, file_entry.source));
                skipped.extend(unmeasured.cloned());
            }
        }
        skipped
    }
}

/// The functions of one file that have been placed, for looking up those that were skipped.
#[derive(Default)]
struct MeasuredFunctions<'a> {
    lines_and_names: HashSet<(Line, &'a str)>,
    by_qualified_name: HashMap<&'a str, Vec<&'a Placement<'a>>>,
}

impl<'a> MeasuredFunctions<'a> {
    fn new(placements: &'a [Placement]) -> Self {
        let mut measured = Self::default();
        for placement in placements {
            let model = &placement.form.model;
            measured.lines_and_names.insert((model.line, &model.name));
            measured
                .by_qualified_name
                .entry(split_overload(&model.qualified_name).0)
                .or_default()
                .push(placement);
        }
        measured
    }

    /// Whether `skipped` is one of the placed functions. Its line number refers to the version
    /// `source` of the file.
    fn has(&self, skipped: &SkippedFunction, source: SourceVersion) -> bool {
        if self
            .lines_and_names
            .contains(&(skipped.line, &skipped.name))
        {
            return true;
        }
        let Some(namesakes) = self.by_qualified_name.get(skipped.qualified_name.as_str()) else {
            return false;
        };
        // Overloads share a name. So where both line numbers refer to the same version of the file,
        // the line decides. Otherwise the name alone is taken as a match, which is a guess.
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
            .map(|(identity, forms)| (identity.name, forms.stale))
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
            let forms = &current.functions[&sample::identity("f")];
            assert_eq!((forms.compiled.len(), forms.is_linked), (1, is_linked));
        }
    }
}
