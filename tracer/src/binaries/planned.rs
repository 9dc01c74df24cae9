//! A binary that has a plan, with the evidence that processes have given about it.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::Arc;

use duacov_analyzer::{Evidence, FileAddress, Patch, Plan};

use crate::kernel::address::PAGE;
use crate::kernel::memfd::memory_file;

/// A binary usually lands at the same distance from its image in every process, but not always.
const MAX_IMAGES: usize = 4;

pub(crate) struct Planned {
    pub plan: Arc<Plan>,
    /// Among the plans that the planner gave.
    pub number: usize,
    pub evidence: RefCell<Evidence>,
    /// The indices of the breakpoints that the exact engine needs too.
    pub fallbacks: Vec<usize>,
    /// Some process has been given its probes or its breakpoints.
    pub is_followed: Cell<bool>,
    images: RefCell<Vec<Rc<Image>>>,
}

/// A plan's image, ready to map at one distance from the binary.
pub(crate) struct Image {
    at: FileAddress,
    table: u32,
    pub file: File,
    pub diversions: Vec<Patch>,
}

impl Planned {
    pub fn new(plan: Arc<Plan>, number: usize) -> Self {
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
            number,
            evidence,
            fallbacks,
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

    /// The image for the address `at`, as the binary counts addresses, with its slots at the
    /// distance `table` from GS.
    pub fn image(&self, at: FileAddress, table: u32) -> io::Result<Rc<Image>> {
        let mut images = self.images.borrow_mut();
        if let Some(image) = images
            .iter()
            .find(|image| (image.at, image.table) == (at, table))
        {
            return Ok(image.clone());
        }
        let mut file = memory_file("duacov-probes", self.image_bytes())?;
        file.write_all(&self.plan.image(at, table))?;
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
