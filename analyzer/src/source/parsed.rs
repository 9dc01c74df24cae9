//! The Rust files that this process has parsed, by their contents.
//!
//! Each test program and each doctest holds the same library, and to parse its sources again would
//! be half of the analysis of a doctest.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::Digest;
use super::rust::Syntax;

/// Of source text. What is kept of it is several times as large.
const MOST_BYTES: usize = 4 << 20;

struct Parsed {
    files: BTreeMap<Digest, Option<Arc<Syntax>>>,
    bytes: usize,
}

static PARSED: Mutex<Parsed> = Mutex::new(Parsed {
    files: BTreeMap::new(),
    bytes: 0,
});

/// `None` if `source` does not parse.
pub(super) fn syntax(source: &[u8]) -> Option<Arc<Syntax>> {
    let digest = Digest::of(source);
    if let Some(known) = PARSED.lock().expect("no holder panics").files.get(&digest) {
        return known.clone();
    }
    let syntax = Syntax::parse(source).map(Arc::new);
    let mut parsed = PARSED.lock().expect("no holder panics");
    if parsed.bytes + source.len() > MOST_BYTES {
        parsed.files.clear();
        parsed.bytes = 0;
    }
    parsed.bytes += source.len();
    parsed.files.insert(digest, syntax.clone());
    syntax
}
