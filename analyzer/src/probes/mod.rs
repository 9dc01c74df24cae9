//! How to observe a binary: the breakpoints of the `nodes` engine, and the probes of the `exact`
//! one.

mod breakpoints;
mod cell;
mod checks;
mod claim_forest;
mod credits;
mod describe;
mod evidence;
mod futures;
mod legend;
mod link;
mod observations;
mod packing;
mod placement;
mod tags;
mod x86;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use credits::{Credits, TestEvidence};
pub(crate) use describe::{describe, describe_checks};
pub use evidence::{Change, Coverage, Evidence, ProcessId, Verdict};
pub(crate) use legend::Legend;
pub(crate) use link::{RoutinePlan, link};

use crate::base::FileAddress;
use crate::values::SHADOW_PLANES;

/// What the tracer installs in a process that maps the binary.
///
/// The exact engine runs a copy of each function, with probes, from an *image* that lies within 2
/// GiB of the binary. Probes set bytes in a *table* at a fixed distance from GS, so each thread can
/// have its own. They keep the last definition of each variable in a *shadow* of the stack, which
/// they reach through GS and the low 32 bits of a stack address.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// From the first byte that the binary loads to the last.
    pub extent: Range<FileAddress>,
    /// In order of address.
    pub breakpoints: Vec<Breakpoint>,
    /// The number of slots in the table.
    pub slots: usize,
    spans: Vec<Span>,
    #[serde(with = "serde_bytes")]
    image: Vec<u8>,
    /// Where the image holds a 32-bit distance to the binary.
    #[serde(with = "packing")]
    binary_references: Vec<u32>,
    /// Where it holds the 32-bit distance from GS to a slot.
    #[serde(with = "packing")]
    table_references: Vec<u32>,
    /// In order of their place in the image.
    #[serde(with = "packing")]
    steps: Vec<Step>,
    /// In the same order.
    #[serde(with = "packing")]
    guards: Vec<Guard>,
}

/// A probe that reads through a pointer that the program has not used, and so may fault. Each
/// field is a place in the image.
///
/// The probe changes nothing that the program can see, and can start again at any time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Guard {
    pub start: u32,
    pub end: u32,
    /// Where to go on after a fault.
    pub recovery: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Breakpoint {
    pub address: FileAddress,
    /// Its function takes no probes, so the exact engine needs it too.
    pub is_fallback: bool,
}

/// A run of the binary's code that either engine changes.
#[derive(Debug, Serialize, Deserialize)]
struct Span {
    address: FileAddress,
    #[serde(with = "serde_bytes")]
    original: Vec<u8>,
    /// With jumps to the image, and `int3` where nothing should arrive.
    #[serde(with = "serde_bytes")]
    diverted: Vec<u8>,
    /// Where `diverted` holds a 32-bit distance to the image.
    #[serde(with = "packing")]
    image_references: Vec<u32>,
}

/// Where the copy of one instruction starts, with the probes before it.
#[derive(Clone, Copy, Debug)]
struct Step {
    copy: u32,
    /// From the start of the binary.
    original: u32,
    /// The distance from there to an `int3` at which the frame unwinds in the same way.
    stand_in: Option<i8>,
}

/// The instruction that a place in the image is a copy of.
#[derive(Clone, Copy, Debug)]
pub struct Original {
    pub address: FileAddress,
    /// A place at or near it that holds an `int3`, and from which the stack unwinds correctly.
    pub stand_in: Option<FileAddress>,
}

/// Bytes to write over the binary's code.
#[derive(Clone, Debug)]
pub struct Patch {
    pub address: FileAddress,
    pub bytes: Vec<u8>,
}

