//! Places the uses and definitions that one mention of a Rust variable makes.

use std::ops::Range;

use super::access_paths::ResolvedMention;
use super::arms;
use super::events::{EventOrder, LocalEvents};
use super::pairing::PairedAccess;
use super::placer::RustEventPlacer;
use crate::effects::externals::only_reads_receiver;
use crate::effects::mod_ref::indirect_writes::EscapeSite;
use crate::ir::{Callee, InstructionId, MemoryEffect};
use crate::load::{ContainedTypes, Passing};
use crate::source::rust::{Mention, RustBinding, Usage};
use crate::values::Purpose;
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::event::{Assignment, DefOrUse, PredicateUseRule};
use crate::variables::members::{self, MAX_DEPTH};

impl RustEventPlacer<'_> {
    /// Adds the events of one mention. `paired` are the accesses that carry the mention out.
    pub(super) fn place_mention(
        &self,
        binding: &RustBinding,
        resolved: &ResolvedMention,
        paired: &[PairedAccess],
        events: &mut LocalEvents,
    ) {
        if paired.is_empty() {
            if !self.instance.is_doubtful_capture(resolved.mention) {
                self.place_without_accesses(binding, resolved, events);
            }
            return;
        }
        self.place_on_accesses(binding, resolved, paired, events);
        if resolved.changes_bytes {
            self.split_assignment(resolved, paired, events);
        }
    }

    fn place_on_accesses(
        &self,
        binding: &RustBinding,
        resolved: &ResolvedMention,
        paired: &[PairedAccess],
        events: &mut LocalEvents,
    ) {
        let routine = self.instance.routine;
        let first_block = paired
            .iter()
            .map(|paired| paired.access.at)
            .min_by_key(|at| self.map.rank(*at))
            .map(|first| routine.block_of(first));
        for &PairedAccess { access, position } in paired {
            // `place_definitions` has already made each write a definition.
            if access.kind == VariableAccessKind::Write {
                continue;
            }
            let (used, bytes) = &self.bytes_reached(resolved, access);
            events.has_doubtful_use |=
                (events.parts.iter()).any(|(part, _)| part.overlaps(bytes) && !part.overlaps(used));
            // A macro can assign to a plain name, and rustc does so with `memset` or `memcpy`.
            let is_assigned = resolved.mention.context.in_macro.is_some()
                && binding.assignable
                && self.map.expansion(access.at).is_some()
                && matches!(
                    access.kind,
                    VariableAccessKind::Address {
                        purpose: Purpose::Argument(0),
                        ..
                    }
                )
                && routine
                    .callee(access.at)
                    .is_some_and(Callee::is_memcpy_or_memset);
            if resolved.is_use() && !is_assigned {
                let is_later = first_block != Some(routine.block_of(access.at));
                let p_use_rule = self.p_use_rule(resolved, access, is_later);
                events.add(
                    EventOrder::Read,
                    access.at,
                    used,
                    position,
                    DefOrUse::Use(p_use_rule),
                );
            }
            let VariableAccessKind::Address { computed_at, .. } = access.kind else {
                continue;
            };
            let mention = resolved.mention;
            let defines = is_assigned
                || binding.assignable && self.may_write(mention, access)
                || events.has_interior_mutability && self.may_change_cell(resolved, access);
            if defines {
                let action = DefOrUse::Define(Assignment::default());
                events.add(EventOrder::Write, access.at, bytes, position, action);
                let escape = EscapeSite {
                    at: access.at,
                    computed_at,
                };
                events.escapes.push((bytes.clone(), escape));
            }
        }
    }

    /// The bytes that `access` surely uses, and those that it may change.
    ///
    /// They are the bytes that the mention names, unless a macro may select a field of those.
    /// Then only the access tells which field. An address surely uses the innermost field that
    /// starts there, and may change the outermost.
    fn bytes_reached(
        &self,
        resolved: &ResolvedMention,
        access: &VariableAccess,
    ) -> (Range<u64>, Range<u64>) {
        let may_be_narrowed = self.instance.may_narrow(resolved.mention, access.at);
        let named = resolved.bytes.clone();
        let first = access.bytes.start..access.bytes.start + 1;
        if access.kind == VariableAccessKind::Read {
            let bytes = if may_be_narrowed || self.map.expansion(access.at).is_some() {
                access.bytes.clone()
            } else {
                named
            };
            (bytes.clone(), bytes)
        } else if !may_be_narrowed || !named.contains(&first.start) {
            (named.clone(), named)
        } else if first.start == named.start {
            (first, named)
        } else {
            let members = resolved
                .ty
                .map(|ty| members::placed(ty, named.start, MAX_DEPTH));
            let mut fields = members.into_iter().flatten().map(|(_, bytes)| bytes);
            let field = fields.find(|bytes| bytes.contains(&first.start));
            (first, field.unwrap_or(named))
        }
    }

    /// The rule by which `access` is a p-use. `is_later` says that the mention's first access is in
    /// another block.
    fn p_use_rule(
        &self,
        resolved: &ResolvedMention,
        access: &VariableAccess,
        is_later: bool,
    ) -> PredicateUseRule {
        // The source does not show the decisions in a macro's body.
        if self.map.expansion(access.at).is_some() {
            return PredicateUseRule::Flow;
        }
        match resolved.p_use_rule() {
            PredicateUseRule::Decision(extent) if is_later => PredicateUseRule::Retest(extent),
            p_use_rule => p_use_rule,
        }
    }

    fn place_without_accesses(
        &self,
        binding: &RustBinding,
        resolved: &ResolvedMention,
        events: &mut LocalEvents,
    ) {
        let position = resolved.mention.position;
        let bytes = &resolved.bytes;
        let defines =
            binding.assignable && resolved.changes_bytes && !events.has_write_on(position.line);
        for (order, at) in self.instructions_without_accesses(resolved.mention) {
            if resolved.is_use() {
                events.add(
                    order,
                    at,
                    bytes,
                    position,
                    DefOrUse::Use(resolved.p_use_rule()),
                );
            }
            if defines {
                // The instruction of a later statement may define the variable again.
                let (order, assignment) = match order {
                    EventOrder::Earlier(_) => (order, Assignment::READY_BEFORE),
                    EventOrder::Read | EventOrder::Write => {
                        (EventOrder::Write, Assignment::default())
                    }
                };
                events.add(order, at, bytes, position, DefOrUse::Define(assignment));
            }
        }
    }

    /// The instructions that stand for a mention for which no instruction reads the variable. A
    /// constant is folded into the code that uses it, and `let b = a` has no code at all.
    fn instructions_without_accesses(&self, mention: &Mention) -> Vec<(EventOrder, InstructionId)> {
        let context = &mention.context;
        // A macro that branches may skip an argument, as `assert!` skips its message.
        for anchor in context.anchors.iter().rev() {
            if !self.map.starts_branching_macro(*anchor, mention.position)
                && let Some(at) = self.map.at_anchor(*anchor, mention.position)
            {
                return vec![(EventOrder::Read, at)];
            }
        }
        match context.followed_by {
            Some(rest) if context.in_macro.is_none() => {
                let order = EventOrder::Earlier(mention.position);
                self.map
                    .entries(rest)
                    .into_iter()
                    .map(|at| (order, at))
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// Replaces the definition in `x = if …` with one for each arm.
    fn split_assignment(
        &self,
        resolved: &ResolvedMention,
        paired: &[PairedAccess],
        events: &mut LocalEvents,
    ) {
        let writes: Vec<InstructionId> = paired
            .iter()
            .filter(|paired| paired.access.kind == VariableAccessKind::Write)
            .map(|paired| paired.access.at)
            .collect();
        let Mention { position, arms, .. } = resolved.mention;
        let Some(in_arms) = arms::last_in_arms(self.instance, &self.map, *position, arms, &writes)
        else {
            return;
        };
        events.remove_writes(&resolved.bytes, &writes);
        for (at, arm) in in_arms {
            let action = DefOrUse::Define(Assignment {
                is_arm: true,
                ..Assignment::default()
            });
            events.add(EventOrder::Write, at, &resolved.bytes, arm.start, action);
        }
    }

    /// Whether `access` borrows a part of its variable that holds a cell. A move changes nothing.
    fn may_change_cell(&self, resolved: &ResolvedMention, access: &VariableAccess) -> bool {
        let callee = self.instance.routine.callee(access.at);
        resolved.mention.usage != Usage::Value
            && resolved
                .ty
                .is_some_and(|ty| ContainedTypes::of(ty).has_interior_mutability())
            && !callee.is_some_and(|callee| callee.only_reads() || callee.fills_first_argument())
    }

    /// Whether the address that `access` stores or passes may be written through. This is a guess
    /// from the syntax of the mention and the callee's signature.
    fn may_write(&self, mention: &Mention, access: &VariableAccess) -> bool {
        let VariableAccessKind::Address { purpose, .. } = access.kind else {
            return false;
        };
        let callee = self.instance.routine.callee(access.at);
        let receiver = callee.and_then(|callee| callee.signature?.receiver());
        match mention.usage {
            _ if callee.is_some_and(Callee::only_reads) => false,
            Usage::Shared => false,
            Usage::Mutable => true,
            Usage::Receiver if callee.is_some_and(|it| only_reads_receiver(it.symbol)) => false,
            Usage::Receiver => {
                receiver != Some(Passing::Reads)
                    && callee.is_none_or(|callee| callee.memory != MemoryEffect::Copies)
            }
            // A macro can make a plain name the `&mut` receiver of a call, as in `write!(text, …)`.
            Usage::Value => {
                purpose == Purpose::Argument(0) && receiver == Some(Passing::ReadsAndWrites)
            }
        }
    }
}
