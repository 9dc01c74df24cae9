//! Finds the definitions and uses of Rust variables, by placing what the source does with each
//! binding on instructions.
//!
//! **Problem.** In Rust, the accesses to stack slots do not tell what the source does. The stack
//! slot of a parameter or an immutable scalar is a copy that is never read, `let b = a` has no
//! code, and constants are folded. There is also much code that nobody wrote, such as drops.
//!
//! **Idea.** The source says *what* happens, and the machine code only *where*. Only a *mention*, a
//! place that names the variable, can be a use. The use goes on the first of these that exists:
//!
//! 1. An instruction that reads the variable, or takes the value that was stored in its stack slot,
//!    and that is located at an *anchor*: the position of the mention or of an expression around
//!    it. See [`pairing`].
//! 2. Any instruction at an anchor that cannot run before the mention does.
//! 3. The first instruction after the statement.
//!
//! A binding's first value is defined where the code after its declaration starts.
//!
//! **Invariant.** An event's instruction runs only if the source has done what the event says. And
//! every write to a mutable variable is a definition, whether or not a mention explains it.
//!
//! **Example.**
//!
//! ```text
//! fn f(a: u32) -> u32 {   a is defined on entry
//!     let k = 3;          k is defined at the next line's first instruction
//!     let b = g(a) & k;   a is used by the call, which takes the value in its stack slot (1),
//!                         and k by the `and`, into which it is folded (2)
//!     let c = b;          there is no code, so b is used at the next line's first instruction (3)
//!     h(c)
//! }
//! ```

mod access_paths;
mod arms;
mod code_map;
mod definitions;
mod events;
mod expansions;
mod locals;
mod mentions;
mod pairing;
mod placer;
mod references;
mod resolution;

use std::ops::Range;

use rustc_hash::FxHashMap;

use access_paths::{field, resolve_mentions};
use code_map::CodeMap;
use events::{EventOrder, LocalEvents};
use locals::RustLocal;
use placer::RustEventPlacer;
use resolution::NameResolution;

use super::access::{VariableAccess, VariableAccessKind};
use super::access_scan::VariableAccesses;
use super::escapes::{AnalysedLocal, ComputedAddresses};
use super::event::Event;
use super::indirect::LocalAddressEscapes;
use super::parts::{self, NamedField, VariablePart};
use super::table::FunctionVariables;
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::{ContainedTypes, Type};
use crate::source::rust::{BindingStart, Body, BodyKind, Mention, RustBinding};
use crate::source::{Extent, Position};
use crate::values::Value;

/// The results for the locals that have been placed so far.
#[derive(Default)]
struct PlacedLocals {
    variables: FunctionVariables,
    events: Vec<(EventOrder, Event)>,
    address_escapes: LocalAddressEscapes,
    mutable_locals: Vec<MutableLocal>,
}

/// A local that is `mut` or has interior mutability. The language lets nothing write any other
/// local, so only these need the escape analysis.
struct MutableLocal {
    /// The local's index in `Description::variables`.
    described: usize,
    parts: Vec<(VariablePart, VariableId)>,
    accesses: Vec<VariableAccess>,
    has_interior_mutability: bool,
}

pub(super) fn variables(instance: &Instance, body: &Body) -> FunctionVariables {
    let accesses = VariableAccesses::of(instance);
    let resolution = NameResolution::of(instance, body);
    let locals = locals::locals(instance, body, &resolution);
    let by_local = pairing::accesses_by_local(instance, &accesses, &locals);
    let map = CodeMap::new(instance, body, &accessed_bindings(&locals, &by_local));
    let placer = RustEventPlacer {
        instance,
        map,
        accesses,
    };

    let mut found = PlacedLocals::default();
    let targets = references::targets(&locals, &by_local);
    for (index, local) in locals.iter().enumerate() {
        let mut accesses = by_local[index].clone();
        accesses.extend(references::reads_in_macros(
            &placer.map,
            &placer.accesses.all,
            &locals,
            &by_local,
            &targets,
            index,
        ));
        accesses.sort_by_key(|access| placer.map.rank(access.at));
        let with_a_copy = pairing::macros_with_a_copy(instance, &locals, &by_local, index);
        let is_reference = targets[index].is_some();
        placer.place(local, &accesses, is_reference, &with_a_copy, &mut found);
    }

    let mut variables = found.variables;
    variables.untracked.extend(resolution.untracked);
    variables.resolved_bindings = resolution.resolved_bindings;
    variables.macro_positions = placer.map.expanded();
    found
        .events
        .sort_by_key(|(order, event)| (event.at, *order));
    variables.events = found.events.into_iter().map(|(_, event)| event).collect();
    let locations = &placer.accesses.locations;
    let mut analysed = Vec::new();
    for mutable in &found.mutable_locals {
        let Some(location) = locations[mutable.described] else {
            continue;
        };
        let local = AnalysedLocal {
            variable: &instance.description.variables[mutable.described],
            location,
            parts: &mutable.parts,
            accesses: &mutable.accesses,
            // Other references and pointers may reach a cell outside the frame, or a variable that
            // a closure has captured.
            is_shared: (mutable.has_interior_mutability || body.kind == BodyKind::Closure)
                && !location.0.is_in_frame(),
        };
        analysed.push((mutable.described, local));
    }
    found
        .address_escapes
        .add_indirect_writes(instance, locations, &analysed, &mut variables);
    let computed = ComputedAddresses::of(instance);
    for (_, local) in &analysed {
        local.assign_storage(instance, &computed, &mut variables);
    }
    variables
}

