//! Reads the record that Cargo keeps of how it built a library or a test program:
//! <https://doc.rust-lang.org/nightly/nightly-rustc/cargo/core/compiler/fingerprint/index.html>.
//!
//! The record is not a stable interface, so every caller must be able to do without it.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{entries, layout};
use crate::logging::ok_or_log;

/// How one file was built.
pub struct Fingerprint {
    pub package: String,
    /// The kind of build and the name of the target, such as `test-bin-tool` or `lib-shop`.
    pub unit: String,
    /// The features of the package, in order.
    pub features: Vec<String>,
    /// The name of each crate that the file was built against, with the hash of that build's record.
    dependencies: Vec<(String, u64)>,
    /// The file that holds the hash of this record.
    hash_file: PathBuf,
}

#[derive(Deserialize)]
struct Record {
    /// A list of names, itself in JSON.
    features: String,
    #[serde(default)]
    deps: Vec<(u64, String, bool, u64)>,
}

impl Fingerprint {
    /// The record of the file at `path`.
    pub fn of(path: &Path) -> Option<Self> {
        let (package, folder) = layout::record_of(path)?;
        Self::read(package, &folder)
    }

    /// The features of the dependency `name` in the build of the file at `path`.
    pub fn features_of_dependency(path: &Path, name: &str) -> Option<Vec<String>> {
        let (_, hash) = Self::of(path)?
            .dependencies
            .into_iter()
            .find(|(own, _)| own == name)?;
        let is_hash_file = |file: &PathBuf| {
            file.extension().is_none()
                && file
                    .file_name()
                    .is_some_and(|it| it.to_string_lossy().starts_with("lib-"))
                && hash_in(file) == Some(hash)
        };
        let mut folders = layout::records_beside(path).into_iter();
        let folder = folders.find(|folder| entries(folder).any(|file| is_hash_file(&file)))?;
        Some(Self::read(name.to_owned(), &folder)?.features)
    }

    /// Whether the file was built against the library that `other` is the record of.
    pub fn depends_on(&self, other: &Self) -> bool {
        hash_in(&other.hash_file)
            .is_some_and(|hash| self.dependencies.iter().any(|(_, own)| *own == hash))
    }

    fn read(package: String, folder: &Path) -> Option<Self> {
        let file = entries(folder).find(|it| it.extension().is_some_and(|it| it == "json"))?;
        let text = ok_or_log(fs::read(&file), "read", &file)?;
        let record: Record = ok_or_log(serde_json::from_slice(&text), "parse", &file)?;
        Some(Self {
            package,
            hash_file: file.with_extension(""),
            unit: file.file_stem()?.to_str()?.to_owned(),
            features: ok_or_log(serde_json::from_str(&record.features), "parse", &file)?,
            dependencies: Vec::from_iter(
                record
                    .deps
                    .into_iter()
                    .map(|(_, name, _, hash)| (name, hash)),
            ),
        })
    }
}

/// Beside each record lies its hash, in hex and with the lowest byte first.
fn hash_in(file: &Path) -> Option<u64> {
    let text = ok_or_log(fs::read_to_string(file), "read", file)?;
    Some(ok_or_log(u64::from_str_radix(&text, 16), "parse", file)?.swap_bytes())
}
