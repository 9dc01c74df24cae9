//! What is left at a routine's own address: its calls, and jumps to the copy wherever control can arrive.
//!
//! A call that stays where it was pushes a real return address, so unwinding, backtraces and return prediction work
//! untouched. A jump takes five bytes. Where there are fewer, a two-byte jump leads to five free ones nearby, or
//! the next call gives up its place, and the copy pushes its return address instead.

use std::collections::BTreeMap;
use std::ops::Range;

use iced_x86::{Decoder, DecoderOptions, Mnemonic, OpKind};

use super::decoded::Decoded;
use super::{INT3, Obstacle};
use crate::base::FileAddress;
use crate::ir::{BlockId, End, Routine};
use crate::load::Elf;
use crate::probes::placement::Probes;

const LONG: usize = 5;
const SHORT: usize = 2;
const FUNCTION_ALIGNMENT: u64 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Byte {
    Free,
    /// Part of the call that ends this block.
    Call(BlockId),
    /// Part of a block that runs where it is.
    Kept,
    Jump,
}

pub(super) struct Diversion {
    bytes: Vec<Byte>,
    /// Where each long jump is, and to which block.
    long: Vec<(usize, BlockId)>,
    /// Where each short jump is, and the long one that it leads to.
    short: Vec<(usize, usize)>,
}

/// The routine's new bytes.
pub(super) struct Diverted {
    pub bytes: Vec<u8>,
    pub image_references: Vec<u32>,
    pub direct_calls: Vec<(u32, FileAddress)>,
}

impl Diversion {
    pub fn plan(routine: &Routine, probes: &Probes, elf: &Elf) -> Result<Self, Obstacle> {
        let mut this = Self {
            bytes: vec![Byte::Free; routine.bytes.len() + padding(routine, elf)],
            long: Vec::new(),
            short: Vec::new(),
        };
        let mut arrivals = BTreeMap::from([(0, Routine::ENTRY)]);
        for block in routine.ids() {
            let End::Call { returns, pad, .. } = routine[block].end else {
                continue;
            };
            let call = span(routine, block, true);
            this.bytes[call.clone()]
                .iter_mut()
                .filter(|byte| **byte == Byte::Free)
                .for_each(|byte| *byte = Byte::Call(block));
            arrivals.extend(pad.map(|pad| (span(routine, pad, false).start, pad)));
            match returns {
                Some(next) if needs_no_copy(routine, next, probes) => {
                    this.bytes[span(routine, next, false)].fill(Byte::Kept)
                }
                Some(next) => drop(arrivals.insert(call.end, next)),
                None => {}
            }
        }
        let ends = arrivals.keys().skip(1).copied().chain([this.bytes.len()]);
        let mut cramped = Vec::new();
        for ((&at, &block), end) in arrivals.iter().zip(ends) {
            let free = this.bytes[at..end]
                .iter()
                .take_while(|byte| **byte == Byte::Free)
                .count();
            let room = this.bytes[at..end]
                .iter()
                .take_while(|byte| **byte != Byte::Kept)
                .count();
            match (free, room) {
                (LONG.., _) | (..SHORT, LONG..) => this.add_long(at, block),
                (_, SHORT..) => {
                    this.claim(at..at + SHORT);
                    cramped.push((at, block, room));
                }
                _ => return Err(Obstacle::NoRoom),
            }
        }
        // An arrival with a choice settles first, so that no island takes the bytes that it may need.
        cramped.sort_by_key(|(.., room)| *room < LONG);
        for (at, block, room) in cramped {
            let is_clear = |bytes: &[Byte]| {
                bytes
                    .iter()
                    .all(|byte| matches!(byte, Byte::Free | Byte::Call(_)))
            };
            let island = match this.island(at, |bytes| bytes.iter().all(|byte| *byte == Byte::Free))
            {
                None if room >= LONG && is_clear(&this.bytes[at + SHORT..at + LONG]) => at,
                found => found
                    .or_else(|| this.island(at, is_clear))
                    .ok_or(Obstacle::NoRoom)?,
            };
            this.short.extend((island != at).then_some((at, island)));
            this.add_long(island, block);
        }
        Ok(this)
    }

    /// Whether the call that ends `block` stays at its own address.
    pub fn keeps_call(&self, routine: &Routine, block: BlockId) -> bool {
        matches!(
            self.bytes[span(routine, block, true).start],
            Byte::Call(_) | Byte::Kept
        )
    }

    /// Whether the byte at `offset` becomes an `int3`.
    pub fn traps_at(&self, offset: usize) -> bool {
        self.bytes.get(offset) == Some(&Byte::Free)
    }

