//! One function's code and text, as the analysis of fields reads them.

use smallvec::SmallVec;

use crate::base::Language;
use crate::ir::{BlockId, InstructionId, Routine};
use crate::load::{
    Description, Dwarf, Elf, Globals, Layouts, Pointee, Signature, Subprogram, Type, Variable,
};
use crate::source::is_word_byte;
use crate::values::{Fates, Input, Origin, Purpose, Value, Values};

/// What the debug info says of a whole binary's data.
pub(crate) struct Tables<'a> {
    pub(super) elf: &'a Elf<'a>,
    pub(super) globals: Globals<'a>,
    pub(super) layouts: Layouts<'a>,
}

#[derive(Clone, Copy)]
pub(super) struct Ground<'a> {
    pub tables: &'a Tables<'a>,
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub fates: Fates<'a>,
    pub subprogram: &'a Subprogram<'a>,
    pub description: &'a Description<'a>,
    pub language: Language,
    /// The function's blocks, in reverse postorder.
    pub order: &'a [BlockId],
    /// By instruction: the code of its line. Empty if that is not the project's.
    pub lines: &'a [&'a [u8]],
}

/// Where an address goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Receiver {
    Argument(usize),
    Memory,
    Caller,
    /// A string instruction, which fills it or copies from it.
    Bulk {
        fills: bool,
    },
}

/// The variable that a store goes to.
pub(super) struct Holder<'a> {
    pub variable: &'a Variable<'a>,
    pub place: Value,
    /// It belongs to a function in scope.
    pub is_own: bool,
}

impl<'a> Tables<'a> {
    pub fn read(dwarf: &'a Dwarf<'a>, elf: &'a Elf<'a>) -> Self {
        let (globals, completions) = Globals::read(dwarf, elf);
        Self {
            elf,
            globals,
            layouts: Layouts::new(dwarf, completions),
        }
    }

    pub(super) fn pointee(&self, ty: Option<Type>) -> Option<Pointee> {
        self.layouts.of(ty?).pointee()
    }
}

impl<'a> Ground<'a> {
    /// Each after those that must run before it.
    pub fn instructions(self) -> impl Iterator<Item = InstructionId> {
        self.order
            .iter()
            .flat_map(move |block| self.routine[*block].instructions())
    }

    pub fn line(self, at: InstructionId) -> &'a [u8] {
        self.lines[at.index()]
    }

    /// Whether the instruction's line has any of `names` as a word.
    pub fn spells(self, at: InstructionId, names: &[impl AsRef<str>]) -> bool {
        let mut words = self.line(at).split(|byte| !is_word_byte(*byte));
        words.any(|word| {
            names
                .iter()
                .any(|name| super::members::spelling(name.as_ref()).as_bytes() == word)
        })
    }

    /// The integer arguments of the call `at`, each with its number. A register that was only
    /// scratch can look like one, and the callee's type tells.
    pub fn arguments(self, at: InstructionId) -> SmallVec<[(usize, &'a Input); 4]> {
        let mut arguments = SmallVec::new();
        let Some(callee) = self
            .routine
            .callee(at)
            .filter(|it| !it.is_instrumentation())
        else {
            return arguments;
        };
        let sure = self.values[at].inputs.iter().map(|input| (input, true));
        let doubtful = self
            .values
            .doubtful_arguments(at)
            .map(|input| (input, false));
        for (input, is_sure) in sure.chain(doubtful) {
            let Purpose::Argument(number) = input.purpose else {
                continue;
            };
            let is_real = match callee.signature {
                None if is_sure => true,
                // A virtual call reads its object's table through the first argument.
                None => {
                    let is_left_over = matches!(input.origin, Origin::Caller(_))
                        && self.language != Language::Rust
                        && self.description.this.is_none();
                    number == 0 && callee.symbol.is_empty() && !is_left_over
                }
                // The standard library's own code has no types.
                Some(signature) if signature.is_rust() => match most_registers(signature) {
                    0 => is_sure,
                    most => number < most,
                },
                Some(signature) if is_sure => {
                    !signature.takes_number(number) && !signature.ignores(number)
                }
                Some(signature) => signature.pointer(number).is_some(),
            };
            if is_real {
                arguments.push((number, input));
            }
        }
        arguments
    }

    pub fn argument(self, at: InstructionId, number: usize) -> Option<&'a Input> {
        let mut arguments = self.arguments(at).into_iter();
        arguments.find_map(|(own, input)| (own == number).then_some(input))
    }

    /// The types of pointer that the receiver of an address may take it as. Rust does not say which
    /// register holds which argument.
    pub fn taken_as(self, at: InstructionId, to: Receiver) -> Vec<Pointee> {
        let signature = self.routine.callee(at).and_then(|callee| callee.signature);
        let types: Vec<Option<Type>> = match (to, signature) {
            (Receiver::Argument(_), Some(signature)) if self.language == Language::Rust => {
                signature.parameters().collect()
            }
            (Receiver::Argument(number), Some(signature)) => vec![signature.pointer(number)],
            (Receiver::Memory, _) => vec![self.holder(at).and_then(|it| it.variable.ty)],
            (Receiver::Caller, _) => vec![self.subprogram.result],
            _ => Vec::new(),
        };
        types
            .into_iter()
            .filter_map(|ty| self.tables.pointee(ty))
            .collect()
    }

    /// The variable that starts where the instruction stores, in the function or in what is inlined.
    pub fn holder(self, at: InstructionId) -> Option<Holder<'a>> {
        let place = self.values[at].access?.place;
        if !place.is_in_frame() {
            return None;
        }
        for description in &self.subprogram.descriptions {
            for variable in description.variables.iter().chain(&description.this) {
                if self.values.place_of(&variable.home) == Some(place) {
                    return Some(Holder {
                        variable,
                        place,
                        is_own: description.file.is_some(),
                    });
                }
            }
        }
        None
    }
}

/// How many integer registers a Rust function can take its arguments in.
fn most_registers(signature: Signature) -> usize {
    let has_large_result = signature
        .result()
        .and_then(Type::size)
        .is_some_and(|size| size > 8);
    let sizes = signature
        .parameters()
        .map(|ty| ty.and_then(Type::size).unwrap_or(8));
    let words = sizes.map(|size| match size {
        0 => 0,
        2..=16 if size != 8 => 2,
        _ => 1,
    });
    usize::from(has_large_result) + words.sum::<usize>()
}
