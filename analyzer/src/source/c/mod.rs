//! What C and C++ source says about a function's decisions.
//!
//! The text has not been through the preprocessor, so this reads tokens and brackets, and claims
//! nothing where they make no sense.

mod bounds;
mod declarations;
mod mentions;
mod outline;
mod statements;
mod tokens;

pub(crate) use declarations::{StructuredBinding, is_declared_without_value, structured_bindings};
pub(crate) use mentions::{may_be_macro, member_mention, mention, returns_of};
pub(crate) use outline::outline;
pub(crate) use statements::{Statements, redefines_integer_type};

/// By the custom of writing those in capitals.
pub(crate) fn is_macro_name(word: &[u8]) -> bool {
    word.len() > 1 && !word.iter().any(u8::is_ascii_lowercase)
}