    /// `place_of` tells where a block's copy starts.
    pub fn encode(
        &self,
        routine: &Routine,
        decoded: &Decoded,
        place_of: impl Fn(BlockId) -> u32,
    ) -> Diverted {
        let byte = |(offset, byte): (usize, &Byte)| {
            if matches!(byte, Byte::Call(_) | Byte::Kept) {
                routine.bytes[offset]
            } else {
                INT3
            }
        };
        let mut bytes: Vec<u8> = self.bytes.iter().enumerate().map(byte).collect();
        for &(at, block) in &self.long {
            let distance =
                place_of(block).wrapping_sub((routine.range.start + (at + LONG) as u64).0 as u32);
            bytes[at] = 0xe9;
            bytes[at + 1..at + LONG].copy_from_slice(&distance.to_le_bytes());
        }
        for &(at, island) in &self.short {
            bytes[at..at + SHORT].copy_from_slice(&[0xeb, island.wrapping_sub(at + SHORT) as u8]);
        }
        let direct = |block: BlockId| {
            let call = &decoded[routine[block].last()];
            let is_direct =
                call.mnemonic() == Mnemonic::Call && call.op0_kind() == OpKind::NearBranch64;
            (is_direct && self.keeps_call(routine, block)).then(|| {
                (
                    span(routine, block, true).end as u32 - 4,
                    FileAddress(call.near_branch64()),
                )
            })
        };
        let image_references = self.long.iter().map(|(at, _)| *at as u32 + 1).collect();
        Diverted {
            bytes,
            image_references,
            direct_calls: routine.ids().filter_map(direct).collect(),
        }
    }

    /// Five bytes that are `usable`, within reach of a short jump at `at`.
    fn island(&self, at: usize, usable: impl Fn(&[Byte]) -> bool) -> Option<usize> {
        ((at + SHORT).saturating_sub(128)..at + SHORT + 128)
            .find(|start| self.bytes.get(*start..start + LONG).is_some_and(&usable))
    }

    fn add_long(&mut self, at: usize, block: BlockId) {
        self.claim(at..at + LONG);
        self.long.push((at, block));
    }

    /// Takes `range` for a jump, and turns out the calls in it.
    fn claim(&mut self, range: Range<usize>) {
        const LONGEST_INSTRUCTION: usize = 15;
        for offset in range {
            if let call @ Byte::Call(_) = self.bytes[offset] {
                let around = self
                    .bytes
                    .iter_mut()
                    .skip(offset.saturating_sub(LONGEST_INSTRUCTION))
                    .take(2 * LONGEST_INSTRUCTION);
                around
                    .filter(|byte| **byte == call)
                    .for_each(|byte| *byte = Byte::Free);
            }
            self.bytes[offset] = Byte::Jump;
        }
    }
}

/// The bytes of a block, or of its last instruction, as offsets in the routine.
fn span(routine: &Routine, block: BlockId, last_only: bool) -> Range<usize> {
    let (first, last) = (routine[block].first(), routine[block].last());
    let offset = |address: u64| (address - routine.range.start.0) as usize;
    offset(routine[if last_only { last } else { first }].address.0)..offset(routine[last].end().0)
}

/// Whether a block that a call returns to can run where it is: it has no probes, and ends without a jump.
fn needs_no_copy(routine: &Routine, block: BlockId, probes: &Probes) -> bool {
    let code = &routine[block];
    let is_plain =
        code.predecessors.len() == 1 && matches!(code.end, End::Return | End::Call { .. });
    is_plain
        && code
            .instructions()
            .all(|at| !probes.before.contains_key(&at))
}

/// How many bytes after the routine only align the next one.
fn padding(routine: &Routine, elf: &Elf) -> usize {
    let end = routine.range.end;
    let gap = end..FileAddress(
        end.0
            .checked_next_multiple_of(FUNCTION_ALIGNMENT)
            .unwrap_or(end.0),
    );
    let is_filler = |bytes: &&[u8]| {
        Decoder::new(64, bytes, DecoderOptions::NONE)
            .into_iter()
            .all(|filler| matches!(filler.mnemonic(), Mnemonic::Nop | Mnemonic::Int3))
    };
    let is_unclaimed = elf.symbol_at(routine.range.start).is_some()
        && elf.symbols_in(gap.clone()).next().is_none();
    elf.code(&gap)
        .filter(is_filler)
        .filter(|_| is_unclaimed)
        .map_or(0, <[u8]>::len)
}
