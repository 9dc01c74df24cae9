//! The integer registers that each call really passes. One that was only scratch can look like an
//! argument, and an argument that was read before the call can look like scratch.

use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::ir::{Callee, InstructionId, Routine};
use crate::load::{Shape, Signature, Subprogram, Type};
use crate::values::{Input, Origin, Purpose, Values};

/// By call: each argument with its number.
pub(crate) struct Arguments(FxHashMap<InstructionId, Vec<(usize, Input)>>);

impl Arguments {
    pub fn of(
        routine: &Routine,
        values: &Values,
        language: Language,
        subprogram: &Subprogram,
    ) -> Self {
        let keeps_first = language == Language::Rust || subprogram.descriptions[0].this.is_some();
        let mut all = FxHashMap::default();
        for block in &routine.order {
            let at = routine[*block].last();
            let Some(callee) = routine.callee(at).filter(|it| !it.is_instrumentation()) else {
                continue;
            };
            let sure = values[at].inputs.iter().map(|input| (input, true));
            let doubtful = values.doubtful_arguments(at).map(|input| (input, false));
            let mut own = Vec::new();
            for (input, is_sure) in sure.chain(doubtful) {
                if let Purpose::Argument(number) = input.purpose
                    && is_real(keeps_first, callee, number, input, is_sure)
                {
                    own.push((number, *input));
                }
            }
            all.insert(at, own);
        }
        Self(all)
    }

    pub(crate) fn at(&self, call: InstructionId) -> &[(usize, Input)] {
        self.0.get(&call).map_or(&[], |own| own)
    }
}

/// `keeps_first` says that the caller passes its own first parameter on without reloading it.
fn is_real(
    keeps_first: bool,
    callee: &Callee,
    number: usize,
    input: &Input,
    is_sure: bool,
) -> bool {
    match callee.signature {
        None if is_sure => true,
        // A virtual call reads its object's table through the first argument. Code reloads each
        // parameter but `this`, so a register that is as it was on entry may be left over.
        None => {
            let is_left_over = !keeps_first && matches!(input.origin, Origin::Caller(_));
            number == 0 && callee.symbol.is_empty() && !is_left_over
        }
        // The standard library's own code has no types.
        Some(signature) if signature.is_rust() => match most_registers(signature) {
            0 => is_sure,
            most => number < most,
        },
        Some(signature) if is_sure => !signature.takes_number(number) && !signature.ignores(number),
        Some(signature) => signature.pointer(number).is_some(),
    }
}

/// How many integer registers a Rust function can take its arguments in.
fn most_registers(signature: Signature) -> usize {
    let result = signature.result().and_then(Type::size);
    let mut registers = usize::from(result.is_some_and(|size| size > 8));
    for ty in signature.parameters() {
        registers += match ty.map(|ty| (ty.shape(), ty.size())) {
            Some((_, Some(0))) => 0,
            Some((Shape::Scalar | Shape::Pointer, Some(..=8)) | (_, Some(17..))) => 1,
            _ => 2,
        };
    }
    registers
}
