//! One source function inside a piece of machine code: the function itself, or a copy inlined into it.

mod paths;
mod repairs;
mod switches;

use std::ops::{Index, RangeInclusive};

use rustc_hash::FxHashMap;

pub(crate) use paths::Edge;
use paths::{Hints, Paths};

use crate::base::Language;
use crate::base::Line;
use crate::ir::{InstructionId, Routine};
use crate::load::{Description, Lines};
use crate::source::rust::{Body, Kind};
use crate::source::{Position, Text};
use crate::values::{Fates, Values};

pub(crate) struct Instance<'a> {
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub fates: Fates<'a>,
    pub description: &'a Description<'a>,
    pub language: Language,
    pub text: &'a Text,
    /// For Rust.
    pub body: Option<&'a Body>,
    pub paths: Paths,
    pub lines: RangeInclusive<Line>,
    /// It was built with UndefinedBehaviorSanitizer.
    pub has_checks: bool,
    /// Where the line table has the code that copies the arguments of inlined calls.
    pub moved: FxHashMap<InstructionId, Position>,
    /// By instruction.
    spots: Vec<Spot>,
}

/// Where an instruction stands in the function's source.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub provenance: Provenance,
    /// For all but the function's own code and what is inlined into it, that of the code before.
    pub position: Position,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provenance {
    Own,
    /// Inlined into the function. It stands at the call.
    Borrowed,
    /// Located outside the function, as in the body of a macro.
    Elsewhere,
    Unlocated,
    /// Code of the function that this one is inlined into.
    Caller,
}

impl<'a> Instance<'a> {
    /// `None` if no code of an inlined function can be reached.
    pub fn new(
        code: Code<'a>,
        description: &'a Description<'a>,
        text: &'a Text,
        body: Option<&'a Body>,
    ) -> Option<Self> {
        let Code {
            routine,
            values,
            fates,
            lines,
            language,
        } = code;
        let holds = |position: Position| match body {
            Some(body) => {
                (body.extent.start.line..=body.extent.end.line).contains(&position.line)
                    && !body
                        .macro_definitions
                        .iter()
                        .any(|description| description.contains(position))
            }
            None => position.line >= description.line,
        };
        let mut before = Position {
            line: description.line,
            column: 0,
        };
        let mut spot = |at: InstructionId| {
            let address = routine.address(at);
            let call = description
                .calls
                .iter()
                .find(|call| call.ranges.contains(address))
                .map(|call| call.location);
            let location = call.unwrap_or_else(|| lines.at(address));
            let source = match call {
                _ if !description.ranges.contains(address) => Provenance::Caller,
                _ if location.position.line == 0 || routine.is_preheader(routine.block_of(at)) => {
                    Provenance::Unlocated
                }
                _ if location.file != description.file || !holds(location.position) => {
                    Provenance::Elsewhere
                }
                Some(_) => Provenance::Borrowed,
                None => Provenance::Own,
            };
            if matches!(source, Provenance::Own | Provenance::Borrowed) {
                before = text.in_characters(location.position);
            }
            Spot {
                provenance: source,
                position: before,
            }
        };
        let mut spots: Vec<Spot> = (0..routine.instructions.len())
            .map(|at| spot(InstructionId::new(at)))
            .collect();

        match body {
            Some(body) => repairs::rust(code, body, description.inlined, &mut spots),
            None if description.name.starts_with("operator()") => repairs::lambda(text, &mut spots),
            None => switches::relocate(code, text, &mut spots),
        }
        let mut moved = if body.is_none() {
            repairs::inlined_arguments(code, description, text, &mut spots)
        } else {
            FxHashMap::default()
        };

        if language == Language::Cpp && !description.inlined {
            repairs::braced_lists(routine, &mut spots, &mut moved);
        }

        let last = spots
            .iter()
            .map(|spot| spot.position.line)
            .max()
            .unwrap_or(description.line);
        if body.is_none() {
            repairs::directives(code, text, last, &mut spots);
        }

        let is = |at: InstructionId, source| spots[at.index()].provenance == source;
        let is_member = |at| !is(at, Provenance::Caller);
        let suspends = |at: InstructionId| {
            body.is_some_and(|body| body.awaits.contains(&spots[at.index()].position))
        };
        let is_macro = |at: InstructionId| {
            body.is_some_and(|body| {
                body.macros
                    .iter()
                    .any(|invocation| invocation.extent.start == spots[at.index()].position)
            })
        };
        let hints = Hints {
            is_rust: language == Language::Rust,
            is_member: description.inlined.then_some(&is_member),
            is_borrowed: &|at| is(at, Provenance::Borrowed),
            is_macro: &is_macro,
            suspension: body
                .is_some_and(|body| body.kind == Kind::Async)
                .then_some(&suspends),
        };
        let paths = Paths::new(routine, &hints)?;
        let lines = body.map_or(description.line..=last, |body| {
            body.extent.start.line..=body.extent.end.line
        });
        let has_checks = routine
            .callees()
            .any(|callee| callee.symbol.starts_with("__ubsan_"));
        Some(Self {
            has_checks,
            routine,
            values,
            fates,
            description,
            language,
            text,
            body,
            paths,
            lines,
            moved,
            spots,
        })
    }

