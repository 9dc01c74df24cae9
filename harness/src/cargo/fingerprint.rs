//! Reads the record that Cargo keeps of how it built a library or a test program:
//! <https://doc.rust-lang.org/nightly/nightly-rustc/cargo/core/compiler/fingerprint/index.html>.
//!
//! The record is not a stable interface, so every caller must be able to do without it.

use std::fs;
use std::path::Path;

use serde::Deserialize;

use super::{entries, without_hash};
use crate::logging::ok_or_log;

/// How one file in a `deps` folder was built.
pub struct Fingerprint {
    pub package: String,
    /// The kind of build and the name of the target, such as `test-bin-tool` or `lib-shop`.
    pub unit: String,
    /// The features of the package, in order.
    pub features: Vec<String>,
}

#[derive(Deserialize)]
struct Record {
    /// A list of names, itself in JSON.
    features: String,
}

impl Fingerprint {
    /// The record of the file at `path`, which is in the folder that ends in the same hash.
    pub fn of(path: &Path) -> Option<Self> {
        let (_, hash) = path.file_stem()?.to_str()?.rsplit_once('-')?;
        let all = path.parent()?.parent()?.join(".fingerprint");
        let folder = entries(&all).find(|it| it.to_string_lossy().ends_with(hash))?;
        let file = entries(&folder).find(|it| it.extension().is_some_and(|it| it == "json"))?;
        let text = ok_or_log(fs::read(&file), "read", &file)?;
        let record: Record = ok_or_log(serde_json::from_slice(&text), "parse", &file)?;
        Some(Self {
            package: without_hash(folder.file_name()?.to_str()?).to_owned(),
            unit: file.file_stem()?.to_str()?.to_owned(),
            features: ok_or_log(serde_json::from_str(&record.features), "parse", &file)?,
        })
    }
}
