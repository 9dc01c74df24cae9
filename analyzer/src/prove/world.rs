//! The state of a program as formulas, and how an operation reaches it.
//!
//! An address is either a known distance from the stack's start, or it is a pointer. A pointer's
//! *taint* is the number of frames that it may point into: none for what existed before the
//! function was called.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::exposure::Exposure;
use super::heap::{Heap, Heaps, Place};
use super::slots::{Slot, Slots};
use crate::base::FileAddress;
use crate::ir::{BlockId, Domain, Machine, Operator, Register, Relation, Routine, Sign};
use crate::load::Elf;
use crate::solver::{Formulas, Term};

/// A constant is read only so far past an address that the code names.
const CONSTANT_BYTES: u64 = 8;
/// Those of an address in user space, with five levels of page tables.
const ADDRESS_BITS: u32 = 56;
/// The stack's start is a multiple of this.
const STACK_ALIGNMENT: u64 = 16;

/// What all the states of one question share.
pub(super) struct World<'a> {
    pub formulas: Formulas,
    heaps: Heaps,
    pub elf: &'a Elf<'a>,
    /// The stack pointer before the first call.
    stack: Term,
    /// Where the binary is loaded. `None` if it is linked for one address.
    binary: Option<Term>,
    /// The addresses of constants that the code has named.
    named: FxHashSet<FileAddress>,
    /// The values of the constant pointers that it has named, by their own addresses.
    pointers: FxHashMap<Term, Term>,
    /// Outermost first.
    frames: Vec<Frame>,
    epochs: u32,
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

/// One instruction's way to the memory.
pub(super) struct Access<'a, 'b> {
    pub world: &'a mut World<'b>,
    pub memory: &'a mut Memory,
    /// What it reads may be volatile or atomic.
    pub is_shared: bool,
    /// It faults unless this holds.
    pub required: Term,
}

/// The bytes that may be read from `address`, which the code names. A proof's basis holds them, so
/// a short string stops at its end: what follows that depends on the rest of the program.
pub(super) fn constants<'a>(elf: &Elf<'a>, address: FileAddress) -> &'a [u8] {
    let all = elf.constants_from(address).unwrap_or_default();
    let near = &all[..all.len().min(CONSTANT_BYTES as usize)];
    let letters = near.iter().take_while(|it| it.is_ascii_graphic()).count();
    match near.get(letters) {
        Some(0) if letters > 1 => &near[..=letters],
        _ => near,
    }
}

/// Any address that a program can have, which is far from where sums wrap around to null.
fn user_address(formulas: &mut Formulas) -> Term {
    let low = formulas.unknown(ADDRESS_BITS, 0);
    formulas.extend(low, Sign::Unsigned, 64)
}

