//! Tells the decisions that the programmer wrote from those that a compiler or a library added.
//!
//! Each rule is a guess, from the shape of the code or from the source text at its position. In C
//! and C++, a decision that no rule matches is the programmer's. In Rust, a decision is the
//! programmer's if the parsed source has one at its position.

use super::is_in_place;
use crate::base::Language;
use crate::instance::{CodeOrigin, Instance, SourceAttribution};
use crate::ir::{
    BlockId, Condition, End, Instruction, Operand, Operation, Operator, Register, Routine, Sign,
};
use crate::load::TypeShape;
use crate::source::outline::Outline;
use crate::source::rust::Body;
use crate::source::{Position, c};
use crate::variables::is_at_declared_name;

/// A sanitizer's check takes at most so many branches.
const MAX_CHECK_STEPS: usize = 4;

/// Who or what is responsible for a decision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Author {
    Programmer,
    /// The programmer too, in a `?:` that g++ locates at a `new` beside it.
    ChoiceBesideNew,
    /// A function that is inlined here.
    Callee,
    /// The choice between an argument in a register and one on the stack.
    VaArg,
    /// The test for null in a cast, or the test whether a pointer to a member function is virtual.
    Cast,
    /// The test of the top bit in a conversion between a 64-bit unsigned integer and a floating-point
    /// number.
    Conversion,
    /// The code that makes room for a variable-length array, or fills it.
    Allocation,
    /// A sanitizer's check.
    Check,
    /// A test of a drop flag, the guard of a local `static`, a stack probe and the like.
    Compiler,
}

impl Author {
    /// The author in the graph from which the ids of DUAs are computed. Ids must be stable, so the
    /// rules for that graph never change, and it keeps some decisions that the other drops.
    pub fn for_ids(self) -> Self {
        match self {
            Self::Programmer | Self::VaArg | Self::Cast | Self::Conversion | Self::Allocation => {
                Self::Programmer
            }
            Self::ChoiceBesideNew | Self::Callee | Self::Check | Self::Compiler => Self::Compiler,
        }
    }

    pub fn is_programmer(self) -> bool {
        matches!(self, Self::Programmer | Self::ChoiceBesideNew)
    }
}

/// For each block, the author of the decision that ends it. A block without a decision counts as
/// the programmer's.
pub(crate) fn authors(instance: &Instance, outline: &Outline) -> Vec<Author> {
    let mut authors = vec![Author::Programmer; instance.routine.blocks.len()];
    for block in instance
        .cfg
        .order
        .iter()
        .filter(|block| instance.cfg.successors(**block).len() > 1)
    {
        authors[block.index()] = author(instance, outline, *block);
    }
    authors
}

/// The author of the decision that ends `block`.
fn author(instance: &Instance, outline: &Outline, block: BlockId) -> Author {
    let code = &instance.routine[block];
    let comparison = instance
        .routine
        .before_last(block)
        .and_then(Instruction::comparison);
    if matches!(code.end, End::Call { .. }) {
        return Author::Programmer;
    }
    let probes_stack =
        comparison.is_some_and(|(_, left, _)| left.register() == Some(Register::STACK));
    if probes_stack || block == Routine::ENTRY && saves_vector_arguments(instance) {
        return Author::Compiler;
    }
    if probes_array(instance, block) || fills_array(instance, block) {
        return Author::Allocation;
    }
    if leads_to_check(instance, block, MAX_CHECK_STEPS) {
        return Author::Check;
    }
    if meets_at_check(instance, block) {
        return Author::Compiler;
    }
    let SourceAttribution {
        code_origin,
        position,
    } = instance[code.last()];
    match (code_origin, instance.body) {
        (CodeOrigin::Inlined, _) => Author::Callee,
        (CodeOrigin::Elsewhere | CodeOrigin::Caller, _) => Author::Programmer,
        (_, Some(body)) => author_in_rust(body, position),
        (_, None) => author_in_c(instance, outline, block, position),
    }
}

