//! Many small results in one slot of the cache, each under the checksum of what it follows from.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cache::{Cache, Slot};
use crate::base::checksum::Checksum;
use crate::format::envelope;

/// With more results than this, those that the last command had no use for are dropped.
const MOST_KEPT: usize = 20_000;

pub struct Memo<T> {
    slot: Slot,
    /// Read when they are first needed.
    entries: OnceLock<Mutex<Entries<T>>>,
}

struct Entries<T> {
    unused: HashMap<[u8; 16], T>,
    used: HashMap<[u8; 16], T>,
    has_grown: bool,
}

impl<T: Clone + Serialize + DeserializeOwned> Memo<T> {
    pub fn new(cache: &Cache, root: &Path, name: &str) -> Self {
        Self {
            slot: cache.slot(root, name, &()),
            entries: OnceLock::new(),
        }
    }

    pub fn key(&self, inputs: &impl Serialize) -> Checksum {
        Checksum::of(&envelope::encode(inputs))
    }

    pub fn get(&self, key: Checksum) -> Option<T> {
        let mut entries = self.entries();
        if let Some(result) = entries.unused.remove(&key.0) {
            entries.used.insert(key.0, result);
        }
        entries.used.get(&key.0).cloned()
    }

    pub fn insert(&self, key: Checksum, result: T) {
        let mut entries = self.entries();
        entries.used.insert(key.0, result);
        entries.has_grown = true;
    }

    pub fn save(self) {
        let Some(Ok(mut entries)) = self.entries.into_inner().map(Mutex::into_inner) else {
            return;
        };
        if entries.used.len() + entries.unused.len() <= MOST_KEPT {
            entries.used.extend(entries.unused);
        }
        if entries.has_grown {
            self.slot.save(&entries.used);
        }
    }

    fn entries(&self) -> MutexGuard<'_, Entries<T>> {
        let entries = self.entries.get_or_init(|| {
            Mutex::new(Entries {
                unused: self.slot.load().unwrap_or_default(),
                used: HashMap::new(),
                has_grown: false,
            })
        });
        entries.lock().expect("no holder panics")
    }
}
