//! Tells the decisions that the programmer wrote from those that a compiler or a library added.

use iced_x86::{Instruction, Mnemonic, Register};

use crate::decode::{BlockId, End, Routine};
use crate::load::Language;
use crate::source::outline::Outline;
use crate::source::{Position, c};
use crate::view::{Source, View};

/// A sanitizer's check takes at most so many branches.
const MAX_CHECK_STEPS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Author {
    Programmer,
    /// A function that is inlined here.
    Callee,
    /// The choice between an argument in a register and one on the stack.
    VaArg,
    /// The test for null in a cast.
    Cast,
    /// A sanitizer's.
    Check,
    /// A drop flag, a guard, a stack probe and the like.
    Compiler,
}

impl Author {
    /// In the graph that ids count places in. That never changes, and it keeps more decisions.
    pub fn for_ids(self) -> Self {
        match self {
            Self::Programmer | Self::VaArg | Self::Cast => Self::Programmer,
            Self::Callee | Self::Check | Self::Compiler => Self::Compiler,
        }
    }
}

/// By block. One without a decision is the programmer's.
pub(crate) fn authors(view: &View, outline: &Outline) -> Vec<Author> {
    let mut authors = vec![Author::Programmer; view.routine.blocks.len()];
    for block in view
        .paths
        .order
        .iter()
        .filter(|block| view.paths.successors(**block).len() > 1)
    {
        authors[block.index()] = author(view, outline, *block);
    }
    authors
}

/// Of the decision that ends `block`.
fn author(view: &View, outline: &Outline, block: BlockId) -> Author {
    let (code, last) = (&view.routine[block], view.routine[block].last());
    let compare = code
        .instructions()
        .rev()
        .nth(1)
        .map(|at| view.routine[at])
        .unwrap_or_default();
    let position = view[last].position;
    if matches!(code.end, End::Call { .. }) {
        return Author::Programmer;
    }
    if compare.op0_register() == Register::RSP
        || block == Routine::ENTRY && saves_vector_arguments(view, &compare)
    {
        return Author::Compiler;
    }
    if leads_to_check(view, block, MAX_CHECK_STEPS) {
        return Author::Check;
    }
    if meets_at_check(view, block) {
        return Author::Compiler;
    }
    match (view[last].source, view.body) {
        (Source::Borrowed, _) => Author::Callee,
        (Source::Elsewhere | Source::Caller, _) => Author::Programmer,
        (_, Some(body))
            if body
                .decisions
                .iter()
                .any(|decision| decision.contains(position)) =>
        {
            Author::Programmer
        }
        (_, Some(_)) => Author::Compiler,
        _ if is_va_arg(view, block, &compare) => Author::VaArg,
        _ if view
            .text
            .line(position.line)
            .trim_ascii_start()
            .starts_with(b"#") =>
        {
            Author::Compiler
        }
        _ if view.language != Language::Cpp => Author::Programmer,
        _ if is_cast(view, block) => Author::Cast,
        _ if only_manages_memory(view, outline, position) => Author::Compiler,
        _ => Author::Programmer,
    }
}

/// A variadic function is told in `al` whether it has any.
fn saves_vector_arguments(view: &View, compare: &Instruction) -> bool {
    let End::Branch { otherwise, .. } = view.routine[Routine::ENTRY].end else {
        return false;
    };
    compare.mnemonic() == Mnemonic::Test
        && compare.op0_register() == Register::AL
        && instructions(view, otherwise).all(|store| store.mnemonic() == Mnemonic::Movaps)
}

/// `va_arg` compares an offset with the end of the saved registers, and then moves it on by one or two of them.
fn is_va_arg(view: &View, block: BlockId, compare: &Instruction) -> bool {
    const LIMITS: [u64; 8] = [32, 39, 40, 47, 144, 159, 160, 175];
    let End::Branch { otherwise, .. } = view.routine[block].end else {
        return false;
    };
    let advances = |add: &Instruction| {
        add.mnemonic() == Mnemonic::Add
            && add.op0_register().is_gpr32()
            && matches!(add.try_immediate(1), Ok(8 | 16 | 32))
    };
    view.routine[view.routine[block].last()].mnemonic() == Mnemonic::Ja
        && compare
            .try_immediate(1)
            .is_ok_and(|limit| LIMITS.contains(&limit))
        && is_in_place(view, block, otherwise)
        && instructions(view, otherwise).any(advances)
}

