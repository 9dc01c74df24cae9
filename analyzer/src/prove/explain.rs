//! Explains a proof: puts each decision of its unsat core in the words of the source.

use super::findings::RequiredCondition;
use crate::base::Line;
use crate::flow::NodeId;
use crate::instance::Instance;
use crate::ir::{BlockId, End};
use crate::model::Outcome;
use crate::requirements::Analysed;
use crate::source::outline::label;

/// One member of an unsat core: the decision at the end of `block` must take control to `to` if
/// `is_taken`, and must not otherwise.
#[derive(Clone, Copy)]
pub(super) struct RequiredDecision {
    pub block: BlockId,
    pub to: BlockId,
    pub is_taken: bool,
}

pub(super) struct Explainer<'a> {
    instance: &'a Instance<'a>,
    analysed: &'a Analysed,
}

impl<'a> Explainer<'a> {
    pub fn new(instance: &'a Instance<'a>, analysed: &'a Analysed) -> Self {
        Self { instance, analysed }
    }

    /// One condition for each of `decisions`, in order and without repeats.
    pub fn needs(&self, decisions: &[RequiredDecision]) -> Vec<RequiredCondition> {
        let mut needs: Vec<RequiredCondition> = Vec::new();
        for decision in decisions {
            let rank = self.analysed.function.text.rank(self.line(decision.block)) as u32;
            let need = RequiredCondition {
                rank,
                what: self.phrase(*decision),
            };
            if !needs.contains(&need) {
                needs.push(need);
            }
        }
        needs
    }

    fn line(&self, block: BlockId) -> Line {
        self.instance.line(self.instance.routine[block].last())
    }

    /// The phrase for a decision, which completes "line 5 needs ...".
    fn phrase(
        &self,
        RequiredDecision {
            block,
            to,
            is_taken,
        }: RequiredDecision,
    ) -> String {
        let (wanted, unwanted) = match self.instance.routine[block].end {
            End::Call { .. } => return "its call to return".to_owned(),
            End::Branch { otherwise, .. } if is_taken => (Some(to), Some(otherwise)),
            End::Branch { otherwise, .. } => (Some(otherwise), Some(to)),
            _ if is_taken => (Some(to), None),
            _ => (None, Some(to)),
        };
        if let Some((node, index)) = wanted.and_then(|to| self.outcome_of_edge(block, to)) {
            return self.describe_outcome(node, index);
        }
        match unwanted.and_then(|to| self.outcome_of_edge(block, to)) {
            Some((node, index)) => format!("anything but {}", self.describe_outcome(node, index)),
            None if self.is_among_tests(block) => "to pass over a case".to_owned(),
            None => "to pass a check of the compiler's or a library's".to_owned(),
        }
    }

    /// Whether `block` makes one of the comparisons of a decision in the source, such as a
    /// `switch`.
    fn is_among_tests(&self, block: BlockId) -> bool {
        let mut deciding = self
            .analysed
            .node_codes
            .iter()
            .filter(|code| code.edges.len() > 1);
        deciding.any(|code| code.chain.last() == Some(&block) || code.tests.contains(&block))
    }

    /// The deciding node that the edge from `from` to `to` leaves, and the index of the outcome
    /// that the edge stands for.
    fn outcome_of_edge(&self, from: BlockId, to: BlockId) -> Option<(NodeId, usize)> {
        // The edge may lead to a jump that is still part of the decision.
        let next_edge = match self.instance.routine[to].end {
            End::Goto(next) => Some((to, next)),
            _ => None,
        };
        for (node, code) in self.analysed.node_codes.iter().enumerate() {
            let next_edge = next_edge.filter(|(test, _)| code.tests.contains(test));
            let edge = next_edge.unwrap_or((from, to));
            if let Some(index) = code
                .edges
                .iter()
                .position(|it| it.block_edges.contains(&edge))
                && code.edges.len() > 1
            {
                return Some((NodeId::new(node), index));
            }
        }
        None
    }

    fn describe_outcome(&self, node: NodeId, index: usize) -> String {
        let function = &self.analysed.function;
        let terms = &self.analysed.terms.nodes[node.index()];
        match (
            terms.ways[index].label.as_deref(),
            function.nodes[node.index()].outcomes[index],
            self.analysed.items.condition(node).map(label),
        ) {
            (Some("true"), Outcome::True, Some(operand)) => format!("`{operand}`"),
            (Some("false"), Outcome::False, Some(operand)) => format!("`{operand}` to be false"),
            (Some(truth @ ("true" | "false")), ..) => format!("its condition to be {truth}"),
            (Some(label), ..) => format!("the outcome `{label}`"),
            (None, ..) => {
                let to = function.graph[node].successors[index];
                format!("the way to line {}", function.nodes[to.index()].lines[0])
            }
        }
    }
}
