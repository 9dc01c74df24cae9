//! Repairs the lines of gcc's nested `switch` statements.
//!
//! gcc gives no location to a `switch` inside another, so its tests seem to belong to the code
//! before them. The repair is a guess: it moves those tests to the last word `switch` that lies
//! between their claimed position and their first case.

use std::collections::BTreeSet;

use super::{CodeOrigin, RoutineContext, SourceAttribution};
use crate::ir::{Address, BlockId, Condition, End, InstructionId, Register, Routine};
use crate::source::{Position, Text};
use crate::values::Values;

/// Labels and comments can stand between a `switch` and its first case.
const MAX_LINES_TO_CASE: usize = 200;

pub(super) fn relocate(
    RoutineContext {
        routine,
        values,
        lines,
        ..
    }: RoutineContext,
    text: &Text,
    attributions: &mut [SourceAttribution],
) {
    let mut is_test = vec![false; routine.blocks.len()];
    for root in routine.ids() {
        let branch = attributions[routine[root].last().index()];
        if is_test[root.index()]
            || branch.code_origin != CodeOrigin::Own
            || !matches!(routine[root].end, End::Branch { .. })
        {
            continue;
        }
        let claimed = branch.position;
        let (tests, cases) = tests_and_cases(routine, root, |at| {
            attributions[at.index()].position == claimed
        });
        for test in &tests {
            is_test[test.index()] = true;
        }
        let starts = cases
            .iter()
            .map(|case| attributions[routine[*case].first().index()].position);
        let Some(keyword) = (starts.filter(|start| *start >= claimed).min())
            .and_then(|first_case| last_switch_between(text, claimed, first_case))
        else {
            continue;
        };

        // The branch stays if it is a real decision of the claimed line. Such a decision has a row
        // of its own in the line table, or tests what a call on that line returned.
        let (first_test, takes_result) = first_test(routine, values, root);
        let start = first_test
            .iter()
            .map(|at| routine.address(*at))
            .min()
            .unwrap_or(routine.range.start);
        let has_row = lines
            .rows_in(&(start..routine.address(routine[root].last())))
            .next()
            .is_some();
        if text.has_decision(claimed.line) && (has_row || takes_result) {
            continue;
        }
        for at in tests
            .iter()
            .flat_map(|test| routine[*test].instructions())
            .chain(first_test)
        {
            attributions[at.index()].position = keyword;
        }
    }
}

fn last_switch_between(text: &Text, start: Position, end: Position) -> Option<Position> {
    let lines = (start.line..=end.line).rev().take(MAX_LINES_TO_CASE);
    let mut keywords = lines.flat_map(|line| text.mentions(line, "switch").into_iter().rev());
    keywords.find(|keyword| start < *keyword && *keyword < end)
}

/// The backward slice, within the block `root`, of the branch that ends it, and whether that slice
/// takes the result of a call.
fn first_test(
    routine: &Routine,
    values: &Values,
    root: BlockId,
) -> (BTreeSet<InstructionId>, bool) {
    let mut found = BTreeSet::new();
    let mut takes_result = false;
    let mut waiting = vec![routine[root].last()];
    while let Some(at) = waiting.pop() {
        takes_result |= routine.callee(at).is_some();
        if routine.block_of(at) == root && found.insert(at) {
            waiting.extend(
                values[at]
                    .inputs
                    .iter()
                    .filter_map(|input| input.origin.instruction()),
            );
        }
    }
    (found, takes_result)
}

/// The blocks that go on testing the value that `root` tests, and the cases that all those tests
/// choose between.
fn tests_and_cases(
    routine: &Routine,
    root: BlockId,
    is_in_place: impl Fn(InstructionId) -> bool,
) -> (Vec<BlockId>, Vec<BlockId>) {
    let mut tests = Vec::new();
    let mut cases = Vec::new();
    if compared(routine, root).is_none() {
        return (tests, cases);
    }
    let mut waiting = vec![root];
    while let Some(from) = waiting.pop() {
        for next in routine[from].end.successors() {
            if next == root {
                continue;
            }
            if goes_on_testing(routine, root, next)
                && routine[next].instructions().all(&is_in_place)
                && !fixes_tested_value(routine, from, next)
            {
                tests.push(next);
                waiting.push(next);
            } else {
                cases.push(next);
            }
        }
    }
    (tests, cases)
}

/// Whether `block` does nothing but jump, or compare what `root` does.
fn goes_on_testing(routine: &Routine, root: BlockId, block: BlockId) -> bool {
    let code = &routine[block];
    if code.predecessors.len() != 1 {
        return false;
    }
    match code.end {
        End::Branch { .. } => {
            code.span.len() == 2 && compared(routine, block) == compared(routine, root)
        }
        End::Goto(_) => code.span.len() == 1,
        End::Indirect(_) => true,
        _ => false,
    }
}

/// Whether taking the edge from `from` to `next` fixes the tested value, so that a further test of
/// that value must belong to another `switch`.
fn fixes_tested_value(routine: &Routine, from: BlockId, next: BlockId) -> bool {
    match routine[from].end {
        End::Indirect(_) => true,
        End::Branch { taken, otherwise } if matches!(routine[next].end, End::Branch { .. }) => {
            match routine[routine[from].last()].condition() {
                Some(Condition::EQUAL) => next == taken,
                Some(Condition::NOT_EQUAL) => next == otherwise,
                _ => false,
            }
        }
        _ => false,
    }
}

/// The left operand, a register or a memory address, of the comparison before the branch that ends
/// `block`. `None` if the right operand is in memory.
fn compared(routine: &Routine, block: BlockId) -> Option<(Option<Register>, Option<Address>)> {
    let (_, left, right) = routine.before_last(block)?.comparison()?;
    if right.memory().is_some() {
        return None;
    }
    Some((left.register(), left.memory().map(|memory| memory.address)))
}
