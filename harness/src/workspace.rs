//! The project that a command works on: its root, its configuration and its store.

use std::path::{Path, PathBuf};

use duacov_analyzer::Analysis;

use crate::cli::{Common, Selection};
use crate::error::Result;
use crate::session::Session;
use crate::view::{Function, View};

pub struct Workspace {
    /// With symbolic links resolved.
    pub root: PathBuf,
}

impl Workspace {
    pub fn open(_common: &Common) -> Result<Self> {
        unimplemented!()
    }

    /// The analysis of the binary at `path`, from the cache or into it.
    pub fn analyze(&self, _path: &Path) -> Result<Analysis> {
        unimplemented!()
    }

    /// The selected part of the current code, with its coverage over all sessions.
    pub fn view(&self, _selection: &Selection) -> Result<View> {
        unimplemented!()
    }

    /// Every session, in the order of arrival.
    pub fn sessions(&self) -> Result<Vec<Session>> {
        unimplemented!()
    }

    /// Readies the subsumption of these functions, in parallel or from the cache.
    pub fn prepare_subsumption<'a>(&self, _functions: impl IntoIterator<Item = &'a Function>) {
        unimplemented!()
    }
}
