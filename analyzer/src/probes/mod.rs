//! Plans the instrumentation of a binary: breakpoints for the `nodes` engine, and probes for the
//! `exact` engine.
//!
//! The `exact` engine uses static binary rewriting. For each routine, `checks` finds the values
//! that must be verified, `observations` decides what must be seen, `placement` turns that into
//! probes, and `x86` writes an instrumented copy. `link` joins the copies into a [`Plan`]. After a
//! run, `decoder` turns the evidence into verdicts.

mod breakpoints;
mod checks;
mod claim_forest;
mod credits;
mod decoder;
mod describe;
mod evidence;
mod futures;
mod items;
mod link;
mod observations;
mod packing;
mod placement;
mod shadow_cell;
mod tags;
mod x86;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use credits::{Credits, ItemCredits, TestEvidence};
pub(crate) use decoder::EvidenceDecoder;
pub(crate) use describe::{describe, describe_checks};
pub use evidence::{Change, Coverage, Evidence, ItemCoverage, ProcessId, Verdict};
pub(crate) use link::{RoutinePlan, link};

use crate::base::FileAddress;
use crate::values::SHADOW_PLANES;

/// What the tracer installs in a process that maps the binary.
///
/// The exact engine runs a copy of each function, with probes, from an *image* that lies within 2
/// GiB of the binary. Probes set bytes (*slots*) in a *table* at a fixed distance from the base of
/// the GS segment, so each thread can have its own table. They keep the last definition of each
/// variable in *shadow memory* for the stack, which they address through GS and the low 32 bits of
/// a stack address. For the use of GS in user space, see
/// <https://kernel.org/doc/Documentation/arch/x86/x86_64/fsgs.rst>.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// The address range from the first byte that the binary loads to the last.
    pub extent: Range<FileAddress>,
    /// The breakpoints, in order of address.
    pub breakpoints: Vec<Breakpoint>,
    /// The number of slots in the table.
    pub slots: usize,
    patched_ranges: Vec<PatchedRange>,
    #[serde(with = "serde_bytes")]
    image: Vec<u8>,
    /// Relocations: the offsets at which the image holds a 32-bit displacement to the binary.
    #[serde(with = "packing")]
    binary_references: Vec<u32>,
    /// Relocations: the offsets at which the image holds the 32-bit displacement from GS to a slot.
    #[serde(with = "packing")]
    table_references: Vec<u32>,
    /// Maps the image back to the original instructions. It is sorted by offset in the image.
    #[serde(with = "packing")]
    address_map: Vec<AddressMapping>,
    /// The fault fixup ranges, sorted by offset in the image.
    #[serde(with = "packing")]
    guarded_reads: Vec<GuardedRead>,
}

/// The fault fixup range of a probe that reads through a pointer that the program has not
/// dereferenced, and so may fault. Each field is an offset in the image.
///
/// The probe changes nothing that the program can see, and can be restarted at any time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GuardedRead {
    pub start: u32,
    pub end: u32,
    /// Where execution continues after a fault between `start` and `end`.
    pub recovery: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Breakpoint {
    pub address: FileAddress,
    /// The breakpoint's function has no probes, so the exact engine needs the breakpoint too.
    pub is_fallback: bool,
}

/// A contiguous range of the binary's code that either engine may patch.
#[derive(Debug, Serialize, Deserialize)]
struct PatchedRange {
    address: FileAddress,
    #[serde(with = "serde_bytes")]
    original: Vec<u8>,
    /// The same range with detours to the image, and with `int3` where control should never arrive.
    #[serde(with = "serde_bytes")]
    detoured: Vec<u8>,
    /// Relocations: the offsets at which `detoured` holds a 32-bit displacement to the image.
    #[serde(with = "packing")]
    image_references: Vec<u32>,
}

/// Maps the copy of one instruction, including the probes before it, to the original instruction.
#[derive(Clone, Copy, Debug)]
struct AddressMapping {
    /// The offset in the image at which the copy starts.
    copy: u32,
    /// The offset of the original instruction from the start of the binary.
    original: u32,
    /// The distance from the original instruction to an `int3` at which the frame unwinds in the
    /// same way. See [`Original::stand_in`].
    stand_in: Option<i8>,
}

/// The instruction that a place in the image is a copy of.
#[derive(Clone, Copy, Debug)]
pub struct Original {
    pub address: FileAddress,
    /// An address at or near `address` that holds an `int3`, and from which the stack unwinds
    /// correctly. The tracer delivers a signal as if it had arrived there, and regains control when
    /// the handler returns to the `int3`.
    pub stand_in: Option<FileAddress>,
}

