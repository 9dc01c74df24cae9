//! Tells how far the source can be believed about the arguments of a Rust macro.
//!
//! Macros are not expanded. The macros of the standard library evaluate each argument as it is
//! written. Any other macro is *opaque*: it may drop an argument, or select a field from it, so only
//! the machine code shows what is used.

use super::Instance;
use crate::ir::InstructionId;
use crate::source::rust::{Invocation, MacroRules, Mention, StandardMacro};

impl<'a> Instance<'a> {
    /// The definition of the macro of `invocation`, if it is in the function's own file.
    pub fn rules_of(&self, invocation: Invocation) -> Option<&'a MacroRules> {
        let file = self.files.syntax(self.description.file?)?;
        file.macro_rules_named(self.text.word_at(invocation.name))
    }

    /// Whether the instruction `at`, which is taken to carry out `mention`, may use less than the
    /// mention names.
    ///
    /// An opaque macro can select a field from an argument that is nothing but the mention. Within a
    /// larger argument the mention is safe, provided that the instruction is that argument's own.
    pub fn may_narrow(&self, mention: &Mention, at: InstructionId) -> bool {
        let anchors = || mention.context.anchors.iter().map(|it| it.position);
        let is_part_of_argument = anchors().any(|anchor| anchor != mention.position)
            && anchors().any(|anchor| Some(anchor) == self.position(at));
        let mut around = (self.body.iter()).flat_map(|body| body.macros_around(mention.position));
        self.is_doubtful_capture(mention)
            || mention.context.in_macro.is_some()
                && !is_part_of_argument
                && around.any(|invocation| self.is_opaque(invocation))
    }

    /// Whether `mention` stands for a capture that the closure may not make, or may make of one
    /// field only. That is so if an opaque macro or a `#[cfg]` controls all the code in the closure
    /// that names the variable.
    pub fn is_doubtful_capture(&self, mention: &Mention) -> bool {
        let is_conditional = |position| {
            let mut parts = self.body.iter().flat_map(|body| &body.conditional);
            parts.any(|part| part.contains(position) && !part.contains(mention.position))
        };
        !mention.captured_for.is_empty()
            && mention.captured_for.iter().all(|inner| {
                is_conditional(inner.position) || inner.macros.iter().any(|it| self.is_opaque(*it))
            })
    }

    pub fn is_opaque(&self, invocation: Invocation) -> bool {
        let name = self.text.word_at(invocation.name);
        StandardMacro::named(name).is_none() || self.rules_of(invocation).is_some()
    }
}
