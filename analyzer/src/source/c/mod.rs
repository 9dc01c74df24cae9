//! Reads what C and C++ source says about a function's decisions, declarations and mentions.
//!
//! The text has not been through the preprocessor, so it cannot be parsed in full. This module
//! reads tokens and matches brackets, and reports nothing where they make no sense.

mod bounds;
mod conditionals;
mod declarations;
mod definitions;
mod mentions;
mod outline;
mod statements;
mod tokens;

pub(crate) use super::code_line::is_macro_name;
pub(crate) use declarations::{StructuredBinding, is_declared_without_value, structured_bindings};
pub(crate) use definitions::{definitions, is_defaulted};
pub(crate) use mentions::{
    element_before, may_be_macro, means_whole_record, member_mention, mention, returns_of,
};
pub(crate) use outline::{compiled_outline, outline};
pub(crate) use statements::{Statements, redefines_integer_type};
