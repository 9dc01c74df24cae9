//! The state of a program as formulas.
//!
//! An address is either a known distance from the stack's start, or it is a pointer. A pointer's
//! *taint* is the number of frames that it may point into: none for what existed before the
//! function was called.

mod access;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::data::{CONSTANT_BYTES, Datum};
use super::elements::{self, Element};
use super::exposure::Exposure;
use super::heap::{Heap, Heaps};
use super::library::Subject;
use super::slots::{Slot, Slots};
use crate::base::FileAddress;
use crate::ir::{BlockId, Machine, Register, Routine, Sign};
use crate::solver::{Formulas, Term};
pub(super) use access::Access;

/// Those of an address in user space, with five levels of page tables.
const ADDRESS_BITS: u32 = 56;
/// The stack's start is a multiple of this.
const STACK_ALIGNMENT: u64 = 16;

/// What all the states of one question share.
pub(super) struct World<'a> {
    pub formulas: Formulas,
    heaps: Heaps,
    /// The stack pointer before the first call.
    stack: Term,
    /// Where the binary is loaded. `None` if it is linked for one address.
    binary: Option<Term>,
    /// What lies at the addresses that the routines so far name.
    data: FxHashMap<FileAddress, Datum<'a>>,
    /// The values of the constant pointers that it has named, by their own addresses.
    pointers: FxHashMap<Term, Term>,
    /// Outermost first.
    frames: Vec<Frame>,
    epochs: u32,
    /// Some path so far may have let another thread know of an address in a frame.
    pub frames_have_escaped: bool,
    /// Whether it tells the elements of a small local array apart when the index is not constant.
    pub follows_indices: bool,
}

struct Frame {
    start: i64,
    exposure: Arc<Exposure>,
    /// The one that is running.
    block: BlockId,
}

#[derive(Clone)]
pub(super) struct State {
    pub machine: Machine<Term>,
    pub memory: Memory,
}

#[derive(Clone)]
pub(super) struct Memory {
    pub slots: Slots,
    pub heap: Heap,
    /// By frame: a number that grows with each direct write to one of its exposed slots.
    pub epochs: SmallVec<[u32; 8]>,
}

/// Any address that a program can have, which is far from where sums wrap around to null.
fn user_address(formulas: &mut Formulas) -> Term {
    let low = formulas.unknown(ADDRESS_BITS, 0);
    formulas.extend(low, Sign::Unsigned, 64)
}

impl<'a> World<'a> {
    /// For the binary that holds `subject`.
    pub fn new(subject: &Subject) -> Self {
        let mut formulas = Formulas::new();
        let unaligned = formulas.unknown(64, u8::MAX);
        let mask = formulas.constant(!(STACK_ALIGNMENT - 1), 64);
        Self {
            stack: formulas.and(unaligned, mask),
            binary: (!subject.data.is_fixed).then(|| user_address(&mut formulas)),
            formulas,
            heaps: Heaps::default(),
            data: FxHashMap::default(),
            pointers: FxHashMap::default(),
            frames: Vec::new(),
            epochs: 0,
            frames_have_escaped: false,
            follows_indices: false,
        }
    }

    /// The state just before a call, with any arguments.
    pub fn before_call(&mut self) -> State {
        let mut machine = Machine::unknown();
        machine.set(Register::STACK, self.stack);
        for register in Register::ARGUMENTS {
            machine.set(register, self.formulas.unknown(64, 0));
        }
        let memory = Memory {
            slots: Slots::default(),
            heap: self.heaps.unknown(0),
            epochs: SmallVec::new(),
        };
        State { machine, memory }
    }

    /// Pushes a return address, and starts a frame. Returns `false` if the stack pointer is not
    /// known.
    pub fn enter(&mut self, state: &mut State, subject: &Subject<'a>) -> bool {
        let Some(start) = state
            .machine
            .get(Register::STACK)
            .and_then(|top| self.stack_offset(top))
        else {
            return false;
        };
        self.data.extend(subject.data.named.iter().copied());
        self.frames.push(Frame {
            start,
            exposure: Arc::clone(&subject.exposure),
            block: Routine::ENTRY,
        });
        state.memory.epochs.push(0);
        state.memory.slots.forget_below(start);
        state.machine.set(
            Register::STACK,
            self.formulas.plus(self.stack, (start - 8) as u64),
        );
        true
    }

    /// Ends the innermost frame, also in `state` if the call has returned.
    pub fn leave(&mut self, state: Option<&mut State>) {
        let Frame { start, .. } = self.frames.pop().expect("each frame is left once");
        if let Some(state) = state {
            state.memory.epochs.pop();
            state.memory.slots.forget_below(start);
        }
    }

    /// How many frames there are, which is also the taint of a value that nothing is known of.
    pub fn depth(&self) -> u8 {
        self.frames.len() as u8
    }

    pub fn unknown(&mut self, bits: u32) -> Term {
        self.formulas.unknown(bits, self.depth())
    }

    /// Forgets all that a pointer can lead to, after code that is not followed.
    pub fn forget_exposed(&mut self, memory: &mut Memory) {
        self.frames_have_escaped = true;
        self.forget_shared(memory);
    }

