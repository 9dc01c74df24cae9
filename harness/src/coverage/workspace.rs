//! The project that a command works on: its root, its configuration and its store.

use std::cmp::Reverse;
use std::io::ErrorKind;
use std::mem::ManuallyDrop;
use std::path::{self, Path, PathBuf};

use duacov_analyzer::Packed;
use rayon::prelude::*;

use crate::base::error::{Error, Result};
use crate::base::terminal;
use crate::coverage::catalogue::Catalogue;
use crate::coverage::prover_client::ProverClient;
use crate::coverage::records::Aggregate;
use crate::coverage::records::test_index::TestSet;
use crate::coverage::session::Session;
use crate::coverage::todays_suite;
use crate::coverage::view::{Function, Selection, View};
use crate::coverage::{queries, storage, uncompiled};
use crate::project::binary::{Binary, explain};
use crate::project::config::{self, Config};
use crate::project::git;
use crate::project::scope::{Patterns, Scope};
use crate::store::cache::Cache;
use crate::store::{Snapshot, Store};

pub struct Workspace {
    /// The project's root, with symbolic links resolved.
    pub root: PathBuf,
    pub config: Config,
    pub scope: Scope,
    pub store: Store,
    pub cache: Cache,
}

impl Workspace {
    /// Finds the root and reads the configuration, without changing anything on the disk. `given`
    /// holds the patterns of the command line: its includes replace those of the configuration, and
    /// its excludes and its paths add to them.
    pub fn open(root: Option<&Path>, store: Option<&Path>, given: Patterns) -> Result<Self> {
        let root = find_root(root)?;
        let config = Config::read(&root.join(config::FILE))?;
        let mut patterns = config.scope.clone();
        if !given.include.is_empty() {
            patterns.include = given.include;
        }
        patterns.exclude.extend(given.exclude);
        patterns.paths.splice(0..0, given.paths);
        let mut scope =
            Scope::new(&root, patterns).map_err(|cause| Error::Usage(cause.to_string()))?;
        scope.rules = config.rules.clone();
        let folder = store.map_or(root.join(".duacov"), Path::to_owned);
        let store = Store::new(path::absolute(&folder).map_err(Error::io("find", &folder))?);
        Ok(Self {
            cache: store.cache(),
            root,
            config,
            scope,
            store,
        })
    }

    /// The analysis of the binary at `path`. It is taken from the cache, or made and cached.
    pub fn analyze(&self, path: &Path) -> Result<Packed> {
        // The cache is part of the store, and starting a transaction creates the store.
        drop(self.store.write()?);
        Ok(Binary::open(path, &self.scope, &self.cache)
            .map_err(|cause| Error::input(path, explain(&cause, path)))?
            .analysis)
    }

    /// The selected part of the current code, with its coverage over all sessions.
    ///
    /// The view is never dropped. A command ends once it is done with its view, and freeing a large
    /// view takes a tenth of the command's time.
    pub fn view(&self, selection: Selection) -> Result<ManuallyDrop<View>> {
        self.view_of(selection, storage::aggregate)
    }

    /// The selected part of the current code, with the coverage that `coverage` reads.
    pub fn view_of(
        &self,
        selection: Selection,
        coverage: impl FnOnce(&Snapshot) -> Result<Aggregate>,
    ) -> Result<ManuallyDrop<View>> {
        let snapshot = self.store.read()?;
        if snapshot.is_empty() {
            terminal::note("there are no sessions yet: start with `duacov run -- COMMAND`");
        }
        let mut catalogue = storage::catalogue(&snapshot)?;
        let mut aggregate = coverage(&snapshot)?;
        let todays_tests = todays_suite::tests(&snapshot, &aggregate.test_index())?;
        if selection.current {
            aggregate = aggregate.of_tests(&todays_tests);
        }
        drop(snapshot);
        let lost = self.refresh(&mut catalogue);
        if lost > 0 {
            terminal::note(format!(
                "{} of an earlier release of duacov must be made again, which needs each binary and \
                 its sources as they were built. Build the project, and use `duacov run --prove`",
                terminal::count(lost, "proof")
            ));
        }
        let mut view = self.covered_view(&catalogue, &aggregate, &todays_tests);
        let headings = Vec::from_iter(view.functions.iter().map(Function::heading));
        view.uncompiled = uncompiled::find(&self.scope, &self.cache, &headings, &view.skipped);
        view.select(selection.filters)?;
        if let Some(reference) = selection.since {
            view.select_changes(reference, &self.config.waivers)?;
        }
        view.warn_of_wrong_proofs();
        Ok(ManuallyDrop::new(view))
    }

