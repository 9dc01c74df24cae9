//! Finds the definitions and uses of C and C++ variables.
//!
//! Unoptimised code reads a variable from its stack slot at every use, and writes it there at every
//! definition. So each variable access is an event, once the submodules have corrected the cases in
//! which the machine code and the source disagree.

mod addresses;
mod aliases;
mod bit_fields;
mod conditional_stores;
mod copies;
mod passing;
mod redeclarations;
mod returns;
mod virtual_bases;
mod wide_loads;

use std::ops::Range;

use rustc_hash::FxHashSet;

use copies::StructCopies;

use super::access::{VariableAccess, VariableAccessKind};
use super::access_scan::VariableAccesses;
use super::elements::{guessed_access, resolve_boundaries};
use super::escapes::{AnalysedLocal, ComputedAddresses};
use super::event::{Assignment, DefOrUse, Event, PredicateUseRule};
use super::indirect::LocalAddressEscapes;
use super::members::MAX_DEPTH;
use super::parts::{self, NamedField, VariablePart};
use super::table::FunctionVariables;
use crate::base::Line;
use crate::effects::mod_ref::indirect_writes::EscapeSite;
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::{DwarfVariable, Passing, Type, TypeShape};
use crate::source::{Position, c};

/// The most distinct byte ranges by which one struct is split into parts.
const MAX_FIELDS: usize = 256;

/// Turns the variable accesses of one C or C++ function into events.
struct CEventPlacer<'a> {
    instance: &'a Instance<'a>,
    accesses: &'a VariableAccesses,
    /// The parts of each variable, indexed like `Description::variables`.
    parts: Vec<Vec<(VariablePart, VariableId)>>,
    /// The addresses that may stand for a record or for only its first member, each by its
    /// instruction, its variable and the record's bytes.
    doubtful: FxHashSet<(InstructionId, usize, Range<u64>)>,
    found: FunctionVariables,
    address_escapes: LocalAddressEscapes,
}

pub(super) fn variables(instance: &Instance) -> FunctionVariables {
    // First correct the accesses, so that each has the bytes that the source names.
    let mut accesses = VariableAccesses::of(instance);
    accesses.all.retain(|access| {
        !addresses::is_leftover_result_pointer(instance, access)
            && !addresses::is_test_for_null(instance, access)
            && !bit_fields::keeps_no_bit(instance, access)
    });
    let mut unresolved = resolve_boundaries(instance, &mut accesses.all);
    let narrowed =
        (accesses.all).extract_if(.., |it| addresses::is_narrowed_after_join(instance, it));
    unresolved.extend(narrowed.map(|access| VariableAccess {
        bytes: parts::WHOLE,
        ..access
    }));
    let followed = aliases::follow(instance, &mut accesses);
    let declared = &instance.description.variables;
    let mut fields = vec![Vec::new(); declared.len()];
    let mut doubtful = FxHashSet::default();
    for access in &mut accesses.all {
        if matches!(access.kind, VariableAccessKind::Address { .. }) {
            let addressed = addresses::bytes_meant(instance, access);
            access.bytes = addressed.bytes;
            if addressed.is_doubtful {
                doubtful.insert((access.at, access.variable, access.bytes.clone()));
            }
        } else if let Some(bytes) = bit_fields::bytes_read(instance, access) {
            access.bytes = bytes;
        } else if let Some(bytes) = wide_loads::narrowed_read(instance, access) {
            access.bytes = bytes;
        }
    }
    let in_virtual_bases = virtual_bases::redirect(instance, &mut accesses.all);
    let copies = StructCopies::of(instance, &accesses.all);
    for access in &accesses.all {
        let field = NamedField {
            bytes: copies.named_bytes(instance, access),
            depth: MAX_DEPTH,
        };
        if !fields[access.variable].contains(&field) && fields[access.variable].len() < MAX_FIELDS {
            fields[access.variable].push(field);
        }
    }

    // Then split each variable into parts by those bytes, and make the events of the parts.
    let accesses = &accesses;
    let mut placer = CEventPlacer {
        instance,
        accesses,
        doubtful,
        parts: Vec::new(),
        found: FunctionVariables::default(),
        address_escapes: LocalAddressEscapes::default(),
    };
    for (index, fields) in fields.iter().enumerate() {
        placer.declare(index, fields);
    }
    for access in &unresolved {
        placer.list_as_untracked(access.variable, |part| part.overlaps(&access.bytes));
    }
    for access in &accesses.all {
        if access.kind == VariableAccessKind::Read && passing::may_miss_its_member(instance, access)
        {
            placer.list_as_untracked(access.variable, |_| true);
        }
    }
    let mut is_accessed = vec![false; declared.len()];
    for same in accesses.all.chunk_by(|one, other| one.at == other.at) {
        let mut handled = Vec::new();
        for access in same {
            let is_first = !std::mem::replace(&mut is_accessed[access.variable], true);
            let passing = match access.kind {
                VariableAccessKind::Address { .. } if followed.contains(&access.at) => {
                    Some(Passing::Reads)
                }
                VariableAccessKind::Write if in_virtual_bases.contains(&access.at) => {
                    Some(Passing::Writes)
                }
                _ => passing::passing(instance, access, same, is_first),
            };
            handled.extend(passing.map(|passing| (access, passing)));
        }
        placer.add_instruction(&handled);
    }
    for index in 0..declared.len() {
        placer.add_returns(index);
    }
    placer.finish()
}

