//! The instructions that read or write a variable's memory, or take its address.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::instance::Instance;
use crate::ir::{InstructionId, Register};
use crate::load::{Home, Shape};
use crate::values::{Base, Input, Purpose, Value};

/// The extent of an array whose length is not known before it runs. Nothing else shares its base.
const UNBOUNDED: u64 = 1 << 31;

#[derive(Clone, Debug)]
pub(super) struct Touch {
    pub at: InstructionId,
    /// The index in `Description::variables`.
    pub variable: usize,
    /// Within the variable. Empty for an address.
    pub bytes: Range<u64>,
    pub how: How,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum How {
    Read,
    Write,
    /// The address, which the instruction `formed` computed, goes somewhere else.
    Address {
        purpose: Purpose,
        formed: InstructionId,
    },
}

pub(super) struct Touches {
    /// In the order of [`Instance::instructions`].
    pub all: Vec<Touch>,
    /// By variable: where it lives and its size, if that is known.
    pub homes: Vec<Option<(Value, u64)>>,
    /// By variable: nothing can change it but the writes here.
    is_private: Vec<bool>,
}

/// The homes in order of address. Each has the furthest end so far, because homes in different scopes can overlap.
struct Memory(Vec<(Base, Range<i64>, i64, usize)>);

impl Touches {
    pub fn of(instance: &Instance) -> Self {
        let variables = &instance.description.variables;
        let home = |variable: &crate::load::Variable| {
            let place = instance.values.place_of(&variable.home)?;
            // clang only declares a class that another unit describes. Code here can only take its address.
            let is_opaque = variable.ty?.shape() == Shape::Record;
            let size = variable.ty?.size().or(if place.is_in_frame() {
                is_opaque.then_some(1)
            } else {
                Some(UNBOUNDED)
            })?;
            Some((place, size.min(UNBOUNDED)))
        };
        let homes: Vec<_> = variables.iter().map(home).collect();
        let memory = Memory::new(&homes);
        // A nested function of GNU C reaches its parent's variables through r10.
        let is_nested = instance.language == Language::C
            && instance.routine.instructions.iter().any(|any| {
                any.target().and_then(|to| to.general(8)) == Some(Register::STATIC_CHAIN)
            });
        let is_private = variables.iter().map(|variable| {
            let is_plain = variable.ty.is_some_and(|ty| {
                matches!(ty.shape(), Shape::Scalar | Shape::Pointer) && !ty.volatile
            });
            is_plain
                && !is_nested
                && matches!(&variable.home, Home::Memory { hops, .. } if hops.is_empty())
        });
        let mut touches = Self {
            all: Vec::new(),
            is_private: is_private.collect(),
            homes,
        };

        // Code that is not the function's own, such as a pad that cleans up, can take an address too.
        for at in (0..instance.routine.instructions.len()).map(InstructionId::new) {
            let indexed = instance.values[at]
                .access
                .map(|access| access.place)
                .filter(|place| place.indexed);
            for place in instance.values[at].formed.into_iter().chain(indexed) {
                memory
                    .holders(place, 1)
                    .for_each(|variable| touches.is_private[variable] = false);
            }
        }
        for at in instance.instructions() {
            let effect = &instance.values[at];
            let mut add = |place: Value, size: u64, offset: i64, how: How| {
                touches.add(instance, &memory, at, (place, size, offset), how)
            };
            for input in effect
                .inputs
                .iter()
                .filter(|input| input.purpose != Purpose::Address)
            {
                let how = How::Address {
                    purpose: input.purpose,
                    formed: input.origin.instruction().unwrap_or(at),
                };
                add(first_address(instance, input), 0, input.value.offset, how);
            }
            if let Some(access) = effect.access {
                let ways = [(access.reads, How::Read), (access.writes, How::Write)];
                ways.iter()
                    .filter(|(does, _)| *does)
                    .for_each(|(_, how)| add(access.place, access.size, access.place.offset, *how));
            }
        }
        touches
    }