/// A cast between classes leaves null as it is, and moves any other pointer or asks the library to.
fn is_cast(view: &View, block: BlockId) -> bool {
    let last = view.routine[block].last();
    let End::Branch { otherwise, .. } = view.routine[block].end else {
        return false;
    };
    let moves = |add: &Instruction| {
        matches!(add.mnemonic(), Mnemonic::Add | Mnemonic::Sub) && add.op0_register().is_gpr64()
    };
    let converts = match &view.routine[otherwise].end {
        End::Call { callee, .. } => callee.symbol == "__dynamic_cast",
        End::Goto(_) => instructions(view, otherwise).any(moves),
        _ => false,
    };
    // gcc locates a written `?:`, `&&` or `||` at the operator, with its arms.
    let position = view[last].position;
    let sign = view.text.between(
        position,
        Position {
            column: position.column + 1,
            ..position
        },
    );
    converts
        && view.routine[last].mnemonic() == Mnemonic::Je
        && is_in_place(view, block, otherwise)
        && !matches!(sign, b"?" | b":" | b"&" | b"|")
        && !c::is_macro_name(view.text.word_at(position))
}

/// `new` and `delete` test for null, and a local `static` tests whether it has its value yet. A closing brace tests
/// what is left to destroy.
fn only_manages_memory(view: &View, outline: &Outline, position: Position) -> bool {
    let (text, line) = (view.text, position.line);
    let is_written = text.has_decision(line)
        && (position.column == 0
            || outline
                .conditions
                .iter()
                .any(|condition| condition.extent.contains(position))
            || outline
                .choices
                .iter()
                .any(|choice| choice.head.contains(position)));
    text.line(line).trim_ascii() == b"}"
        || text.has_word(line, &["new", "delete", "static"]) && !is_written
}

/// Whether an arm of the decision goes on to test the same thing, and may then report to a sanitizer.
fn leads_to_check(view: &View, block: BlockId, steps: usize) -> bool {
    let reports = |arm: &BlockId| reports_to_sanitizer(view, *arm);
    let position = |block: BlockId| view[view.routine[block].last()].position;
    let goes_on = |arm: BlockId| {
        let next = &view.routine[arm].end;
        position(arm) == position(block)
            && matches!(next, End::Branch { .. })
            && (next.successors().iter().any(reports)
                || steps > 1 && leads_to_check(view, arm, steps - 1))
    };
    view.paths
        .successors(block)
        .iter()
        .any(|edge| goes_on(edge.to))
}

/// clang works out one half of its check of a shift only if the other half holds.
fn meets_at_check(view: &View, block: BlockId) -> bool {
    let join = |arm: BlockId| match view.routine[arm].end {
        End::Goto(next) if is_in_place(view, block, arm) => Some(next),
        _ => None,
    };
    let End::Branch { taken, otherwise } = view.routine[block].end else {
        return false;
    };
    let Some(check) = join(taken).filter(|check| join(otherwise) == Some(*check)) else {
        return false;
    };
    is_in_place(view, block, check)
        && view.routine[check]
            .end
            .successors()
            .iter()
            .any(|arm| reports_to_sanitizer(view, *arm))
}

fn reports_to_sanitizer(view: &View, block: BlockId) -> bool {
    let End::Call { callee, .. } = &view.routine[block].end else {
        return false;
    };
    callee.symbol.starts_with("__asan_report") || callee.symbol.starts_with("__ubsan_handle")
}

/// Whether all of `arm` stands where the decision that ends `block` does.
fn is_in_place(view: &View, block: BlockId, arm: BlockId) -> bool {
    let decision = view[view.routine[block].last()].position;
    view.routine[arm].instructions().all(|at| {
        view.position(at)
            .is_none_or(|position| position == decision)
    })
}

fn instructions<'a>(view: &'a View, block: BlockId) -> impl Iterator<Item = &'a Instruction> {
    view.routine[block]
        .instructions()
        .map(|at| &view.routine[at])
}
