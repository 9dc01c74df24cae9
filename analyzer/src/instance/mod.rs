//! An *instance*: one source function inside a routine. It is either the routine's own function, or
//! a copy of a function that is inlined into the routine.
//!
//! An instance attributes each instruction to a position in the function's source (`attribution`),
//! and has a control-flow graph without the run-time checks and the clean-up code that the compiler
//! added (`paths`).

mod attribution;
mod incidental;
mod macros;
mod paths;
mod repairs;
mod suspensions;
mod switches;

use std::borrow::Cow;
use std::ops::{Index, RangeInclusive};
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use attribution::SourceAttributions;
pub(crate) use incidental::Incidental;
pub(crate) use paths::Edge;
use paths::{Hints, InstanceCfg};

use crate::base::{Language, Line};
use crate::effects::points_to::ArgumentEffectsQuery;
use crate::effects::termination::TerminationQuery;
use crate::ir::{InstructionId, Routine};
use crate::load::{Elf, FunctionDescription, Lines};
use crate::source::rust::{Body, BodyKind, Syntax};
use crate::source::{Extent, Files, Position, Text, c};
use crate::values::Values;

/// How many checks rustc may put between the read of a pointer and that of a field.
const MAX_CHECKS: usize = 8;

/// One source function's share of a routine.
pub(crate) struct Instance<'a> {
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub argument_effects: ArgumentEffectsQuery<'a>,
    pub description: &'a FunctionDescription<'a>,
    pub language: Language,
    pub text: &'a Text,
    /// The parsed source of a Rust function. `None` for C and C++.
    pub body: Option<&'a Body>,
    /// The function's control-flow graph over the routine's blocks.
    pub cfg: InstanceCfg,
    pub lines: RangeInclusive<Line>,
    /// The routine was built with UndefinedBehaviorSanitizer.
    pub has_ubsan_checks: bool,
    /// The position that the line table gives to each instruction that [`repairs`] has attributed
    /// to another position, such as one that copies an argument of an inlined call.
    pub moved: FxHashMap<InstructionId, Position>,
    /// The attribution of each instruction, indexed by `InstructionId`.
    attributions: Vec<SourceAttribution>,
    line_table: &'a Lines,
    pub files: &'a Files<'a>,
    pub elf: &'a Elf<'a>,
    pub never_comes_back: TerminationQuery<'a>,
    incidental: OnceLock<Vec<Option<Incidental>>>,
}

/// Where an instruction stands in the function's source.
#[derive(Clone, Copy)]
pub(crate) struct SourceAttribution {
    pub code_origin: CodeOrigin,
    /// The position of the instruction, or of the call that it was inlined from. An instruction
    /// that has neither inherits the position of the code next to it, which is usually the code
    /// before.
    pub position: Position,
}

/// Whose code an instruction is, as seen from one instance. `--stage positions` prints the names of
/// the variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CodeOrigin {
    /// The function's own code.
    Own,
    /// Code that is inlined into the function. Its position is that of the call.
    Inlined,
    /// Code that the line table locates outside the function, as in the body of a macro.
    Elsewhere,
    /// Code that has no location, or whose location is known to be wrong.
    Unlocated,
    /// Code of the function that this one is inlined into.
    Caller,
}

impl<'a> Instance<'a> {
    /// `None` if no code of an inlined function can be reached.
    pub fn new(
        code: RoutineContext<'a>,
        description: &'a FunctionDescription<'a>,
        text: &'a Text,
        body: Option<&'a Body>,
    ) -> Option<Self> {
        let attributions = match body {
            Some(body) => SourceAttributions::of_rust(code, description, text, body),
            None => SourceAttributions::of_c(code, description, text),
        };
        let cfg = find_paths(code, description, body, &attributions.all)?;
        let first_line = body.map_or(description.line, |body| body.extent.start.line);
        let mut callees = code.routine.callees();
        Some(Self {
            routine: code.routine,
            values: code.values,
            argument_effects: code.argument_effects,
            description,
            language: code.language,
            text,
            body,
            cfg,
            lines: first_line..=attributions.last_line,
            has_ubsan_checks: callees.any(|callee| callee.symbol.starts_with("__ubsan_")),
            moved: attributions.moved,
            attributions: attributions.all,
            line_table: code.lines,
            files: code.files,
            elf: code.elf,
            never_comes_back: code.never_comes_back,
            incidental: OnceLock::new(),
        })
    }

    /// The function's instructions in reverse postorder, so that each comes after those that
    /// dominate it.
    pub fn instructions(&self) -> impl Iterator<Item = InstructionId> {
        let all = self
            .cfg
            .order
            .iter()
            .flat_map(|block| self.routine[*block].instructions());
        all.filter(|at| self[*at].code_origin != CodeOrigin::Caller)
    }

    /// The instructions from `first` up to the next call or branch, as one range for each block.
    /// The checks that the compiler has added are passed over.
    pub fn straight_code_from(
        &self,
        first: InstructionId,
    ) -> impl Iterator<Item = RangeInclusive<InstructionId>> {
        let routine = self.routine;
        let own = first..=routine[routine.block_of(first)].last();
        let spans = std::iter::successors(Some(own), move |span| {
            let last = *span.end();
            match self.cfg.successors(routine.block_of(last)) {
                [only] if routine[last].condition().is_some() => {
                    Some(routine[only.to].first()..=routine[only.to].last())
                }
                _ => None,
            }
        });
        spans.take(MAX_CHECKS)
    }

