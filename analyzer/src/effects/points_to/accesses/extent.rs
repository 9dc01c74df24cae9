//! Guesses how much of an object an address stands for, where a record and its first member share
//! that address.

use super::ObjectAccessFinder;
use crate::base::Language;
use crate::effects::points_to::context::Receiver;
use crate::effects::points_to::members::{self, Bits, MemberStep};
use crate::effects::points_to::objects::{AccessPath, ObjectId};
use crate::ir::InstructionId;
use crate::load::Pointee;
use crate::values::Purpose;

impl ObjectAccessFinder<'_, '_> {
    /// The bits that an address at `bit` of `object` stands for, and whether they are a member
    /// rather than the whole object.
    ///
    /// A record and its first member have one address. Which is meant is a guess: first from the
    /// length that a call is given, then from the type that the receiver takes, and then from the
    /// names on the source line.
    pub(super) fn extent(
        &self,
        at: InstructionId,
        computed_at: InstructionId,
        to: Receiver,
        object: ObjectId,
        bit: u64,
    ) -> (Bits, bool) {
        let layout = &self.pointers.objects[object].layout;
        let steps = members::steps(layout, &(bit..bit + 1));
        let whole = (0..layout.bits.max(1), false);
        let Some(leaf) = steps.last() else {
            return whole;
        };
        let is_spelt = |step: &MemberStep| {
            self.spells(computed_at, object, step) || self.spells(at, object, step)
        };
        if let Some(bytes) = self.constant_length(at, to) {
            let bits = bit..bit.saturating_add(bytes.saturating_mul(8));
            // The length may reach past the member whose address is taken.
            let is_member =
                bit > 0 || !members::steps(layout, &bits).is_empty() || steps.iter().any(is_spelt);
            return (bits, is_member);
        }
        let mut starting = steps.clone();
        starting.retain(|step| step.bits.start == bit && !step.field.is_bit_field);
        let mut wanted = Vec::new();
        for pointer in self.context.taken_as(at, to) {
            wanted.extend(self.target_id(pointer));
        }
        let typed = starting
            .iter()
            .find(|step| wanted.contains(&step.field.layout.element().id));
        if bit == 0 && wanted.contains(&layout.id) && !typed.is_some_and(is_spelt) {
            return whole;
        }
        let named = starting.iter().filter(|step| step.is_named());
        let spelt = named.take_while(|step| is_spelt(step)).last();
        let is_doubtful = bit == 0 && self.may_be_passed_whole(at, computed_at, object, &starting);
        match typed.or(spelt.filter(|_| !is_doubtful)) {
            Some(step) => (
                step.bits.clone(),
                step.is_named() || bit > 0 && starting.len() < steps.len(),
            ),
            None if bit == 0 => whole,
            None => (starting.first().unwrap_or(leaf).bits.clone(), true),
        }
    }

    /// Whether the line of the instruction `at` names the member `step` of `object`. Only a member
    /// of `this` can be named without a `.` or a `->`.
    fn spells(&self, at: InstructionId, object: ObjectId, step: &MemberStep) -> bool {
        let objects = &self.pointers.objects;
        let this = AccessPath::Local(self.context.description.variables.len());
        if objects.start(object) == this && objects[object].depth == 1 {
            self.context.spells(at, step.names())
        } else {
            let mut names = step.names().iter();
            let texts = [self.context.line(at), self.context.statement(at)];
            names.any(|name| {
                texts
                    .iter()
                    .all(|code| code.has_member(members::spelling(name)))
            })
        }
    }

    /// Whether the address of `object` may be meant as the value of the pointer that leads to it,
    /// and not as the address of one of the members that are `starting` there.
    ///
    /// For example, the line `visit(node->next, node->value)` names the first member `value`, but
    /// not as a member of `node->next`.
    fn may_be_passed_whole(
        &self,
        at: InstructionId,
        computed_at: InstructionId,
        object: ObjectId,
        starting: &[MemberStep],
    ) -> bool {
        let objects = &self.pointers.objects;
        let AccessPath::Pointee(holder, bit) = objects[object].access_path else {
            return false;
        };
        let lines = [at, computed_at].map(|it| self.context.line(it));
        let steps = members::steps(&objects[holder].layout, &(bit..bit + 64));
        let last_member = steps.iter().rfind(|step| step.is_named());
        let pointer = match (last_member, objects[holder].access_path) {
            (Some(step), _) => step.names().first().map_or("", |it| members::spelling(it)),
            (None, AccessPath::Local(root)) => self.pointers.roots[root].variable.name,
            (None, AccessPath::Global(segment, offset)) => {
                let global = self.context.tables.globals.at(segment, offset);
                global.map_or("", |it| it.name)
            }
            (None, _) => return false,
        };
        let first = starting.iter().find(|step| step.is_named());
        let mut names = first.into_iter().flat_map(MemberStep::names);
        // The line must select the member from this very pointer, with two exceptions. The source
        // can leave out `this`, and in Rust the line may use another variable with the same value.
        let is_selected = pointer == "this"
            || self.context.language == Language::Rust
            || names.any(|name| lines.iter().any(|line| line.selects(pointer, name)));
        lines[0].has_alone(pointer) || !is_selected
    }

    pub(super) fn target_id(&self, pointer: Pointee) -> Option<u64> {
        Some(self.context.tables.layouts.target(pointer)?.id)
    }

    /// The constant length that the call `at` passes to a function such as `memcpy`, if `to` is one
    /// of its first two arguments.
    pub(super) fn constant_length(&self, at: InstructionId, to: Receiver) -> Option<u64> {
        let callee = self.context.routine.callee(at)?;
        if !callee.takes_length() || !matches!(to, Receiver::Argument(0 | 1)) {
            return None;
        }
        let mut inputs = self.context.values[at].inputs.iter();
        let length = inputs.find(|input| input.purpose == Purpose::Argument(2))?;
        let bytes = u64::try_from(self.pointers.constant(length)?).ok()?;
        (bytes > 0).then_some(bytes)
    }
}
