//! Decides whether a function is generic, and applies the rules of its language.

use fixedbitset::FixedBitSet;

use super::dependence::TypeDependence;
use super::{rust, templates};
use crate::base::{Language, Line};
use crate::instance::Instance;
use crate::load::{Elf, Signature, demangled};
use crate::prove::symbols::has_template_arguments;
use crate::requirements::Analysed;
use crate::source::Text;

/// What may depend on a type argument in `instance`, or `None` if the function is not generic.
/// `signature` is the signature of the instance's routine.
pub(in crate::prove) fn type_dependence(
    instance: &Instance,
    analysed: &Analysed,
    signature: Signature,
    elf: &Elf,
) -> Option<TypeDependence> {
    if !is_generic(instance, elf) {
        return None;
    }
    let mut dependence = TypeDependence {
        blocks: FixedBitSet::with_capacity(instance.routine.blocks.len()),
        variables: FixedBitSet::with_capacity(analysed.function.variables.len()),
    };
    let outcome = match instance.body {
        _ if instance.description.inlined => Err("it is inlined"),
        _ if signature.has_inlined_code() => Err("a call that may depend on a type is inlined"),
        Some(body) => rust::mark_dependent(&mut dependence, instance, analysed, body, signature),
        None => templates::mark_dependent(&mut dependence, instance, analysed),
    };
    if let Err(reason) = outcome {
        let name = &analysed.function.qualified_name;
        log::debug!("this instance of {name:?} shows nothing of the others, because {reason}");
        dependence.variables.insert_range(..);
    }
    Some(dependence)
}

/// Whether the function is generic. A method of a generic type counts, and so does a closure or a
/// lambda in a generic function.
fn is_generic(instance: &Instance, elf: &Elf) -> bool {
    let description = instance.description;
    match instance.language {
        Language::C => false,
        Language::Rust => description.name.ends_with('>'),
        // A friend that a class template defines has no template arguments of its own.
        Language::Cpp if is_friend(instance.text, description.line) => true,
        Language::Cpp => {
            // g++ describes no symbol for a function that other units cannot name.
            let of_routine = || Some(elf.symbol_at(instance.routine.range.start)?.name);
            match description.linkage_name.or_else(of_routine) {
                // The function is `main`, or has C linkage. A symbol with a dot is the compiler's
                // own, as for an OpenMP region, and does not tell which function that is from.
                Some(symbol) if !symbol.starts_with("_Z") => symbol.contains('.'),
                symbol => symbol
                    .and_then(demangled)
                    .is_none_or(|it| has_template_arguments(&it)),
            }
        }
    }
}

/// Whether the head of the function whose name is on `line` says `friend`.
fn is_friend(text: &Text, line: Line) -> bool {
    let is_in_head = |line: &Line| !text.line(*line).iter().any(|it| b";{}".contains(it));
    let mut head = (1..line).rev().take_while(is_in_head).chain([line]);
    head.any(|line| text.has_word(line, &["friend"]))
}
