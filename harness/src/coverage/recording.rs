//! Stores the session of a run.
//!
//! Most runs meet only binaries that the catalogue has, in a source tree that has not changed. Such
//! a run takes a fast path, which neither decodes nor writes the catalogue. It takes its totals
//! from the totals index that an earlier run left in the cache. The cached index lists every file
//! that it depends on, and is used only while none of those files has changed.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::catalogue::Catalogue;
use super::lapses::{Lapses, Proven};
use super::records::{Aggregate, SessionCoverage};
use super::session::{Run, Session};
use super::storage;
use super::view::{ProjectTotals, TotalsIndex};
use super::workspace::Workspace;
use crate::base::checksum::Checksum;
use crate::base::error::Result;
use crate::base::time::Time;
use crate::base::{files, memory};
use crate::project::binary::Binary;
use crate::store::Transaction;
use crate::store::cache::{CacheEntry, FileStamp};

/// A stored session, with the project's totals before and after it.
pub struct Recorded {
    pub session: Session,
    pub before: ProjectTotals,
    pub after: ProjectTotals,
    /// The proofs that have lapsed because of the run's binaries.
    pub lapses: Lapses,
}

/// The totals index of one catalogue, with what is needed to tell whether it is still valid.
#[derive(Serialize, Deserialize)]
struct CachedIndex {
    /// Each file that the index depends on, with its stamp, or `None` if the file is missing.
    files: Vec<(OsString, Option<FileStamp>)>,
    /// The checksums of the binaries that the catalogue is known to have, by name.
    binaries: BTreeMap<String, Checksum>,
    index: TotalsIndex,
}

/// Stores `run` as a new session, and adds its `binaries` to the catalogue, in one transaction.
pub fn store(
    workspace: &Workspace,
    run: Run,
    coverage: &SessionCoverage,
    binaries: Vec<Binary>,
) -> Result<Recorded> {
    let mut transaction = workspace.store.write()?;
    transaction.open_database()?;
    let checksum = transaction.before.catalogue_checksum();
    let (cached, aggregate) = rayon::join(
        || CachedIndex::load(workspace, checksum?),
        || storage::aggregate(&transaction.before),
    );
    let mut aggregate = aggregate?;
    let mut known = BTreeMap::new();
    if let Some((cached, checksum)) = cached.zip(checksum) {
        if binaries.iter().all(|it| cached.has(it, &workspace.root)) {
            log::debug!("the catalogue stays as it is");
            drop(binaries);
            let recorded = add(
                &mut transaction,
                &cached.index,
                &mut aggregate,
                run,
                coverage,
            )?;
            if cfg!(debug_assertions) {
                let catalogue = storage::catalogue(&transaction.before)?;
                assert!(catalogue.rebuilt(&workspace.root).is_empty());
                assert_matches_view(workspace, &catalogue, &aggregate, &recorded.after);
            }
            transaction.commit_sessions(checksum, &(&aggregate).into())?;
            memory::leave((cached, aggregate));
            return Ok(recorded);
        }
        known = cached.binaries;
    }
    for binary in &binaries {
        let name = Catalogue::name(&binary.path, &workspace.root);
        known.insert(name, binary.checksum());
    }

    // The slow path: update the catalogue, and build a new totals index from it.
    let start = Time::now();
    let mut catalogue = storage::catalogue(&transaction.before)?;
    let proven = match catalogue.proof_count() {
        0 => Proven::default(),
        _ => Proven::in_code(&catalogue.current(&workspace.root)),
    };
    catalogue.record(binaries, &workspace.scope);
    workspace.refresh(&mut catalogue);
    let files = stamps(workspace, &catalogue, start);
    let current = catalogue.current(&workspace.root);
    catalogue.prune(&current, &workspace.root);
    let lapses = proven.lapsed_in(&current, &workspace.root);
    let index = TotalsIndex::new(current, &workspace.scope, &workspace.config.waivers);
    let recorded = add(&mut transaction, &index, &mut aggregate, run, coverage)?;
    if cfg!(debug_assertions) {
        assert_matches_view(workspace, &catalogue, &aggregate, &recorded.after);
    }
    let checksum = storage::commit(transaction, catalogue, &aggregate)?;
    if let Some(files) = files {
        known.retain(|name, _| workspace.root.join(name).exists());
        cache_entry(workspace, checksum).save(&CachedIndex {
            files,
            binaries: known,
            index,
        });
    }
    Ok(Recorded { lapses, ..recorded })
}

