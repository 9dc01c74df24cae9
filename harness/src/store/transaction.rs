//! Changes the store, whole or not at all.

use std::collections::HashSet;
use std::fs;

use duacov_analyzer::source::Digest;
use serde::Serialize;

use super::database::Image;
use super::{COVERAGE, Entry, Head, STATE, Snapshot, State};
use crate::catalogue::Catalogue;
use crate::coverage::{Aggregate, Observed};
use crate::error::{Error, Result};
use crate::format::{v1, v2};
use crate::session::Session;
use crate::{envelope, files};

pub struct Transaction<'a> {
    /// The store as it was.
    pub before: Snapshot<'a>,
    added: Vec<Entry>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(before: Snapshot<'a>) -> Self {
        Self {
            before,
            added: Vec::new(),
        }
    }

    /// The number that the next session must have.
    pub fn next_number(&self) -> u32 {
        self.latest() + 1
    }

    pub fn add(&mut self, session: Session, observed: &Observed) -> Result<()> {
        self.added.push(Entry {
            session,
            observed: self.put(COVERAGE, &v1::Observed::from(observed))?,
        });
        Ok(())
    }

    /// Stores the added sessions beside those that were there.
    pub fn commit(self, catalogue: Catalogue, aggregate: &Aggregate) -> Result<()> {
        let state = self.put_state(&self.before.image()?, &self.added, catalogue, aggregate)?;
        self.publish(&Head::new(self.latest(), Some(state)))
    }

    /// Drops every session but those `kept`. With none kept, numbers start again.
    pub fn commit_only(
        self,
        kept: &[Entry],
        catalogue: Catalogue,
        aggregate: &Aggregate,
    ) -> Result<()> {
        let state = (!kept.is_empty())
            .then(|| self.put_state(&Image::default(), kept, catalogue, aggregate));
        self.publish(&Head::new(
            kept.last().map_or(0, |entry| entry.session.number),
            state.transpose()?,
        ))?;
        let wanted: HashSet<String> = kept
            .iter()
            .map(|entry| entry.observed.to_string())
            .collect();
        files::sweep(&self.before.store.folder.join(COVERAGE), |name| {
            !wanted.contains(name)
        });
        Ok(())
    }

    fn latest(&self) -> u32 {
        self.added
            .last()
            .map_or(self.before.head.latest, |entry| entry.session.number)
    }

    fn put_state(
        &self,
        image: &Image,
        entries: &[Entry],
        mut catalogue: Catalogue,
        aggregate: &Aggregate,
    ) -> Result<State> {
        let folder = self.before.store.folder.join(STATE);
        let database = || {
            fs::create_dir_all(&folder)?;
            let database = image.open_in(&folder)?;
            for entry in entries {
                database.insert(
                    entry.session.number,
                    envelope::encode(&v1::Entry::from(entry)),
                )?;
            }
            database.keep()
        };
        catalogue.compact();
        let (database, catalogue) = rayon::join(database, || {
            self.put(STATE, &v2::Catalogue::from(&catalogue))
        });
        let database = database.map_err(Error::io("write the sessions in", &folder));
        let state = database.and_then(|database| {
            Ok(State {
                database,
                catalogue: catalogue?,
                aggregate: self.put(STATE, &v1::Aggregate::from(aggregate))?,
            })
        });
        // What was written would only leave less room for the next attempt.
        state.inspect_err(|_| self.sweep(&self.before.head))
    }

    fn put(&self, folder: &str, contents: &impl Serialize) -> Result<Digest> {
        let bytes = envelope::encode(contents);
        let digest = Digest::of(&bytes);
        let path = self.before.store.path(folder, digest);
        if path.exists() {
            self.before.bytes(folder, digest)?;
        } else {
            files::replace_durably(&path, &bytes).map_err(Error::io("write", &path))?;
        }
        Ok(digest)
    }

    fn publish(&self, head: &Head) -> Result<()> {
        self.before.store.set_head(head)?;
        self.sweep(head);
        Ok(())
    }

    /// Removes the states that `head` does not name.
    fn sweep(&self, head: &Head) {
        let wanted = head
            .state
            .iter()
            .flat_map(|state| [state.database, state.catalogue, state.aggregate]);
        let wanted: Vec<String> = wanted.map(|digest| digest.to_string()).collect();
        files::sweep(&self.before.store.folder.join(STATE), |name| {
            !wanted.iter().any(|wanted| wanted == name)
        });
    }
}
