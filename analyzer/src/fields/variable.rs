//! One field or global as a variable: what happens to it, and how its probes can vouch for it.
//!
//! **Problem.** Something may overwrite a field that the function does not show as a write to it: a
//! second pointer, a callback, another thread. A later use must then not be credited. And a probe
//! must not read the field before the program does, because the pointer may be null or dangling.
//!
//! **Idea.** Once the function has read or written the field, its value is *known*: the probe there
//! keeps a checksum of the value and the address, and each later read compares it. Until then, a
//! write through another pointer has a probe that compares addresses. Where neither will do, what
//! may overwrite the field counts as a definition of it.
//!
//! **Invariant.** Between a definition and a use that is credited to it, each [`Threat`] is ruled
//! out by the use's checksum or by its own comparison.
//!
//! **Example.**
//!
//! ```text
//! *p = 0;          not known: ends the entry's definition of s->n if p == &s->n
//! s->hook();       not known, and no address to compare: a definition
//! if (s->n > 1)    known from here on
//!     log(s->id);  no definition
//! return s->n;     credited only if the value and the address are those of the `if`
//! ```

use fixedbitset::FixedBitSet;

use super::Ground;
use super::members::{self, Bits, encloses};
use super::objects::Way;
use super::paths::Path;
use super::pointers::Pointers;
use super::threats::Threat;
use crate::instance::Instance;
use crate::ir::{InstructionId, Register, Start, mask};
use crate::load::{Form, PointerKind};
use crate::source::Position;
use crate::values::Value;
use crate::variables::{Comparison, Feeds};

/// In the order that they happen within one instruction.
#[derive(Clone, Debug)]
pub(super) enum Happening {
    /// The function starts, or the pointer at the start of the way gets a value.
    Start(Position),
    /// With the bits of the instruction's operand, unless an index moves that.
    Read(Option<Bits>),
    Use(Position, Feeds),
    Threat(Threat),
    Write(Option<Bits>),
    /// As `Start`, but by the instruction itself.
    Restart(Position),
}

pub(super) struct Variable {
    pub path: Path,
    pub name: String,
    /// In order of instruction.
    pub happenings: Vec<(InstructionId, Happening)>,
}

impl Happening {
    fn turn(&self) -> u8 {
        match self {
            Self::Start(_) => 0,
            Self::Read(_) => 1,
            Self::Use(..) => 2,
            Self::Threat(Threat::Definition | Threat::Hidden) => 3,
            Self::Threat(Threat::Alias { .. }) => 4,
            Self::Write(_) => 5,
            Self::Restart(_) => 6,
        }
    }

    /// Whether the value is known afterwards. `None` if that stays as it was.
    pub fn makes_known(&self) -> Option<bool> {
        match self {
            Self::Read(_) | Self::Write(_) => Some(true),
            Self::Start(_) | Self::Restart(_) | Self::Threat(Threat::Definition) => Some(false),
            Self::Use(..) | Self::Threat(_) => None,
        }
    }
}

impl Variable {
    pub fn sort(&mut self) {
        self.happenings
            .sort_by_key(|(at, happening)| (*at, happening.turn()));
    }

    pub fn has(&self, test: impl Fn(&Happening) -> bool) -> bool {
        self.happenings.iter().any(|(_, happening)| test(happening))
    }

    /// Whether it is defined just before the instruction `at`, by code that comes earlier.
    pub fn starts_at(&self, at: InstructionId) -> bool {
        let mut all = self.happenings.iter();
        all.any(|(own, happening)| *own == at && matches!(happening, Happening::Start(_)))
    }

    /// Whether each access is of all of it and no more, and each use is such an access.
    pub fn is_one_word(&self) -> bool {
        let is_partial = |happening: &Happening| match happening {
            Happening::Read(operand) | Happening::Write(operand) => {
                operand.as_ref() != Some(&self.path.bits)
            }
            _ => false,
        };
        !self.has(is_partial) && !self.has_blind_use()
    }

