//! Repairs the lines of gcc's nested `switch` statements.
//!
//! gcc gives no location to a `switch` inside another, so its tests seem to belong to the code before them.

use iced_x86::{Instruction, Mnemonic, OpKind};

use super::{Code, Source, Spot};
use crate::decode::{BlockId, End, InstructionId, Routine};
use crate::source::{Position, Text};

/// Labels and comments can stand between a `switch` and its first case.
const MAX_LINES_TO_CASE: usize = 200;

pub(super) fn relocate(Code { routine, values, lines, .. }: Code, text: &Text, spots: &mut [Spot]) {
    let mut is_test = vec![false; routine.blocks.len()];
    for root in routine.ids().filter(|root| matches!(routine[*root].end, End::Branch { .. })) {
        let claimed = spots[routine[root].last().index()].position;
        if is_test[root.index()] || spots[routine[root].last().index()].source != Source::Own {
            continue;
        }
        let (tests, cases) = spread(routine, root, |at| spots[at.index()].position == claimed);
        tests.iter().for_each(|test| is_test[test.index()] = true);
        let case_lines = cases.iter().map(|case| spots[routine[*case].first().index()].position.line);
        let Some(first_case) = case_lines.filter(|line| *line >= claimed.line).min() else { continue };

        let code = routine.address(routine[root].first())..routine.address(routine[root].last());
        // The first case of the outer `switch` comes right after that one's own tests.
        let follows_tests = |from: BlockId| {
            (is_test[from.index()] || matches!(routine[from].end, End::Branch { .. }))
                && text.has_word(claimed.line, &["switch"])
        };
        let starts_statement =
            |from: &BlockId| routine[*from].span.end != routine[root].span.start || follows_tests(*from);
        let is_inherited =
            routine[root].predecessors.iter().all(starts_statement) && lines.rows_in(&code).next().is_none();
        if text.has_decision(claimed.line) && !is_inherited {
            continue;
        }
        let mut between = (claimed.line..first_case).skip(1).rev().take(MAX_LINES_TO_CASE);
        let Some(line) = between.find(|line| text.has_word(*line, &["switch"])) else { continue };
        let mut dispatch: Vec<_> =
            tests.iter().flat_map(|test| routine[*test].instructions()).chain([routine[root].last()]).collect();
        while let Some(at) = dispatch.pop() {
            if std::mem::replace(&mut spots[at.index()].position, Position { line, column: 0 }).line != line {
                let inputs = values[at].inputs.iter().filter_map(|input| input.origin.instruction());
                dispatch.extend(inputs.filter(|input| routine.block_of(*input) == root));
            }
        }
    }
}

/// The blocks that go on testing what `root` tests, and the blocks that they all choose between.
fn spread(
    routine: &Routine,
    root: BlockId,
    is_in_place: impl Fn(InstructionId) -> bool,
) -> (Vec<BlockId>, Vec<BlockId>) {
    let compared = |block: BlockId| {
        let compare: &Instruction = &routine[routine[block].instructions().rev().nth(1)?];
        let is_plain =
            matches!(compare.mnemonic(), Mnemonic::Cmp | Mnemonic::Test) && compare.op1_kind() != OpKind::Memory;
        is_plain.then(|| (compare.op0_register(), compare.memory_base(), compare.memory_displacement64()))
    };
    let goes_on = |block: BlockId| match routine[block].end {
        _ if routine[block].predecessors.len() != 1 || !routine[block].instructions().all(&is_in_place) => false,
        End::Branch { .. } => routine[block].span.len() == 2 && compared(block) == compared(root),
        End::Goto(_) => routine[block].span.len() == 1,
        End::Indirect(_) => true,
        _ => false,
    };
    let (mut tests, mut cases, mut waiting) = (Vec::new(), Vec::new(), vec![root]);
    while let Some(from) = waiting.pop().filter(|_| compared(root).is_some()) {
        for next in routine[from].end.successors().into_iter().filter(|next| *next != root) {
            if goes_on(next) {
                tests.push(next);
                waiting.push(next);
            } else {
                cases.push(next);
            }
        }
    }
    (tests, cases)
}
