//! Tells the true edges of an operand that stands alone from the false ones.
//!
//! There are two independent kinds of evidence: where its edges arrive, and the comparison that it makes.
//! If they disagree, the operand is not named.

use super::branches::BranchEdge;
use super::comparisons::Comparison;
use super::destinations::{EdgeDestination, MAX_SKIPPED_NODES};
use super::{OutcomeNamer, holds, polarity};
use crate::flow::NodeId;
use crate::source::outline::{ShortCircuitTarget, SourceCondition};
use crate::source::{Extent, Position};

impl OutcomeNamer<'_> {
    /// Whether each of `edges` is a true one, without the help of other operands. `operand` is what
    /// they test, unless that is the whole condition.
    pub(super) fn truths_alone(
        &self,
        condition: &SourceCondition,
        operand: Option<Extent>,
        edges: &[BranchEdge],
        if_true: ShortCircuitTarget,
    ) -> Option<Vec<bool>> {
        let by = |part: &dyn Fn(NodeId) -> Option<ShortCircuitTarget>| {
            self.complete_truths(edges, |to| part(to).map(|part| part == if_true))
        };
        let by_arrival = by(&|to| self.part_by_position(condition, to, false))
            .or_else(|| by(&|to| self.part_by_position(condition, to, true)))
            .or_else(|| by(&|to| self.part_by_names(condition, to)));
        let by_comparison = operand.and_then(|operand| {
            let [(node, 0), (other, 1)] = *edges else {
                return None;
            };
            let comparison = Comparison::of(self.instance, &self.node_codes[node.index()])?;
            let is_first = polarity::is_true_if(&self.instance.spelling(operand), &comparison)?;
            (node == other && condition.labels.is_none()).then(|| vec![is_first, !is_first])
        });
        match (by_arrival, by_comparison) {
            (Some(one), Some(other)) if one != other => {
                log::debug!(
                    "the evidence on the condition at {:?} disagrees",
                    condition.extent.start
                );
                None
            }
            (one, other) => one.or(other),
        }
    }

    /// The truth of each of `edges`, given that of some of the nodes that they lead to. Where only one
    /// truth is found, the edges without an answer have the other, if they all lead to one place.
    pub(super) fn complete_truths(
        &self,
        edges: &[BranchEdge],
        truth: impl Fn(NodeId) -> Option<bool>,
    ) -> Option<Vec<bool>> {
        let targets = Vec::from_iter(edges.iter().map(|(node, edge)| self.targets(*node)[*edge]));
        let known = Vec::from_iter(targets.iter().map(|to| truth(*to)));
        let open = targets
            .iter()
            .zip(&known)
            .filter(|(_, truth)| truth.is_none());
        let mut open = Vec::from_iter(open.map(|(to, _)| self.past_jumps(*to)));
        open.dedup();
        let other = match (
            [true, false].map(|it| known.contains(&Some(it))),
            open.len(),
        ) {
            ([true, true], 0) => false,
            ([has_true, has_false], 1) if has_true != has_false => has_false,
            _ => return None,
        };
        Some(known.into_iter().map(|it| it.unwrap_or(other)).collect())
    }

    /// The part of the statement that an edge to `to` leads to, judged by where it arrives.
    ///
    /// Without an `else`, code outside the statement is taken for the false outcome. An arm that only
    /// jumps, such as `return;`, leads outside too. With `is_strict`, only the rest of the block counts, and no closing
    /// brace does.
    fn part_by_position(
        &self,
        condition: &SourceCondition,
        mut to: NodeId,
        is_strict: bool,
    ) -> Option<ShortCircuitTarget> {
        // The extent of a `?:` takes in its first arm.
        let mut head = condition.extent;
        if holds(condition.then, before(head.end))
            && let Some(last) = condition.operands.last()
        {
            head.end = last.extent.end;
        }
        for _ in 0..MAX_SKIPPED_NODES {
            let position = match self.destination(to, head) {
                EdgeDestination::Code(position) => position,
                // What rustc tests here is whether a temporary of the condition must be dropped.
                EdgeDestination::Decision(node) if self.instance.body.is_some() => {
                    to = self.targets(node)[0];
                    continue;
                }
                _ => break,
            };
            return match (condition.then, condition.otherwise) {
                // rustc locates at the brace of a body what it drops on either outcome.
                _ if is_strict && self.instance.text.has_closing_brace_at(position) => None,
                (then, _) if holds(then, position) => Some(ShortCircuitTarget::Then),
                (_, otherwise) if holds(otherwise, position) => Some(ShortCircuitTarget::Otherwise),
                (Some(then), None) if !condition.extent.contains(position) => {
                    let follows = || self.instance.text.is_in_rest_of_block(then.end, position);
                    (!is_strict || follows()).then_some(ShortCircuitTarget::Otherwise)
                }
                _ => None,
            };
        }
        None
    }

    /// The arm of a `?:` that the node `to` belongs to, judged by a variable that the node reads
    /// and only one arm names. Positions do not tell, because gcc locates both arms at the colon.
    fn part_by_names(&self, condition: &SourceCondition, to: NodeId) -> Option<ShortCircuitTarget> {
        let (then, otherwise) = condition.then.zip(condition.otherwise)?;
        // gcc has no code for an arm that only repeats the variable that is assigned.
        let mut edges_in = self
            .node_codes
            .iter()
            .flat_map(|it| &it.edges)
            .filter(|it| it.to == to);
        if !holds_first(condition.extent, self.positions(to)) || edges_in.nth(1).is_some() {
            return None;
        }
        let text = self.instance.text;
        (self.reads)(to).all.into_iter().find_map(|name| {
            match (text.names(then, name), text.names(otherwise, name)) {
                (true, false) => Some(ShortCircuitTarget::Then),
                (false, true) => Some(ShortCircuitTarget::Otherwise),
                _ => None,
            }
        })
    }
}

pub(super) fn holds_first(extent: Extent, mut positions: impl Iterator<Item = Position>) -> bool {
    positions.next().is_some_and(|first| extent.contains(first))
}

/// Two columns back, which from the colon of a `?:` is the end of its first arm.
fn before(position: Position) -> Position {
    Position {
        column: position.column.saturating_sub(2),
        ..position
    }
}
