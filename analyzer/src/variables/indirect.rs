//! Adds the definitions that a local gets through a pointer to it.
//!
//! The writes come from the mod/ref analysis in `effects`, which is a guess. A wrong guess gives no
//! credit, because probes check the value of the local and the address of each such store, and the
//! pointer that a call is passed if another call has returned it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::access::VariableAccess;
use super::elements::correct_to_array;
use super::escapes::AnalysedLocal;
use super::event::{Assignment, DefOrUse, Event};
use super::table::FunctionVariables;
use super::tracked::GuessedAccess;
use crate::effects::mod_ref::indirect_writes::{EscapeSite, IndirectWrite, IndirectWriteFinder};
use crate::flow::VariableId;
use crate::instance::{CodeOrigin, Instance};
use crate::ir::InstructionId;
use crate::values::Value;

/// The instructions that store the address of a local or pass it to a call. The key is the local's
/// index in `Description::variables`, and the start and the end of the bytes that the address
/// stands for.
#[derive(Default)]
pub(super) struct LocalAddressEscapes(BTreeMap<(usize, u64, u64), Vec<EscapeSite>>);

impl LocalAddressEscapes {
    pub fn add(&mut self, variable: usize, bytes: &Range<u64>, escape: EscapeSite) {
        let key = (variable, bytes.start, bytes.end);
        self.0.entry(key).or_default().push(escape);
    }

    /// Adds the writes through these addresses to `variables`, and leaves its events sorted. Each
    /// of `locals` comes with its index in `Description::variables`, which also indexes
    /// `locations`.
    pub fn add_indirect_writes(
        &self,
        instance: &Instance,
        locations: &[Option<(Value, u64)>],
        locals: &[(usize, AnalysedLocal)],
        variables: &mut FunctionVariables,
    ) {
        variables.sort_events();
        let finder = IndirectWriteFinder {
            routine: instance.routine,
            values: instance.values,
            argument_effects: instance.argument_effects,
            language: instance.language,
            locations: &locations.iter().flatten().copied().collect::<Vec<_>>(),
            creates_closure: &|at| instance.creates_closure(at),
            ends_statement_between: &|one, other| instance.ends_statement_between(one, other),
        };
        let mut found = Vec::new();
        for (index, local) in locals {
            let Some(ty) = local.variable.ty else {
                continue;
            };
            for (&(_, start, end), escapes) in self.0.range((*index, 0, 0)..(index + 1, 0, 0)) {
                let parts = local.parts.iter();
                let parts = parts.filter(|(part, _)| part.overlaps(&(start..end)));
                let is_definition = |at| {
                    let mut parts = parts.clone();
                    parts.any(|(_, variable)| variables.defines(at, *variable))
                };
                for write in finder.indirect_writes(ty, escapes, &is_definition) {
                    // A record and its first member have one address. A call that names the member
                    // does not write through an escaped address of the whole record.
                    let names_first_member = |access: &VariableAccess| {
                        access.at == write.at
                            && access.bytes.start == start
                            && (start + 1..end).contains(&access.bytes.end)
                    };
                    if write.store.is_none() && local.accesses.iter().any(names_first_member) {
                        continue;
                    }
                    // A store's displacement matters only if there are several parts to choose
                    // from.
                    let stored = write.store.filter(|_| parts.clone().nth(1).is_some());
                    let stored = stored.map_or(start..end, |store| {
                        stored_bytes(
                            instance,
                            locations,
                            local,
                            write.at,
                            store.bytes_from(start),
                        )
                    });
                    for (part, variable) in parts.clone() {
                        // The reference that `std::get<1>(pair)` returns may lie in any part that
                        // the call has defined.
                        let continues = write
                            .continues
                            .filter(|at| variables.defines(*at, *variable));
                        if continues.is_some() || write.defines_by_itself && part.overlaps(&stored)
                        {
                            // The address of a record stands for each of its parts.
                            let span = if parts.clone().nth(1).is_some() {
                                end.min(local.location.1).saturating_sub(start)
                            } else {
                                1
                            };
                            found.push((IndirectWrite { continues, ..write }, *variable, span));
                        }
                    }
                }
            }
        }
        // An instruction that already defines or uses the variable directly keeps that meaning.
        found.retain(|(write, variable, _)| {
            let known = variables.events(write.at, write.at);
            instance[write.at].code_origin != CodeOrigin::Caller
                && known.iter().all(|event| event.variable != *variable)
        });
        found.sort_by_key(|(write, variable, _)| (write.at, *variable, write.continues));
        found.dedup_by_key(|(write, variable, _)| (write.at, *variable));
        for (write, variable, span) in found {
            add_write(instance, write, variable, span, variables);
        }
        variables.sort_events();
    }
}

/// The bytes of `local` that the store `at` writes, given that its displacement points at `bytes`.
/// The two differ if the store has an index.
fn stored_bytes(
    instance: &Instance,
    locations: &[Option<(Value, u64)>],
    local: &AnalysedLocal,
    at: InstructionId,
    bytes: Range<u64>,
) -> Range<u64> {
    let address = instance.routine[at].named_address();
    let access = instance.values[at].access;
    let place = Value {
        indexed: address.is_some_and(|it| it.index.is_some())
            || access.is_some_and(|it| it.place.indexed),
        ..local.location.0.plus(bytes.start as i64)
    };
    let shift =
        (correct_to_array(instance, locations, at, place).offset).wrapping_sub(place.offset);
    bytes.start.saturating_add_signed(shift)..bytes.end.saturating_add_signed(shift)
}

/// Records `write` as a definition of `variable`, or as the completion of the definition that it
/// continues. `span` is the [`GuessedAccess::span`] of the pointer that a call is passed.
fn add_write(
    instance: &Instance,
    write: IndirectWrite,
    variable: VariableId,
    span: u64,
    variables: &mut FunctionVariables,
) {
    if write.continues.is_some() {
        variables.tracked[variable.index()]
            .completing_writes
            .push(write.at);
        return;
    }
    if write.store.is_some() {
        variables.tracked[variable.index()]
            .guessed_accesses
            .extend(GuessedAccess::of_operand(instance.routine, write.at));
    }
    if write.argument.is_some() {
        let guess = GuessedAccess::of_address(instance.routine, write.at, write.argument, false);
        variables.tracked[variable.index()]
            .guessed_accesses
            .extend(guess.map(|it| GuessedAccess { span, ..it }));
    }
    let expanded = variables.macro_positions.get(&write.at).copied();
    variables.events.push(Event {
        at: write.at,
        variable,
        position: expanded.unwrap_or(instance[write.at].position),
        action: DefOrUse::Define(Assignment::default()),
    });
}
