//! Parses Rust source with `syn`, and resolves the names in each function to its variables.
//!
//! rustc emits no code at all for some mentions of a variable, and adds much code that has no
//! mention. The machine code tells when a variable is used, and the source tells whether a
//! programmer would call that a use.
//!
//! [`items`] finds the functions of a file. A [`walker::BodyWalker`] then goes through each
//! function by recursive descent, and fills in its [`Body`].

mod attributes;
mod body;
mod conditional;
mod decisions;
mod definitions;
mod expressions;
mod formatting;
mod items;
mod macro_rules;
mod macros;
mod modules;
mod patterns;
mod spans;
mod standard_macros;
mod statements;
mod syntax;
mod tokens;
mod value_arms;
mod walker;

pub(crate) use body::{
    AnchorKind, BindingStart, Body, BodyKind, Invocation, Mention, RustBinding, SourceAnchor, Usage,
};
pub(crate) use definitions::definitions;
pub(crate) use macro_rules::MacroRules;
pub use modules::{is_conditional_module, is_test_module};
pub(crate) use standard_macros::StandardMacro;
pub(crate) use syntax::{Syntax, may_expand_to};
