//! The files that processes run as code, and the evidence gathered about each.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use duacov_analyzer::{Evidence, FileAddress, Patch, Plan};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::resource::{Resource, getrlimit};
use nix::unistd::Pid;

use crate::Planner;
use crate::address::{PAGE, RuntimeAddress};
use crate::hooks::Symbols;
use crate::procfs::{self, Mapping};
use crate::table::Table;

/// A binary usually lands at the same distance from its image in every process, but not always.
const MAX_IMAGES: usize = 4;

pub(crate) struct Binary {
    pub path: PathBuf,
    pub symbols: Symbols,
    pub observed: Option<Rc<Observed>>,
}

/// A binary that has a plan.
pub(crate) struct Observed {
    pub plan: Arc<Plan>,
    pub evidence: RefCell<Evidence>,
    /// The indices of the breakpoints that the exact engine needs too.
    pub fallbacks: Vec<usize>,
    pub idle_tables: RefCell<Vec<Table>>,
    /// Some process has been given its probes or its breakpoints.
    pub is_followed: Cell<bool>,
    images: RefCell<Vec<Rc<Image>>>,
}

/// A plan's image, ready to map at one distance from the binary.
pub(crate) struct Image {
    at: FileAddress,
    table: RuntimeAddress,
    pub file: File,
    pub diversions: Vec<Patch>,
}

/// A file with its contents: the device, the inode, the size, and the time of the last write.
type Identity = (u64, u64, u64, i64, i64);

pub(crate) struct Binaries<'a> {
    planner: &'a mut dyn Planner,
    known: HashMap<Identity, Rc<Binary>>,
    /// In the order that the planner gave their plans.
    observed: Vec<Rc<Observed>>,
}

impl<'a> Binaries<'a> {
    pub fn new(planner: &'a mut dyn Planner) -> Self {
        Self {
            planner,
            known: HashMap::new(),
            observed: Vec::new(),
        }
    }

    /// The binary behind a mapping of `task`, unless it can no longer be opened.
    pub fn behind(&mut self, task: Pid, mapping: &Mapping) -> Option<Rc<Binary>> {
        let path = &locate(task, mapping)?;
        let identity = |metadata: fs::Metadata| {
            (
                metadata.dev(),
                metadata.ino(),
                metadata.len(),
                metadata.mtime(),
                metadata.mtime_nsec(),
            )
        };
        if let Some(known) = self.known.get(&identity(
            fs::metadata(path).ok().filter(fs::Metadata::is_file)?,
        )) {
            return Some(known.clone());
        }
        let file = File::open(path).ok()?;
        let observed = self
            .planner
            .plan(&mapping.path, &file)
            .map(|plan| Rc::new(Observed::new(plan)));
        self.observed.extend(observed.clone());
        let binary = Rc::new(Binary {
            path: mapping.path.clone(),
            symbols: Symbols::read(&file),
            observed,
        });
        self.known
            .insert(identity(file.metadata().ok()?), binary.clone());
        Some(binary)
    }

    /// Every recording must have been dropped.
    pub fn into_evidence(self) -> Vec<Evidence> {
        for (index, observed) in self.observed.iter().enumerate() {
            if !observed.is_followed.get() {
                self.planner.was_not_followed(index);
            }
        }
        self.observed
            .iter()
            .map(|observed| observed.evidence.take())
            .collect()
    }
}

/// A path that leads this process to the file behind a mapping of `task`, which may have mounts of its own.
fn locate(task: Pid, mapping: &Mapping) -> Option<PathBuf> {
    let is_it =
        |path: &Path| fs::metadata(path).is_ok_and(|metadata| metadata.ino() == mapping.inode);
    if !mapping.is_deleted && is_it(&mapping.path) {
        return Some(mapping.path.clone());
    }
    let program = procfs::path(task, "exe");
    if is_it(&program) {
        return Some(program);
    }
    if mapping.is_deleted {
        return None;
    }
    // Some overlay file systems show another inode in the maps than they do to `stat`.
    let mounts = |task: Pid| fs::read_link(procfs::path(task, "ns/mnt")).ok();
    if mounts(task).is_none_or(|theirs| Some(theirs) == mounts(Pid::this())) {
        return Some(mapping.path.clone());
    }
    Some(procfs::path(task, "root").join(mapping.path.strip_prefix("/").ok()?))
}

impl Observed {
    fn new(plan: Arc<Plan>) -> Self {
        let evidence = Evidence {
            breakpoints: vec![None; plan.breakpoints.len()],
            ..Evidence::default()
        }
        .into();
        let fallbacks = (0..plan.breakpoints.len())
            .filter(|index| plan.breakpoints[*index].is_fallback)
            .collect();
        Self {
            plan,
            evidence,
            fallbacks,
            idle_tables: RefCell::default(),
            is_followed: Cell::new(false),
            images: RefCell::default(),
        }
    }

    /// With a page to spare.
    pub fn image_bytes(&self) -> u64 {
        (self.plan.image_bytes() as u64).next_multiple_of(PAGE) + PAGE
    }

    pub fn table_bytes(&self) -> u64 {
        ((self.plan.slots + Plan::TABLE_SLACK) as u64).next_multiple_of(PAGE)
    }

    /// The image for the address `at`, as the binary counts addresses, with its table at `table`.
    pub fn image(&self, at: FileAddress, table: RuntimeAddress) -> io::Result<Rc<Image>> {
        let mut images = self.images.borrow_mut();
        if let Some(image) = images
            .iter()
            .find(|image| (image.at, image.table) == (at, table))
        {
            return Ok(image.clone());
        }
        let mut file = memory_file("duacov-probes", self.image_bytes())?;
        file.write_all(&self.plan.image(at, table.0 as u32))?;
        let image = Rc::new(Image {
            at,
            table,
            file,
            diversions: self.plan.diversions(at),
        });
        images.truncate(MAX_IMAGES - 1);
        images.insert(0, image.clone());
        Ok(image)
    }
}

pub(crate) fn memory_file(name: &str, length: u64) -> io::Result<File> {
    // Growing a file past this limit would kill duacov.
    if getrlimit(Resource::RLIMIT_FSIZE)?.0 < length {
        return Err(io::Error::other(
            "the limit on file size is too tight for probes: raise `ulimit -f`",
        ));
    }
    let file = File::from(memfd_create(name, MFdFlags::MFD_CLOEXEC)?);
    file.set_len(length).map(|()| file)
}
