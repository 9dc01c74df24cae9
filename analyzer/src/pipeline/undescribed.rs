//! Lists as skipped the functions of C and C++ files that were compiled without debug info, and
//! then linked with files that have debug info.
//!
//! The symbol table names each such file without its folder, and its functions without their lines.
//! So the file is searched for by name under the project's root, and the functions are searched for
//! in its text. Both searches are guesses.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::Language;
use crate::base::Line;
use crate::base::skip_reason::SkipReason;
use crate::load::{Dwarf, Elf, Names};
use crate::model::Skipped;
use crate::source::{FileId, Files, Text, is_word_byte};

const EXTENSIONS: [&str; 5] = ["c", "cc", "cpp", "cxx", "C"];
/// The search for source files enters no further folder after this many directory entries.
const MAX_ENTRIES: usize = 50_000;

/// Registers and returns the files in scope that may have been compiled without debug info: the
/// symbol table has their name, but no compilation unit does.
pub(super) fn register(dwarf: &Dwarf, elf: &Elf, root: &Path, files: &mut Files) -> Vec<FileId> {
    let described: FxHashSet<&str> = dwarf
        .unit_names()
        .filter_map(|name| name.rsplit('/').next())
        .collect();
    let is_source = |name: &&str| {
        name.rsplit_once('.')
            .is_some_and(|(_, extension)| EXTENSIONS.contains(&extension))
    };
    let mut wanted: FxHashSet<&str> = elf
        .files
        .iter()
        .filter_map(|name| name.rsplit('/').next())
        .filter(is_source)
        .collect();
    wanted.retain(|name| !described.contains(name) && *name != "crtstuff.c");
    if wanted.is_empty() {
        return Vec::new();
    }
    find(root, &wanted)
        .iter()
        .filter_map(|path| files.register(path, None))
        .collect()
}

/// The functions that are defined in the files `candidates`, and whose symbols lie outside all the
/// code that the debug info describes.
pub(super) fn functions(
    candidates: &[FileId],
    dwarf: &Dwarf,
    elf: &Elf,
    files: &Files,
) -> Vec<Skipped> {
    if candidates.is_empty() {
        return Vec::new();
    }
    let described = dwarf.code();
    let mut bare: FxHashMap<String, Names> = FxHashMap::default();
    for symbol in elf.symbols_in(elf.extent.clone()) {
        let after = described.partition_point(|range| range.start <= symbol.address);
        if described[..after]
            .last()
            .is_none_or(|range| !range.contains(&symbol.address))
        {
            let names = Names::new(symbol.name, Some(symbol.name), Language::Cpp);
            bare.insert(names.short.clone(), names);
        }
    }
    let mut skipped = Vec::new();
    for file in candidates {
        let text = &files.contents(*file).text;
        for line in 1..=text.last_line() {
            if let Some(Names { short, qualified }) =
                defined_on(text, line).and_then(|name| bare.remove(name))
            {
                let (file, reason) = (
                    files.name(*file).to_owned(),
                    SkipReason::NoDebugInfo(Language::C).to_string(),
                );
                skipped.push(Skipped {
                    file,
                    line,
                    name: short,
                    qualified_name: qualified,
                    reason,
                });
            }
        }
    }
    skipped
}

/// A guess at the function that is defined on `line`: the name before the first `(`, provided that
/// a `{` follows before any `;`.
fn defined_on(text: &Text, line: Line) -> Option<&str> {
    let code = text.line(line);
    let before = code[..code.iter().position(|byte| *byte == b'(')?].trim_ascii_end();
    let name = before.rsplit(|byte| !is_word_byte(*byte)).next()?;
    let mut onward = (line..=text.last_line()).flat_map(|line| text.line(line));
    let has_body = onward.find(|byte| matches!(byte, b'{' | b';')) == Some(&b'{');
    if has_body {
        str::from_utf8(name).ok()
    } else {
        None
    }
}

/// The paths under `root` whose file name is in `names`, sorted. The breadth-first search does not
/// enter hidden folders or follow symbolic links to folders.
fn find(root: &Path, names: &FxHashSet<&str>) -> Vec<PathBuf> {
    let (mut found, mut folders, mut entries) = (Vec::new(), VecDeque::from([root.to_owned()]), 0);
    while let Some(folder) = folders.pop_front()
        && entries < MAX_ENTRIES
    {
        let log_failure = |error: &io::Error| {
            log::debug!("cannot search {folder:?} for sources without debug info: {error}");
        };
        let listing = fs::read_dir(&folder)
            .inspect_err(log_failure)
            .into_iter()
            .flatten();
        for entry in listing.flat_map(|entry| entry.inspect_err(log_failure)) {
            entries += 1;
            let name = entry.file_name().to_string_lossy().into_owned();
            if names.contains(name.as_str()) {
                found.push(entry.path());
            } else if !name.starts_with('.') && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push_back(entry.path());
            }
        }
    }
    found.sort();
    found
}