    /// The source position of the instruction `at`. `None` if it has only inherited one.
    pub fn position(&self, at: InstructionId) -> Option<Position> {
        matches!(self[at].code_origin, CodeOrigin::Own | CodeOrigin::Inlined)
            .then_some(self[at].position)
    }

    /// The name of the Rust macro in whose definition the instruction is located, and the file that
    /// holds the definition.
    pub fn enclosing_macro(&self, at: InstructionId) -> Option<(&'a str, &'a Syntax)> {
        let location = self.line_table.at(self.routine.address(at));
        let file = self.files.syntax(location.file?)?;
        Some((&file.macro_rules_at(location.position)?.name, file))
    }

    /// Whether the instruction's position is a `|` in Rust source. That is taken for the start of a
    /// closure without `move`, which borrows what it captures.
    pub fn creates_closure(&self, at: InstructionId) -> bool {
        self.position(at).is_some_and(|position| {
            let next = Position {
                column: position.column + 1,
                ..position
            };
            self.body.is_some() && self.text.between(position, next) == b"|"
        })
    }

    /// Whether the source has a semicolon between the positions of two instructions.
    pub fn ends_statement_between(&self, one: InstructionId, other: InstructionId) -> bool {
        let (one, other) = (self[one].position, self[other].position);
        let code = self.text.between(one.min(other), one.max(other));
        code.contains(&b';')
    }

    /// The source text in `extent`. The parser of Rust ends an extent just after its text.
    pub fn spelling(&self, extent: Extent) -> Cow<'a, str> {
        String::from_utf8_lossy(match self.body {
            Some(_) => self.text.between(extent.start, extent.end),
            None => self.text.within(extent),
        })
    }

    /// Why the instruction's position does not show that the statement there has run, if it does not.
    pub fn incidental(&self, at: InstructionId) -> Option<Incidental> {
        self.incidental.get_or_init(|| incidental::find(self))[at.index()]
    }

    /// Whether the instruction is located at a closing brace.
    pub fn is_at_closing_brace(&self, at: InstructionId) -> bool {
        self.position(at)
            .is_some_and(|it| self.text.has_closing_brace_at(it))
    }

    /// The position near which to look for the mention of `name` that the instruction reads.
    ///
    /// It is the instruction's own, except in a braced list. g++ locates each plain element at the
    /// list's closing brace, where a later element may name the same variable.
    pub fn position_of_read(&self, at: InstructionId, name: &str) -> Position {
        let closing = self[at].position;
        if !self.text.has_closing_brace_at(closing) || !self.text.has_word(closing.line, &[name]) {
            return closing;
        }
        let later = self.routine.instruction_ids().skip(at.index());
        let next = later.map(|it| self[it].position).find(|it| *it != closing);
        next.filter(|next| *next < closing)
            .and_then(|next| c::element_before(self.text, next, closing, name))
            .unwrap_or(closing)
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

    /// The name of the macro whose invocation holds the instruction. In Rust it is empty outside
    /// every invocation. In C and C++ it is whatever word stands at the instruction's position.
    pub fn macro_name_at(&self, at: InstructionId) -> &'a [u8] {
        let position = self[at].position;
        let Some(body) = self.body else {
            return self.text.word_at(position);
        };
        let invocation = body.macros_around(position).last();
        invocation.map_or(&[], |invocation| self.text.word_at(invocation.name))
    }

    /// The lines of the conditions on variables for which this inlined copy of a Rust function has
    /// no branch. The compiler has folded them, because the call has constant arguments.
    pub fn folded_conditions(&self) -> Vec<Line> {
        let Some(body) = self.body else {
            return Vec::new();
        };
        if !self.description.inlined {
            return Vec::new();
        }
        let deciding = self
            .cfg
            .order
            .iter()
            .filter(|block| self.cfg.successors(**block).len() > 1);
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
            .multiway_branches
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

    /// Whether the function is an `async` body. It can be suspended and resumed, so its stack frame
    /// is not the same throughout.
    pub fn is_async(&self) -> bool {
        self.body.is_some_and(|body| body.kind == BodyKind::Async)
    }
}

fn find_paths(
    code: RoutineContext,
    description: &FunctionDescription,
    body: Option<&Body>,
    attributions: &[SourceAttribution],
) -> Option<InstanceCfg> {
    let macros = body.map_or(&[][..], |body| &body.macros);
    let is_async = body.is_some_and(|body| body.kind == BodyKind::Async);
    InstanceCfg::new(
        code.routine,
        &Hints {
            is_rust: code.language == Language::Rust,
            is_in_instance: description
                .inlined
                .then_some(&|at| attributions[at.index()].code_origin != CodeOrigin::Caller),
            is_inlined: &|at| attributions[at.index()].code_origin == CodeOrigin::Inlined,
            is_macro: &|at| {
                let position = attributions[at.index()].position;
                macros
                    .iter()
                    .any(|invocation| invocation.extent.start == position)
            },
            suspension: is_async.then_some(&|at| suspensions::suspends(code, at)),
        },
    )
}

/// What all the instances in one routine share.
#[derive(Clone, Copy)]
pub(crate) struct RoutineContext<'a> {
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub argument_effects: ArgumentEffectsQuery<'a>,
    pub lines: &'a Lines,
    pub files: &'a Files<'a>,
    pub elf: &'a Elf<'a>,
    pub never_comes_back: TerminationQuery<'a>,
    pub language: Language,
}

impl Index<InstructionId> for Instance<'_> {
    type Output = SourceAttribution;

    fn index(&self, at: InstructionId) -> &SourceAttribution {
        &self.attributions[at.index()]
    }
}
