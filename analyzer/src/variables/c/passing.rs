//! What happens to a variable when its address goes somewhere.

use crate::instance::Instance;
use crate::ir::{Callee, Role};
use crate::load::{Passing, Shape, Type};
use crate::values::{Fate, Purpose};
use crate::variables::touches::{How, Touch};

/// What a touch does to its variable.
#[derive(Clone, Copy)]
pub(super) struct Handling {
    pub passing: Passing,
    pub afterlife: Afterlife,
}

/// Whether the variable can still be written through the address once the instruction is done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Afterlife {
    None,
    /// The callee's code cannot be read.
    Possible,
    Certain,
}

impl Handling {
    pub const fn only(passing: Passing) -> Self {
        Self {
            passing,
            afterlife: Afterlife::None,
        }
    }
}

/// `None` for the call of a destructor or of a sanitizer. `same` are all the touches of the
/// instruction.
pub(super) fn handling(
    instance: &Instance,
    touch: &Touch,
    same: &[Touch],
    is_first: bool,
) -> Option<Handling> {
    let variable = &instance.description.variables[touch.variable];
    let purpose = match touch.how {
        How::Read => return Some(Handling::only(Passing::Reads)),
        How::Write => return Some(Handling::only(Passing::Writes)),
        How::Address { purpose, .. } => purpose,
    };
    let element = variable
        .ty
        .filter(|ty| ty.shape() == Shape::Array)
        .and_then(Type::target);
    let is_constant = !is_first && variable.ty.into_iter().chain(element).any(|ty| ty.constant);
    let handling = match (purpose, instance.routine.callee(touch.at)) {
        (_, Some(callee)) if callee.is_instrumentation() => return None,
        (Purpose::Argument(0), Some(callee)) if callee.role == Role::Drop => return None,
        // The result of a call is built in place.
        (Purpose::Argument(0), Some(callee))
            if is_first && !variable.is_parameter && variable.line == instance.line(touch.at) =>
        {
            Handling {
                passing: Passing::Writes,
                afterlife: afterlife(callee, (instance.fates)(callee, 0)),
            }
        }
        (Purpose::Argument(number), Some(callee)) => through(instance, touch, callee, number),
        (Purpose::Filled, _) => Handling::only(Passing::Writes),
        (Purpose::Inspected, _) => Handling::only(Passing::Reads),
        (Purpose::Stored, _)
            if same
                .iter()
                .any(|other| sets_pointer_to_constant(instance, other)) =>
        {
            Handling::only(Passing::Reads)
        }
        _ => Handling {
            passing: Passing::ReadsAndWrites,
            afterlife: Afterlife::Certain,
        },
    };
    Some(
        if is_constant && handling.passing == Passing::ReadsAndWrites {
            Handling::only(Passing::Reads)
        } else {
            handling
        },
    )
}

fn sets_pointer_to_constant(instance: &Instance, touch: &Touch) -> bool {
    let pointer = instance.description.variables[touch.variable]
        .ty
        .filter(|ty| ty.shape() == Shape::Pointer);
    touch.how == How::Write
        && pointer
            .and_then(Type::target)
            .is_some_and(|target| target.constant)
}

/// What `callee` does through the integer argument with this number.
fn through(instance: &Instance, touch: &Touch, callee: &Callee, number: usize) -> Handling {
    let passing = callee.declared_passing(number);
    if passing == Passing::Reads {
        return Handling::only(passing);
    }
    let fate = (instance.fates)(callee, number);
    if passing == Passing::Writes || fate.written.any() || fate.is_kept {
        return Handling {
            passing,
            afterlife: afterlife(callee, fate),
        };
    }
    // `v[0]` only reads, unless this function writes through what it returns.
    let later = fate.hands_back().then(|| {
        Fate::of_argument(
            instance.routine,
            instance.values,
            touch.at,
            number,
            instance.fates,
        )
    });
    match later {
        Some(later) if later.written.any() || later.is_kept => Handling {
            passing,
            afterlife: Afterlife::Certain,
        },
        _ => Handling::only(Passing::Reads),
    }
}

fn afterlife(callee: &Callee, fate: Fate) -> Afterlife {
    let is_foreign =
        !callee.symbol.is_empty() && !callee.signature.is_some_and(|it| it.is_in_scope());
    if fate.is_assumed && is_foreign {
        Afterlife::Possible
    } else if fate.is_kept || fate.in_first.itself {
        Afterlife::Certain
    } else if fate.returned.itself && !callee.fills() {
        Afterlife::Possible
    } else {
        Afterlife::None
    }
}