/// Bytes to write over the binary's code.
#[derive(Clone, Debug)]
pub struct Patch {
    pub address: FileAddress,
    pub bytes: Vec<u8>,
}

impl Plan {
    /// The size of the shadow memory, which must start at the base of GS.
    pub const SHADOW_BYTES: u64 = (1 << 32) + 4096;
    /// The size of the area that must come just before the shadow memory. For each 64 KiB of shadow
    /// memory, the area records which stack owns that part. A probe that finds a different owner
    /// sets the table's first slot, and the table can then not be trusted.
    ///
    /// The saved tags of suspended futures lie in the same area, after the owners.
    pub const OWNER_BYTES: u64 = 4096 + Self::OWNERS_START;
    /// The distance below GS of a word that disables every [`GuardedRead`] when it is not 0. The
    /// word must be set before the tracer detaches, because nothing would handle the faults
    /// afterwards.
    pub const NO_GUARDED_READS: u64 = Self::OWNER_BYTES;
    /// The size of one plane of the shadow memory. Stacks that lie a multiple of this size apart
    /// may use the same part of the shadow memory.
    pub const PLANE_BYTES: u64 = (1 << 32) / SHADOW_PLANES as u64;
    const OWNERS_START: u64 = (8 << 16) + Self::PARKING_BYTES;
    const PARKING_BYTES: u64 = 8 << 16;
    /// The extra bytes to map after the table's last slot. A probe indexes the table by a 16-bit
    /// tag, so even a wrong tag cannot reach further.
    pub const TABLE_SLACK: usize = 1 << 16;

    pub fn image_bytes(&self) -> usize {
        self.image.len()
    }

    /// The image, relocated for mapping at `at`, with the table at the signed distance `table` from
    /// GS.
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

    /// The detours: the patches that redirect the binary's routines into an image that is mapped at
    /// `at`.
    pub fn diversions(&self, at: FileAddress) -> Vec<Patch> {
        let mut patches = Vec::with_capacity(self.patched_ranges.len());
        for range in &self.patched_ranges {
            let mut bytes = range.detoured.clone();
            add_to_each(&mut bytes, &range.image_references, at.0 as u32);
            patches.push(Patch {
                address: range.address,
                bytes,
            });
        }
        patches
    }

    /// The binary's unpatched code, for every range in which a breakpoint can go.
    pub fn originals(&self) -> Vec<Patch> {
        self.patched_ranges
            .iter()
            .map(|range| Patch {
                address: range.address,
                bytes: range.original.clone(),
            })
            .collect()
    }

    /// The binary's own byte at `address`, if either engine may change it.
    pub fn original_byte(&self, address: FileAddress) -> Option<u8> {
        let range = self.patched_ranges[..self
            .patched_ranges
            .partition_point(|range| range.address <= address)]
            .last()?;
        range
            .original
            .get((address - range.address) as usize)
            .copied()
    }

    /// The original instruction that the code at `image_offset` stands for.
    pub fn original_of(&self, image_offset: u64) -> Option<Original> {
        if image_offset >= self.image.len() as u64 {
            return None;
        }
        let after = self
            .address_map
            .partition_point(|mapping| u64::from(mapping.copy) <= image_offset);
        let mapping = self.address_map[..after].last()?;
        let address = self.extent.start + u64::from(mapping.original);
        Some(Original {
            address,
            stand_in: mapping.stand_in.map(|distance| address + distance as u64),
        })
    }

    /// The fault fixup range that contains the instruction at `image_offset`.
    pub fn guarded_read_at(&self, image_offset: u64) -> Option<GuardedRead> {
        let after = self
            .guarded_reads
            .partition_point(|read| u64::from(read.start) <= image_offset);
        let read = self.guarded_reads[..after].last()?;
        (image_offset < u64::from(read.end)).then_some(*read)
    }

    pub fn has_guarded_reads(&self) -> bool {
        !self.guarded_reads.is_empty()
    }

    /// The offset in the image at which to continue from the original instruction at `address`.
    pub fn copy_of(&self, address: FileAddress) -> Option<u64> {
        self.address_map
            .iter()
            .find(|mapping| u64::from(mapping.original) == address - self.extent.start)
            .map(|mapping| mapping.copy.into())
    }
}

/// Applies a relocation: adds `amount` to the little-endian 32-bit number at each of `places`.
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