/// The bindings that each instruction reads or writes.
fn accessed_bindings(
    locals: &[RustLocal],
    by_local: &[Vec<VariableAccess>],
) -> FxHashMap<InstructionId, Vec<usize>> {
    let mut accessed: FxHashMap<InstructionId, Vec<usize>> = FxHashMap::default();
    for (local, accesses) in locals.iter().zip(by_local) {
        for access in accesses {
            accessed.entry(access.at).or_default().push(local.index);
        }
    }
    accessed
}

impl RustEventPlacer<'_> {
    /// Adds the parts, definitions and uses of `local` to `found`.
    ///
    /// `accesses` are the local's own, in order of execution. `is_reference` says that the local is
    /// a reference to another local. `with_a_copy` is the result of [`pairing::macros_with_a_copy`]
    /// for it.
    fn place(
        &self,
        local: &RustLocal,
        accesses: &[VariableAccess],
        is_reference: bool,
        with_a_copy: &[Extent],
        found: &mut PlacedLocals,
    ) {
        let binding = local.binding;
        let described = &self.instance.description.variables;
        let ty = local.variables.last().and_then(|last| described[*last].ty);
        // A variable of a zero-sized type has no value, and so no DUA.
        if ty.and_then(Type::size) == Some(0) {
            return;
        }
        // Without a location, the writes to a mutable variable cannot be seen.
        if local.may_change() && self.locations(local).next().is_none() {
            if self.has_code_in_scope(binding) {
                found.variables.untracked.push(local.name.clone());
            }
            return;
        }

        let (fields, types): (Vec<NamedField>, Vec<Option<Type>>) = local
            .mentions
            .iter()
            .map(|(_, names)| field(ty, names))
            .unzip();
        let unaliased = match local.variables[..] {
            [only] => self.accesses.unaliased(only),
            _ => None,
        };
        let is_borrowed = accesses
            .iter()
            .any(|access| matches!(access.kind, VariableAccessKind::Address { .. }));
        let mut events = LocalEvents {
            has_interior_mutability: is_borrowed
                && ty.is_some_and(|ty| ContainedTypes::of(ty).has_interior_mutability()),
            ..LocalEvents::default()
        };
        for part in parts::split(&local.name, ty, &fields) {
            let variable = found.variables.track(part.name.clone(), unaliased);
            let outside = self
                .locations(local)
                .filter(|(place, _)| !place.is_in_frame());
            found.variables.tracked[variable.index()].outside_frame = outside
                .last()
                .and_then(|location| part.bytes(location).first().copied());
            events.parts.push((part, variable));
        }

        self.place_definitions(binding, accesses, &mut events);
        let mentions = resolve_mentions(local, fields, types);
        let pairs = pairing::pair(&self.map, &mentions, accesses, with_a_copy);
        let mut unplaced = Vec::new();
        for (resolved, paired) in mentions.iter().zip(&pairs) {
            let known = events.all.len();
            self.place_mention(binding, resolved, paired, &mut events);
            if resolved.is_use() && events.all.len() == known {
                unplaced.push(resolved.mention);
            }
        }

        self.define_by_calls_through_borrows(accesses, &pairs, &mut events);
        events.escapes.extend(definitions::borrows_by_patterns(
            accesses,
            &self.accesses.all,
            &pairs,
        ));

        let is_constant = accesses.iter().any(|access| {
            access.kind == VariableAccessKind::Write
                && self.accesses.constant(self.instance, access).is_some()
        });
        let may_have_no_access =
            is_reference || !with_a_copy.is_empty() || is_constant && !binding.assignable;
        let is_read = accesses
            .iter()
            .any(|access| access.kind == VariableAccessKind::Read);
        // A use without an instruction loses a DUA only if it is in another node than the
        // definition. A macro may also drop its arguments, so a use there counts only if it is of a
        // folded constant, or if the macro is known to use them.
        let has_lost_use = unplaced.iter().any(|mention| {
            let in_macro = mention.context.in_macro;
            // The value of an arm, as in `Some(item) => item`, needs no instruction of its own.
            let end = match in_macro {
                Some(_) => mention.position,
                None => Position::on(mention.position.line),
            };
            let is_evaluated = in_macro
                .and_then(|invocation| self.instance.rules_of(invocation))
                .is_some_and(|rules| rules.uses_arguments)
                || in_macro.is_some_and(|it| {
                    matches!(self.instance.text.word_at(it.name), b"matches" | b"vec")
                });
            (in_macro.is_none() || is_evaluated || is_constant)
                && self.has_branch_in(binding.position..end)
        });
        if has_lost_use
            || events.has_doubtful_use
            || !events.has_use() && self.should_have_use(local, is_read, may_have_no_access)
        {
            found.variables.untracked.push(local.name.clone());
        }
        for (part, variable) in &events.parts {
            let own = events
                .completing_writes
                .iter()
                .filter(|(bytes, _)| part.overlaps(bytes));
            found.variables.tracked[variable.index()].completing_writes =
                own.map(|(_, at)| *at).collect();
        }
        if (binding.assignable || events.has_interior_mutability)
            && let Some(&described) = local.variables.last()
        {
            for (bytes, escape) in &events.escapes {
                found.address_escapes.add(described, bytes, *escape);
            }
            found.mutable_locals.push(MutableLocal {
                described,
                parts: events.parts.clone(),
                accesses: accesses.to_vec(),
                has_interior_mutability: events.has_interior_mutability,
            });
        }
        found.events.append(&mut events.all);
        if let Some(&last) = local.variables.last()
            && local.name == binding.name
        {
            found.variables.described.insert(local.index, last);
            found.variables.parts.insert(last, events.parts);
        }
    }

    /// The address and size of each of the local's locations.
    fn locations(&self, local: &RustLocal) -> impl Iterator<Item = (Value, u64)> {
        local
            .variables
            .iter()
            .filter_map(|variable| self.accesses.locations[*variable])
    }

    fn has_code_in_scope(&self, binding: &RustBinding) -> bool {
        match binding.start {
            BindingStart::Before(rest) => !self.map.entries(rest).is_empty(),
            BindingStart::OnEntry | BindingStart::Unassigned => true,
        }
    }

    /// Whether a local for which no use was found must be listed as not tracked in full, because
    /// the source has a use that could be in a DUA.
    ///
    /// - A mention on the line of the definition does not count: it is taken to be in the same
    ///   node, and so in no DUA.
    /// - A macro may drop its arguments. So a mention in a macro counts only if some instruction
    ///   reads the local (`is_read`), or if a read may leave no access (`may_have_no_access`), as
    ///   with a folded constant, a copy, and some [references].
    /// - A mention on a line without code counts if the local is read, and a branch starts between
    ///   the declaration and the mention.
    fn should_have_use(&self, local: &RustLocal, is_read: bool, may_have_no_access: bool) -> bool {
        local.mentions.iter().any(|(mention, _)| {
            if mention.position.line == local.binding.line || mention.is_assigned {
                false
            } else if self.has_code_on_line_of(mention) {
                is_read || may_have_no_access || mention.context.in_macro.is_none()
            } else {
                is_read && self.has_branch_in(local.binding.position..mention.position)
            }
        })
    }

    /// Whether a branch of the source starts within `range`.
    fn has_branch_in(&self, range: Range<Position>) -> bool {
        let branches = self.instance.body.map(|body| body.outline.branches());
        let mut branches = branches.into_iter().flatten();
        branches.any(|branch| range.contains(&branch.start))
    }

    /// Whether any instruction is located on the line of `mention`. For an argument of a macro,
    /// that is the line of the invocation.
    fn has_code_on_line_of(&self, mention: &Mention) -> bool {
        let invocation = mention.context.in_macro;
        let line = invocation
            .map_or(mention.position, |it| it.extent.start)
            .line;
        let whole_line = Extent {
            start: Position::on(line),
            end: Position {
                line,
                column: u32::MAX,
            },
        };
        !self.map.entries(whole_line).is_empty()
    }
}
