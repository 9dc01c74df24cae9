//! Where Cargo puts what it builds with one profile. There are two layouts:
//!
//! | | A built file | The record of its build |
//! |---|---|---|
//! | Before Cargo 1.100 | `deps/FILE` | `.fingerprint/PACKAGE-HASH/` |
//! | From then on | `build/PACKAGE/HASH/out/FILE` | `build/PACKAGE/HASH/fingerprint/` |

use std::path::{Path, PathBuf};

use super::{entries, is_hash, without_hash};

/// The folder, `deps` or `build`, below which lie all the files that were built with the same profile as
/// the one at `path`.
pub fn outputs_folder(path: &Path) -> Option<&Path> {
    match own_folder(path) {
        Some(own) => own.parent()?.parent(),
        None => path.parent(),
    }
}

/// The built files in an [`outputs_folder`].
pub fn outputs(folder: &Path) -> Vec<PathBuf> {
    if !folder.ends_with("build") {
        return entries(folder).collect();
    }
    own_folders(folder)
        .flat_map(|own| entries(&own.join("out")))
        .collect()
}

/// The name of the package that the file at `path` belongs to, and the folder with the record of its build.
pub fn record_of(path: &Path) -> Option<(String, PathBuf)> {
    if let Some(own) = own_folder(path) {
        return Some((name(own.parent()?)?.to_owned(), own.join("fingerprint")));
    }
    let (_, hash) = path.file_stem()?.to_str()?.rsplit_once('-')?;
    let record = records_beside(path)
        .into_iter()
        .find(|it| name(it).is_some_and(|it| it.ends_with(hash)))?;
    Some((without_hash(name(&record)?).to_owned(), record))
}

/// The folders with the records of all that was built with the same profile as the file at `path`.
pub fn records_beside(path: &Path) -> Vec<PathBuf> {
    match outputs_folder(path) {
        Some(build) if own_folder(path).is_some() => own_folders(build)
            .map(|own| own.join("fingerprint"))
            .collect(),
        Some(deps) => entries(&deps.with_file_name(".fingerprint")).collect(),
        None => Vec::new(),
    }
}

/// The folder `build/PACKAGE/HASH` around `path`, if the file is in the newer layout.
fn own_folder(path: &Path) -> Option<&Path> {
    let own = path.parent().filter(|it| it.ends_with("out"))?.parent()?;
    (is_hash(name(own)?) && own.parent()?.parent()?.ends_with("build")).then_some(own)
}

fn own_folders(build: &Path) -> impl Iterator<Item = PathBuf> {
    entries(build).flat_map(|package| entries(&package))
}

fn name(path: &Path) -> Option<&str> {
    path.file_name()?.to_str()
}
