//! Changes the store, whole or not at all.

use std::collections::HashSet;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};
use std::{fs, io};

use serde::Serialize;

use super::database::{Database, DatabaseFiles};
use super::{COVERAGE, Head, STATE, Snapshot, State};
use crate::base::checksum::Checksum;
use crate::base::error::{Error, Result};
use crate::base::files;
use crate::format::{envelope, v1, v2, v3};

pub struct Transaction<'a> {
    /// It comes first, so that it goes while the store is still locked.
    opening: Opening,
    /// The store as it was.
    pub before: Snapshot<'a>,
    added: Vec<v1::Entry>,
}

/// A copy of the database that another thread opens. sled takes as long for that as a short run
/// takes for the rest of its commit.
struct Opening(Option<JoinHandle<io::Result<Database>>>);

impl<'a> Transaction<'a> {
    pub(super) fn new(before: Snapshot<'a>) -> Self {
        Self {
            opening: Opening(None),
            before,
            added: Vec::new(),
        }
    }

    /// Starts on the database, ahead of a commit that adds to it.
    pub fn open_database(&mut self) -> Result<()> {
        if self.opening.0.is_none() {
            self.opening = Opening::start(self.before.database_files()?, self.state_folder());
        }
        Ok(())
    }

    /// The number that the next session must have.
    pub fn next_number(&self) -> u32 {
        self.latest() + 1
    }

    /// Writes what a session covered, and gives the checksum for its entry.
    pub fn put_observed(&self, observed: &v3::Observed) -> Result<Checksum> {
        self.put(COVERAGE, observed)
    }

    pub fn add(&mut self, entry: v1::Entry) {
        self.added.push(entry);
    }

    /// Stores the added sessions beside those that were there. Gives the catalogue's checksum.
    pub fn commit(
        mut self,
        catalogue: &v2::Catalogue<impl Serialize + Sync>,
        aggregate: &v3::Aggregate,
    ) -> Result<Checksum> {
        let database = self.take_database()?;
        let state = self.put_state(database, &self.added, aggregate, || {
            self.put_catalogue(catalogue)
        })?;
        self.publish(&Head::new(self.latest(), Some(state)))?;
        Ok(state.catalogue)
    }

    /// As [`Self::commit`], with the catalogue that the store has, whose checksum is `catalogue`.
    pub fn commit_sessions(mut self, catalogue: Checksum, aggregate: &v3::Aggregate) -> Result<()> {
        let database = self.take_database()?;
        let state = self.put_state(database, &self.added, aggregate, || {
            self.before.check(STATE, catalogue)?;
            Ok((catalogue, self.before.follows_fields()))
        })?;
        self.publish(&Head::new(self.latest(), Some(state)))
    }

    /// Drops every session but those `kept`. With none kept, numbers start again.
    pub fn commit_only(
        self,
        kept: &[v1::Entry],
        catalogue: &v2::Catalogue<impl Serialize + Sync>,
        aggregate: &v3::Aggregate,
    ) -> Result<()> {
        let head = match kept.last() {
            Some(last) => {
                let database = Opening::start(DatabaseFiles::default(), self.state_folder());
                let state =
                    self.put_state(database, kept, aggregate, || self.put_catalogue(catalogue))?;
                Head::new(last.number, Some(state))
            }
            None => Head::EMPTY,
        };
        self.publish(&head)?;
        let wanted: HashSet<String> = kept
            .iter()
            .map(|entry| Checksum(entry.observed).to_string())
            .collect();
        files::sweep(&self.before.store.folder.join(COVERAGE), |name| {
            !wanted.contains(name)
        });
        Ok(())
    }

    fn take_database(&mut self) -> Result<Opening> {
        self.open_database()?;
        Ok(Opening(self.opening.0.take()))
    }

    fn state_folder(&self) -> PathBuf {
        self.before.store.folder.join(STATE)
    }

    fn latest(&self) -> u32 {
        self.added
            .last()
            .map_or(self.before.head.latest, |entry| entry.number)
    }

    /// Gives its checksum, and whether it follows fields.
    fn put_catalogue(&self, catalogue: &v2::Catalogue<impl Serialize>) -> Result<(Checksum, bool)> {
        Ok((
            self.put(STATE, catalogue)?,
            !catalogue.with_fields.is_empty(),
        ))
    }

    fn put_state(
        &self,
        database: Opening,
        entries: &[v1::Entry],
        aggregate: &v3::Aggregate,
        catalogue: impl FnOnce() -> Result<(Checksum, bool)> + Send,
    ) -> Result<State> {
        let folder = self.state_folder();
        let (database, (catalogue, aggregate)) = rayon::join(
            || database.keep_with(entries),
            || (catalogue(), self.put(STATE, aggregate)),
        );
        let database = database.map_err(Error::io("write the sessions in", &folder));
        let state = database.and_then(|database| {
            let (catalogue, follows_fields) = catalogue?;
            Ok(State {
                database,
                catalogue,
                aggregate: aggregate?,
                follows_fields,
            })
        });
        // What was written would only leave less room for the next attempt.
        state.inspect_err(|_| self.sweep(&self.before.head))
    }

    fn put(&self, folder: &str, contents: &impl Serialize) -> Result<Checksum> {
        let bytes = envelope::encode(contents);
        let checksum = Checksum::of(&bytes);
        let path = self.before.store.path(folder, checksum);
        if path.exists() {
            self.before.check(folder, checksum)?;
        } else {
            files::replace_durably(&path, &bytes).map_err(Error::io("write", &path))?;
        }
        Ok(checksum)
    }

    fn publish(&self, head: &Head) -> Result<()> {
        self.before.store.set_head(head)?;
        log::debug!("committed the store, up to session {}", head.latest);
        self.sweep(head);
        Ok(())
    }

    /// Removes the states that `head` does not name.
    fn sweep(&self, head: &Head) {
        let wanted = head
            .state
            .iter()
            .flat_map(|state| [state.database, state.catalogue, state.aggregate]);
        let wanted: Vec<String> = wanted.map(|checksum| checksum.to_string()).collect();
        files::sweep(&self.state_folder(), |name| {
            !wanted.iter().any(|wanted| wanted == name)
        });
    }
}

impl Opening {
    fn start(earlier: DatabaseFiles, folder: PathBuf) -> Self {
        Self(Some(thread::spawn(move || {
            fs::create_dir_all(&folder)?;
            earlier.open_in(&folder)
        })))
    }

    /// Keeps it as a new database, with `entries` added.
    fn keep_with(mut self, entries: &[v1::Entry]) -> io::Result<Checksum> {
        let thread = self.0.take().expect("it has been started");
        let database = thread.join().expect("sled does not panic")?;
        for entry in entries {
            database.insert(entry.number, envelope::encode(entry))?;
        }
        database.keep()
    }
}

impl Drop for Opening {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            _ = thread.join();
        }
    }
}
