//! Adds the definitions that a field or a global gets through a pointer derived from its address,
//! as by `*p = 0` after `p = &s->count`.
//!
//! [`crate::effects::mod_ref::indirect_writes`] guesses the writes. This file decides which of the
//! variables each of them defines.

use super::definitions::PathLink;
use super::events::FieldEventFinder;
use super::variable::{FieldEvent, FieldVariable};
use crate::base::Language;
use crate::effects::mod_ref::indirect_writes::{EscapeSite, IndirectWrite, IndirectWriteFinder};
use crate::effects::mod_ref::query::{ModRefEffect, ModRefQuery};
use crate::effects::points_to::accesses::ObjectAccessKind;
use crate::effects::points_to::members::{self, Bits, encloses, overlap};
use crate::effects::points_to::objects::ObjectId;
use crate::instance::CodeOrigin;
use crate::ir::{InstructionId, Routine};
use crate::variables::GuessedAccess;

impl FieldEventFinder<'_> {
    /// Adds the writes through each address that escapes. `links` has the links of each of the
    /// `variables`.
    pub(super) fn add_indirect_writes(
        &self,
        variables: &mut [FieldVariable],
        links: &[Vec<PathLink>],
        mod_ref: &ModRefQuery,
    ) {
        for ((object, bits), escapes) in self.escapes(mod_ref) {
            let is_reached = |links: &[PathLink]| {
                let mut links = links.iter();
                links.any(|link| link.object == object && overlap(&link.bits, &bits))
            };
            if !links.iter().any(|links| is_reached(links)) {
                continue;
            }
            let is_definition = |at| {
                let mut all = variables.iter().zip(links);
                all.any(|(variable, links)| is_reached(links) && variable.is_changed_at(at))
            };
            let writes = self.indirect_writes(object, &bits, &escapes, &is_definition);
            for (variable, links) in variables.iter_mut().zip(links) {
                if is_reached(links) {
                    let mut writes = writes.clone();
                    writes.retain(|it| {
                        it.store.is_some() || still_leads_to_escaped(variable, &escapes, it.at)
                    });
                    writes.iter().for_each(|write| {
                        add_write(self.context.routine, variable, *write, (object, &bits))
                    });
                }
            }
        }
    }

    /// The places where the address of a member or a global escapes, grouped by that member or
    /// global. A shared borrow of Rust is left out.
    fn escapes(&self, mod_ref: &ModRefQuery) -> Vec<((ObjectId, Bits), Vec<EscapeSite>)> {
        let mut all: Vec<((ObjectId, Bits), Vec<EscapeSite>)> = Vec::new();
        for access in self.accesses {
            let ObjectAccessKind::Address(escape) = access.kind else {
                continue;
            };
            let is_shared_borrow = self.context.language == Language::Rust
                && mod_ref.effect(access, escape) == ModRefEffect::Read;
            if !escape.is_taken || is_shared_borrow {
                continue;
            }
            let escape = EscapeSite {
                at: access.at,
                computed_at: escape.computed_at,
            };
            let target = (access.object, access.bits.clone());
            match all.iter_mut().find(|(known, _)| *known == target) {
                Some((_, escapes)) => escapes.push(escape),
                None => all.push((target, vec![escape])),
            }
        }
        all
    }

    /// The writes through the address of `bits` of `object`, which escapes at `escapes`. An
    /// instruction that accesses the object through its own access path is left out.
    fn indirect_writes(
        &self,
        object: ObjectId,
        bits: &Bits,
        escapes: &[EscapeSite],
        is_definition: &dyn Fn(InstructionId) -> bool,
    ) -> Vec<IndirectWrite> {
        let objects = &self.pointers.objects;
        let roots = self.pointers.roots.iter().filter_map(|root| root.object);
        let locations: Vec<_> = roots
            .map(|(local, location)| (location, objects[local].layout.bits / 8))
            .collect();
        let finder = IndirectWriteFinder {
            routine: self.context.routine,
            values: self.context.values,
            argument_effects: self.context.argument_effects,
            language: self.context.language,
            locations: &locations,
            creates_closure: &|at| self.instance.creates_closure(at),
            ends_statement_between: &|one, other| self.instance.ends_statement_between(one, other),
        };
        let layout = members::innermost(&objects[object].layout, bits);
        let ty = self.context.tables.layouts.type_of(layout);
        let mut writes = finder.indirect_writes(ty, escapes, is_definition);
        writes.retain(|write| {
            let mut own = self.accesses.iter().filter(|access| access.at == write.at);
            self.instance[write.at].code_origin != CodeOrigin::Caller
                && own.all(|access| access.object != object)
        });
        writes
    }
}

/// Whether the variable's access path still leads where it did at one of `escapes`, when the call
/// `at` runs. After `old = &node->count; node = node->next`, `old` is no alias of `node->count`. A
/// guess, by the order of the instructions in the code.
fn still_leads_to_escaped(
    variable: &FieldVariable,
    escapes: &[EscapeSite],
    at: InstructionId,
) -> bool {
    let moves_after = |escape: &EscapeSite| {
        variable.events.iter().any(|(own, event)| {
            // A call that comes first in the code is reached around a loop.
            let is_between = *own > escape.at && (*own < at || at < escape.at);
            is_between
                && matches!(
                    event,
                    FieldEvent::RootDefinition(..) | FieldEvent::RootUpdate(_)
                )
        })
    };
    !escapes.iter().all(moves_after)
}

/// Adds `write` to `variable`, as a definition or as the completion of one. `escaped` is the member
/// or the global whose address the write goes through.
fn add_write(
    routine: &Routine,
    variable: &mut FieldVariable,
    write: IndirectWrite,
    escaped: (ObjectId, &Bits),
) {
    let (object, bits) = escaped;
    let is_own = variable.path.object == object;
    let misses = write.store.is_some_and(|store| {
        let stored = store.bytes_from(bits.start / 8);
        let stored = stored.start.saturating_mul(8)..stored.end.saturating_mul(8);
        is_own && !encloses(&variable.path.bits, bits) && !overlap(&variable.path.bits, &stored)
    });
    if misses || variable.is_changed_at(write.at) {
        return;
    }
    if write.continues.is_some_and(|at| variable.is_changed_at(at)) {
        variable.completing_writes.push(write.at);
    } else if write.defines_by_itself && (write.store.is_none() || is_own) {
        variable.events.push((write.at, FieldEvent::MayWrite));
        if write.store.is_some() {
            let guess = GuessedAccess::of_operand(routine, write.at);
            variable.guessed_accesses.extend(guess);
        } else if is_own && write.argument.is_some() && encloses(bits, &variable.path.bits) {
            // The address of a record stands for each of its members.
            let span = (variable.path.bits.start - bits.start) / 8 + 1;
            let guess = GuessedAccess::of_address(routine, write.at, write.argument, false);
            variable
                .guessed_accesses
                .extend(guess.map(|it| GuessedAccess { span, ..it }));
        }
    }
}