impl CEventPlacer<'_> {
    /// Tracks the parts of the variable at `index`, or lists it as untracked. A parameter also gets
    /// its definition on entry.
    fn declare(&mut self, index: usize, fields: &[NamedField]) {
        let declared = &self.instance.description.variables;
        let locations = &self.accesses.locations;
        let variable = &declared[index];
        let mut own = Vec::new();
        if locations[index].is_some() {
            // gcc splits a complex number into two temporaries, and may read only those.
            if self.instance.description.is_by_gcc() && variable.ty.is_some_and(Type::is_complex) {
                self.found.untracked.push(variable.name.to_owned());
            }
            for part in parts::split(
                variable.name,
                variable.ty.filter(|ty| !ty.is_closure()),
                fields,
            ) {
                let id = self
                    .found
                    .track(part.name.clone(), self.accesses.unaliased(index));
                own.push((part, id));
            }
        } else {
            // g++ describes each variable of a constructor or destructor twice, once with no
            // location.
            let mut all = declared.iter().zip(locations);
            if !all.any(|(other, location)| {
                location.is_some() && (other.name, other.line) == (variable.name, variable.line)
            }) {
                self.found.untracked.push(variable.name.to_owned());
            }
        }
        self.parts.push(own);
        if variable.is_parameter {
            let at = self.instance.cfg.start;
            let position = self.declaration(variable);
            self.add(
                index,
                &parts::WHOLE,
                at,
                position,
                DefOrUse::Define(Assignment::READY_BEFORE),
            );
        }
    }

    /// The bytes that `access` uses however it is read. If it may stand for a record or for its
    /// first member, those are of the member, and the record's other parts are listed as untracked.
    fn surely_used(&mut self, access: &VariableAccess) -> Range<u64> {
        let bytes = access.bytes.clone();
        if !(self.doubtful).contains(&(access.at, access.variable, bytes.clone())) {
            return bytes;
        }
        let first = bytes.start..bytes.start + 1;
        self.list_as_untracked(access.variable, |part| {
            part.overlaps(&bytes) && !part.overlaps(&first)
        });
        first
    }

    /// Lists as untracked the parts of the variable at `index` that an ambiguous access may use.
    fn list_as_untracked(&mut self, index: usize, may_be_used: impl Fn(&VariablePart) -> bool) {
        for (part, _) in &self.parts[index] {
            if may_be_used(part) && !self.found.untracked.contains(&part.name) {
                self.found.untracked.push(part.name.clone());
            }
        }
    }

    /// Adds the events of one instruction. The uses come first, because an instruction does all its
    /// reads before it writes.
    fn add_instruction(&mut self, handled: &[(&VariableAccess, Passing)]) {
        for (access, _) in handled
            .iter()
            .filter(|(_, passing)| *passing != Passing::Writes)
        {
            let bytes = self.surely_used(access);
            self.add(
                access.variable,
                &bytes,
                access.at,
                self.position(access, false),
                DefOrUse::Use(PredicateUseRule::Flow),
            );
        }
        for &(access, passing) in handled {
            if let VariableAccessKind::Address { computed_at, .. } = access.kind {
                let escape = EscapeSite {
                    at: access.at,
                    computed_at,
                };
                self.address_escapes
                    .add(access.variable, &access.bytes, escape);
            }
            if let Some(guess) = guessed_access(self.instance, access) {
                let parts = self.parts[access.variable].iter();
                for (_, variable) in parts.filter(|(part, _)| part.overlaps(&access.bytes)) {
                    let guesses = &mut self.found.tracked[variable.index()].guessed_accesses;
                    if guesses.last() != Some(&guess) {
                        guesses.push(guess);
                    }
                }
            }
            if passing == Passing::Reads {
                continue;
            }
            let constant = if access.kind == VariableAccessKind::Write {
                self.accesses.constant(self.instance, access)
            } else {
                None
            };
            let action = DefOrUse::Define(Assignment {
                constant,
                ..Assignment::default()
            });
            self.add(
                access.variable,
                &access.bytes,
                access.at,
                self.position(access, true),
                action,
            );
        }
    }

    /// Adds a use at each `return` of the variable at `index`, if the variable is built in the
    /// place of the result. `return text;` uses `text` even though no code reads it then.
    fn add_returns(&mut self, index: usize) {
        let instance = self.instance;
        let variable = &self.instance.description.variables[index];
        let is_result = self.accesses.locations[index].is_some_and(|(place, _)| {
            !place.is_in_frame() || returns::is_loaded_after_join(instance, self.accesses, index)
        });
        if !is_result
            || variable.is_parameter
            || !variable
                .ty
                .is_some_and(|ty| ty.shape() == TypeShape::Record)
        {
            return;
        }
        let uses = returns::uses(instance, variable);
        for &(at, name) in &uses.placed {
            self.add(
                index,
                &parts::WHOLE,
                at,
                name,
                DefOrUse::Use(PredicateUseRule::Nothing),
            );
        }
        if !uses.is_complete {
            self.found.untracked.push(variable.name.to_owned());
        }
    }

    /// Adds the definitions through pointers, and runs the escape analysis.
    fn finish(mut self) -> FunctionVariables {
        let instance = self.instance;
        let mut by_variable = vec![Vec::new(); self.parts.len()];
        for access in &self.accesses.all {
            by_variable[access.variable].push(access.clone());
        }
        let locations = &self.accesses.locations;
        let mut locals = Vec::new();
        for (index, variable) in instance.description.variables.iter().enumerate() {
            let Some(location) = locations[index] else {
                continue;
            };
            // A variable outside the frame belongs to the caller, or a lambda has captured it. The
            // exception is a variable-length array, which is the function's own.
            let is_foreign =
                !location.0.is_in_frame() && variable.ty.is_some_and(|ty| ty.size().is_some());
            // The compiler may fill the variable, or reach it through the object that a structured
            // binding takes apart.
            let has_other_name = variable.binding.is_some()
                || self
                    .accesses
                    .fills
                    .iter()
                    .any(|fill| fill.variable == index);
            let local = AnalysedLocal {
                variable,
                location,
                parts: &self.parts[index],
                accesses: &by_variable[index],
                is_shared: is_foreign || has_other_name || self.accesses.has_nested_function,
            };
            locals.push((index, local));
        }
        self.address_escapes
            .add_indirect_writes(instance, locations, &locals, &mut self.found);
        for (_, local) in &locals {
            redeclarations::remove_uses_of_fresh_object(instance, local, &mut self.found);
        }
        let computed = ComputedAddresses::of(instance);
        for (_, local) in &locals {
            local.assign_storage(instance, &computed, &mut self.found);
        }
        conditional_stores::merge(instance, &mut self.found.events);
        self.found.sort_events();
        self.found.parts = self.parts.into_iter().enumerate().collect();
        self.found
    }

    /// Adds an event for each part of the variable at `index` that overlaps `bytes`.
    fn add(
        &mut self,
        index: usize,
        bytes: &Range<u64>,
        at: InstructionId,
        position: Position,
        action: DefOrUse,
    ) {
        let parts = self.parts[index]
            .iter()
            .filter(|(part, _)| part.overlaps(bytes));
        self.found.events.extend(parts.map(|(_, variable)| Event {
            at,
            variable: *variable,
            position,
            action,
        }));
    }

    /// The position of the mention that `access` carries out, or else that of its instruction.
    fn position(&self, access: &VariableAccess, is_definition: bool) -> Position {
        let instance = self.instance;
        let variable = &self.instance.description.variables[access.variable];
        let position = instance[access.at].position;
        // The prologue stores each parameter in its stack slot. That store counts at the
        // parameter's declaration.
        if variable.is_parameter
            && position == instance[instance.cfg.start].position
            && !instance.description.inlined
        {
            return self.declaration(variable);
        }
        // clang++ locates the initialisation of a handler's parameter at the brace that ends another
        // block of the `try` statement.
        if is_definition
            && position.line != variable.line
            && instance.is_at_closing_brace(access.at)
            && instance.text.has_word(variable.line, &["catch"])
        {
            return self.declaration(variable);
        }
        let position = if is_definition {
            position
        } else {
            instance.position_of_read(access.at, variable.name)
        };
        c::mention(instance.text, position, variable.name, is_definition).unwrap_or(position)
    }

    fn declaration(&self, variable: &DwarfVariable) -> Position {
        let line = declaration_line(self.instance, variable);
        self.instance
            .text
            .mentions(line, variable.name)
            .first()
            .copied()
            .unwrap_or(Position::on(line))
    }
}

/// The line on which `variable` is declared in the function's definition. If the function has a
/// separate prototype, the debug info of a parameter may carry the line of either.
fn declaration_line(instance: &Instance, variable: &DwarfVariable) -> Line {
    if instance.lines.contains(&variable.line) {
        variable.line
    } else {
        instance.description.line
    }
}
