//! The inputs of the points-to and mod/ref analyses: one function's code, types and source.

use super::ArgumentEffectsQuery;
use super::arguments::Arguments;
use super::members::spelling;
use crate::base::Language;
use crate::ir::{BlockId, InstructionId, Routine};
use crate::load::{
    Dwarf, DwarfVariable, Elf, FunctionDescription, Globals, Layouts, Pointee, Subprogram, Type,
};
use crate::source::rust::Body;
use crate::source::{CodeLine, Position, Text};
use crate::values::{Input, Value, Values};

/// What the debug info says of a whole binary's data.
pub(crate) struct DataTables<'a> {
    pub(crate) elf: &'a Elf<'a>,
    pub(crate) globals: Globals<'a>,
    pub(crate) layouts: Layouts<'a>,
}

/// All that the analyses read about one function.
#[derive(Clone, Copy)]
pub(crate) struct FunctionContext<'a> {
    pub tables: &'a DataTables<'a>,
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub argument_effects: ArgumentEffectsQuery<'a>,
    pub arguments: &'a Arguments,
    pub subprogram: &'a Subprogram<'a>,
    pub description: &'a FunctionDescription<'a>,
    pub language: Language,
    /// The function's blocks, in reverse postorder.
    pub order: &'a [BlockId],
    /// The source file and the position of each instruction, if those are in the project's source.
    pub positions: &'a [Option<(&'a Text, Position)>],
    /// The parsed source of a Rust function. `None` for C and C++.
    pub body: Option<&'a Body>,
}

/// Where an address goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Receiver {
    /// The address is passed to a call, as the integer argument with this number.
    Argument(usize),
    /// The address is stored.
    Memory,
    /// The address is the value of one arm of a `?:`, and is not followed past the join.
    Join,
    /// The address is one of the two that a conditional move selects from. Both are computed,
    /// whichever arm of the `?:` the source evaluates.
    Selection,
    /// The address is returned.
    Caller,
    /// The address is given to a string instruction, which fills the memory there or copies from
    /// it.
    Bulk { fills: bool },
}

/// The variable that a store goes to.
pub(crate) struct StoredVariable<'a> {
    pub variable: &'a DwarfVariable<'a>,
    pub place: Value,
    /// The variable belongs to a function of the project, and not to inlined code of a library.
    pub is_own: bool,
}

impl<'a> DataTables<'a> {
    pub fn read(dwarf: &'a Dwarf<'a>, elf: &'a Elf<'a>) -> Self {
        let (globals, completions) = Globals::read(dwarf, elf);
        Self {
            elf,
            globals,
            layouts: Layouts::new(dwarf, completions),
        }
    }

    pub(crate) fn pointee(&self, ty: Option<Type>) -> Option<Pointee> {
        self.layouts.of(ty?).pointee()
    }
}

impl<'a> FunctionContext<'a> {
    /// The function's instructions in reverse postorder, so that each comes after those that
    /// dominate it.
    pub fn instructions(self) -> impl Iterator<Item = InstructionId> {
        self.order
            .iter()
            .flat_map(move |block| self.routine[*block].instructions())
    }

    pub fn position(self, at: InstructionId) -> Option<Position> {
        self.positions[at.index()].map(|(_, position)| position)
    }

    pub fn line(self, at: InstructionId) -> CodeLine<'a> {
        let place = self.positions[at.index()];
        place.map_or(CodeLine::default(), |(text, position)| {
            text.code_line(position.line)
        })
    }

    /// The C or C++ statement of the instruction `at`. In Rust, or where the debug info has no
    /// columns, the line stands for it.
    pub fn statement(self, at: InstructionId) -> CodeLine<'a> {
        match self.positions[at.index()] {
            Some((text, position)) if self.language != Language::Rust && position.column > 0 => {
                text.statement_at(position)
            }
            _ => self.line(at),
        }
    }

    /// Whether the instruction's line has any of `names` as a word.
    pub fn spells(self, at: InstructionId, names: &[impl AsRef<str>]) -> bool {
        let mut names = names.iter();
        names.any(|name| self.line(at).has_word(spelling(name.as_ref())))
    }

    /// The integer arguments of the call `at`, each with its number.
    pub fn arguments(self, at: InstructionId) -> impl Iterator<Item = (usize, &'a Input)> {
        let all = self.arguments.at(at).iter();
        all.map(|(number, input)| (*number, input))
    }

    pub fn argument(self, at: InstructionId, number: usize) -> Option<&'a Input> {
        self.arguments(at)
            .find_map(|(own, input)| (own == number).then_some(input))
    }

    /// The pointer types that the receiver `to` may take an address as, at the instruction `at`.
    /// For a Rust call these are the types of all the parameters, because the debug info does not
    /// say which register holds which.
    pub fn taken_as(self, at: InstructionId, to: Receiver) -> Vec<Pointee> {
        let signature = self.routine.callee(at).and_then(|callee| callee.signature);
        let types: Vec<Option<Type>> = match (to, signature) {
            (Receiver::Argument(_), Some(signature)) if self.language == Language::Rust => {
                signature.parameters().collect()
            }
            (Receiver::Argument(number), Some(signature)) => vec![signature.pointer(number)],
            (Receiver::Memory, _) => vec![self.stored_variable(at).and_then(|it| it.variable.ty)],
            (Receiver::Caller, _) => vec![self.subprogram.result],
            _ => Vec::new(),
        };
        types
            .into_iter()
            .filter_map(|ty| self.tables.pointee(ty))
            .collect()
    }

    /// The variable that starts at the address to which the instruction `at` stores. It may be a
    /// variable of the function or of code that is inlined into it.
    pub fn stored_variable(self, at: InstructionId) -> Option<StoredVariable<'a>> {
        let place = self.values[at].access?.place;
        if !place.is_in_frame() {
            return None;
        }
        for description in &self.subprogram.descriptions {
            for variable in description.variables.iter().chain(&description.this) {
                if self.values.place_of(&variable.location) == Some(place) {
                    return Some(StoredVariable {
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