    /// Adds writes that go through a pointer, each with its instruction, its place and its size.
    pub fn add_writes(&mut self, instance: &Instance, writes: &[(InstructionId, Value, u64)]) {
        if writes.is_empty() {
            return;
        }
        let memory = Memory::new(&self.homes);
        for &(at, place, size) in writes {
            self.add(
                instance,
                &memory,
                at,
                (place, size, place.offset),
                How::Write,
            );
        }
        let ranks: FxHashMap<InstructionId, usize> = instance.instructions().zip(0..).collect();
        self.all.sort_by_key(|touch| ranks[&touch.at]);
    }

    /// The place and size of the variable, if it is an integer that only the writes here can change.
    pub fn private(&self, variable: usize) -> Option<(Value, u64)> {
        self.homes[variable].filter(|(_, size)| self.is_private[variable] && *size <= 8)
    }

    /// The constant that a write gives the whole of a private variable.
    pub fn constant(&self, instance: &Instance, write: &Touch) -> Option<u64> {
        let (_, size) = self.private(write.variable)?;
        let stored = instance.routine[write.at].copied()?;
        if write.bytes != (0..size) || u64::from(stored.bytes()) != size {
            return None;
        }
        stored.constant()
    }

    /// Adds a touch of `size` bytes at `offset`, for each variable that holds `place`.
    fn add(
        &mut self,
        instance: &Instance,
        memory: &Memory,
        at: InstructionId,
        (place, size, offset): (Value, u64, i64),
        how: How,
    ) {
        let holders = || memory.holders(place, if place.indexed { 1 } else { size.max(1) });
        let in_scope = |variable: &usize| {
            instance.description.variables[*variable]
                .scope
                .contains(instance.routine.address(at))
        };
        // rustc gives `a` and `b` one slot after `let b = a`. For C, only the scope tells two holders apart.
        let is_shared = instance.language != Language::Rust
            && holders().nth(1).is_some()
            && holders().any(|held| in_scope(&held));
        for variable in holders().filter(|variable| !is_shared || in_scope(variable)) {
            let Some((home, whole)) = self.homes[variable] else {
                continue;
            };
            let start = offset.wrapping_sub(home.offset);
            let clamp = |offset: i64| offset.clamp(0, whole as i64) as u64;
            self.is_private[variable] &= !is_shared;
            self.all.push(Touch {
                at,
                variable,
                bytes: clamp(start)..clamp(start.saturating_add(size as i64)),
                how,
            });
        }
    }
}

/// The address that `input` was computed from. One past the end of an array still belongs to that array.
fn first_address(instance: &Instance, input: &Input) -> Value {
    let mut first = input;
    while let Some(at) = first
        .origin
        .instruction()
        .filter(|_| first.value.is_in_frame())
    {
        let is_earlier =
            |earlier: &&Input| earlier.origin.instruction().is_some_and(|made| made < at);
        let from = instance.values[at]
            .inputs
            .iter()
            .filter(is_earlier)
            .find(|from| from.value.is_in_frame() && !from.value.indexed);
        match from {
            Some(from) => first = from,
            None => break,
        }
    }
    first.value
}

impl Memory {
    fn new(homes: &[Option<(Value, u64)>]) -> Self {
        let entry = |(variable, home): (usize, &Option<(Value, u64)>)| {
            let (place, size) = home.filter(|(_, size)| *size > 0)?;
            let end = place.offset.saturating_add(size as i64);
            Some((place.base, place.offset..end, end, variable))
        };
        let mut entries: Vec<_> = homes.iter().enumerate().filter_map(entry).collect();
        entries.sort_by_key(|(base, bytes, ..)| (*base, bytes.start));
        for next in 1..entries.len() {
            if entries[next].0 == entries[next - 1].0 {
                entries[next].2 = entries[next].2.max(entries[next - 1].2);
            }
        }
        Self(entries)
    }

    /// The variables that overlap `size` bytes at `place`.
    fn holders(&self, place: Value, size: u64) -> impl Iterator<Item = usize> {
        let end = place.offset.saturating_add(size as i64);
        let after = self
            .0
            .partition_point(|(base, bytes, ..)| (*base, bytes.start) < (place.base, end));
        let near = self.0[..after]
            .iter()
            .rev()
            .take_while(move |(base, _, furthest, _)| {
                *base == place.base && *furthest > place.offset
            });
        near.filter(move |(_, bytes, ..)| bytes.end > place.offset)
            .map(|(.., variable)| *variable)
    }
}
