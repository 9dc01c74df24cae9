//! The mod/ref query: whether an object is read, written or captured where its address escapes.
//!
//! For C and C++ the answer comes from the callee's summary, its declaration or its code. For Rust
//! it comes from the callee's summary, the mutability of the types, or the way that the source
//! borrows the object. Every answer is a guess, and only chooses the uses and definitions.

use super::passing;
use crate::base::{FileAddress, Language};
use crate::effects::externals;
use crate::effects::points_to::FunctionContext;
use crate::effects::points_to::accesses::{AddressEscape, ObjectAccess};
use crate::effects::points_to::context::Receiver;
use crate::effects::points_to::members;
use crate::effects::points_to::objects::AccessPath;
use crate::effects::points_to::pointers::Pointers;
use crate::ir::{Callee, MemoryEffect, Role};
use crate::load::{Passing, Type};
use crate::source::rust::{Mention, Usage};

/// What the receiver of an address does to the object at that address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ModRefEffect {
    /// The object is neither used nor defined, as by a destructor that the compiler calls.
    Nothing,
    Read,
    /// The object is overwritten, and not read.
    Filled,
    /// The object may be both read and written.
    Written,
    /// The address is stored or returned, so the object can be written through it later.
    Captured,
    /// The summary of the function at this address has the answer, for its argument with this
    /// number.
    AsSummarised(FileAddress, usize),
}

/// Whether there is a summary of the function that starts at an address.
pub(crate) type HasSummary<'a> = &'a dyn Fn(FileAddress) -> bool;

/// Answers mod/ref queries about the escapes in one function.
pub(crate) struct ModRefQuery<'a> {
    pub context: FunctionContext<'a>,
    pub pointers: &'a Pointers<'a>,
    pub has_summary: HasSummary<'a>,
}

