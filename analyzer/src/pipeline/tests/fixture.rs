//! Builds small C projects, and takes their binaries through the whole pipeline.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::base::Line;
use crate::load::Buffers;
use crate::pipeline::{BinaryInput, Follow, Packed, analyze};
use crate::source::Project;

/// The name of the binary that is analysed.
pub(super) const BINARY: &str = "a.out";

/// A project in a temporary folder.
pub(super) struct CProject {
    root: PathBuf,
    _folder: TempDir,
}

impl CProject {
    /// Writes each file, given by its name and its text.
    pub fn new(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for (name, text) in files {
            fs::write(root.join(name), text).unwrap();
        }
        Self {
            root,
            _folder: folder,
        }
    }

    /// Runs `command`, whose arguments are separated by spaces, in the project's root.
    pub fn run(&self, command: &str) -> &Self {
        let mut arguments = command.split(' ');
        let output = Command::new(arguments.next().unwrap())
            .args(arguments)
            .current_dir(&self.root)
            .output()
            .unwrap();
        assert!(output.status.success(), "{command}: {output:?}");
        self
    }

    /// Builds [`BINARY`] as a shared library from the options and files in `arguments`.
    pub fn link(&self, arguments: &str) -> &Self {
        self.run(&format!(
            "gcc -fPIC -shared -nostdlib -o {BINARY} {arguments}"
        ))
    }

    /// Calls `work` with [`BINARY`], and with a scope of the files that `includes` accepts.
    pub fn with_input<T>(
        &self,
        includes: &(dyn Fn(&str) -> bool + Sync),
        work: impl for<'a> FnOnce(&BinaryInput<'a, &'a [u8]>, &Project) -> T,
    ) -> T {
        let path = self.root.join(BINARY);
        let bytes = fs::read(&path).unwrap();
        let input = BinaryInput {
            data: &bytes[..],
            buffers: &Buffers::default(),
            path: &path,
            built: None,
            follow: Follow::Locals,
        };
        let root = &self.root;
        work(&input, &Project { root, includes })
    }

    /// Analyses [`BINARY`], with only the files that `includes` accepts in scope.
    pub fn analyze_only(&self, includes: &(dyn Fn(&str) -> bool + Sync)) -> Packed {
        self.with_input(includes, |input, project| {
            analyze(input, project.into(), &|_, _| {}).unwrap()
        })
    }

    /// Analyses [`BINARY`], with every file in scope.
    pub fn analyze(&self) -> Packed {
        self.analyze_only(&|_| true)
    }
}

/// The names of the analysed functions, with one list for each routine.
pub(super) fn measured(packed: &Packed) -> Vec<Vec<String>> {
    let by_routine = packed.routines.iter().map(|routine| routine.functions().0);
    by_routine
        .map(|functions| functions.into_iter().map(|it| it.name).collect())
        .collect()
}

/// The name, the line and the reason of each skipped function.
pub(super) fn skipped(packed: &Packed) -> Vec<(&str, Line, &str)> {
    let all = packed.skipped.iter();
    all.map(|it| (&*it.name, it.line, &*it.reason)).collect()
}
