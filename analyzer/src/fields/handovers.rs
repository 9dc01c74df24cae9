//! What can happen to an object when its address goes somewhere.

use super::Ground;
use super::ground::Receiver;
use super::members;
use super::objects::Objects;
use super::touches::{Handover, Touch};
use crate::base::{FileAddress, Language};
use crate::ir::{Callee, MemoryEffect, Role};
use crate::load::{Passing, Type};
use crate::values::Fate;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// It is not even read, as by a destructor that the compiler calls.
    Nothing,
    Read,
    /// It is overwritten, and not read.
    Filled,
    Written,
    /// It can be written through the address later on.
    Escapes,
    /// The summary of the function at this address tells, for its argument with this number.
    AsSummarised(FileAddress, usize),
}

/// Whether there is a summary of the function that starts at an address.
pub(super) type HasSummary<'a> = &'a dyn Fn(FileAddress) -> bool;

pub(super) struct Judge<'a> {
    pub ground: Ground<'a>,
    pub objects: &'a Objects,
    pub has_summary: HasSummary<'a>,
}

impl Judge<'_> {
    pub fn outcome(&self, touch: &Touch, handover: Handover) -> Outcome {
        let is_rust = self.ground.language == Language::Rust;
        let object = &self.objects[touch.object];
        let callee = self.ground.routine.callee(touch.at);
        match (handover.to, callee) {
            (Receiver::Bulk { fills: true }, _) => Outcome::Filled,
            (Receiver::Bulk { fills: false }, _) => Outcome::Read,
            (_, Some(callee))
                if callee.role == Role::Failure || callee.memory == MemoryEffect::Frees =>
            {
                Outcome::Nothing
            }
            (_, Some(callee)) if callee.role == Role::Drop && (is_rust || handover.is_taken) => {
                Outcome::Nothing
            }
            _ if is_rust && object.is_constant() => Outcome::Read,
            (Receiver::Argument(number), Some(callee)) if callee.fills() => match number {
                0 => Outcome::Filled,
                _ => Outcome::Read,
            },
            (Receiver::Argument(number), Some(callee)) if is_rust => {
                self.rust_argument(touch, handover, callee, number)
            }
            (Receiver::Argument(number), Some(callee)) => self.c_argument(touch, callee, number),
            _ if is_rust => self.rust_copy(touch, handover),
            _ => self.c_copy(touch, handover),
        }
    }

    fn summarised(&self, callee: &Callee, number: usize) -> Option<Outcome> {
        let (start, _) = callee.code?;
        (self.has_summary)(start).then_some(Outcome::AsSummarised(start, number))
    }

    fn c_argument(&self, touch: &Touch, callee: &Callee, number: usize) -> Outcome {
        let object = &self.objects[touch.object];
        let is_record = members::innermost(&object.layout, &touch.bits).is_record();
        if is_record && let Some(outcome) = self.summarised(callee, number) {
            return outcome;
        }
        let passing = callee.declared_passing(number);
        if passing == Passing::Reads
            || object.is_constant()
            || callee.memory == MemoryEffect::OpensSmartPointer
        {
            return Outcome::Read;
        }
        let Ground {
            routine,
            values,
            fates,
            ..
        } = self.ground;
        let fate = fates(callee, number);
        if fate.is_kept && !fate.is_assumed {
            return Outcome::Escapes;
        }
        if passing == Passing::Writes {
            return Outcome::Filled;
        }
        if fate.written.any() {
            return Outcome::Written;
        }
        // `v[0]` only reads, unless this function writes through what it returns.
        let later = fate
            .hands_back()
            .then(|| Fate::of_argument(routine, values, touch.at, number, fates));
        match later {
            Some(later) if later.written.any() || later.is_kept => Outcome::Written,
            _ => Outcome::Read,
        }
    }

    /// A copy of a pointer is only one more name for its object.
    fn c_copy(&self, touch: &Touch, handover: Handover) -> Outcome {
        let taken_as = self.ground.taken_as(touch.at, handover.to);
        let is_scratch = handover.to == Receiver::Caller && taken_as.is_empty();
        if !handover.is_taken || is_scratch {
            Outcome::Nothing
        } else if self.objects[touch.object].is_constant()
            || taken_as.iter().any(|it| it.is_constant)
        {
            Outcome::Read
        } else {
            Outcome::Escapes
        }
    }

    fn rust_argument(
        &self,
        touch: &Touch,
        handover: Handover,
        callee: &Callee,
        number: usize,
    ) -> Outcome {
        if let Some(outcome) = self.summarised(callee, number) {
            return outcome;
        }
        let parameters: Vec<Type> = callee
            .signature
            .map(|signature| signature.parameters().flatten().collect())
            .unwrap_or_default();
        let Some(first) = parameters.first() else {
            return self.untyped_argument(handover, callee, number);
        };
        // Only a receiver is borrowed mutably without a word, and a reference that is passed on.
        let result = callee.signature.and_then(|it| it.result()?.size());
        let is_first_in_frame = self
            .ground
            .argument(touch.at, 0)
            .is_some_and(|it| it.value.is_in_frame());
        let follows_result = number == 1
            && result.is_some_and(|size| size > 16 || size > 8 && is_first_in_frame)
            && self.points_to(*first, touch);
        let may_write = if number == 0 || follows_result {
            may_hold_mutable(*first) || number == 0 && result.is_some_and(|size| size > 16)
        } else if handover.is_taken && !self.says_mut(handover) && self.has_on_line(handover, b"&")
        {
            false
        } else {
            let mut fitting = parameters.clone();
            fitting.retain(|ty| self.points_to(*ty, touch));
            let candidates = if fitting.is_empty() {
                &parameters
            } else {
                &fitting
            };
            candidates.iter().any(|ty| may_hold_mutable(*ty))
        };
        if may_write {
            Outcome::Written
        } else {
            Outcome::Read
        }
    }

    /// The standard library's own code has no types, and neither has a call through a vtable.
    fn untyped_argument(&self, handover: Handover, callee: &Callee, number: usize) -> Outcome {
        let is_named = |parts: &[&str]| parts.iter().any(|part| callee.symbol.contains(part));
        let only_reads = if handover.is_taken {
            number > 0 && self.has_on_line(handover, b"&") && !self.says_mut(handover)
                || number <= 1
                    && ["5clone", "3fmt"]
                        .iter()
                        .any(|name| is_method(callee, name))
        } else {
            // Code that is not generic knows nothing of the project's types.
            is_named(&["3std", "4core", "5alloc"])
        };
        if only_reads {
            Outcome::Read
        } else {
            Outcome::Written
        }
    }

    /// Whether `ty` is a pointer to the member that is touched.
    fn points_to(&self, ty: Type, touch: &Touch) -> bool {
        let tables = self.ground.tables;
        let Some(target) = tables
            .pointee(Some(ty))
            .and_then(|it| tables.layouts.target(it))
        else {
            return ty.name().starts_with('&');
        };
        let classes = self.objects[touch.object].classes(&touch.bits);
        classes.iter().any(|class| class.owner == target.id)
    }

    /// The value of an immutable variable is followed wherever it goes, and its slot is only a
    /// copy.
    fn rust_copy(&self, touch: &Touch, handover: Handover) -> Outcome {
        let values = self.ground.values;
        let returns_mutable = self.ground.subprogram.result.is_some_and(may_hold_mutable);
        let escapes = match (handover.to, self.ground.holder(touch.at)) {
            (Receiver::Caller, _) => returns_mutable,
            (_, Some(holder)) => {
                let is_copy = values.origin_at(holder.place).is_some()
                    && !values.is_read(holder.place)
                    && holder
                        .variable
                        .ty
                        .and_then(Type::size)
                        .is_some_and(|size| size <= 16)
                    && holder
                        .variable
                        .ty
                        .is_some_and(|ty| ty.name().starts_with(['&', '*']));
                let is_mutable = holder.variable.ty.is_some_and(may_hold_mutable);
                is_mutable && !(is_copy && holder.is_own)
            }
            (_, None) => {
                let is_in_prologue = self.ground.routine.block_of(touch.at).index() == 0
                    && handover.formed == touch.at
                    && self.ground.line(touch.at).windows(3).any(|it| it == b"fn ");
                let may_be_mutable = !handover.is_taken
                    || returns_mutable
                    || self.says_mut(handover)
                    || self.has_on_line(handover, b"|");
                may_be_mutable && !is_in_prologue
            }
        };
        if escapes {
            Outcome::Escapes
        } else {
            Outcome::Read
        }
    }

    fn says_mut(&self, handover: Handover) -> bool {
        self.ground.spells(handover.formed, &["mut"]) || self.has_on_line(handover, b"_mut")
    }

    fn has_on_line(&self, handover: Handover, code: &[u8]) -> bool {
        let line = self.ground.line(handover.formed);
        line.windows(code.len()).any(|window| window == code)
    }
}

/// Whether a Rust value of this type can lead to a write, as far as its name tells.
fn may_hold_mutable(ty: Type) -> bool {
    let name = ty.name();
    let is_shared = name.starts_with('&') && !name.starts_with("&mut ");
    !is_shared
        && [
            "&mut ", "*mut ", "Mut", "NonNull<", "{closure", "Drain<", "Entry<",
        ]
        .iter()
        .any(|part| name.contains(part))
}

/// Whether the mangled name of a Rust function ends in `name`, but for its hash.
fn is_method(callee: &Callee, name: &str) -> bool {
    let path = callee
        .symbol
        .rsplit_once("17h")
        .map_or(callee.symbol, |(path, _)| path);
    path.ends_with(name)
}
