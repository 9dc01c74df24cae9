//! Decides which source files belong to the project, and resolves a path in debug info to one of
//! them.

use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

use md5::{Digest as _, Md5};

use super::names::name_of;
use super::read::read_or_log;

/// The source files whose functions are measured.
pub struct Project<'a> {
    /// The project's root folder, with symbolic links resolved.
    pub root: &'a Path,
    /// Whether a file, given relative to the root, is in scope.
    pub includes: &'a (dyn Fn(&str) -> bool + Sync),
}

/// The path prefixes under which toolchains say that their own libraries were compiled. Such paths
/// also end in names like `src/lib.rs`, and must not be taken for the project's files.
const TOOLCHAIN_PREFIXES: [&str; 5] = [
    "/rustc/",
    "/rust/deps/",
    "/cargo/registry/",
    "/usr/include/",
    "/usr/lib/",
];

/// What Cargo, CMake and Meson put in the folders that they build in.
const BUILD_MARKERS: [&str; 3] = [".rustc_info.json", "CMakeCache.txt", "meson-info"];

/// A file under the root that a path in debug info resolves to.
pub(super) struct ResolvedFile {
    pub name: String,
    /// Whether the match is a guess: the path in the debug info was relative or remapped, or the
    /// tree has moved, and no checksum confirms it. Another file may have had the same name.
    pub is_guess: bool,
}

impl Project<'_> {
    /// The file that the debug info of `binary` calls `path`. `md5` is the compiler's checksum of
    /// that file.
    pub(super) fn resolve(
        &self,
        path: &Path,
        binary: &Path,
        md5: Option<[u8; 16]>,
    ) -> Option<ResolvedFile> {
        let full = self.root.join(path);
        let real = full.canonicalize();
        // A file in a closed folder is still the project's, and must not vanish from the report.
        if real
            .as_ref()
            .is_err_and(|it| it.kind() == ErrorKind::PermissionDenied)
            && let Ok(inside) = full.strip_prefix(self.root)
        {
            return Some(ResolvedFile {
                name: name_of(inside),
                is_guess: false,
            });
        }
        let real = real.ok();
        let (inside, is_guess) = match real.as_ref().map(|real| real.strip_prefix(self.root)) {
            Some(Ok(inside)) => (inside.to_owned(), path.is_relative()),
            _ => (self.moved(path, real.as_deref())?, true),
        };
        let found = self.root.join(&inside);
        if !found.is_file() {
            return None;
        }
        if !is_guess {
            return Some(ResolvedFile {
                name: name_of(&inside),
                is_guess,
            });
        }
        let bytes = read_or_log(&found)?;
        let is_proven = md5.is_some_and(|md5| Md5::digest(&bytes)[..] == md5);
        // For a binary outside the root, the guess is dropped on any sign that the binary was built
        // from other sources. For one inside the root, a mismatch may only mean that the file was
        // edited after the build.
        let is_rejected = !binary.starts_with(self.root)
            && !is_proven
            && (md5.is_some()
                || path.is_absolute() && !is_fresh_build(binary)
                || has_own_source(binary, &inside, &bytes));
        (!is_rejected).then(|| ResolvedFile {
            name: name_of(&inside),
            is_guess: !is_proven,
        })
    }

    /// The longest suffix of `path` that names a file under the root. If `path` itself exists, at
    /// `original`, then the two files must have the same contents.
    fn moved(&self, path: &Path, original: Option<&Path>) -> Option<PathBuf> {
        let text = path.to_string_lossy();
        if TOOLCHAIN_PREFIXES
            .iter()
            .any(|prefix| text.starts_with(prefix))
            || text.contains("/registry/src/")
        {
            return None;
        }
        let mut names = Vec::new();
        for component in path.components() {
            match component {
                Component::Normal(name) => names.push(name),
                Component::ParentDir => drop(names.pop()),
                _ => {}
            }
        }
        let mut endings = (0..names.len()).map(|start| names[start..].iter().collect::<PathBuf>());
        let found = endings.find(|ending| self.root.join(ending).is_file())?;
        original
            .is_none_or(|original| is_copy(original, &self.root.join(&found)))
            .then_some(found)
    }
}

/// Whether `binary` is a doctest or lies in a build folder, as opposed to a program that was
/// installed from elsewhere.
fn is_fresh_build(binary: &Path) -> bool {
    binary.ends_with("rust_out") || binary.ancestors().any(is_build_folder)
}

/// Whether the nearest file called `name` in a folder above `binary` has contents other than
/// `bytes`. The binary was then probably built from that file.
fn has_own_source(binary: &Path, name: &Path, bytes: &[u8]) -> bool {
    let nearest = binary
        .ancestors()
        .map(|folder| folder.join(name))
        .find(|own| own.is_file());
    nearest.is_some_and(|own| read_or_log(&own).is_some_and(|own| own != bytes))
}

fn is_build_folder(folder: &Path) -> bool {
    BUILD_MARKERS
        .iter()
        .any(|marker| folder.join(marker).exists())
}

fn is_copy(original: &Path, copy: &Path) -> bool {
    original.is_file() && read_or_log(original).is_some_and(|it| Some(it) == read_or_log(copy))
}
