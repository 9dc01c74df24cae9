//! The lines and the branches of a source function: the union of those of its variants.

use std::collections::{BTreeMap, BTreeSet};

use duacov_analyzer::flow::NodeId;
use duacov_analyzer::model::{Key, Line};
use duacov_analyzer::terms::BranchTerms;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Function, Node, Variant};
use crate::coverage::records::CoverageRecord;
use crate::project::exclusions::Exclusions;

/// A line with code, or one outcome of a condition.
pub struct Item {
    pub(super) keys: ItemKeys,
    pub line: Line,
    /// `None` for a line.
    pub branch: Option<BranchTerms>,
    /// The first line of the case or the arm that the branch selects.
    pub arm_line: Option<Line>,
    pub ran: bool,
    /// The item is in the totals. It is not if it is excluded or was not selected, or if it is a line that
    /// counts for an earlier function.
    pub counts: bool,
}

/// The keys by which a coverage record shows that an item has run.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ItemKeys {
    /// `None` if an earlier release analysed the function.
    own: Option<Key>,
    /// The nodes that hold the line, or that only this branch leads to. The sessions of earlier releases
    /// have recorded nothing better.
    nodes: SmallVec<[Key; 1]>,
}

/// Whether each of a function's `items` has run, by its `records`.
pub(super) fn have_run<'a>(
    items: impl Iterator<Item = &'a ItemKeys> + Clone,
    records: &[&CoverageRecord],
) -> Vec<bool> {
    let is_recorded = |key: &Key| records.iter().any(|record| record.nodes.contains_key(key));
    let exact = Vec::from_iter(items.clone().map(|it| it.own.iter().any(is_recorded)));
    if exact.contains(&true) {
        return exact;
    }
    items.map(|it| it.nodes.iter().any(is_recorded)).collect()
}

impl Function {
    /// The lines that count, in order.
    pub fn lines(&self) -> impl Iterator<Item = &Item> {
        self.items
            .iter()
            .filter(|item| item.counts && item.branch.is_none())
    }

    /// The branches that count, in the order of their conditions.
    pub fn branches(&self) -> impl Iterator<Item = (&Item, &BranchTerms)> {
        let counting = self.items.iter().filter(|item| item.counts);
        counting.filter_map(|item| Some((item, item.branch.as_ref()?)))
    }

    /// Whether the function is known not to have run `line`.
    pub fn has_missed_line(&self, line: Line) -> bool {
        let first = self.items.partition_point(|item| item.line < line);
        let item = self.items.get(first);
        item.is_some_and(|item| item.line == line && item.branch.is_none() && !item.ran)
    }

    /// Whether the edge from `from` to `to` in `variant` is part of a branch that has not been taken.
    pub fn has_missed_edge(&self, variant: &Variant, from: NodeId, to: NodeId) -> bool {
        let own = variant.items.all.iter().filter(|it| {
            it.branch
                .as_ref()
                .is_some_and(|it| it.edges.contains(&(from, to)))
        });
        own.into_iter().any(|own| {
            let on_line = &self.items[self.items.partition_point(|item| item.line < own.line)..];
            on_line
                .iter()
                .find(|item| item.keys.own == Some(own.key))
                .is_some_and(|item| !item.ran)
        })
    }
}

/// The items of `variants`, sorted by line. Each line comes before its branches. `taken` are the lines
/// that count for other functions.
pub(super) fn union(
    variants: &[Variant],
    nodes: &[Node],
    exclusions: &Exclusions,
    taken: &BTreeSet<Line>,
) -> Vec<Item> {
    let mut items = Vec::new();
    let nodes_by_line = nodes_by_line(nodes);
    let mut seen = BTreeSet::new();
    for variant in variants {
        let mut edges_in = vec![0; variant.nodes.len()];
        for to in variant
            .model
            .graph
            .nodes
            .iter()
            .flat_map(|it| &it.successors)
        {
            edges_in[to.index()] += 1;
        }
        for item in variant
            .items
            .all
            .iter()
            .filter(|item| seen.insert(item.key))
        {
            let counts = match &item.branch {
                None => !taken.contains(&item.line),
                Some(branch) => {
                    let mut targets = branch
                        .edges
                        .iter()
                        .map(|(_, to)| variant.model.nodes[to.index()].lines[0]);
                    !exclusions.has_branch(item.line)
                        && !targets.all(|line| exclusions.reason_for_branch_to(line).is_some())
                }
            };
            let nodes = match &item.branch {
                None => nodes_by_line.get(&item.line).cloned().unwrap_or_default(),
                Some(branch) => (branch.edges.iter())
                    .filter(|(_, to)| edges_in[to.index()] == 1)
                    .filter_map(|(_, to)| Some(nodes[variant.nodes[to.index()]?].key))
                    .collect(),
            };
            let arm_line = item.branch.as_ref().and_then(|branch| {
                let (_, to) = branch.edges.first()?;
                let is_own = edges_in[to.index()] == 1 || branch.outcome.starts_with("case ");
                let is_arm = is_own && branch.outcome.parse::<bool>().is_err();
                is_arm.then(|| variant.model.nodes[to.index()].lines[0])
            });
            items.push(Item {
                arm_line,
                keys: ItemKeys {
                    own: Some(item.key),
                    nodes,
                },
                line: item.line,
                branch: item.branch.clone(),
                ran: false,
                counts: counts && !exclusions.has_line(item.line),
            });
        }
    }
    if items.is_empty() {
        // An earlier release analysed the function, so only the lines of its nodes are known.
        items.extend(nodes_by_line.into_iter().map(|(line, nodes)| Item {
            keys: ItemKeys { own: None, nodes },
            line,
            branch: None,
            arm_line: None,
            ran: false,
            counts: true,
        }));
    }
    items.sort_by_key(|item| (item.line, item.branch.as_ref().map(|it| it.column)));
    items
}

/// The keys of the nodes that hold each line.
fn nodes_by_line(nodes: &[Node]) -> BTreeMap<Line, SmallVec<[Key; 1]>> {
    let mut keys = BTreeMap::<Line, SmallVec<[Key; 1]>>::new();
    for node in nodes.iter().filter(|node| !node.excluded) {
        for line in &node.lines {
            keys.entry(*line).or_default().push(node.key);
        }
    }
    keys
}
