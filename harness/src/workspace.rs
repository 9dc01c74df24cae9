//! The project that a command works on: its root, its configuration and its store.

use std::cmp::Reverse;
use std::io::ErrorKind;
use std::mem::ManuallyDrop;
use std::path::{self, Path, PathBuf};

use duacov_analyzer::Analysis;
use rayon::prelude::*;

use crate::binary::{Binary, explain};
use crate::cache::Cache;
use crate::catalogue::Catalogue;
use crate::cli::{Common, Selection};
use crate::config::{self, Config};
use crate::coverage::Aggregate;
use crate::error::{Error, Result};
use crate::scope::{Patterns, Scope};
use crate::session::Session;
use crate::store::{Snapshot, Store};
use crate::view::{Function, View};
use crate::{git, terminal};

pub struct Workspace {
    /// With symbolic links resolved.
    pub root: PathBuf,
    pub config: Config,
    pub scope: Scope,
    pub store: Store,
    pub cache: Cache,
}

impl Workspace {
    /// Changes nothing on the disk.
    pub fn open(common: &Common) -> Result<Self> {
        let root = root(common.root.as_deref())?;
        let config = Config::read(&root.join(config::FILE))?;
        let include = if common.include.is_empty() {
            &config.scope.include
        } else {
            &common.include
        }
        .clone();
        let patterns = Patterns {
            include,
            exclude: [&config.scope.exclude[..], &common.exclude].concat(),
        };
        let scope = Scope::new(&root, patterns).map_err(|cause| Error::Usage(cause.to_string()))?;
        let folder = common.store.clone().unwrap_or(root.join(".duacov"));
        let store = Store::new(path::absolute(&folder).map_err(Error::io("find", &folder))?);
        Ok(Self {
            cache: store.cache(),
            root,
            config,
            scope,
            store,
        })
    }

    /// The analysis of the binary at `path`, from the cache or into it.
    pub fn analyze(&self, path: &Path) -> Result<Analysis> {
        // The cache is part of the store, which this makes if need be.
        drop(self.store.write()?);
        Ok(Binary::open(path, &self.scope, &self.cache)
            .map_err(|cause| Error::input(path, explain(&cause, path)))?
            .analysis)
    }

    /// The selected part of the current code, with its coverage over all sessions.
    ///
    /// A command ends with its view, and freeing a large one takes a tenth of its time.
    pub fn view(&self, selection: &Selection) -> Result<ManuallyDrop<View>> {
        self.view_of(selection, |snapshot| snapshot.aggregate())
    }

    /// The selected part of the current code, with the coverage that `coverage` reads.
    pub fn view_of(
        &self,
        selection: &Selection,
        coverage: impl FnOnce(&Snapshot) -> Result<Aggregate>,
    ) -> Result<ManuallyDrop<View>> {
        let snapshot = self.store.read()?;
        if snapshot.is_empty() {
            terminal::note("there are no sessions yet: start with `duacov run -- COMMAND`");
        }
        let (mut catalogue, aggregate) = (snapshot.catalogue()?, coverage(&snapshot)?);
        drop(snapshot);
        catalogue.refresh(&self.root, &self.cache);
        let mut view = self.uncovered_view(&catalogue);
        view.credit(&aggregate);
        view.select(selection)?;
        Ok(ManuallyDrop::new(view))
    }

    /// The current code of `catalogue`, with nothing covered.
    pub fn uncovered_view(&self, catalogue: &Catalogue) -> View {
        View::new(
            catalogue.current(&self.root),
            &self.scope,
            &self.config.waivers,
        )
    }

    /// Every session, in the order of arrival.
    pub fn sessions(&self) -> Result<Vec<Session>> {
        Ok(self
            .store
            .read()?
            .entries()?
            .into_iter()
            .map(|entry| entry.session)
            .collect())
    }

    /// Readies the subsumption of these functions, in parallel or from the cache.
    pub fn prepare_subsumption<'a>(&self, functions: impl IntoIterator<Item = &'a Function>) {
        let mut functions: Vec<_> = functions.into_iter().collect();
        functions.sort_by_key(|function| Reverse(function.requirements.len()));
        functions
            .par_iter()
            .with_max_len(1)
            .for_each(|function| function.prepare_subsumption(&self.root, &self.cache));
    }
}

fn root(given: Option<&Path>) -> Result<PathBuf> {
    let Some(given) = given else {
        let here = std::env::current_dir()
            .map_err(Error::io("find", Path::new("the current directory")))?;
        return Ok(git::top_level(&here).unwrap_or(&here).to_owned());
    };
    let root = given.canonicalize().and_then(|root| {
        root.is_dir()
            .then_some(root)
            .ok_or(ErrorKind::NotADirectory.into())
    });
    root.map_err(|cause| Error::Usage(format!("--root {}: {cause}", given.display())))
}
