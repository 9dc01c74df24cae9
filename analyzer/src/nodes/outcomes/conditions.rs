//! Tells the true edge of each operand of a condition from the false one.

use rustc_hash::FxHashMap;

use super::{EdgeDestination, EdgeOutcome, OutcomeNamer, holds};
use crate::flow::NodeId;
use crate::model::Outcome;
use crate::source::Position;
use crate::source::outline::{ConditionOperand, ShortCircuitTarget, SourceCondition};

impl OutcomeNamer<'_> {
    /// `nodes` are the decisions in `condition`, in the order that they run.
    pub(super) fn name_condition(&mut self, condition: &SourceCondition, nodes: &[NodeId]) {
        // A last decision that only tests the value which the others have computed is no operand.
        let nodes = match nodes.split_last() {
            Some((last, tests))
                if tests.len() >= condition.operands.len() && self.has_forced_outcome(*last) =>
            {
                tests
            }
            _ => nodes,
        };
        let operands = self.operands_of(condition, nodes);
        // The goal of each node that an edge of an earlier operand was found to lead to.
        let mut known: FxHashMap<NodeId, ShortCircuitTarget> = FxHashMap::default();
        for node in nodes {
            let [one, other] = self.targets(*node)[..] else {
                continue;
            };
            let targets = [one, other];
            let index = operands[node];
            let operand = &condition.operands[index];
            // Try four kinds of evidence in turn, until one tells the true edge.
            let true_edge = true_edge(
                operand,
                targets.map(|to| self.goal_by_destination(condition, &operands, to)),
            )
            .or_else(|| {
                true_edge(
                    operand,
                    targets.map(|to| self.goal_by_operand(condition, index, to)),
                )
            })
            .or_else(|| true_edge(operand, targets.map(|to| known.get(&to).copied())))
            .or_else(|| true_edge(operand, targets.map(|to| self.goal_by_names(condition, to))));
            let Some(true_edge) = true_edge else { continue };
            known.insert(targets[true_edge], operand.if_true);
            known.insert(targets[1 - true_edge], operand.if_false);
            let [yes, no] = condition
                .labels
                .clone()
                .unwrap_or(["true".to_owned(), "false".to_owned()]);
            self.exits[node.index()][true_edge] = EdgeOutcome {
                outcome: Outcome::True,
                label: Some(yes),
            };
            self.exits[node.index()][1 - true_edge] = EdgeOutcome {
                outcome: Outcome::False,
                label: Some(no),
            };
        }
    }

    /// The index of the operand that each decision tests.
    fn operands_of(
        &self,
        condition: &SourceCondition,
        nodes: &[NodeId],
    ) -> FxHashMap<NodeId, usize> {
        // The last operand of a condition that is only a value needs no branch.
        let all = condition.operands.len();
        if nodes.len() == all || nodes.len() + 1 == all && condition.then.is_none() {
            return nodes.iter().copied().zip(0..).collect();
        }
        let mut operands = FxHashMap::default();
        for node in nodes {
            // clang locates the last branch of `a && b` at `a`, but gives the comparison before
            // that branch its true position. So the later of the last two positions counts.
            let positions: Vec<Position> = self.positions(*node).collect();
            let test = positions
                .iter()
                .rev()
                .take(2)
                .max()
                .copied()
                .unwrap_or_default();
            operands.insert(*node, operand_at(condition, test).unwrap_or(0));
        }
        operands
    }

    /// The part of `condition` that an edge to `to` leads to, judged by the position at which it
    /// arrives.
    fn goal_by_destination(
        &self,
        condition: &SourceCondition,
        operands: &FxHashMap<NodeId, usize>,
        to: NodeId,
    ) -> Option<ShortCircuitTarget> {
        // The extent of a `?:` takes in its first arm.
        let mut head = condition.extent;
        if holds(condition.then, before(head.end))
            && let Some(last) = condition.operands.last()
        {
            head.end = last.extent.end;
        }
        match self.destination(to, head) {
            EdgeDestination::Decision(node) => operands
                .get(&node)
                .copied()
                .map(ShortCircuitTarget::Operand),
            EdgeDestination::Code(position) if holds(condition.then, position) => {
                Some(ShortCircuitTarget::Then)
            }
            EdgeDestination::Code(position) if holds(condition.otherwise, position) => {
                Some(ShortCircuitTarget::Otherwise)
            }
            EdgeDestination::Code(position) if condition.extent.contains(position) => None,
            // Without an `else`, code outside the `if` is taken for the false outcome. Such code
            // can also follow an arm that has no code of its own, and then both edges seem false.
            EdgeDestination::Code(_)
                if condition.then.is_some() && condition.otherwise.is_none() =>
            {
                Some(ShortCircuitTarget::Otherwise)
            }
            _ => None,
        }
    }

    /// The operand in which the node `to` starts, if it comes after the operand at `index`.
    fn goal_by_operand(
        &self,
        condition: &SourceCondition,
        index: usize,
        to: NodeId,
    ) -> Option<ShortCircuitTarget> {
        let first = self
            .positions(to)
            .next()
            .filter(|first| condition.extent.contains(*first))?;
        operand_at(condition, first)
            .filter(|later| *later > index)
            .map(ShortCircuitTarget::Operand)
    }

    /// The arm of a `?:` that the node `to` belongs to, judged by a variable that the node reads
    /// and only one arm names. Positions do not tell, because gcc locates both arms at the colon.
    fn goal_by_names(&self, condition: &SourceCondition, to: NodeId) -> Option<ShortCircuitTarget> {
        let (then, otherwise) = condition.then.zip(condition.otherwise)?;
        if !self
            .positions(to)
            .next()
            .is_some_and(|first| condition.extent.contains(first))
        {
            return None;
        }
        let text = self.instance.text;
        (self.reads)(to).into_iter().find_map(|name| {
            match (text.names(then, name), text.names(otherwise, name)) {
                (true, false) => Some(ShortCircuitTarget::Then),
                (false, true) => Some(ShortCircuitTarget::Otherwise),
                _ => None,
            }
        })
    }
}

/// The index of the operand at `position`. gcc locates an operand at the operator before it, so
/// each operand is taken to reach back to the end of the one before.
fn operand_at(condition: &SourceCondition, position: Position) -> Option<usize> {
    condition
        .operands
        .iter()
        .position(|operand| position <= operand.extent.end)
}

/// Two columns back, which from the colon of a `?:` is the end of its first arm.
fn before(position: Position) -> Position {
    Position {
        column: position.column.saturating_sub(2),
        ..position
    }
}

/// Which of two edges is taken when `operand` holds, if their goals say so and do not disagree.
fn true_edge(operand: &ConditionOperand, goals: [Option<ShortCircuitTarget>; 2]) -> Option<usize> {
    let is_true = goals.map(|goal| match goal {
        Some(goal) if goal == operand.if_true => Some(true),
        Some(goal) if goal == operand.if_false => Some(false),
        _ => None,
    });
    match is_true {
        [Some(true), Some(false) | None] | [None, Some(false)] => Some(0),
        [Some(false) | None, Some(true)] | [Some(false), None] => Some(1),
        _ => None,
    }
}
