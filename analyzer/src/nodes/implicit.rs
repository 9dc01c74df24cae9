//! Removes the decisions that the source does not make. Each is replaced by one edge to the block
//! where its arms meet, which is a post-dominator of the decision.
//!
//! The definitions and uses in the arms are hoisted to just before the decision, as if the arms
//! were the body of a call. A decision stays if an arm does anything that the source shows.

use smallvec::smallvec;

use super::authors::Author;
use super::{GraphPurpose, Successors, events};
use crate::base::Language;
use crate::instance::{CodeOrigin, Edge, Instance};
use crate::ir::{BlockId, Operation};
use crate::variables::{DefOrUse, Event, FunctionVariables};

/// An implicit decision is removed only if its arms meet again within this many blocks.
const MAX_BLOCKS: usize = 64;

/// The edges of the function, less those of implicit decisions.
pub(super) fn without_implicit_decisions(
    instance: &Instance,
    authors: &[Author],
    purpose: GraphPurpose,
    variables: &mut FunctionVariables,
) -> Successors {
    let mut successors: Successors = instance
        .routine
        .ids()
        .map(|block| instance.cfg.successors(block).into())
        .collect();
    // Inner decisions go first, so that the arms of an outer one have no choice left in them.
    for &block in instance.cfg.order.iter().rev() {
        let author = authors[block.index()];
        if author.is_programmer() {
            continue;
        }
        let keeps_statements = purpose == GraphPurpose::Duas && ends_scope(instance, block);
        let meeting = meeting_point(block, &successors, |other| {
            other == block
                || is_passage(&successors[other.index()], authors[other.index()])
                    && !(keeps_statements && has_statement(instance, other))
                    && events(instance, variables, other)
                        .iter()
                        .all(|event| belongs_to(instance, variables, block, author, event))
        });
        if let Some((to, arms)) = meeting {
            successors[block.index()] = smallvec![Edge::plain(to)];
            variables.hoist(instance, &arms[1..], instance.routine[block].last());
        }
    }
    successors
}

/// Whether `block` ends in the decision by which C++ goes on after the destructors of a scope: to the code
/// after the scope, or to where a `return`, a `break` or a `goto` within it leads.
pub(super) fn ends_scope(instance: &Instance, block: BlockId) -> bool {
    instance.language == Language::Cpp
        && instance.cfg.successors(block).len() > 1
        && instance
            .routine
            .callee(instance.routine[block].last())
            .is_none()
        && instance
            .text
            .line(instance.line(instance.routine[block].last()))
            .trim_ascii()
            == b"}"
}

/// Whether `block` has the code of a statement, even one that touches no local.
fn has_statement(instance: &Instance, block: BlockId) -> bool {
    instance.routine[block].instructions().any(|at| {
        instance
            .position(at)
            .is_some_and(|it| !instance.text.ends_block_at(it))
            && instance.incidental(at).is_none()
            && !instance.routine[at].is_direct_jump()
            && instance.routine[at].operation != Operation::Nothing
    })
}

/// Whether a block with these edges stays in the function, and makes no decision of the
/// programmer's.
fn is_passage(edges: &[Edge], author: Author) -> bool {
    (edges.len() == 1 || !author.is_programmer()) && edges.iter().all(|edge| !edge.leaves)
}

/// Whether `event` is part of the work of the implicit decision that ends `block`.
fn belongs_to(
    instance: &Instance,
    variables: &FunctionVariables,
    block: BlockId,
    author: Author,
    event: &Event,
) -> bool {
    let decision = instance[instance.routine[block].last()].position;
    let is_use = matches!(event.action, DefOrUse::Use(_));
    // `delete p` reads `p` again once it knows that it is not null.
    let last = events(instance, variables, block)
        .iter()
        .rfind(|earlier| earlier.variable == event.variable);
    let repeats = is_use && last.is_some_and(|last| last.position.line == event.position.line);
    repeats
        || match author {
            Author::Callee => {
                instance[event.at].code_origin == CodeOrigin::Inlined
                    && instance[event.at].position == decision
            }
            Author::VaArg | Author::Cast | Author::Conversion => {
                instance[event.at].position == decision
            }
            Author::Check => is_use && instance[event.at].position == decision,
            Author::Allocation
            | Author::Compiler
            | Author::Programmer
            | Author::ChoiceBesideNew => false,
        }
}

/// The nearest block that every path from `start` reaches through silent blocks alone, and the
/// blocks on those paths, beginning with `start`.
///
/// A block is *silent* if nothing in the source shows whether it ran.
fn meeting_point(
    start: BlockId,
    successors: &Successors,
    is_silent: impl Fn(BlockId) -> bool,
) -> Option<(BlockId, Vec<BlockId>)> {
    let (candidates, _) = explore(start, None, successors, &is_silent);
    for &candidate in &candidates[1..] {
        let (arms, all_arrive) = explore(start, Some(candidate), successors, &is_silent);
        if all_arrive {
            return Some((candidate, arms));
        }
    }
    None
}

/// A breadth-first search from `start` that passes only through silent blocks, and stops before
/// `stop`. Returns the blocks that it reaches, nearest first, and whether the search was complete
/// and found only silent blocks.
fn explore(
    start: BlockId,
    stop: Option<BlockId>,
    successors: &Successors,
    is_silent: impl Fn(BlockId) -> bool,
) -> (Vec<BlockId>, bool) {
    let mut found = vec![start];
    let mut explored = 0;
    let mut all_silent = true;
    while explored < found.len().min(MAX_BLOCKS) {
        let block = found[explored];
        explored += 1;
        if !is_silent(block) {
            all_silent = false;
            continue;
        }
        for edge in &successors[block.index()] {
            all_silent &= !edge.leaves;
            if Some(edge.to) != stop && !found.contains(&edge.to) {
                found.push(edge.to);
            }
        }
    }
    let is_complete = all_silent && explored == found.len();
    (found, is_complete)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nodes::chains::tests::{ids, successors};

    const DIAMOND: &[&[usize]] = &[&[1, 2], &[3], &[3], &[]];

    /// The meeting point of block 0, if all blocks are silent but the `loud` ones.
    fn meeting(successors: &Successors, loud: &[usize]) -> Option<(BlockId, Vec<BlockId>)> {
        meeting_point(BlockId::new(0), successors, |block| {
            !loud.contains(&block.index())
        })
    }

    #[test]
    fn silent_arms_meet_at_their_join() {
        assert_eq!(
            meeting(&successors(DIAMOND), &[3]),
            Some((BlockId::new(3), ids(&[0, 1, 2])))
        );
    }

    #[test]
    fn a_decision_stays_if_an_arm_is_not_silent() {
        assert_eq!(meeting(&successors(DIAMOND), &[2, 3]), None);
    }

    #[test]
    fn a_decision_stays_if_it_can_leave_the_function() {
        let mut successors = successors(DIAMOND);
        successors[0][1].leaves = true;
        assert_eq!(meeting(&successors, &[3]), None);
    }

    #[test]
    fn a_silent_loop_ends_where_it_is_left() {
        assert_eq!(
            meeting(&successors(&[&[1, 2], &[0], &[]]), &[2]),
            Some((BlockId::new(2), ids(&[0, 1])))
        );
    }
}
