//! What is left at a routine's own address: its calls, and jumps to the copy wherever control can
//! arrive.
//!
//! A call that stays where it was pushes a real return address, so unwinding, backtraces and return
//! prediction work untouched. A jump takes five bytes. Where there are fewer, a two-byte jump leads
//! to five free ones nearby (an *island*), or the next call gives up its place, and the copy pushes
//! its return address instead.
//!
//! A call keeps its target too, so it reaches the callee's copy through the jump at the callee's
//! entry. A mock that writes its own jump over that entry therefore catches every call.

use std::collections::BTreeMap;
use std::ops::Range;

use iced_x86::{Decoder, DecoderOptions, Mnemonic};

use super::{INT3, Obstacle};
use crate::base::FileAddress;
use crate::ir::{BlockId, End, InstructionId, Routine};
use crate::load::Elf;
use crate::probes::placement::Probes;

/// The bytes of `jmp rel32`.
const LONG: usize = 5;
/// The bytes of `jmp rel8`.
const SHORT: usize = 2;
/// A mock may write a jump of up to 14 bytes over a routine's start, and still call the routine
/// through the instructions that it has saved. No island may lie there.
const MOCKED_BYTES: usize = 14;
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

/// A place where control arrives, and where a long jump would turn out a call or not fit.
struct Cramped {
    at: usize,
    block: BlockId,
    /// The bytes that it could have if calls gave up theirs.
    room: usize,
}

/// The routine's new bytes.
pub(super) struct Diverted {
    pub bytes: Vec<u8>,
    pub image_references: Vec<u32>,
}

impl Diversion {
    pub fn plan(routine: &Routine, probes: &Probes, elf: &Elf) -> Result<Self, Obstacle> {
        // A long run of calls that stay as they are leaves no island for an arrival after it.
        Self::plan_with(routine, probes, elf, true)
            .or_else(|_| Self::plan_with(routine, probes, elf, false))
    }

    /// With `keeps_chains`, the code from one call to the next runs where it is if it can.
    fn plan_with(
        routine: &Routine,
        probes: &Probes,
        elf: &Elf,
        keeps_chains: bool,
    ) -> Result<Self, Obstacle> {
        let mut this = Self {
            bytes: vec![Byte::Free; routine.bytes.len() + padding(routine, elf)],
            long: Vec::new(),
            short: Vec::new(),
        };
        let arrivals = this.keep_calls(routine, probes, keeps_chains);
        let mut cramped = this.add_jumps(&arrivals)?;
        // An arrival with a choice settles first, so that no island takes the bytes that it may
        // need.
        cramped.sort_by_key(|arrival| arrival.room < LONG);
        for arrival in cramped {
            let long = this.place_for_long_jump(&arrival).ok_or(Obstacle::NoRoom)?;
            if long != arrival.at {
                this.short.push((arrival.at, long));
            }
            this.add_long(long, arrival.block);
        }
        Ok(this)
    }

    /// Reserves the bytes that stay. Returns each offset where control arrives, with its block.
    fn keep_calls(
        &mut self,
        routine: &Routine,
        probes: &Probes,
        keeps_chains: bool,
    ) -> BTreeMap<usize, BlockId> {
        let mut arrivals = BTreeMap::from([(0, Routine::ENTRY)]);
        for block in routine.ids() {
            let End::Call { returns, pad, .. } = routine[block].end else {
                continue;
            };
            let call = offsets(routine, routine[block].last());
            for byte in &mut self.bytes[call.clone()] {
                if *byte == Byte::Free {
                    *byte = Byte::Call(block);
                }
            }
            if let Some(pad) = pad {
                arrivals.insert(block_offsets(routine, pad).start, pad);
            }
            let Some(next) = returns else { continue };
            let may_stay = keeps_chains || matches!(routine[next].end, End::Return);
            if may_stay && needs_no_copy(routine, next, probes) {
                self.bytes[block_offsets(routine, next)].fill(Byte::Kept);
            } else {
                arrivals.insert(call.end, next);
            }
        }
        arrivals
    }

