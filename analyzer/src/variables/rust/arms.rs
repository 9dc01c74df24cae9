//! Finds where each arm of an `if` or a `match` has computed the value that a variable gets.

use rustc_hash::FxHashSet;

use super::code_map::CodeMap;
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::source::{Extent, Position};

/// Searches backwards from each of `ends`, and returns the last instruction in one of `arms` on
/// each path, with that arm.
///
/// `None` if some path from the start of the `statement` has no such instruction, as when an arm
/// has no code.
pub(super) fn last_in_arms(
    instance: &Instance,
    map: &CodeMap,
    statement: Position,
    arms: &[Extent],
    ends: &[InstructionId],
) -> Option<Vec<(InstructionId, Extent)>> {
    if arms.is_empty() || ends.is_empty() {
        return None;
    }
    let mut found = Vec::new();
    let mut seen = FxHashSet::default();
    // Each entry is a block to search backwards, with the index of the instruction before which the
    // search starts.
    let mut worklist: Vec<_> = ends
        .iter()
        .map(|end| (instance.routine.block_of(*end), end.index()))
        .collect();
    'paths: while let Some((block, end)) = worklist.pop() {
        for at in instance.routine[block]
            .instructions()
            .rev()
            .filter(|at| at.index() < end)
        {
            let Some(position) = map.dominating_position(at) else {
                continue;
            };
            if let Some(arm) = arms.iter().find(|arm| arm.contains(position)) {
                found.push((at, *arm));
                continue 'paths;
            }
            if position < statement {
                return None;
            }
        }
        let before = map.predecessors(block);
        if before.is_empty() {
            return None;
        }
        for &from in before {
            if seen.insert(from) {
                worklist.push((from, usize::MAX));
            }
        }
    }
    Some(found)
}