impl Plan {
    /// The bytes of shadow that GS must lead to.
    pub const SHADOW_BYTES: u64 = (1 << 32) + 4096;
    /// The bytes that must come before the shadow. For each 64 KiB of it, they tell which stack
    /// uses that part. A probe that finds another stack there sets the table's first slot, and the
    /// table can then not be trusted.
    ///
    /// The tags of futures that wait come after those.
    pub const OWNER_BYTES: u64 = 4096 + Self::OWNERS_START;
    /// How far below GS the word lies that turns off every probe with a [`Guard`], unless it is 0.
    /// A process must have that set before it is let go.
    pub const NO_GUARDED_READS: u64 = Self::OWNER_BYTES;
    /// Stacks that lie a multiple of this apart may use the same part of the shadow.
    pub const PLANE_BYTES: u64 = (1 << 32) / SHADOW_PLANES as u64;
    const OWNERS_START: u64 = (8 << 16) + Self::PARKING_BYTES;
    const PARKING_BYTES: u64 = 8 << 16;
    /// The bytes to map for the table beyond its slots. No tag, however wrong, reaches further.
    pub const TABLE_SLACK: usize = 1 << 16;

    pub fn image_bytes(&self) -> usize {
        self.image.len()
    }

    /// The image, for mapping at `at`, with the table at the signed distance `table` from GS.
    pub fn image(&self, at: FileAddress, table: u32) -> Vec<u8> {
        let mut image = self.image.clone();
        add_to_each(
            &mut image,
            &self.binary_references,
            (at.0 as u32).wrapping_neg(),
        );
        add_to_each(&mut image, &self.table_references, table);
        image
    }

    /// The code that leads into an image at `at`.
    pub fn diversions(&self, at: FileAddress) -> Vec<Patch> {
        let mut patches = Vec::with_capacity(self.spans.len());
        for span in &self.spans {
            let mut bytes = span.diverted.clone();
            add_to_each(&mut bytes, &span.image_references, at.0 as u32);
            patches.push(Patch {
                address: span.address,
                bytes,
            });
        }
        patches
    }

    /// The binary's own code, wherever a breakpoint can go.
    pub fn originals(&self) -> Vec<Patch> {
        self.spans
            .iter()
            .map(|span| Patch {
                address: span.address,
                bytes: span.original.clone(),
            })
            .collect()
    }

    /// The binary's own byte at `address`, if either engine may change it.
    pub fn original_byte(&self, address: FileAddress) -> Option<u8> {
        let span =
            self.spans[..self.spans.partition_point(|span| span.address <= address)].last()?;
        span.original
            .get((address - span.address) as usize)
            .copied()
    }

    pub fn original_of(&self, image_offset: u64) -> Option<Original> {
        if image_offset >= self.image.len() as u64 {
            return None;
        }
        let after = self
            .steps
            .partition_point(|step| u64::from(step.copy) <= image_offset);
        let step = self.steps[..after].last()?;
        let address = self.extent.start + u64::from(step.original);
        Some(Original {
            address,
            stand_in: step.stand_in.map(|distance| address + distance as u64),
        })
    }

    /// The guard that the instruction at `image_offset` lies in.
    pub fn guard_at(&self, image_offset: u64) -> Option<Guard> {
        let after = self
            .guards
            .partition_point(|guard| u64::from(guard.start) <= image_offset);
        let guard = self.guards[..after].last()?;
        (image_offset < u64::from(guard.end)).then_some(*guard)
    }

    pub fn has_guards(&self) -> bool {
        !self.guards.is_empty()
    }

    /// Where in the image to go on from the instruction at `address`.
    pub fn copy_of(&self, address: FileAddress) -> Option<u64> {
        self.steps
            .iter()
            .find(|step| u64::from(step.original) == address - self.extent.start)
            .map(|step| step.copy.into())
    }
}

/// Adds `amount` to the 32-bit number at each of `places`.
fn add_to_each(bytes: &mut [u8], places: &[u32], amount: u32) {
    for place in places {
        if let Some(number) = bytes
            .get_mut(*place as usize..)
            .and_then(<[u8]>::first_chunk_mut)
        {
            *number = u32::from_le_bytes(*number)
                .wrapping_add(amount)
                .to_le_bytes();
        }
    }
}
