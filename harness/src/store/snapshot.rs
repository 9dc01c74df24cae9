//! Reads the store under a lock, and verifies each file against its checksum.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use serde::de::DeserializeOwned;

use super::database::DatabaseFiles;
use super::{COVERAGE, Head, STATE, Store};
use crate::base::checksum::Checksum;
use crate::base::error::{Error, Result};
use crate::format::v1::SessionEntryV1;
use crate::format::v2::TestIndexV2;
use crate::format::v3::{AggregateV3, CatalogueV3, HiddenWritesV3, ResultsV3, SessionCoverageV3};
use crate::format::{self, envelope};

/// One committed state of the store. No writer can change the store while the snapshot exists.
pub struct Snapshot<'a> {
    pub(super) store: &'a Store,
    pub(super) head: Head,
    _lock: Option<File>,
}

impl<'a> Snapshot<'a> {
    pub(super) fn new(store: &'a Store, head: Head, lock: Option<File>) -> Self {
        Self {
            store,
            head,
            _lock: lock,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.head.state.is_none()
    }

    /// Whether a session of the store has followed fields and globals.
    pub fn follows_fields(&self) -> bool {
        self.head.state.is_some_and(|state| state.follows_fields)
    }

    /// The checksum of the catalogue. `None` if the store is empty, or if its catalogue is in an
    /// earlier format.
    pub fn catalogue_checksum(&self) -> Option<Checksum> {
        let state = self.head.state?;
        (self.head.format == envelope::FORMAT).then_some(state.catalogue)
    }

    /// The catalogue, converted to the latest format. `None` if the store is empty.
    pub fn catalogue(&self) -> Result<Option<CatalogueV3>> {
        let Some(state) = self.head.state else {
            return Ok(None);
        };
        match format::catalogue(self.head.format, &self.bytes(STATE, state.catalogue)?) {
            Ok(catalogue) => Ok(Some(catalogue)),
            Err(_) => Err(self.corrupt(&self.store.path(STATE, state.catalogue))),
        }
    }

    /// The sum of all sessions. `None` if the store is empty.
    pub fn aggregate<T: TryFrom<AggregateV3>>(&self) -> Result<Option<T>> {
        let Some(state) = self.head.state else {
            return Ok(None);
        };
        self.decode(STATE, state.aggregate).map(Some)
    }

    /// The sessions, in the order in which they were added to the store.
    pub fn entries(&self) -> Result<Vec<SessionEntryV1>> {
        let Some(state) = self.head.state else {
            return Ok(Vec::new());
        };
        // The database is copied to the temporary directory, because the store itself may be
        // read-only, or on a full disk.
        let scratch = std::env::temp_dir();
        let records = self
            .database_files()?
            .open_in(&scratch)
            .and_then(|database| database.records());
        let records = records.map_err(Error::io("open a copy of the sessions in", &scratch))?;
        let entries = records
            .iter()
            .map(|record| envelope::decode(record))
            .collect::<Result<_, _>>();
        entries.map_err(|_| self.corrupt(&self.store.path(STATE, state.database)))
    }

    /// Reads what one session covered. `checksum` comes from the session's entry.
    pub fn coverage<T: TryFrom<SessionCoverageV3>>(&self, checksum: Checksum) -> Result<T> {
        self.decode(COVERAGE, checksum)
    }

    /// Finds any damage that would keep a new session from being stored.
    pub fn verify(&self) -> Result<()> {
        if let Some(state) = self.head.state {
            self.check(STATE, state.catalogue)?;
            self.check(STATE, state.aggregate)?;
        }
        self.database_files().map(drop)
    }

    pub(super) fn database_files(&self) -> Result<DatabaseFiles> {
        let Some(state) = self.head.state else {
            return Ok(DatabaseFiles::default());
        };
        let path = self.store.path(STATE, state.database);
        let database_files =
            DatabaseFiles::read(&path).map_err(|cause| self.unreadable(&path, cause))?;
        if database_files.checksum() == state.database {
            Ok(database_files)
        } else {
            Err(self.corrupt(&path))
        }
    }

    /// Verifies that the file named `checksum` in `folder` exists and has that checksum.
    pub(super) fn check(&self, folder: &str, checksum: Checksum) -> Result<()> {
        let path = self.store.path(folder, checksum);
        match Checksum::of_file(&path) {
            Ok(found) if found == checksum => Ok(()),
            Ok(_) => Err(self.corrupt(&path)),
            Err(cause) => Err(self.unreadable(&path, cause)),
        }
    }

    fn bytes(&self, folder: &str, checksum: Checksum) -> Result<Vec<u8>> {
        let path = self.store.path(folder, checksum);
        let bytes = fs::read(&path).map_err(|cause| self.unreadable(&path, cause))?;
        if Checksum::of(&bytes) == checksum {
            Ok(bytes)
        } else {
            Err(self.corrupt(&path))
        }
    }

    fn decode<Records, T>(&self, folder: &str, checksum: Checksum) -> Result<T>
    where
        Records: DeserializeOwned,
        T: TryFrom<(Records, TestIndexV2, HiddenWritesV3, ResultsV3)>,
    {
        let stored = format::records(&self.bytes(folder, checksum)?).ok();
        stored
            .and_then(|stored| T::try_from(stored).ok())
            .ok_or_else(|| self.corrupt(&self.store.path(folder, checksum)))
    }

    fn corrupt(&self, path: &Path) -> Error {
        self.store.damaged(path, "is truncated or corrupt")
    }

    fn unreadable(&self, path: &Path, cause: io::Error) -> Error {
        match cause.kind() {
            ErrorKind::NotFound => self.store.damaged(path, "is missing"),
            _ => Error::io("read", path)(cause),
        }
    }
}
