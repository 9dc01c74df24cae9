//! Decides which source files belong to the project, and resolves a path in debug info to one of
//! them.

use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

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

/// A project, with what else helps to find its files.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct SourceSearch<'a> {
    pub project: &'a Project<'a>,
    /// Folders as the debug info has them, each with its folder here, which may be relative to the root.
    /// The first that fits counts.
    pub path_map: &'a [(String, String)],
    /// Is told of each path in the debug info that is not the toolchain's, and is not taken for a file of the
    /// project. It comes with the file in scope that has its name, if there is one.
    pub unmatched: &'a (dyn Fn(&Path, Option<&str>) + Sync),
}

/// A file under the root that a path in debug info resolves to.
pub(super) struct ResolvedFile {
    pub name: String,
    pub evidence: MatchEvidence,
}

/// Why a file is taken for the one that was compiled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MatchEvidence {
    /// It has the very path, or the user has said so. It may have been edited since.
    Path,
    /// It has the text that was compiled.
    Contents,
    /// The path in the debug info was relative or remapped, or the tree has moved. Another file may have
    /// had the same name.
    Name,
}

impl<'a> From<&'a Project<'a>> for SourceSearch<'a> {
    fn from(project: &'a Project<'a>) -> Self {
        Self {
            project,
            path_map: &[],
            unmatched: &|_, _| {},
        }
    }
}

impl SourceSearch<'_> {
    /// The file that the debug info of `binary` calls `path`. `md5` is the compiler's checksum of
    /// that file.
    pub(super) fn resolve(
        &self,
        path: &Path,
        binary: &Path,
        md5: Option<[u8; 16]>,
    ) -> Option<ResolvedFile> {
        let root = self.project.root;
        let mut maps = self.path_map.iter();
        let mapped =
            maps.find_map(|(from, to)| Some(Path::new(to).join(path.strip_prefix(from).ok()?)));
        let full = root.join(mapped.as_deref().unwrap_or(path));
        let found = |inside: &Path, evidence| {
            Some(ResolvedFile {
                name: name_of(inside),
                evidence,
            })
        };
        let real = match full.canonicalize() {
            // A file in a closed folder is still the project's, and must not vanish from the report.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied && full.starts_with(root) => {
                return found(full.strip_prefix(root).ok()?, MatchEvidence::Path);
            }
            real => real.ok(),
        };
        let inside = real.as_ref().and_then(|real| real.strip_prefix(root).ok());
        if let Some(inside) = inside.filter(|_| path.is_absolute() || mapped.is_some()) {
            return found(inside, MatchEvidence::Path).filter(|_| full.is_file());
        }
        if inside.is_none() && is_of_toolchain(path) {
            return None;
        }
        let namesakes = self.namesakes(path, binary, inside);
        let original = real.as_deref().filter(|_| inside.is_none());
        match self
            .choose(&namesakes, path, original, binary, md5)
            .filter(|_| mapped.is_none())
        {
            Some((inside, evidence)) => found(inside, evidence),
            None => {
                let mut names = namesakes.iter().map(|it| name_of(it));
                (self.unmatched)(
                    path,
                    names.find(|it| (self.project.includes)(it)).as_deref(),
                );
                None
            }
        }
    }

    /// The files under the root that `path` may stand for, the outermost first. They have the longest ending
    /// of `path` that names a file from the root or from a folder around `binary`, where it may have been
    /// built. `inside` is the file that a relative `path` names from the root.
    fn namesakes(&self, path: &Path, binary: &Path, inside: Option<&Path>) -> Vec<PathBuf> {
        let root = self.project.root;
        let mut folders = Vec::from_iter(
            binary
                .strip_prefix(root)
                .into_iter()
                .flat_map(|it| it.ancestors().skip(1)),
        );
        folders.retain(|it| {
            it.parent().is_some()
                && !it
                    .ancestors()
                    .any(|it| it.parent().is_some() && is_build_folder(&root.join(it)))
        });
        folders.push(Path::new(""));
        folders.reverse();
        let mut names = Vec::new();
        for component in inside.unwrap_or(path).components() {
            match component {
                Component::Normal(name) => names.push(name),
                Component::ParentDir => drop(names.pop()),
                _ => {}
            }
        }
        let with_ending = |start: usize| {
            let all = folders
                .iter()
                .map(|folder| folder.join(PathBuf::from_iter(&names[start..])));
            Vec::from_iter(all.filter(|it| root.join(it).is_file()))
        };
        (0..names.len())
            .map(with_ending)
            .find(|it| !it.is_empty())
            .unwrap_or_default()
    }

    /// The one of `namesakes` that `binary` was built from. `original` is the file at `path` itself, if there
    /// is one outside the root.
    fn choose<'n>(
        &self,
        namesakes: &'n [PathBuf],
        path: &Path,
        original: Option<&Path>,
        binary: &Path,
        md5: Option<[u8; 16]>,
    ) -> Option<(&'n Path, MatchEvidence)> {
        let root = self.project.root;
        let read = |it: &'n PathBuf| Some((it.as_path(), read_or_log(&root.join(it))?));
        let mut candidates = Vec::from_iter(namesakes.iter().filter_map(read));
        let has_checksum = |bytes: &[u8]| md5.is_some_and(|md5| Md5::digest(bytes)[..] == md5);
        if let Some((inside, _)) = candidates.iter().find(|(_, bytes)| has_checksum(bytes)) {
            return Some((inside, MatchEvidence::Contents));
        }
        if let Some(original) = original.filter(|_| !candidates.is_empty()) {
            let text = original.is_file().then(|| read_or_log(original))??;
            candidates.retain(|(_, bytes)| *bytes == text);
            if md5.is_none()
                && modified(original)? <= modified(binary).unwrap_or(SystemTime::UNIX_EPOCH)
            {
                return Some((candidates.first()?.0, MatchEvidence::Contents));
            }
        }
        let (inside, bytes) = candidates.first()?;
        // For a binary outside the root, the guess is dropped on any sign that the binary was built
        // from other sources. For one inside the root, a mismatch may only mean that the file was
        // edited after the build.
        let is_foreign = !binary.starts_with(root)
            && (md5.is_some()
                || path.is_absolute() && !is_fresh_build(binary)
                || has_own_source(binary, inside, bytes));
        let is_ambiguous = candidates.iter().any(|(_, other)| other != bytes);
        (!is_foreign && !is_ambiguous).then_some((inside, MatchEvidence::Name))
    }
}

fn is_of_toolchain(path: &Path) -> bool {
    let text = path.to_string_lossy();
    TOOLCHAIN_PREFIXES
        .iter()
        .any(|prefix| text.starts_with(prefix))
        || text.contains("/registry/src/")
}

fn modified(path: &Path) -> Option<SystemTime> {
    let time = path.metadata().and_then(|it| it.modified());
    time.inspect_err(|cause| log::debug!("cannot tell when {path:?} was written: {cause}"))
        .ok()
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
