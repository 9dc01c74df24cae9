//! Finds the uses of an object that C++ builds in the place of the function's result, by the named
//! return value optimisation (NRVO).
//!
//! No code reads such an object at `return text;`, so the use goes on an instruction that is
//! located in that statement.

use std::cmp::Reverse;

use crate::instance::Instance;
use crate::ir::{Callee, InstructionId};
use crate::load::DwarfVariable;
use crate::source::{Position, c};
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::access_scan::VariableAccesses;

pub(super) struct ReturnUses {
    /// The instruction of each use, with the position of the variable's name in the `return`.
    pub placed: Vec<(InstructionId, Position)>,
    /// Whether an instruction was found for every `return` of the variable.
    pub is_complete: bool,
}

/// Whether the variable at `index` is a small result that clang has built in place. Every `return` of
/// it then jumps to the function's closing brace, and one load there puts it in registers.
pub(super) fn is_loaded_after_join(
    instance: &Instance,
    accesses: &VariableAccesses,
    index: usize,
) -> bool {
    let is_at_brace =
        |at| instance.line(at) == *instance.lines.end() && instance.is_at_closing_brace(at);
    let mut own = accesses.all.iter().filter(|it| it.variable == index);
    // The load is no access to a variable of an inner scope, which has ended by then.
    let loads_slot = |at: InstructionId| {
        let load = instance.values[at].access.filter(|it| it.reads);
        load.zip(accesses.locations[index])
            .is_some_and(|(load, (place, _))| load.place == place)
    };
    !instance.description.is_by_gcc()
        && (own.any(|access| is_at_brace(access.at) && is_result_load(instance, access))
            || instance
                .instructions()
                .any(|at| loads_slot(at) && is_at_brace(at)))
}

/// Whether `access` loads its variable, or copies it to pad it to the width of a register. A
/// destructor at the same brace does neither.
fn is_result_load(instance: &Instance, access: &VariableAccess) -> bool {
    access.kind == VariableAccessKind::Read
        || (instance.routine.callee(access.at)).is_some_and(Callee::is_memcpy_or_memset)
}

/// Places a use of `variable` at each `return` statement that names it and has code of its own.
pub(super) fn uses(instance: &Instance, variable: &DwarfVariable) -> ReturnUses {
    let lines = variable.line..=*instance.lines.end();
    let statements = lines.flat_map(|line| c::returns_of(instance.text, line, variable.name));
    let mut placed = Vec::new();
    let mut is_complete = true;
    let mut follows_merged_return = false;
    for (extent, name) in statements {
        let there = instance.instructions().filter(|at| {
            instance.position(*at).is_some_and(|it| extent.contains(it))
                && variable.scope.contains(instance.routine.address(*at))
        });
        // The code that ends a scope is located at the scope's last token, which may be in this
        // statement. g++ also locates at a `return` the jumps that lead to it. So take the last
        // instruction at the earliest position.
        let last = there.min_by_key(|at| (instance[*at].position, Reverse(*at)));
        if !follows_merged_return {
            placed.extend(last.map(|at| (at, name)));
        }
        // Of `if (done) return text; return text;` g++ keeps one jump, which it locates at the
        // second `return`. Nothing then tells which of the two has run.
        follows_merged_return = last.is_none() && instance.description.is_by_gcc();
        is_complete &= last.is_some();
    }
    ReturnUses {
        // The object is in the place of the result only because something returns it. If no
        // `return` was found, a macro must hide one.
        is_complete: is_complete && !placed.is_empty(),
        placed,
    }
}
