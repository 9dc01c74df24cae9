//! Takes out the decisions that the source does not make: drop flags, and those of inlined library code.

use iced_x86::Register;

use super::{Successors, events};
use crate::decode::{BlockId, Edge, End};
use crate::load::Language;
use crate::model::Line;
use crate::source::Text;
use crate::variables::{Action, Event, Variables};
use crate::view::{Source, View};

/// The arms of an implicit decision meet again within this many blocks, or it stays.
const MAX_BLOCKS: usize = 64;

/// The edges of the function, where each implicit decision leads straight to where its arms meet.
pub(super) fn without_implicit_decisions(view: &View, variables: &Variables) -> Successors {
    let mut successors: Successors = view.routine.ids().map(|block| view.paths.successors(block).into()).collect();
    let mut is_implicit = vec![false; successors.len()];
    for block in view.paths.order.iter().filter(|block| successors[block.index()].len() > 1) {
        is_implicit[block.index()] = !is_written(view, *block);
    }
    for &block in view.paths.order.iter().rev().filter(|block| is_implicit[block.index()]) {
        let is_silent = |other: BlockId| {
            let edges = &successors[other.index()];
            let goes_on = (edges.len() == 1 || is_implicit[other.index()]) && edges.iter().all(|edge| !edge.leaves);
            // `delete p` reads `p` again once it knows that it is not null.
            let repeats = |event: &Event| {
                let last = events(view, variables, block).iter().rfind(|earlier| earlier.variable == event.variable);
                last.is_some_and(|last| last.line == event.line) && matches!(event.action, Action::Use(_))
            };
            other == block || goes_on && events(view, variables, other).iter().all(repeats)
        };
        if let Some(to) = meeting_point(block, &successors, is_silent) {
            successors[block.index()] = [Edge { to, is_thrown: false, leaves: false }].into_iter().collect();
        }
    }
    successors
}

/// Whether the programmer wrote the decision that ends `block`.
fn is_written(view: &View, block: BlockId) -> bool {
    let (code, last) = (&view.routine[block], view.routine[block].last());
    let probes_stack =
        code.instructions().rev().nth(1).is_some_and(|compare| view.routine[compare].op0_register() == Register::RSP);
    match (view[last].source, view.body) {
        _ if matches!(code.end, End::Call { .. }) => true,
        _ if probes_stack || leads_to_check(view, block) => false,
        (Source::Borrowed, _) => false,
        (Source::Elsewhere | Source::Caller, _) => true,
        (_, Some(body)) => body.decisions.iter().any(|decision| decision.contains(view[last].position)),
        (_, None) => view.language != Language::Cpp || !only_manages_memory(view.text, view.line(last)),
    }
}

/// `new` and `delete` test for null, and a local `static` tests whether it has its value yet. A closing brace tests
/// what is left to destroy.
fn only_manages_memory(text: &Text, line: Line) -> bool {
    text.line(line).trim_ascii() == b"}"
        || text.has_word(line, &["new", "delete", "static"]) && !text.has_decision(line)
}

/// AddressSanitizer looks at its shadow in two steps, and only the second can fail.
fn leads_to_check(view: &View, block: BlockId) -> bool {
    let position = |block: BlockId| view[view.routine[block].last()].position;
    view.paths.successors(block).iter().any(|edge| {
        let next = &view.routine[edge.to].end;
        let reports = |arm: &BlockId| matches!(&view.routine[*arm].end, End::Call { callee, .. } if callee.symbol.starts_with("__asan_report"));
        position(edge.to) == position(block) && next.successors().iter().any(reports)
    })
}

/// The nearest block that every path from `start` comes to through silent blocks alone.
fn meeting_point(start: BlockId, successors: &Successors, is_silent: impl Fn(BlockId) -> bool) -> Option<BlockId> {
    // The blocks that paths reach before `stop`, and whether all of them are silent.
    let explore = |stop: Option<BlockId>| {
        let (mut found, mut next, mut all_silent) = (vec![start], 0, true);
        while let Some(&block) = found.get(next).filter(|_| next < MAX_BLOCKS) {
            next += 1;
            all_silent &= is_silent(block);
            for edge in successors[block.index()].iter().filter(|_| is_silent(block)) {
                all_silent &= !edge.leaves;
                if Some(edge.to) != stop && !found.contains(&edge.to) {
                    found.push(edge.to);
                }
            }
        }
        let is_complete = all_silent && next == found.len();
        (found, is_complete)
    };
    explore(None).0.into_iter().skip(1).find(|candidate| explore(Some(*candidate)).1)
}
