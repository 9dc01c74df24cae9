//! Whole files. Those written here keep their old contents or get the new, even after a kill or on
//! a full disk.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use tempfile::NamedTempFile;

/// Starts the name of a file that is still being written.
pub const UNFINISHED: &str = ".unfinished-";

/// Leaves the file's position alone.
pub fn contents(file: &File) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; file.metadata()?.len() as usize];
    file.read_exact_at(&mut bytes, 0)?;
    Ok(bytes)
}

/// Replaces the file at `path` in one step. Power loss can still undo or damage it.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace_by(path, |mut file| file.write_all(bytes))
}

/// As [`replace`], with what `write` puts in a new file.
pub fn replace_by(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let file = beside(path)?;
    write(file.as_file())?;
    file.persist(path)?;
    Ok(())
}

/// Replaces the file at `path` in one step, and waits for the disk.
pub fn replace_durably(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let file = beside(path)?;
    file.as_file().write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync(folder_of(path))
}

/// Waits until a file's contents, or a folder's list of names, are on the disk.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Removes what it can of the entries of `folder` that `is_unwanted`. What stays only takes space.
pub fn sweep(folder: &Path, is_unwanted: impl Fn(&str) -> bool) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if is_unwanted(&entry.file_name().to_string_lossy()) {
            let _ = fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path()));
        }
    }
}

fn beside(path: &Path) -> io::Result<NamedTempFile> {
    // One level only: if a suite deletes the store, a cache entry must not bring back a part of it.
    let _ = fs::create_dir(folder_of(path));
    let permissions =
        fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions());
    tempfile::Builder::new()
        .prefix(UNFINISHED)
        .permissions(permissions)
        .tempfile_in(folder_of(path))
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}