    /// The function's instructions, each after those that must run before it.
    pub fn instructions(&self) -> impl Iterator<Item = InstructionId> {
        let all = self
            .paths
            .order
            .iter()
            .flat_map(|block| self.routine[*block].instructions());
        all.filter(|at| self[*at].provenance != Provenance::Caller)
    }

    /// Where the instruction stands, unless that is only inherited.
    pub fn position(&self, at: InstructionId) -> Option<Position> {
        matches!(self[at].provenance, Provenance::Own | Provenance::Borrowed)
            .then_some(self[at].position)
    }

    pub fn line(&self, at: InstructionId) -> Line {
        self[at].position.line
    }

    /// The name of the function that the instruction was inlined from.
    pub fn inlined_name(&self, at: InstructionId) -> Option<&'a str> {
        let address = self.routine.address(at);
        self.description
            .calls
            .iter()
            .find(|call| call.ranges.contains(address))
            .map(|call| call.name)
    }

    /// The word at which the instruction stands, which for the code of a macro is the macro's name.
    pub fn macro_at(&self, at: InstructionId) -> &'a [u8] {
        let position = self[at].position;
        let Some(body) = self.body else {
            return self.text.word_at(position);
        };
        let invocation = body
            .macros
            .iter()
            .rfind(|invocation| invocation.extent.contains(position));
        invocation.map_or(&[], |invocation| self.text.word_at(invocation.name))
    }

    /// The lines of the conditions on variables that this inlined copy has no branch for.
    pub fn folded_conditions(&self) -> Vec<Line> {
        let Some(body) = self.body.filter(|_| self.description.inlined) else {
            return Vec::new();
        };
        let deciding = self
            .paths
            .order
            .iter()
            .filter(|block| self.paths.successors(**block).len() > 1);
        let branches: Vec<Position> = deciding
            .map(|block| self[self.routine[*block].last()].position)
            .collect();
        let conditions = body
            .outline
            .conditions
            .iter()
            .filter(|condition| condition.then.is_some());
        let choices = body
            .outline
            .choices
            .iter()
            .filter(|choice| choice.arms.len() > 1);
        let heads = conditions.map(|condition| (condition.extent, condition.extent));
        let mut lines = Vec::new();
        for (head, whole) in heads.chain(choices.map(|choice| (choice.head, choice.extent))) {
            let is_variable = body
                .mentions
                .iter()
                .any(|mention| head.contains(mention.position));
            if is_variable && !branches.iter().any(|branch| whole.contains(*branch)) {
                lines.push(head.start.line);
            }
        }
        lines
    }

    /// Whether a call can end and later go on, so that its frame is not the same throughout.
    pub fn is_async(&self) -> bool {
        self.body.is_some_and(|body| body.kind == Kind::Async)
    }
}

/// What all the functions in one piece of machine code share.
#[derive(Clone, Copy)]
pub(crate) struct Code<'a> {
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub fates: Fates<'a>,
    pub lines: &'a Lines,
    pub language: Language,
}

impl Index<InstructionId> for Instance<'_> {
    type Output = Spot;

    fn index(&self, at: InstructionId) -> &Spot {
        &self.spots[at.index()]
    }
}