    /// Forgets all that another thread can reach.
    pub fn forget_shared(&mut self, memory: &mut Memory) {
        if self.frames_have_escaped {
            self.forget_slots(memory, u8::MAX);
        }
        self.forget_heap(memory);
    }

    /// Forgets the slots that a pointer with this `taint` can lead to by now.
    fn forget_slots(&self, memory: &mut Memory, taint: u8) {
        memory.slots.retain(|slot| match slot.exposed_in {
            Some(number) if number <= taint => {
                let frame = &self.frames[usize::from(number) - 1];
                let bytes = slot.range();
                let within = bytes.start - frame.start..bytes.end - frame.start;
                !frame.exposure.is_exposed_by(frame.block, &within)
            }
            _ => true,
        });
    }

    /// Says which block of the innermost frame's routine runs next.
    pub fn move_to(&mut self, block: BlockId) {
        if let Some(frame) = self.frames.last_mut() {
            frame.block = block;
        }
    }

    pub fn forget_heap(&mut self, memory: &mut Memory) {
        memory.heap = self.heaps.unknown(self.depth());
    }

    pub fn next_epoch(&mut self) -> u32 {
        self.epochs += 1;
        self.epochs
    }

    /// Makes `state` become `other` where `test` holds.
    pub fn merge(&mut self, state: &mut State, other: State, test: Term) {
        let depth = self.depth();
        state.machine.merge(&other.machine, |own, other| {
            self.formulas.choose(test, other, own)
        });
        let memory = &mut state.memory;
        memory
            .slots
            .merge(other.memory.slots, test, &mut self.formulas, depth);
        memory.heap = self
            .heaps
            .choose(test, other.memory.heap, memory.heap, depth);
        for (own, other) in memory.epochs.iter_mut().zip(other.memory.epochs) {
            if *own != other {
                *own = self.next_epoch();
            }
        }
    }

    pub fn access<'b>(&'b mut self, memory: &'b mut Memory, is_shared: bool) -> Access<'b, 'a> {
        Access {
            world: self,
            memory,
            is_shared,
            required: Term::TRUE,
        }
    }

    /// The address at `offset` from the start of the innermost frame.
    pub fn frame_address(&mut self, offset: i64) -> Term {
        let start = self.frames.last().map_or(0, |frame| frame.start);
        self.formulas
            .plus(self.stack, start.wrapping_add(offset) as u64)
    }

    /// How far `address` is from the stack's start, if that is known.
    fn stack_offset(&self, address: Term) -> Option<i64> {
        let (base, offset) = self.formulas.split_offset(address);
        let offset = i32::try_from(offset as i64).ok()?;
        (base == Some(self.stack)).then_some(offset.into())
    }

    /// The number of the frame that holds `bytes`, its exposure, and where they are in it.
    fn frame_of(&self, bytes: &Range<i64>) -> (u8, &Exposure, Range<i64>) {
        let index = self
            .frames
            .iter()
            .rposition(|frame| bytes.start < frame.start)
            .unwrap_or(0);
        let Frame {
            start, exposure, ..
        } = &self.frames[index];
        (
            index as u8 + 1,
            exposure,
            bytes.start - start..bytes.end - start,
        )
    }

    /// The places in a local array that so many `bytes` at `address` can be, each with a test.
    fn elements(&mut self, address: Term, bytes: u32) -> Vec<Element> {
        let split = elements::split(&self.formulas, address, self.stack);
        let Some((offset, index)) = split.filter(|_| self.follows_indices) else {
            return Vec::new();
        };
        let (_, exposure, within) = self.frame_of(&(offset..offset + 1));
        let Some(array) = exposure.aggregate_at(within.start) else {
            return Vec::new();
        };
        let around = array.start - within.start..array.end - within.start;
        elements::list(&mut self.formulas, (offset, index), around, bytes)
    }

    fn slot(&self, bytes: &Range<i64>, value: Term) -> Slot {
        let (number, exposure, within) = self.frame_of(bytes);
        Slot {
            offset: bytes.start,
            value,
            bytes: (bytes.end - bytes.start) as u8,
            exposed_in: exposure.is_exposed(&within).then_some(number),
        }
    }

    /// The value of so many `bytes` at `address`, if they are constants of the binary.
    fn constant_at(&self, address: Term, bytes: u32) -> Option<u64> {
        let (base, offset) = self.formulas.split_offset(address);
        if base != self.binary {
            return None;
        }
        for back in 0..CONSTANT_BYTES {
            let start = FileAddress(offset.wrapping_sub(back));
            let wanted = back as usize..back as usize + bytes as usize;
            if let Some(Datum::Constant(constant)) = self.data.get(&start)
                && let Some(found) = constant.get(wanted)
            {
                let from_the_top = found.iter().rev();
                return Some(from_the_top.fold(0, |value, byte| value << 8 | u64::from(*byte)));
            }
        }
        None
    }

    /// Whether `address` is in the stack or the binary, and so is not null.
    fn is_never_null(&self, address: Term) -> bool {
        let (base, offset) = self.formulas.split_offset(address);
        self.stack_offset(address).is_some()
            || base.is_some() && base == self.binary && (1..1 << ADDRESS_BITS).contains(&offset)
    }
}