    /// Gives each arrival a long jump, or else the bytes for a short one. Returns the latter.
    fn add_jumps(&mut self, arrivals: &BTreeMap<usize, BlockId>) -> Result<Vec<Cramped>, Obstacle> {
        let ends = arrivals.keys().skip(1).copied().chain([self.bytes.len()]);
        let mut cramped = Vec::new();
        for ((&at, &block), end) in arrivals.iter().zip(ends) {
            let bytes = &self.bytes[at..end];
            let free = bytes.iter().take_while(|byte| **byte == Byte::Free).count();
            let room = bytes.iter().take_while(|byte| **byte != Byte::Kept).count();
            let must_turn_out_call = free < SHORT;
            if free >= LONG || must_turn_out_call && room >= LONG {
                self.add_long(at, block);
            } else if room >= SHORT {
                self.claim(at..at + SHORT);
                cramped.push(Cramped { at, block, room });
            } else {
                return Err(Obstacle::NoRoom);
            }
        }
        Ok(cramped)
    }

    /// A free island is best. Failing that a call must move: the next one, or else any in reach.
    fn place_for_long_jump(&self, arrival: &Cramped) -> Option<usize> {
        let at = arrival.at;
        if let Some(island) = self.island(at, are_free) {
            return Some(island);
        }
        if arrival.room >= LONG && can_be_freed(&self.bytes[at + SHORT..at + LONG]) {
            return Some(at);
        }
        self.island(at, can_be_freed)
    }

    /// Whether the call that ends `block` stays at its own address.
    pub fn keeps_call(&self, routine: &Routine, block: BlockId) -> bool {
        matches!(
            self.bytes[offsets(routine, routine[block].last()).start],
            Byte::Call(_) | Byte::Kept
        )
    }

    /// Whether the byte at `offset` becomes an `int3`.
    pub fn traps_at(&self, offset: usize) -> bool {
        self.bytes.get(offset) == Some(&Byte::Free)
    }

    /// `place_of` tells where a block's copy starts.
    pub fn encode(&self, routine: &Routine, place_of: impl Fn(BlockId) -> u32) -> Diverted {
        let mut bytes = vec![INT3; self.bytes.len()];
        for (offset, byte) in self.bytes.iter().enumerate() {
            if matches!(byte, Byte::Call(_) | Byte::Kept) {
                bytes[offset] = routine.bytes[offset];
            }
        }
        for &(at, block) in &self.long {
            let distance =
                place_of(block).wrapping_sub((routine.range.start + (at + LONG) as u64).0 as u32);
            bytes[at] = 0xe9;
            bytes[at + 1..at + LONG].copy_from_slice(&distance.to_le_bytes());
        }
        for &(at, island) in &self.short {
            bytes[at..at + SHORT].copy_from_slice(&[0xeb, island.wrapping_sub(at + SHORT) as u8]);
        }
        let image_references = self.long.iter().map(|(at, _)| *at as u32 + 1).collect();
        Diverted {
            bytes,
            image_references,
        }
    }

    /// Five bytes that are `usable`, within reach of a short jump at `at`.
    fn island(&self, at: usize, usable: impl Fn(&[Byte]) -> bool) -> Option<usize> {
        let lowest = (at + SHORT).saturating_sub(128).max(MOCKED_BYTES);
        (lowest..at + SHORT + 128)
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
                for byte in around {
                    if *byte == call {
                        *byte = Byte::Free;
                    }
                }
            }
            self.bytes[offset] = Byte::Jump;
        }
    }
}

fn are_free(bytes: &[Byte]) -> bool {
    bytes.iter().all(|byte| *byte == Byte::Free)
}

fn can_be_freed(bytes: &[Byte]) -> bool {
    bytes
        .iter()
        .all(|byte| matches!(byte, Byte::Free | Byte::Call(_)))
}

/// The bytes of an instruction, as offsets in the routine.
pub(super) fn offsets(routine: &Routine, at: InstructionId) -> Range<usize> {
    let start = routine[at].address - routine.range.start;
    let end = routine[at].end() - routine.range.start;
    start as usize..end as usize
}

fn block_offsets(routine: &Routine, block: BlockId) -> Range<usize> {
    offsets(routine, routine[block].first()).start..offsets(routine, routine[block].last()).end
}

/// Whether a block that a call returns to can run where it is: it has no probes, and ends without a
/// jump.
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
    let is_unclaimed = elf.symbol_at(routine.range.start).is_some()
        && elf.symbols_in(gap.clone()).next().is_none();
    match elf.code(&gap) {
        Some(bytes) if is_unclaimed && is_filler(bytes) => bytes.len(),
        _ => 0,
    }
}

fn is_filler(bytes: &[u8]) -> bool {
    Decoder::new(64, bytes, DecoderOptions::NONE)
        .into_iter()
        .all(|filler| matches!(filler.mnemonic(), Mnemonic::Nop | Mnemonic::Int3))
}
