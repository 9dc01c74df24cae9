//! The project's source files that one binary names, each read at most once.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use md5::{Digest as _, Md5};
use rustc_hash::FxHashMap;

use super::rust::Syntax;
use super::{Digest, Project, Text};
use crate::id::id;
use crate::model::SourceFile;

id!(
    /// A source file that is in scope.
    pub(crate) FileId
);

pub(crate) struct Files<'a> {
    project: &'a Project<'a>,
    binary_in_root: bool,
    built: Option<SystemTime>,
    by_path: FxHashMap<PathBuf, Option<FileId>>,
    files: Vec<Entry>,
}

struct Entry {
    name: String,
    md5: Option<[u8; 16]>,
    contents: OnceLock<Contents>,
}

pub(crate) struct Contents {
    pub text: Text,
    /// For Rust. `None` also when the file does not parse.
    pub syntax: Option<Syntax>,
    pub digest: Digest,
    /// Edited since the build.
    pub stale: bool,
}

impl<'a> Files<'a> {
    pub fn new(project: &'a Project<'a>, binary_in_root: bool, built: Option<SystemTime>) -> Self {
        Self { project, binary_in_root, built, by_path: FxHashMap::default(), files: Vec::new() }
    }

    /// The file that debug info calls `path`, if it is in scope. `md5` is the compiler's checksum of it.
    pub fn register(&mut self, path: &Path, md5: Option<[u8; 16]>) -> Option<FileId> {
        if let Some(known) = self.by_path.get(path) {
            return *known;
        }
        let id = self.project.resolve(path, self.binary_in_root).map(|name| {
            let known = self.files.iter().position(|file| file.name == name);
            FileId::new(known.unwrap_or_else(|| {
                self.files.push(Entry { name, md5, contents: OnceLock::new() });
                self.files.len() - 1
            }))
        });
        self.by_path.insert(path.to_owned(), id);
        id
    }

    pub fn name(&self, id: FileId) -> &str {
        &self.files[id.index()].name
    }

    pub fn contents(&self, id: FileId) -> &Contents {
        let file = &self.files[id.index()];
        file.contents.get_or_init(|| {
            let path = self.project.root.join(&file.name);
            let bytes = fs::read(&path).unwrap_or_default();
            let edited = fs::metadata(&path).and_then(|metadata| metadata.modified()).ok();
            // A time in the future is a wrong clock, and no edit.
            let newer = edited > self.built && self.built.is_some() && edited <= Some(SystemTime::now());
            let stale = file.md5.map_or(newer, |md5| Md5::digest(&bytes)[..] != md5);
            let syntax = file.name.ends_with(".rs").then(|| Syntax::parse(&bytes)).flatten();
            Contents { text: Text::new(&file.name, &bytes), syntax, digest: Digest::of(&bytes), stale }
        })
    }

    /// Reads the largest file ahead of need. Were it an amalgamation, every thread would otherwise wait for it.
    pub fn read_largest(&self) {
        let size =
            |index: &usize| fs::metadata(self.project.root.join(&self.files[*index].name)).map_or(0, |file| file.len());
        let largest = (0..self.files.len()).filter(|index| !self.files[*index].name.ends_with(".rs")).max_by_key(size);
        largest.into_iter().for_each(|index| _ = self.contents(FileId::new(index)));
    }

    /// The files that were read.
    pub fn into_sources(self) -> Vec<SourceFile> {
        let source = |file: Entry| {
            let Contents { digest, stale, .. } = file.contents.into_inner()?;
            Some(SourceFile { file: file.name, digest, stale })
        };
        self.files.into_iter().filter_map(source).collect()
    }
}