impl ModRefQuery<'_> {
    /// What happens to the bits of `access`, whose address goes where `escape` says.
    pub fn effect(&self, access: &ObjectAccess, escape: AddressEscape) -> ModRefEffect {
        let is_rust = self.context.language == Language::Rust;
        let object = &self.pointers.objects[access.object];
        let callee = self.context.routine.callee(access.at);
        match (escape.to, callee) {
            (Receiver::Bulk { fills: true }, _) => ModRefEffect::Filled,
            (Receiver::Bulk { fills: false } | Receiver::Join | Receiver::Selection, _) => {
                ModRefEffect::Read
            }
            (_, Some(callee))
                if callee.role == Role::Failure || callee.memory == MemoryEffect::Frees =>
            {
                ModRefEffect::Nothing
            }
            (_, Some(callee)) if callee.role == Role::Drop && (is_rust || escape.is_taken) => {
                ModRefEffect::Nothing
            }
            _ if is_rust && object.is_constant() => ModRefEffect::Read,
            (_, Some(callee)) if is_rust && callee.only_reads() => ModRefEffect::Read,
            (Receiver::Argument(number), Some(callee)) if callee.fills_first_argument() => {
                match number {
                    0 => ModRefEffect::Filled,
                    _ => ModRefEffect::Read,
                }
            }
            (Receiver::Argument(number), Some(callee)) if is_rust => {
                self.rust_argument(access, escape, callee, number)
            }
            (Receiver::Argument(number), Some(callee)) => self.c_argument(access, callee, number),
            _ if is_rust => self.rust_copy(access, escape),
            _ => self.c_copy(access, escape),
        }
    }

    fn summarised(&self, callee: &Callee, number: usize) -> Option<ModRefEffect> {
        let (start, _) = callee.code?;
        (self.has_summary)(start).then_some(ModRefEffect::AsSummarised(start, number))
    }

    /// The effect of a call of C or C++. A summary only describes the members of records, so any
    /// other object is judged by the callee's argument effects.
    fn c_argument(&self, access: &ObjectAccess, callee: &Callee, number: usize) -> ModRefEffect {
        let object = &self.pointers.objects[access.object];
        let is_record = members::innermost(&object.layout, &access.bits).is_record();
        if is_record && let Some(effect) = self.summarised(callee, number) {
            return effect;
        }
        if object.is_constant() || callee.memory == MemoryEffect::OpensSmartPointer {
            return ModRefEffect::Read;
        }
        let FunctionContext {
            routine, values, ..
        } = self.context;
        let argument_effects = self.context.argument_effects;
        match passing::of_argument(routine, values, argument_effects, access.at, number) {
            Passing::Reads => ModRefEffect::Read,
            Passing::ReadsAndWrites => ModRefEffect::Written,
            Passing::Writes => ModRefEffect::Filled,
        }
    }

    /// The effect of storing or returning an address in C or C++. Copying a pointer that the
    /// function already has only gives its object one more name, and has no effect.
    fn c_copy(&self, access: &ObjectAccess, escape: AddressEscape) -> ModRefEffect {
        let taken_as = self.context.taken_as(access.at, escape.to);
        let is_scratch = escape.to == Receiver::Caller && taken_as.is_empty();
        if !escape.is_taken || is_scratch {
            ModRefEffect::Nothing
        } else if self.pointers.objects[access.object].is_constant()
            || taken_as.iter().any(|it| it.is_constant)
        {
            ModRefEffect::Read
        } else {
            ModRefEffect::Captured
        }
    }

    /// The effect of a Rust call. Without a summary, the callee may write the object if the
    /// parameter that takes it holds a mutable pointer. Which parameter that is must be guessed.
    fn rust_argument(
        &self,
        access: &ObjectAccess,
        escape: AddressEscape,
        callee: &Callee,
        number: usize,
    ) -> ModRefEffect {
        if let Some(effect) = self.summarised(callee, number) {
            return effect;
        }
        let parameters: Vec<Type> = callee
            .signature
            .map(|signature| signature.parameters().flatten().collect())
            .unwrap_or_default();
        let Some(first) = parameters.first() else {
            return self.untyped_argument(access, escape, callee, number);
        };
        // The source need not say `&mut` for a method's receiver, or for a reference that is passed
        // on, so there the types decide. The receiver is in the first register, or in the second if
        // the first holds the address for a large result.
        let result = callee.signature.and_then(|it| it.result()?.size());
        let is_first_in_frame = self
            .context
            .argument(access.at, 0)
            .is_some_and(|it| it.value.is_in_frame());
        let follows_result = number == 1
            && result.is_some_and(|size| size > 16 || size > 8 && is_first_in_frame)
            && self.points_to(*first, access);
        let may_write = if number == 0 || follows_result {
            first.holds_mutable_pointer() || number == 0 && result.is_some_and(|size| size > 16)
        } else if escape.is_taken && self.usage(access, escape) == Some(Usage::Shared) {
            false
        } else {
            let mut fitting = parameters.clone();
            fitting.retain(|ty| self.points_to(*ty, access));
            let candidates = if fitting.is_empty() {
                &parameters
            } else {
                &fitting
            };
            candidates.iter().any(|ty| ty.holds_mutable_pointer())
        };
        if may_write {
            ModRefEffect::Written
        } else {
            ModRefEffect::Read
        }
    }

    /// The effect of a Rust call without parameter types. The precompiled code of the standard
    /// library has none, and neither has a call through a vtable.
    fn untyped_argument(
        &self,
        access: &ObjectAccess,
        escape: AddressEscape,
        callee: &Callee,
        number: usize,
    ) -> ModRefEffect {
        let only_reads = if escape.is_taken {
            self.usage(access, escape) == Some(Usage::Shared)
                || number <= 1 && externals::only_reads_receiver(callee.symbol)
        } else {
            // A guess: the standard library's precompiled code is not generic, so it knows nothing
            // of the project's types and writes none of their members.
            externals::is_rust_standard(callee.symbol)
        };
        if only_reads {
            ModRefEffect::Read
        } else {
            ModRefEffect::Written
        }
    }

    /// Whether `ty` is a pointer to the member that is accessed, or to a record that holds it. A
    /// reference whose target type is not known counts too.
    fn points_to(&self, ty: Type, access: &ObjectAccess) -> bool {
        let tables = self.context.tables;
        let Some(target) = tables
            .pointee(Some(ty))
            .and_then(|it| tables.layouts.target(it))
        else {
            return ty.name().starts_with('&');
        };
        let classes = self.pointers.objects[access.object].classes(&access.bits);
        classes.iter().any(|class| class.owner == target.id)
    }

    /// The effect of storing or returning an address in Rust. Only a mutable pointer captures it.
    ///
    /// A store to the stack slot of an immutable reference variable is no capture. That slot is
    /// only a copy for the debugger, and the points-to analysis follows the value itself.
    fn rust_copy(&self, access: &ObjectAccess, escape: AddressEscape) -> ModRefEffect {
        let values = self.context.values;
        let returns_mutable = self
            .context
            .subprogram
            .result
            .is_some_and(Type::holds_mutable_pointer);
        let escapes = match (escape.to, self.context.stored_variable(access.at)) {
            (Receiver::Caller, _) => returns_mutable,
            (_, Some(destination)) => {
                let is_copy = values.origin_at(destination.place).is_some()
                    && !values.is_read(destination.place)
                    && destination
                        .variable
                        .ty
                        .and_then(Type::size)
                        .is_some_and(|size| size <= 16)
                    && destination
                        .variable
                        .ty
                        .is_some_and(|ty| ty.name().starts_with(['&', '*']));
                let is_mutable = destination
                    .variable
                    .ty
                    .is_some_and(Type::holds_mutable_pointer);
                is_mutable && !(is_copy && destination.is_own)
            }
            (_, None) => {
                match self.usage(access, escape) {
                    Some(Usage::Mutable) => true,
                    Some(Usage::Shared) => false,
                    Some(Usage::Value | Usage::Receiver) => !escape.is_taken || returns_mutable,
                    // The prologue and the like move pointers that the source does not name there.
                    None => escape.is_taken && returns_mutable,
                }
            }
        };
        if escapes {
            ModRefEffect::Captured
        } else {
            ModRefEffect::Read
        }
    }

    /// How the source uses the accessed member, on the line where its address is computed. If the
    /// line has several mentions of it, the usage that allows the most counts.
    fn usage(&self, access: &ObjectAccess, escape: AddressEscape) -> Option<Usage> {
        let body = self.context.body?;
        let line = self.context.position(escape.computed_at)?.line;
        let objects = &self.pointers.objects;
        let AccessPath::Local(root) = objects.start(access.object) else {
            return None;
        };
        let steps = members::steps(&objects[access.object].layout, &access.bits);
        let member = steps.first().filter(|_| escape.is_taken);
        let member = member.and_then(|step| step.field.name.as_deref());
        let is_about = |mention: &&Mention| {
            let mut anchors = mention.context.anchors.iter();
            let mut fields = mention
                .fields
                .iter()
                .chain(&mention.fields_beyond)
                .peekable();
            (mention.position.line == line || anchors.any(|it| it.position.line == line))
                && body.bindings[mention.binding].name == self.pointers.roots[root].variable.name
                && member.is_none_or(|member| {
                    fields.peek().is_none() || fields.any(|it| it == members::spelling(member))
                })
        };
        let usages = body.mentions.iter().filter(is_about).map(|it| it.usage);
        usages.max_by_key(|usage| match usage {
            Usage::Shared => 0,
            Usage::Value => 1,
            Usage::Receiver => 2,
            Usage::Mutable => 3,
        })
    }
}