fn author_in_rust(body: &Body, position: Position) -> Author {
    if body
        .decisions
        .iter()
        .any(|decision| decision.contains(position))
    {
        Author::Programmer
    } else {
        Author::Compiler
    }
}

fn author_in_c(
    instance: &Instance,
    outline: &Outline,
    block: BlockId,
    position: Position,
) -> Author {
    let is_cpp = instance.language == Language::Cpp;
    let line = instance.text.line(position.line).trim_ascii_start();
    if is_va_arg(instance, block) {
        Author::VaArg
    } else if converts_unsigned(instance, block) {
        Author::Conversion
    } else if line.starts_with(b"#") {
        Author::Compiler
    } else if is_cpp && (is_cast(instance, block) || tests_member_pointer(instance, block)) {
        Author::Cast
    } else if is_cpp && only_manages_memory(instance, outline, position) {
        match chooses_beside_new(instance, block, position) {
            true => Author::ChoiceBesideNew,
            false => Author::Compiler,
        }
    } else {
        Author::Programmer
    }
}

/// Whether the decision belongs to the stack probes for a variable-length array: clang's loop, or
/// gcc's test for a last part of a page.
fn probes_array(instance: &Instance, block: BlockId) -> bool {
    let routine = instance.routine;
    let End::Branch { otherwise, .. } = routine[block].end else {
        return false;
    };
    let arm = &routine[otherwise];
    routine
        .before_last(block)
        .is_some_and(Instruction::tests_stack_pointer)
        || routine.is_stack_probe(arm.last()) && is_in_place(instance, block, otherwise)
}

/// Whether the decision is part of the loop by which clang fills an array of variable length.
fn fills_array(instance: &Instance, block: BlockId) -> bool {
    let last = instance.routine[block].last();
    !instance.description.is_by_gcc()
        && instance.description.variables.iter().any(|variable| {
            is_at_declared_name(instance, last, variable)
                && (variable.ty)
                    .is_some_and(|ty| ty.shape() == TypeShape::Array && ty.size().is_none())
        })
}

/// Whether the entry block decides whether to save the vector registers. A variadic function is
/// told in `al` whether any of them hold arguments (System V AMD64 psABI, section 3.5.7).
fn saves_vector_arguments(instance: &Instance) -> bool {
    let End::Branch { otherwise, .. } = instance.routine[Routine::ENTRY].end else {
        return false;
    };
    let test = instance
        .routine
        .before_last(Routine::ENTRY)
        .and_then(Instruction::comparison);
    let Some((Operator::And, count, _)) = test else {
        return false;
    };
    count.general_register(1) == Some(Register::RESULTS[0])
        && instructions(instance, otherwise)
            .all(|store| store.copied().map(Operand::bytes) == Some(16))
}

/// Whether the decision is that of `va_arg`, which compares an offset with the end of the register
/// save area, and then advances it by one or two registers (System V AMD64 psABI, section 3.5.7).
fn is_va_arg(instance: &Instance, block: BlockId) -> bool {
    // The integer registers end at the offset 48, and the vector registers at 176. Each limit
    // leaves room for one or two registers, as the last offset that fits or as one less than the
    // first that does not.
    const LIMITS: [u64; 8] = [32, 39, 40, 47, 144, 159, 160, 175];
    let routine = instance.routine;
    let End::Branch { otherwise, .. } = routine[block].end else {
        return false;
    };
    let comparison = routine.before_last(block).and_then(Instruction::comparison);
    let limit = comparison.and_then(|(.., limit)| limit.constant());
    routine[routine[block].last()].condition() == Some(Condition::ABOVE)
        && limit.is_some_and(|limit| LIMITS.contains(&limit))
        && is_in_place(instance, block, otherwise)
        && instructions(instance, otherwise).any(advances_offset)
}

