//! The sum of all sessions, kept so that no command has to read each of them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::{Identity, Observed, Record, Twins};
use crate::coverage::session::{SessionId, Witness};

#[derive(Default)]
pub struct Aggregate {
    pub witnesses: Vec<Arc<Witness>>,
    pub(super) functions: BTreeMap<Identity, Record>,
    pub twins: Twins,
}

impl Aggregate {
    /// The sum of no sessions.
    pub fn new(twins: Twins) -> Self {
        Self {
            twins,
            ..Self::default()
        }
    }

    /// Adds a session. Credit goes to the one that started first, so their order does not matter.
    ///
    /// Returns whether it was the first to cover anything.
    pub fn add(&mut self, session: SessionId, number: u32, observed: &Observed) -> bool {
        let mut indices = HashMap::new();
        let mut earliest = |known: Option<usize>, test: usize| {
            known
                .filter(|known| self.witnesses[*known].session < session)
                .unwrap_or_else(|| {
                    *indices.entry(test).or_insert_with(|| {
                        self.witnesses.push(Arc::new(Witness {
                            session,
                            number,
                            test: observed.tests[test].clone(),
                        }));
                        self.witnesses.len() - 1
                    })
                })
        };
        for (identity, new) in &observed.functions {
            let record = self.functions.entry(identity.clone()).or_default();
            for (key, test) in &new.duas {
                let known = record.duas.entry(*key).or_default();
                *known = test.map(|test| earliest(*known, test)).or(*known);
            }
            for (key, test) in &new.nodes {
                record
                    .nodes
                    .insert(*key, earliest(record.nodes.get(key).copied(), *test));
            }
            record.fallback = record
                .fallback
                .take()
                .into_iter()
                .chain(new.fallback.clone())
                .min();
        }
        !indices.is_empty()
    }

    /// The records of each `current` function: its own, and those from before it moved.
    pub fn records<'a>(
        &'a self,
        current: &'a BTreeSet<Identity>,
    ) -> HashMap<&'a Identity, Vec<&'a Record>> {
        let mut records = HashMap::<_, Vec<_>>::new();
        for (identity, record) in &self.functions {
            if let Some(owner) = current
                .get(identity)
                .or_else(|| self.twins.heir(identity, current))
            {
                records.entry(owner).or_default().push(record);
            }
        }
        records
    }
}