    /// Whether it is used where it is not read, as through its address. No probe can check that
    /// use.
    pub fn has_blind_use(&self) -> bool {
        let mut read = None;
        for (at, happening) in &self.happenings {
            match happening {
                Happening::Read(_) => read = Some(*at),
                Happening::Use(..) if read != Some(*at) => return true,
                _ => {}
            }
        }
        false
    }

    /// How a probe can compare its value. `None` unless each access has all of it in its operand.
    pub fn comparison(&self, ground: Ground, pointers: &Pointers) -> Option<Comparison> {
        let object = &pointers.objects[self.path.object];
        let mut accesses = Vec::new();
        for (at, happening) in &self.happenings {
            if let Happening::Read(operand) | Happening::Write(operand) = happening {
                accesses.push((*at, operand.clone()?));
            }
        }
        let mut bits = self.path.bits.clone();
        // Of a union, the function may only ever touch one member.
        if matches!(
            members::innermost(&object.layout, &bits).form,
            Form::Union(_)
        ) {
            bits = accesses.first()?.1.clone();
            if accesses.iter().any(|(_, operand)| *operand != bits) {
                return None;
            }
        }
        let first = bits.start / 8;
        let bytes = bits.end.div_ceil(8) - first;
        let width = (bits.end - bits.start).min(64) as u32;
        let is_packed = u64::from(width) != 8 * bytes;
        if ![1, 2, 4, 8].contains(&bytes) || is_packed && bytes == 8 {
            return None;
        }
        let mut comparison = Comparison {
            bytes: bytes as u8,
            mask: is_packed.then(|| (mask(width) << (bits.start % 8)) as u32),
            is_fixed: object.is_global(),
            operands: Default::default(),
            first_reads: Vec::new(),
        };
        for (at, operand) in accesses {
            let instruction = &ground.routine[at];
            let address = instruction.memory()?.address;
            let is_stored = ground.values[at].access.is_some_and(|access| access.writes);
            let is_lost = address.base().is_some_and(|base| {
                base == Register::SCRATCH || is_stored && instruction.writes(base)
            });
            let is_plain = object.is_global() || matches!(address.start, Start::Register(_));
            if !encloses(&operand, &bits) || address.index.is_some() || is_lost || !is_plain {
                return None;
            }
            comparison
                .operands
                .insert(at, (first - operand.start / 8) as i64);
        }
        (!comparison.operands.is_empty()).then_some(comparison)
    }

    /// The slot of the pointer to its object, if that is in the frame.
    pub fn root_slot(&self, pointers: &Pointers) -> Option<Value> {
        let object = &pointers.objects[self.path.object];
        let Way::Pointee(holder, bit) = object.way else {
            return None;
        };
        let Way::Local(root) = pointers.objects[holder].way else {
            return None;
        };
        let (_, home) = pointers.roots[root].object?;
        let is_plain = object.pointer?.kind != PointerKind::Smart;
        (home.is_in_frame() && is_plain).then(|| home.plus((bit / 8) as i64))
    }
}

/// By block: the variables whose values are known on every path to it.
pub(super) fn known_on_arrival(instance: &Instance, variables: &[Variable]) -> Vec<FixedBitSet> {
    let routine = instance.routine;
    let mut changes = vec![Vec::new(); routine.blocks.len()];
    for (index, variable) in variables.iter().enumerate() {
        for (at, happening) in &variable.happenings {
            if let Some(is_known) = happening.makes_known() {
                changes[routine.block_of(*at).index()].push((index, is_known));
            }
        }
    }
    let mut all = FixedBitSet::with_capacity(variables.len());
    all.insert_range(..);
    let mut on_arrival = vec![all; routine.blocks.len()];
    on_arrival[routine.block_of(instance.paths.start).index()].clear();
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for &block in &instance.paths.order {
            let mut known = on_arrival[block.index()].clone();
            for &(index, is_known) in &changes[block.index()] {
                known.set(index, is_known);
            }
            for next in instance.paths.successors_inside(block) {
                has_changed |= !on_arrival[next.index()].is_subset(&known);
                on_arrival[next.index()].intersect_with(&known);
            }
        }
    }
    on_arrival
}
