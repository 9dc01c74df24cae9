//! Reads and writes the live types through the store, which knows only the frozen ones.

use super::catalogue::Catalogue;
use super::records::{Aggregate, Observed};
use super::session::Session;
use crate::base::checksum::Checksum;
use crate::base::error::Result;
use crate::format::{list, v1};
use crate::store::{Snapshot, Transaction};

/// A stored session.
pub struct Entry {
    pub session: Session,
    /// Names the file of what it covered.
    pub observed: Checksum,
}

pub fn catalogue(snapshot: &Snapshot) -> Result<Catalogue> {
    Ok(snapshot
        .catalogue()?
        .map(Catalogue::from)
        .unwrap_or_default())
}

/// The sum of all sessions.
pub fn aggregate(snapshot: &Snapshot) -> Result<Aggregate> {
    Ok(snapshot.aggregate()?.unwrap_or_default())
}

/// The sum of these sessions alone.
pub fn aggregate_of(snapshot: &Snapshot, entries: &[Entry]) -> Result<Aggregate> {
    let mut sum = Aggregate::new(aggregate(snapshot)?.duplicates);
    for entry in entries {
        let session = &entry.session;
        sum.add(session.run.id, session.number, &observed(snapshot, entry)?);
    }
    Ok(sum)
}

/// In the order of arrival.
pub fn entries(snapshot: &Snapshot) -> Result<Vec<Entry>> {
    snapshot.entries().map(list)
}

/// What one session covered.
pub fn observed(snapshot: &Snapshot, entry: &Entry) -> Result<Observed> {
    snapshot.observed(entry.observed)
}

/// Adds a session, which counts once the transaction is committed.
pub fn add(transaction: &mut Transaction, session: Session, observed: &Observed) -> Result<()> {
    let observed = transaction.put_observed(&observed.into())?;
    transaction.add(v1::Entry::from(&Entry { session, observed }));
    Ok(())
}

/// Stores the added sessions beside those that were there. Gives the catalogue's checksum.
pub fn commit(
    transaction: Transaction,
    mut catalogue: Catalogue,
    aggregate: &Aggregate,
) -> Result<Checksum> {
    catalogue.compact();
    transaction.commit(&catalogue.stored(), &aggregate.into())
}

/// Drops every session but those `kept`.
pub fn commit_only(
    transaction: Transaction,
    kept: &[Entry],
    mut catalogue: Catalogue,
    aggregate: &Aggregate,
) -> Result<()> {
    catalogue.compact();
    transaction.commit_only(&list(kept), &catalogue.stored(), &aggregate.into())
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
            observed: Checksum(observed),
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
