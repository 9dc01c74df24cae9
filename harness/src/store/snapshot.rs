//! Reads the store, which nothing changes meanwhile.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use duacov_analyzer::source::Digest;
use serde::de::DeserializeOwned;

use super::database::Image;
use super::{COVERAGE, Head, STATE, Store};
use crate::catalogue::Catalogue;
use crate::coverage::{Aggregate, Observed};
use crate::envelope;
use crate::error::{Error, Result};
use crate::format::{self, v1};
use crate::session::Session;

pub struct Snapshot<'a> {
    pub(super) store: &'a Store,
    pub(super) head: Head,
    _lock: Option<File>,
}

/// A record of the database.
pub struct Entry {
    pub session: Session,
    /// Names the file of what it covered.
    pub observed: Digest,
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

    pub fn catalogue(&self) -> Result<Catalogue> {
        let Some(state) = self.head.state else {
            return Ok(Catalogue::default());
        };
        let stored = format::catalogue(self.head.format, &self.bytes(STATE, state.catalogue)?);
        stored
            .map(Catalogue::from)
            .map_err(|_| self.corrupt(&self.store.path(STATE, state.catalogue)))
    }

    pub fn aggregate(&self) -> Result<Aggregate> {
        let Some(state) = self.head.state else {
            return Ok(Aggregate::default());
        };
        self.decode::<v1::Aggregate>(STATE, state.aggregate)
            .map(Aggregate::from)
    }

    /// The sum of these sessions alone.
    pub fn aggregate_of(&self, entries: &[Entry]) -> Result<Aggregate> {
        let mut aggregate = Aggregate::new(self.aggregate()?.twins);
        for entry in entries {
            aggregate.add(
                entry.session.run.id,
                entry.session.number,
                &self.observed(entry)?,
            );
        }
        Ok(aggregate)
    }

    /// In the order of arrival.
    pub fn entries(&self) -> Result<Vec<Entry>> {
        let Some(state) = self.head.state else {
            return Ok(Vec::new());
        };
        // The store itself may be read-only, or on a full disk.
        let (image, scratch) = (self.image()?, std::env::temp_dir());
        let records = image
            .open_in(&scratch)
            .and_then(|database| database.records());
        let records = records.map_err(Error::io("open a copy of the sessions in", &scratch))?;
        let entries = records
            .iter()
            .map(|record| envelope::decode::<v1::Entry>(record).map(Entry::from))
            .collect::<Result<_, _>>();
        entries.map_err(|_| self.corrupt(&self.store.path(STATE, state.database)))
    }

    pub fn observed(&self, entry: &Entry) -> Result<Observed> {
        self.decode::<v1::Observed>(COVERAGE, entry.observed)
            .map(Observed::from)
    }

    /// Finds any damage that would keep a new session from being stored.
    pub fn verify(&self) -> Result<()> {
        let files = self
            .head
            .state
            .into_iter()
            .flat_map(|state| [state.catalogue, state.aggregate]);
        files
            .into_iter()
            .try_for_each(|digest| self.bytes(STATE, digest).map(drop))?;
        self.image().map(drop)
    }

    pub(super) fn image(&self) -> Result<Image> {
        let Some(state) = self.head.state else {
            return Ok(Image::default());
        };
        let path = self.store.path(STATE, state.database);
        let image = Image::read(&path).map_err(|cause| self.unreadable(&path, cause))?;
        if image.digest() == state.database {
            Ok(image)
        } else {
            Err(self.corrupt(&path))
        }
    }

    pub(super) fn bytes(&self, folder: &str, digest: Digest) -> Result<Vec<u8>> {
        let path = self.store.path(folder, digest);
        let bytes = fs::read(&path).map_err(|cause| self.unreadable(&path, cause))?;
        if Digest::of(&bytes) == digest {
            Ok(bytes)
        } else {
            Err(self.corrupt(&path))
        }
    }

    fn decode<T: DeserializeOwned>(&self, folder: &str, digest: Digest) -> Result<T> {
        envelope::decode(&self.bytes(folder, digest)?)
            .map_err(|_| self.corrupt(&self.store.path(folder, digest)))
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

impl From<v1::Entry> for Entry {
    fn from(
        v1::Entry {
            number,
            run,
            imported,
            added,
            covered,
            required,
            observed,
        }: v1::Entry,
    ) -> Self {
        let session = Session {
            number,
            run: run.into(),
            imported,
            added,
            covered,
            required,
        };
        Self {
            session,
            observed: Digest(observed),
        }
    }
}

impl From<&Entry> for v1::Entry {
    fn from(entry: &Entry) -> Self {
        let Session {
            number,
            run,
            imported,
            added,
            covered,
            required,
        } = entry.session.clone();
        Self {
            number,
            run: run.into(),
            imported,
            added,
            covered,
            required,
            observed: entry.observed.0,
        }
    }
}
