//! The table of the project's source files that one binary names. Each file is read and parsed on
//! first use.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use md5::{Digest as _, Md5};
use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::project::{MatchEvidence, ResolvedFile, SourceSearch};
use super::read::read_or_log;
use super::rust::Syntax;
use super::{Digest, Text, parsed, path_of};
use crate::base::id::id;

/// A source file that a binary was built from.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceFile {
    /// The file's path, relative to the project's root.
    pub file: String,
    /// The digest of the file's bytes when the binary was analysed.
    pub digest: Digest,
    /// Whether the file had been edited since the build. Its functions' fingerprints then match no
    /// text.
    pub stale: bool,
}

id!(
    /// A source file that is in scope.
    pub(crate) FileId
);

pub(crate) struct Files<'a> {
    search: SourceSearch<'a>,
    binary: &'a Path,
    /// When the binary was last modified.
    built: Option<SystemTime>,
    by_path: FxHashMap<PathBuf, Option<FileId>>,
    files: Vec<RegisteredFile>,
    /// The names of the project's files that the binary names, but that are not in scope.
    left_out: BTreeSet<String>,
}

struct RegisteredFile {
    name: String,
    md5: Option<[u8; 16]>,
    evidence: MatchEvidence,
    /// The path in the debug info.
    path: PathBuf,
    contents: OnceLock<SourceContents>,
    syntax: OnceLock<Option<Arc<Syntax>>>,
}

pub(crate) struct SourceContents {
    pub text: Text,
    pub digest: Digest,
    /// Whether the file has been edited since the build, or cannot be read to tell.
    pub stale: bool,
}

impl<'a> Files<'a> {
    pub fn new(search: SourceSearch<'a>, binary: &'a Path, built: Option<SystemTime>) -> Self {
        Self {
            search,
            binary,
            built,
            by_path: FxHashMap::default(),
            files: Vec::new(),
            left_out: BTreeSet::new(),
        }
    }

    /// The file that the debug info calls `path`, if it is in scope. `md5` is the compiler's
    /// checksum of the file.
    pub fn register(&mut self, path: &Path, md5: Option<[u8; 16]>) -> Option<FileId> {
        if let Some(known) = self.by_path.get(path) {
            return *known;
        }
        let id = self
            .search
            .resolve(path, self.binary, md5)
            .and_then(|found| self.add(found, path, md5));
        self.by_path.insert(path.to_owned(), id);
        id
    }

    fn add(
        &mut self,
        ResolvedFile { name, evidence }: ResolvedFile,
        path: &Path,
        md5: Option<[u8; 16]>,
    ) -> Option<FileId> {
        if !(self.search.project.includes)(&name) {
            self.left_out.insert(name);
            return None;
        }
        let known = self
            .files
            .iter()
            .position(|file| file.name == name && file.evidence == evidence);
        Some(FileId::new(known.unwrap_or_else(|| {
            self.files.push(RegisteredFile {
                name,
                md5,
                evidence,
                path: path.to_owned(),
                contents: OnceLock::new(),
                syntax: OnceLock::new(),
            });
            self.files.len() - 1
        })))
    }

    /// Whether only the file's name suggests that the binary was built from it.
    pub fn is_guess(&self, id: FileId) -> bool {
        self.files[id.index()].evidence == MatchEvidence::Name
    }

    /// Reports that the debug info does not fit the file that was guessed for it.
    pub fn note_wrong_guess(&self, id: FileId) {
        let file = &self.files[id.index()];
        (self.search.unmatched)(&file.path, Some(&file.name));
    }

    /// The file as Rust, whatever its name ends in. `None` if it does not parse.
    pub fn syntax(&self, id: FileId) -> Option<&Syntax> {
        let file = &self.files[id.index()];
        file.syntax
            .get_or_init(|| {
                let syntax = parsed::syntax(&read_or_log(&self.path(file))?);
                if syntax.is_none() {
                    log::debug!("{:?} does not parse as Rust", file.name);
                }
                syntax
            })
            .as_deref()
    }

    fn path(&self, file: &RegisteredFile) -> PathBuf {
        path_of(self.search.project.root, &file.name)
    }

    /// Whether `name` is that of a file, from the folder of the file `id` or from one around that.
    pub fn exists_near(&self, id: FileId, name: &str) -> bool {
        let path = self.path(&self.files[id.index()]);
        path.ancestors()
            .skip(1)
            .any(|folder| folder.join(name).exists())
    }

    pub fn name(&self, id: FileId) -> &str {
        &self.files[id.index()].name
    }

    pub fn contents(&self, id: FileId) -> &SourceContents {
        let file = &self.files[id.index()];
        file.contents.get_or_init(|| {
            let path = self.path(file);
            let read = read_or_log(&path);
            let is_unreadable = read.is_none();
            let bytes = read.unwrap_or_default();
            let edited = fs::metadata(&path)
                .and_then(|metadata| metadata.modified())
                .inspect_err(|error| log::debug!("cannot tell when {path:?} was edited: {error}"))
                .ok();
            // A modification time in the future means a wrong clock, not an edit.
            let newer = file.evidence != MatchEvidence::Contents
                && edited > self.built
                && self.built.is_some()
                && edited <= Some(SystemTime::now());
            // The compiler's checksum settles the question. Without one, the times give a guess.
            let stale =
                is_unreadable || file.md5.map_or(newer, |md5| Md5::digest(&bytes)[..] != md5);
            SourceContents {
                text: Text::new(&file.name, &bytes),
                digest: Digest::of(&bytes),
                stale,
            }
        })
    }

    /// Reads the largest C or C++ file before it is needed. If that file is an amalgamation of a
    /// whole library, every thread would otherwise wait for it.
    pub fn read_largest(&self) {
        let largest = (0..self.files.len())
            .filter(|index| !self.files[*index].name.ends_with(".rs"))
            .max_by_key(|index| {
                fs::metadata(self.path(&self.files[*index])).map_or(0, |file| file.len())
            });
        if let Some(index) = largest {
            _ = self.contents(FileId::new(index));
        }
    }

    /// The files that were read, and the names of those that are not in scope.
    pub fn finish(self) -> (Vec<SourceFile>, Vec<String>) {
        let mut read = Vec::new();
        for file in self.files {
            if let Some(SourceContents { digest, stale, .. }) = file.contents.into_inner() {
                read.push(SourceFile {
                    file: file.name,
                    digest,
                    stale,
                });
            }
        }
        (read, self.left_out.into_iter().collect())
    }
}