/// Adds the session to `transaction` and to `aggregate`.
fn add(
    transaction: &mut Transaction,
    index: &TotalsIndex,
    aggregate: &mut Aggregate,
    run: Run,
    coverage: &SessionCoverage,
) -> Result<Recorded> {
    index.note_duplicates(aggregate);
    let before = index.project_totals(aggregate);
    let number = transaction.next_number();
    let entry_count = aggregate.entry_count();
    let has_changed =
        aggregate.add(run.id, number, coverage) || aggregate.entry_count() != entry_count;
    // Counting again is needed only if the session has changed the aggregate.
    let after = if has_changed {
        index.project_totals(aggregate)
    } else {
        before.clone()
    };
    let shares = [&before, &after].map(|totals| totals.totals().all_uses());
    let session = Session::new(number, run, false, shares[0], shares[1]);
    storage::add(transaction, session.clone(), coverage)?;
    Ok(Recorded {
        session,
        before,
        after,
        lapses: Lapses::default(),
    })
}

/// Asserts that `totals` agree with the view that a report would build.
fn assert_matches_view(
    workspace: &Workspace,
    catalogue: &Catalogue,
    aggregate: &Aggregate,
    totals: &ProjectTotals,
) {
    let mut view = workspace.uncovered_view(catalogue);
    view.credit(aggregate);
    let files: Vec<_> = view
        .files()
        .map(|it| (it.path.to_owned(), it.totals()))
        .collect();
    assert_eq!(totals.files, files);
    assert_eq!(totals.skipped, view.skipped);
    assert_eq!(totals.stale_waivers.len(), view.stale_waivers.len());
}

/// The stamps of all the files that the totals index depends on. `None` if a file may have changed
/// since `start`, or could still change without getting a new stamp. The index must then not be
/// cached.
fn stamps(
    workspace: &Workspace,
    catalogue: &Catalogue,
    start: Time,
) -> Option<Vec<(OsString, Option<FileStamp>)>> {
    let mut paths = catalogue.files(&workspace.root);
    for (_, waiver) in &workspace.config.waivers {
        paths.extend(waiver.file.iter().map(|file| workspace.root.join(file)));
    }
    let mut stamps = Vec::new();
    for path in paths {
        let file = files::metadata(&path);
        if let Some(file) = &file
            && FileStamp::may_miss_a_change(file, start)
        {
            return None;
        }
        stamps.push((
            PathBuf::into_os_string(path),
            file.as_ref().map(FileStamp::of),
        ));
    }
    Some(stamps)
}

fn cache_entry(workspace: &Workspace, catalogue: Checksum) -> CacheEntry {
    let inputs = (
        catalogue,
        &workspace.scope.patterns,
        &workspace.scope.rules.written,
        &workspace.config.waivers,
    );
    workspace.cache.entry(&workspace.root, "ledger", &inputs)
}

impl CachedIndex {
    /// Loads the index of the catalogue with this `checksum`, if none of its files has changed.
    fn load(workspace: &Workspace, checksum: Checksum) -> Option<Self> {
        let cached: Self = cache_entry(workspace, checksum).load()?;
        let is_unchanged = |(path, stamp): &(OsString, Option<FileStamp>)| {
            files::metadata(Path::new(path)).as_ref().map(FileStamp::of) == *stamp
        };
        cached.files.iter().all(is_unchanged).then_some(cached)
    }

    fn has(&self, binary: &Binary, root: &Path) -> bool {
        let known = self.binaries.get(&Catalogue::name(&binary.path, root));
        known == Some(&binary.checksum())
    }
}
