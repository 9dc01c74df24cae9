//! The macros that a C or C++ file can see, and which of them touch memory that something else may
//! change.

use std::fs;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::source::is_word_byte;

/// The search through `#include`s gives up after so many files.
const MAX_FILES: usize = 200;

/// Each macro and `typedef`, and whether it leads to `volatile` or an atomic.
#[derive(Default)]
pub(super) struct Macros(FxHashMap<Vec<u8>, bool>);

/// A name, and the text that it stands for.
type Definition = (Vec<u8>, Vec<u8>);

impl Macros {
    /// Those of the file at `path`, and of the headers under `root` that it includes.
    pub fn of(root: &Path, path: &Path, volatile: &FxHashSet<&str>) -> Self {
        let mut definitions = Vec::new();
        let mut files = vec![path.to_owned()];
        let mut next = 0;
        while next < files.len().min(MAX_FILES) {
            let text = fs::read(&files[next]).unwrap_or_default();
            for included in read(&text, &mut definitions) {
                if let Some(header) = find(root, &files[next], included)
                    && !files.contains(&header)
                {
                    files.push(header);
                }
            }
            next += 1;
        }
        Self::new(&definitions, volatile)
    }

    fn new(definitions: &[Definition], volatile: &FxHashSet<&str>) -> Self {
        let mut macros = Self(
            definitions
                .iter()
                .map(|(name, _)| (name.clone(), false))
                .collect(),
        );
        let mut grew = true;
        while std::mem::take(&mut grew) {
            for (name, body) in definitions {
                if !macros.0[name] && macros.shares(body, volatile) {
                    macros.0.insert(name.clone(), true);
                    grew = true;
                }
            }
        }
        macros
    }

    pub fn defines(&self, name: &[u8]) -> bool {
        self.0.contains_key(name)
    }

    /// Whether `code` may touch such memory. `volatile` are the names that are declared so.
    pub fn shares(&self, code: &[u8], volatile: &FxHashSet<&str>) -> bool {
        words(code).any(|word| {
            self.0.get(word) == Some(&true)
                || str::from_utf8(word)
                    .is_ok_and(|word| volatile.contains(word) || is_keyword(word))
        })
    }
}

fn is_keyword(word: &str) -> bool {
    const PARTS: [&str; 8] = [
        "volatile", "Volatile", "VOLATILE", "atomic", "Atomic", "ATOMIC", "__sync_", "_ONCE",
    ];
    PARTS.iter().any(|part| word.contains(part)) || word == "asm" || word == "__asm__"
}

fn words(code: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    code.split(|byte| !is_word_byte(*byte))
        .filter(|word| !word.is_empty())
}

/// Adds what `text` defines to `definitions`, and gives the names of the files that it includes.
fn read<'a>(text: &'a [u8], definitions: &mut Vec<Definition>) -> Vec<&'a str> {
    let mut included = Vec::new();
    let mut lines = text.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii);
    while let Some(line) = lines.next() {
        let directive = line
            .strip_prefix(b"#")
            .map_or(&[][..], <[u8]>::trim_ascii_start);
        if let Some(rest) = directive.strip_prefix(b"include") {
            let name = rest.split(|byte| b"\"<>".contains(byte)).nth(1);
            included.extend(name.and_then(|name| str::from_utf8(name).ok()));
        } else if let Some(rest) = directive.strip_prefix(b"define") {
            let mut body = rest.to_vec();
            while body.ends_with(b"\\") {
                body.push(b' ');
                body.extend(lines.next().unwrap_or_default());
            }
            let name = words(rest).next().unwrap_or_default();
            definitions.push((name.to_vec(), body));
        } else if line.starts_with(b"typedef") {
            let declaration = line.split(|byte| *byte == b';').next().unwrap_or_default();
            let name = words(declaration).next_back().unwrap_or_default();
            definitions.push((name.to_vec(), declaration.to_vec()));
        }
    }
    included
}

/// Where projects keep their headers. The flags that would tell are not in the debug info.
fn find(root: &Path, includer: &Path, name: &str) -> Option<PathBuf> {
    let folders = [
        includer.parent()?,
        root,
        &root.join("include"),
        &root.join("src"),
    ];
    let found = folders
        .iter()
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())?;
    found
        .canonicalize()
        .ok()
        .filter(|path| path.starts_with(root))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_macro_shares_if_any_that_it_expands_to_does() {
        let text = b"#define OUTER(p) PEEK(p)\n # define PEEK(p) \\\n (*(cell *)(p))\ntypedef volatile int cell;\n\
                     #define STOPPED(s) (s)->stop\n#define PLAIN(s) (s)->go\n#include <a/b.h>\n";
        let mut definitions = Vec::new();
        assert_eq!(read(text, &mut definitions), ["a/b.h"]);
        let volatile = FxHashSet::from_iter(["stop"]);
        let macros = Macros::new(&definitions, &volatile);
        let shares = ["if (OUTER(x))", "STOPPED(s)", "PLAIN(s)"]
            .map(|code| macros.shares(code.as_bytes(), &volatile));
        assert_eq!(shares, [true, true, false]);
    }
}