/// Whether the decision is part of a conversion for which x86-64 has only a signed instruction. Both arms
/// convert, and one of them also halves the integer or flips its top bit.
fn converts_unsigned(instance: &Instance, block: BlockId) -> bool {
    let End::Branch { taken, otherwise } = instance.routine[block].end else {
        return false;
    };
    let converts = |instruction: &Instruction| match &instruction.operation {
        Operation::Unknown(effects) => {
            let mut reads = effects.reads.iter();
            reads.any(|read| {
                effects
                    .writes
                    .iter()
                    .any(|it| it.is_general() != read.is_general())
            })
        }
        _ => false,
    };
    let moves_top_bit = |instruction: &Instruction| {
        instruction.copied().and_then(Operand::constant) == Some(1 << 63)
            || matches!(
                instruction.in_place_operation(),
                Some((Operator::ShiftRight(Sign::Unsigned), count)) if count.constant() == Some(1)
            )
    };
    let arms = [taken, otherwise];
    arms.iter().all(|arm| is_in_place(instance, block, *arm))
        && arms.iter().any(|arm| {
            instructions(instance, *arm).any(converts)
                && instructions(instance, *arm).any(moves_top_bit)
        })
        && matches!(
            (&instance.routine[taken].end, &instance.routine[otherwise].end),
            (End::Goto(one), End::Goto(other)) if one == other || *other == taken
        )
}

fn advances_offset(instruction: &Instruction) -> bool {
    let Some((Operator::Add, step)) = instruction.in_place_operation() else {
        return false;
    };
    instruction
        .destination()
        .and_then(|to| to.general_register(4))
        .is_some()
        && matches!(step.constant(), Some(8 | 16 | 32))
}

fn sets_zero(instruction: &Instruction) -> bool {
    let operand = match instruction.operation {
        Operation::Compute {
            operator: Operator::And,
            right,
            ..
        } => Some(right),
        _ => instruction.copied(),
    };
    operand.and_then(Operand::constant) == Some(0)
}

fn moves_pointer(instruction: &Instruction) -> bool {
    instruction
        .destination()
        .and_then(|to| to.general_register(8))
        .is_some()
        && matches!(
            instruction.in_place_operation(),
            Some((Operator::Add | Operator::Subtract, _))
        )
}

/// Whether the decision is the test for null in a cast between classes. Such a cast leaves null as
/// it is, and adjusts any other pointer or has `__dynamic_cast` do so.
fn is_cast(instance: &Instance, block: BlockId) -> bool {
    let last = instance.routine[block].last();
    let End::Branch { taken, otherwise } = instance.routine[block].end else {
        return false;
    };
    // clang has the null ready, and goes straight to the join. gcc has an arm that makes it.
    let mut null_arm = instructions(instance, taken);
    let keeps_null = instance.routine[taken].predecessors.len() > 1 || null_arm.any(sets_zero);
    let converts = match &instance.routine[otherwise].end {
        End::Call { callee, .. } => callee.symbol == "__dynamic_cast",
        End::Goto(_) => instructions(instance, otherwise).any(moves_pointer),
        _ => false,
    };
    // A `?:`, `&&` or `||` in the source can have the same shape, because gcc locates it and its
    // arms at the operator. The text at the position tells them apart.
    let position = instance[last].position;
    let operator = instance.text.between(
        position,
        Position {
            column: position.column + 2,
            ..position
        },
    );
    converts
        && keeps_null
        && instance.routine[last].condition() == Some(Condition::EQUAL)
        && is_in_place(instance, block, otherwise)
        && !matches!(operator, [b'?' | b':', ..] | b"&&" | b"||")
        && !c::is_macro_name(instance.text.word_at(position))
}