impl<'a> World<'a> {
    pub fn new(elf: &'a Elf<'a>) -> Self {
        let mut formulas = Formulas::new();
        let unaligned = formulas.unknown(64, u8::MAX);
        let mask = formulas.constant(!(STACK_ALIGNMENT - 1), 64);
        Self {
            stack: formulas.and(unaligned, mask),
            binary: (!elf.fixed).then(|| user_address(&mut formulas)),
            formulas,
            heaps: Heaps::default(),
            elf,
            named: FxHashSet::default(),
            pointers: FxHashMap::default(),
            frames: Vec::new(),
            epochs: 0,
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
    pub fn enter(&mut self, state: &mut State, exposure: &Arc<Exposure>) -> bool {
        let Some(start) = state
            .machine
            .get(Register::STACK)
            .and_then(|top| self.stack_offset(top))
        else {
            return false;
        };
        self.frames.push(Frame {
            start,
            exposure: Arc::clone(exposure),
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

    /// Forgets all that a pointer can lead to.
    pub fn forget_exposed(&mut self, memory: &mut Memory) {
        self.forget_slots(memory, u8::MAX);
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
            if self.named.contains(&start)
                && let Some(found) = constants(self.elf, start).get(wanted)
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
            || base.is_some()
                && base == self.binary
                && self.elf.extent.contains(&FileAddress(offset))
    }
}

impl Access<'_, '_> {
    fn place(&self, address: Term, bytes: u32) -> Place {
        let frames = self.world.formulas.taint(address).into();
        let epoch = self
            .memory
            .epochs
            .iter()
            .take(frames)
            .copied()
            .max()
            .unwrap_or(0);
        Place {
            address,
            bytes,
            epoch,
        }
    }

    fn load_slot(&mut self, bytes: &Range<i64>) -> Term {
        if let Some(known) = self.memory.slots.read(&mut self.world.formulas, bytes) {
            return known;
        }
        for gap in self.memory.slots.gaps(bytes) {
            let value = self.world.unknown(8 * (gap.end - gap.start) as u32);
            let slot = self.world.slot(&gap, value);
            self.memory.slots.write(&mut self.world.formulas, slot);
        }
        self.load_slot(bytes)
    }

    /// Another thread may have signalled through it that it has changed other memory.
    fn load_shared(&mut self, bytes: u32) -> Term {
        self.forget_memory();
        self.unknown(8 * bytes)
    }
}

impl Domain for Access<'_, '_> {
    type Value = Term;

    fn constant(&mut self, value: u64, bits: u32) -> Term {
        self.world.formulas.constant(value, bits)
    }

    fn unknown(&mut self, bits: u32) -> Term {
        self.world.unknown(bits)
    }

    fn loaded(&mut self, address: FileAddress) -> Term {
        let world = &mut *self.world;
        if world.elf.constants_from(address).is_some() {
            world.named.insert(address);
        } else if world.elf.is_archive && !world.elf.is_constant_pointer(address) {
            return world.formulas.unknown(64, 0);
        }
        let loaded = match world.binary {
            Some(binary) => world.formulas.plus(binary, address.0),
            None => world.formulas.constant(address.0, 64),
        };
        if world.elf.is_constant_pointer(address) && !world.pointers.contains_key(&loaded) {
            let below = user_address(&mut world.formulas);
            let pointer = world.formulas.plus(below, 1);
            world.pointers.insert(loaded, pointer);
        }
        loaded
    }

    fn apply(&mut self, operator: Operator, left: Term, right: Term) -> Term {
        // rustc checks the alignment of each pointer that it follows.
        if operator == Operator::And
            && let Some(offset) = self.world.stack_offset(left)
            && let Some(mask) = self.world.formulas.value(right)
            && mask < STACK_ALIGNMENT
        {
            return self.constant(offset as u64 & mask, 64);
        }
        self.world.formulas.apply(operator, left, right)
    }

    fn compare(&mut self, relation: Relation, left: Term, right: Term) -> Term {
        let world = &mut *self.world;
        if relation == Relation::Equal
            && world.formulas.value(right) == Some(0)
            && world.is_never_null(left)
        {
            return Term::FALSE;
        }
        world.formulas.compare(relation, left, right)
    }

    fn extract(&mut self, value: Term, low: u32, bits: u32) -> Term {
        self.world.formulas.extract(value, low, bits)
    }

    fn extend(&mut self, value: Term, sign: Sign, bits: u32) -> Term {
        self.world.formulas.extend(value, sign, bits)
    }

    fn join(&mut self, high: Term, low: Term) -> Term {
        self.world.formulas.join(high, low)
    }

    fn choose(&mut self, test: Term, then: Term, other: Term) -> Term {
        self.world.formulas.choose(test, then, other)
    }

    fn require(&mut self, test: Term) {
        self.required = self.world.formulas.and(self.required, test);
    }

    fn load(&mut self, address: Term, bytes: u32) -> Term {
        if let Some(offset) = self.world.stack_offset(address) {
            let range = offset..offset + i64::from(bytes);
            let (_, exposure, within) = self.world.frame_of(&range);
            if exposure.is_volatile(&within) || self.is_shared && exposure.is_exposed(&within) {
                return self.load_shared(bytes);
            }
            return self.load_slot(&range);
        }
        if let Some(value) = self.world.constant_at(address, bytes) {
            return self.constant(value, 8 * bytes);
        }
        if let Some(pointer) = self.world.pointers.get(&address)
            && bytes == 8
        {
            return *pointer;
        }
        if self.is_shared {
            return self.load_shared(bytes);
        }
        let place = self.place(address, bytes);
        self.world
            .heaps
            .load(&mut self.world.formulas, self.memory.heap, place)
    }

    fn store(&mut self, address: Term, value: Term) {
        let bytes = self.world.formulas.bits(value) / 8;
        if let Some(offset) = self.world.stack_offset(address) {
            let slot = self.world.slot(&(offset..offset + i64::from(bytes)), value);
            if let Some(frame) = slot.exposed_in {
                self.memory.epochs[usize::from(frame) - 1] = self.world.next_epoch();
            }
            self.memory.slots.write(&mut self.world.formulas, slot);
            return;
        }
        let taint = self.world.formulas.taint(address);
        self.world.forget_slots(self.memory, taint);
        let place = self.place(address, bytes);
        let depth = self.world.depth();
        self.memory.heap = self
            .world
            .heaps
            .store(self.memory.heap, place, value, depth);
    }

    fn forget_memory(&mut self) {
        self.world.forget_exposed(self.memory);
    }
}
