//! Tells which line of a `?:` on several lines an instruction stands for.
//!
//! gcc locates the condition, the arms and the jump between them at the `?`, at the colon or at the end of
//! the expression, as it happens. The edge that leads to a node says which arm the node is.

use rustc_hash::FxHashMap;

use crate::base::Line;
use crate::flow::NodeId;
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::nodes::{Decisions, NodeCode};
use crate::source::outline::{Outline, ShortCircuitTarget, SourceCondition};
use crate::source::{Extent, Position};

/// The `?:` of one function that gcc has compiled and that have several lines, the innermost last.
pub(super) struct ChoiceLines(Vec<SpreadChoice>);

struct SpreadChoice {
    /// From the end of the condition to the end of the second arm.
    after_condition: Extent,
    condition_line: Line,
    arms: [Extent; 2],
    /// The arm that each node starts.
    arm_of: FxHashMap<NodeId, Extent>,
}

pub(super) enum LineOfCode {
    AsLocated,
    Other(Line),
    Unknown,
}

impl ChoiceLines {
    pub fn of(
        instance: &Instance,
        outline: &Outline,
        codes: &[NodeCode],
        decisions: &Decisions,
    ) -> Self {
        let is_choice = |it: &&SourceCondition| {
            instance.description.is_by_gcc() && instance.text.within(it.extent).ends_with(b":")
        };
        let choices = outline.conditions.iter().filter(is_choice);
        Self(
            choices
                .filter_map(|it| SpreadChoice::of(it, codes, decisions))
                .collect(),
        )
    }

    /// The line of the instruction `at` of `node`, whose code is `code`.
    pub fn line(
        &self,
        instance: &Instance,
        node: NodeId,
        code: &NodeCode,
        at: InstructionId,
    ) -> LineOfCode {
        let position = instance[at].position;
        let around = || {
            self.0
                .iter()
                .rev()
                .filter(|it| it.after_condition.contains(position))
        };
        if let Some(arm) = around().find_map(|it| it.arm_of.get(&node)) {
            return match arm.contains(position) {
                true => LineOfCode::AsLocated,
                false => LineOfCode::Other(arm.start.line),
            };
        }
        let Some(choice) = around().next() else {
            return LineOfCode::AsLocated;
        };
        let is_in_arm = choice.arms.iter().any(|arm| arm.contains(position));
        match (is_in_arm, code.decision(instance)) {
            (true, _) if !instance.routine[at].is_direct_jump() => LineOfCode::AsLocated,
            (false, Some(branch)) if instance[branch].position == position => {
                LineOfCode::Other(choice.condition_line)
            }
            _ => LineOfCode::Unknown,
        }
    }
}

impl SpreadChoice {
    fn of(condition: &SourceCondition, codes: &[NodeCode], decisions: &Decisions) -> Option<Self> {
        let arms = [condition.then?, condition.otherwise?];
        let last = condition.operands.last()?.extent;
        if arms[1].end.line == last.end.line {
            return None;
        }
        let mut arm_of = FxHashMap::default();
        for branch in &decisions.branches {
            let operand = condition
                .operands
                .iter()
                .find(|it| it.extent.start == branch.position);
            let target = match (operand, branch.outcome.as_deref()) {
                (Some(operand), Some("true")) => operand.if_true,
                (Some(operand), Some("false")) => operand.if_false,
                _ => continue,
            };
            let arm = match target {
                ShortCircuitTarget::Then => arms[0],
                ShortCircuitTarget::Otherwise => arms[1],
                ShortCircuitTarget::Operand(_) => continue,
            };
            let nodes = branch
                .edges
                .iter()
                .map(|&(from, edge)| codes[from.index()].edges[edge].to);
            arm_of.extend(nodes.map(|node| (node, arm)));
        }
        // An arm of one instruction is part of the decision, and its edge leads to the join.
        let follows_arm = |node: &NodeId| {
            arm_of.keys().any(|it| {
                codes
                    .get(it.index())
                    .is_some_and(|code| code.edges.iter().any(|edge| edge.to == *node))
            })
        };
        let joins = Vec::from_iter(arm_of.keys().copied().filter(follows_arm));
        arm_of.retain(|node, _| !joins.contains(node));
        Some(Self {
            after_condition: Extent {
                start: Position {
                    column: last.end.column + 1,
                    ..last.end
                },
                end: arms[1].end,
            },
            condition_line: last.start.line,
            arms,
            arm_of,
        })
    }
}