/// Whether the decision tests the lowest bit of a pointer to a member function, which is set if that
/// function is virtual: <https://itanium-cxx-abi.github.io/cxx-abi/abi.html#member-function-pointers>.
fn tests_member_pointer(instance: &Instance, block: BlockId) -> bool {
    let End::Branch { otherwise, .. } = instance.routine[block].end else {
        return false;
    };
    let masks_lowest_bit = |instruction: &Instruction| {
        matches!(
            instruction.in_place_operation(),
            Some((Operator::And, mask)) if mask.constant() == Some(1)
        )
    };
    let code = &instance.routine[block];
    let statement = instance.text.statement_at(instance[code.last()].position).0;
    code.instructions()
        .rev()
        .take(3)
        .any(|at| masks_lowest_bit(&instance.routine[at]))
        && is_in_place(instance, block, otherwise)
        && statement
            .windows(2)
            .any(|pair| pair == b">*" || pair == b".*")
        && instructions(instance, otherwise).any(moves_pointer)
}

/// Whether the decision at `position` is one that C++ makes implicitly. `new` and `delete` test for
/// null, a local `static` tests whether it has its value yet, and a closing brace tests what is
/// left to destroy.
fn only_manages_memory(instance: &Instance, outline: &Outline, position: Position) -> bool {
    let text = instance.text;
    let line = position.line;
    let is_written = text.has_decision(line)
        && (position.column == 0
            || outline
                .conditions
                .iter()
                .any(|condition| condition.extent.contains(position))
            || outline
                .multiway_branches
                .iter()
                .any(|choice| choice.head.contains(position)));
    text.line(line).trim_ascii() == b"}"
        || text.has_word(line, &["new", "delete", "static"]) && !is_written
}

/// Whether the decision at `position`, which ends `block`, is that of a `?:` in a statement with `new`. g++ keeps
/// what `new` itself tests in registers that calls preserve, and never in that of a result.
fn chooses_beside_new(instance: &Instance, block: BlockId, position: Position) -> bool {
    let comparison = instance
        .routine
        .before_last(block)
        .and_then(Instruction::comparison);
    instance.description.is_by_gcc()
        && instance.text.line(position.line).contains(&b'?')
        && !instance.text.has_word(position.line, &["delete", "static"])
        && comparison.is_some_and(|(_, left, _)| {
            left.register()
                .is_none_or(|it| Register::RESULTS.contains(&it))
        })
}

/// Whether an arm of the decision goes on to test the same thing, and may then report to a
/// sanitizer.
fn leads_to_check(instance: &Instance, block: BlockId, steps: usize) -> bool {
    let routine = instance.routine;
    let position = instance[routine[block].last()].position;
    for edge in instance.cfg.successors(block) {
        let arm = &routine[edge.to];
        let End::Branch { taken, otherwise } = arm.end else {
            continue;
        };
        if instance[arm.last()].position != position {
            continue;
        }
        if reports_to_sanitizer(instance, otherwise)
            || reports_to_sanitizer(instance, taken)
            || steps > 1 && leads_to_check(instance, edge.to, steps - 1)
        {
            return true;
        }
    }
    false
}

/// Whether both arms of the decision lead straight to a sanitizer's check. clang works out one half
/// of its check of a shift only if the other half holds.
fn meets_at_check(instance: &Instance, block: BlockId) -> bool {
    let End::Branch { taken, otherwise } = instance.routine[block].end else {
        return false;
    };
    let End::Goto(check) = instance.routine[taken].end else {
        return false;
    };
    matches!(instance.routine[otherwise].end, End::Goto(next) if next == check)
        && [taken, otherwise, check]
            .into_iter()
            .all(|later| is_in_place(instance, block, later))
        && instance.routine[check]
            .end
            .successors()
            .iter()
            .any(|arm| reports_to_sanitizer(instance, *arm))
}

fn reports_to_sanitizer(instance: &Instance, block: BlockId) -> bool {
    let End::Call { callee, .. } = &instance.routine[block].end else {
        return false;
    };
    callee.symbol.starts_with("__asan_report") || callee.symbol.starts_with("__ubsan_handle")
}

fn instructions<'a>(
    instance: &'a Instance,
    block: BlockId,
) -> impl Iterator<Item = &'a Instruction> {
    instance.routine[block]
        .instructions()
        .map(|at| &instance.routine[at])
}