    /// Analyses and records each binary that has been rebuilt. A binary that can no longer be
    /// analysed keeps its old entry. Proofs carry over to each new binary where they still hold.
    ///
    /// Returns how many proofs of an earlier release are lost because their code cannot be examined.
    pub fn refresh(&self, catalogue: &mut Catalogue) -> usize {
        for (patterns, paths) in catalogue.rebuilt(&self.root) {
            let scope = match Scope::new(&self.root, patterns) {
                Ok(scope) => scope,
                Err(cause) => {
                    log::debug!("cannot use the stored patterns of {paths:?}: {cause:?}");
                    continue;
                }
            };
            let binaries = paths.into_iter().filter_map(|path| {
                log::debug!("{path:?} has been rebuilt");
                let binary = Binary::open(&path, &scope, &self.cache)
                    .inspect_err(|cause| log::debug!("cannot analyse {path:?} again: {cause:?}"))
                    .ok()?;
                // The catalogue knows the binary by this path, even if the path has become a
                // symbolic link.
                Some(Binary { path, ..binary })
            });
            catalogue.record(binaries, &scope);
        }
        let client = ProverClient::new(&self.root, &self.cache, None);
        let lost = queries::carry_over_proofs(&client, catalogue);
        client.finish();
        lost
    }

    /// The current code of `catalogue`, with the coverage in `aggregate`.
    pub fn covered_view(
        &self,
        catalogue: &Catalogue,
        aggregate: &Aggregate,
        todays_tests: &TestSet,
    ) -> View {
        let mut view = self.uncovered_view(catalogue);
        view.credit(aggregate);
        view.add_tests(aggregate);
        view.mark_earlier_coverage(todays_tests);
        view
    }

    /// The current code of `catalogue`, with nothing covered.
    pub fn uncovered_view(&self, catalogue: &Catalogue) -> View {
        View::new(
            catalogue.current(&self.root),
            &self.scope,
            &self.config.waivers,
        )
    }

    /// Every session, in the order in which they were added to the store.
    pub fn sessions(&self) -> Result<Vec<Session>> {
        let entries = storage::entries(&self.store.read()?)?;
        Ok(entries.into_iter().map(|entry| entry.session).collect())
    }

    /// Computes the subsumption relation of each of `functions` in parallel, or loads it from the
    /// cache.
    pub fn prepare_subsumption<'a>(&self, functions: impl IntoIterator<Item = &'a Function>) {
        let mut functions: Vec<_> = functions.into_iter().collect();
        // The largest functions start first, so that none of them is left to run alone at the end.
        functions.sort_by_key(|function| Reverse(function.requirements.len()));
        functions
            .par_iter()
            .with_max_len(1)
            .for_each(|function| function.prepare_subsumption(&self.root, &self.cache));
    }
}

fn find_root(given: Option<&Path>) -> Result<PathBuf> {
    let Some(given) = given else {
        let here = std::env::current_dir()
            .map_err(Error::io("find", Path::new("the current directory")))?;
        return Ok(git::top_level(&here).unwrap_or(&here).to_owned());
    };
    let root = given.canonicalize().and_then(|root| {
        if root.is_dir() {
            Ok(root)
        } else {
            Err(ErrorKind::NotADirectory.into())
        }
    });
    root.map_err(|cause| Error::Usage(format!("--root {}: {cause}", given.display())))
}
