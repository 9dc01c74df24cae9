//! Names the edges that stand for arms without code, such as `_ => {}` and `None => break`.
//!
//! Such an edge leads straight to a node past the `match` or the `switch`. Only that node's place in the
//! source tells which arms the edge stands for.

use std::collections::BTreeMap;

use super::OutcomeNamer;
use super::choices::either;
use super::destinations::EdgeDestination;
use crate::flow::NodeId;
use crate::source::outline::{Arm, LoopJump, MultiwayBranch};

impl OutcomeNamer<'_> {
    /// For each of the `destinations` past `source`, the name of those of the `arms` that lead there.
    /// `None` unless each arm has one destination, and each destination has an arm.
    pub(super) fn name_arms_without_code(
        &self,
        source: &MultiwayBranch,
        arms: &[&Arm],
        destinations: &[NodeId],
    ) -> Option<BTreeMap<NodeId, String>> {
        let mut leads_to = Vec::new();
        for arm in arms {
            leads_to.push(match (destinations, arm.jump) {
                ([only], _) => Some(*only),
                (_, Some(jump)) => Some(only_one(
                    destinations
                        .iter()
                        .filter(|to| self.may_end_jump(source, jump, **to)),
                )?),
                (_, None) => None,
            });
        }
        // The other arms run on. At the end of a loop's body, that is the same as `continue`.
        let unclaimed = Vec::from_iter(
            destinations
                .iter()
                .filter(|to| !leads_to.contains(&Some(**to))),
        );
        let running_on = if unclaimed.is_empty() {
            let all = arms.iter().zip(&leads_to);
            let continues = all.filter_map(|(arm, to)| match arm.jump? {
                LoopJump::Continue(around) => Some((around.start, (*to)?)),
                LoopJump::Break(_) => None,
            });
            continues.max().map(|(_, to)| to)
        } else {
            only_one(unclaimed.into_iter())
        };
        let leads_to: Vec<NodeId> =
            (leads_to.iter().map(|to| to.or(running_on))).collect::<Option<_>>()?;
        let name = |destination: &NodeId| {
            let own = arms
                .iter()
                .zip(&leads_to)
                .filter(|(_, to)| *to == destination);
            Some((
                *destination,
                either(own.map(|(arm, _)| arm.label.as_str()))?,
            ))
        };
        destinations.iter().map(name).collect()
    }

    /// Whether `jump`, in an arm of `source`, may arrive at `node`.
    fn may_end_jump(&self, source: &MultiwayBranch, jump: LoopJump, node: NodeId) -> bool {
        let position = match self.destination(node, source.head) {
            EdgeDestination::Code(position) => Some(position),
            EdgeDestination::Decision(node) => self.branch_position(node),
            EdgeDestination::Unknown => None,
        };
        match jump {
            LoopJump::Break(around) => position.is_none_or(|it| !around.contains(it)),
            LoopJump::Continue(around) => {
                position.is_some_and(|it| around.contains(it) && it <= source.head.end)
            }
        }
    }
}

fn only_one<'a>(mut nodes: impl Iterator<Item = &'a NodeId>) -> Option<NodeId> {
    nodes.next().filter(|_| nodes.next().is_none()).copied()
}
