//! Takes out the decisions that the source does not make, so that each leads straight to where its arms meet.
//!
//! What the arms do to variables then happens before the decision, as it would if they were the body of a call.

use super::authors::Author;
use super::{Successors, events};
use crate::instance::Edge;
use crate::instance::{Instance, Provenance};
use crate::ir::BlockId;
use crate::variables::{Action, Event, Variables};

/// The arms of an implicit decision meet again within this many blocks, or it stays.
const MAX_BLOCKS: usize = 64;

/// The edges of the function, less those of implicit decisions.
pub(super) fn without_implicit_decisions(
    instance: &Instance,
    authors: &[Author],
    variables: &mut Variables,
) -> Successors {
    let mut successors: Successors = instance
        .routine
        .ids()
        .map(|block| instance.paths.successors(block).into())
        .collect();
    for &block in instance
        .paths
        .order
        .iter()
        .rev()
        .filter(|block| authors[block.index()] != Author::Programmer)
    {
        let is_silent = |other: BlockId| {
            let edges = &successors[other.index()];
            let has_no_choice = edges.len() == 1 || authors[other.index()] != Author::Programmer;
            let is_own =
                |event| belongs_to(instance, variables, block, authors[block.index()], event);
            other == block
                || has_no_choice
                    && edges.iter().all(|edge| !edge.leaves)
                    && events(instance, variables, other).iter().all(is_own)
        };
        if let Some((to, arms)) = meeting_point(block, &successors, is_silent) {
            successors[block.index()] = [Edge {
                to,
                is_thrown: false,
                leaves: false,
            }]
            .into_iter()
            .collect();
            variables.hoist(instance, &arms[1..], instance.routine[block].last());
        }
    }
    successors
}

/// Whether `event` is part of the work of the implicit decision that ends `block`.
fn belongs_to(
    instance: &Instance,
    variables: &Variables,
    block: BlockId,
    author: Author,
    event: &Event,
) -> bool {
    let decision = instance[instance.routine[block].last()].position;
    let is_use = matches!(event.action, Action::Use(_));
    // `delete p` reads `p` again once it knows that it is not null.
    let last = events(instance, variables, block)
        .iter()
        .rfind(|earlier| earlier.variable == event.variable);
    let repeats = is_use && last.is_some_and(|last| last.position.line == event.position.line);
    repeats
        || match author {
            Author::Callee => {
                instance[event.at].provenance == Provenance::Borrowed
                    && instance[event.at].position == decision
            }
            Author::VaArg => instance[event.at].position == decision,
            Author::Cast | Author::Check => is_use && instance[event.at].position == decision,
            Author::Compiler | Author::Programmer => false,
        }
}

/// The nearest block that every path from `start` comes to through silent blocks alone, with those from `start` on.
fn meeting_point(
    start: BlockId,
    successors: &Successors,
    is_silent: impl Fn(BlockId) -> bool,
) -> Option<(BlockId, Vec<BlockId>)> {
    // The blocks that paths reach before `stop`, and whether all of them are silent.
    let explore = |stop: Option<BlockId>| {
        let (mut found, mut next, mut all_silent) = (vec![start], 0, true);
        while next < found.len().min(MAX_BLOCKS) {
            let block = found[next];
            next += 1;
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
        let is_complete = all_silent && next == found.len();
        (found, is_complete)
    };
    explore(None).0.into_iter().skip(1).find_map(|candidate| {
        let (arms, is_complete) = explore(Some(candidate));
        is_complete.then_some((candidate, arms))
    })
}
