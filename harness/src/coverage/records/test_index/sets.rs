//! Interns sets of tests, so that each distinct set is held once.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::TestSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SetId(pub(super) u32);

#[derive(Default)]
pub struct TestSetInterner {
    all: Vec<TestSet>,
    by_digest: FxHashMap<u64, SmallVec<[SetId; 1]>>,
}

impl SetId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl TestSetInterner {
    /// The id of `set`, which is added if it is new. `set` must not be empty.
    pub fn intern(&mut self, set: &TestSet) -> SetId {
        let alike = self.by_digest.entry(digest(set)).or_default();
        if let Some(known) = alike.iter().find(|id| self.all[id.index()] == *set) {
            return *known;
        }
        let id = SetId(self.all.len() as u32);
        alike.push(id);
        self.all.push(set.clone());
        id
    }

    pub fn into_list(self) -> Vec<TestSet> {
        self.all
    }
}

fn digest(set: &TestSet) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    set.iter().fold(0, |digest: u64, test| {
        (digest.rotate_left(5) ^ (u64::from(test) + 1)).wrapping_mul(ODD)
    })
}
