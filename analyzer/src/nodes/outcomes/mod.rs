//! Names the outcomes of each decision, such as `true`, `Err(code)` or `case 3`.
//!
//! A compiler inverts jumps freely, so the machine code alone does not tell which edge is "true". Each
//! decision belongs to the smallest construct of the source's outline that holds its branch, and the
//! decisions of a construct are matched with it as a whole. An edge that does not fit is named by the
//! comparison that holds on it, because a wrong "true" would be worse than none.

mod branches;
mod choices;
mod comparisons;
mod conditions;
mod destinations;
mod early_exits;
mod polarity;
mod question_marks;
mod short_circuits;

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use branches::{Evaluation, SourceBranch};
use comparisons::Comparison;

use super::{Failures, NodeCode};
use crate::flow::NodeId;
use crate::instance::{CodeOrigin, Instance};
use crate::model::Outcome;
use crate::source::outline::Outline;
use crate::source::{Extent, Position};

/// Why control takes one edge out of a node.
#[derive(Clone)]
pub(crate) struct EdgeOutcome {
    pub outcome: Outcome,
    /// What the source calls the outcome.
    pub label: Option<String>,
    /// What holds on an edge that has no label. Compilers word this differently.
    pub comparison: Option<String>,
}

/// What the decisions of one function are in its source.
pub(crate) struct Decisions {
    /// The outer list has an entry for each node, and an inner list one for each of its edges.
    pub exits: Vec<Vec<EdgeOutcome>>,
    /// For each node, the text of what its decision tests, and the extent of that if it is one operand
    /// of a condition.
    pub conditions: Vec<Option<(String, Option<Extent>)>>,
    pub branches: Vec<SourceBranch>,
}

/// The names of the locals that a node reads.
#[derive(Default)]
pub(crate) struct NamesRead<'a> {
    pub all: Vec<&'a str>,
    /// Those that go into the node's decision.
    pub tested: Vec<&'a str>,
}

/// Fills in the fields that it shares with [`Decisions`].
struct OutcomeNamer<'a> {
    instance: &'a Instance<'a>,
    outline: &'a Outline,
    node_codes: &'a [NodeCode],
    reads: &'a dyn Fn(NodeId) -> NamesRead<'a>,
    exits: Vec<Vec<EdgeOutcome>>,
    conditions: Vec<Option<(String, Option<Extent>)>>,
    branches: Vec<SourceBranch>,
    /// The decisions that need no branches of their own, because they are part of others.
    is_explained: FxHashSet<NodeId>,
}

/// A construct of the source, by its index in the outline.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Construct {
    Condition(usize),
    MultiwayBranch(usize),
    /// A `matches!` that is no operand of a condition.
    Matches(usize),
}

impl EdgeOutcome {
    pub fn name(&self) -> Option<&String> {
        self.label.as_ref().or(self.comparison.as_ref())
    }
}

impl Decisions {
    pub fn of<'a>(
        instance: &'a Instance<'a>,
        outline: &'a Outline,
        node_codes: &'a [NodeCode],
        reads: &'a dyn Fn(NodeId) -> NamesRead<'a>,
        failures: &Failures,
    ) -> Self {
        let exits = node_codes.iter().map(|code| unnamed(instance, code));
        let mut namer = OutcomeNamer {
            instance,
            outline,
            node_codes,
            reads,
            exits: exits.collect(),
            conditions: vec![None; node_codes.len()],
            branches: Vec::new(),
            is_explained: FxHashSet::default(),
        };
        for (construct, nodes) in namer.decisions_by_construct() {
            match construct {
                Construct::Condition(index) => {
                    for copy in namer.copies_of_guard(&outline.conditions[index], &nodes) {
                        namer.name_condition(&outline.conditions[index], copy);
                    }
                }
                Construct::MultiwayBranch(index) => {
                    namer.name_choice(&outline.multiway_branches[index], &nodes)
                }
                Construct::Matches(index) => {
                    let test = &outline.pattern_tests[index];
                    let arms = namer.name_matches(test, &nodes);
                    for (edges, outcome) in arms.into_iter().zip(["true", "false"]) {
                        let branch =
                            SourceBranch::new(instance, test.extent, outcome.to_owned(), edges);
                        namer.branches.push(branch);
                    }
                }
            }
        }
        for node in (0..node_codes.len()).map(NodeId::new) {
            namer.name_early_exits(node, &failures.edges[node.index()]);
            namer.name_by_comparison(node);
        }
        namer.add_unmatched_branches();
        let OutcomeNamer {
            mut exits,
            mut conditions,
            branches,
            ..
        } = namer;
        // The exit node has no code.
        exits.push(Vec::new());
        conditions.push(None);
        Self {
            exits,
            conditions,
            branches,
        }
    }
}

impl OutcomeNamer<'_> {
    /// The decisions of each construct, in the order that they run. Each `?` is named on the way.
    fn decisions_by_construct(&mut self) -> BTreeMap<Construct, Vec<NodeId>> {
        let (instance, node_codes) = (self.instance, self.node_codes);
        let mut unplaced = Vec::new();
        let mut deciders = BTreeMap::<_, Vec<_>>::new();
        let order = in_reverse_postorder(instance, node_codes);
        for &node in &order {
            let code = &node_codes[node.index()];
            let Some(branch) = code.decision(instance) else {
                continue;
            };
            // A branch in a macro's body only inherits its position. The later comparisons of the same
            // decision may have positions of their own.
            let mut tests =
                (code.tests.iter()).flat_map(|test| instance.routine[*test].instructions());
            let position = match instance[branch].code_origin {
                CodeOrigin::Elsewhere => (tests.find_map(|at| instance.position(at)))
                    .or_else(|| self.match_on_macro(node, instance[branch].position)),
                _ => Some(instance[branch].position),
            };
            let Some(position) = position.filter(|_| !self.name_question_mark(node)) else {
                continue;
            };
            // clang locates the branch of a `do` loop without braces in the loop's body.
            let tested = || {
                self.positions(node)
                    .filter(|it| *it != position)
                    .last()
                    .filter(|it| *it > position)
            };
            let in_c = || self.construct_at(tested().filter(|_| instance.body.is_none())?);
            match self.construct_at(position).or_else(in_c) {
                Some(construct) => deciders.entry(construct).or_default().push(node),
                None => unplaced.push((node, position)),
            }
        }
        // From the last to the first, so that each can lead to one that has just been placed.
        for &(node, position) in unplaced.iter().rev() {
            if let Some(nodes) = self.adjacent_condition(node, position, &mut deciders) {
                nodes.push(node);
                nodes.sort_by_key(|own| order.iter().position(|it| it == own));
                continue;
            }
            let is_alone = unplaced
                .iter()
                .filter(|(_, other)| *other == position)
                .count()
                == 1;
            if is_alone && let Some(construct) = self.choice_in_arguments(node, position) {
                deciders.entry(construct).or_insert(vec![node]);
            }
        }
        deciders
    }

    /// The decisions of the condition that `node` leads into or follows in, if that condition is in the same
    /// statement. gcc locates some branches of an argument at its call.
    fn adjacent_condition<'d>(
        &self,
        node: NodeId,
        position: Position,
        deciders: &'d mut BTreeMap<Construct, Vec<NodeId>>,
    ) -> Option<&'d mut Vec<NodeId>> {
        let targets = Vec::from_iter(self.targets(node).into_iter().map(|to| self.past_jumps(to)));
        let (_, nodes) = deciders.iter_mut().find(|(construct, nodes)| {
            let Construct::Condition(index) = construct else {
                return false;
            };
            nodes
                .iter()
                .any(|it| targets.contains(it) || self.targets(*it).contains(&node))
                && self.is_in_one_statement(position, self.outline.conditions[*index].extent.start)
        })?;
        self.instance.description.is_by_gcc().then_some(nodes)
    }

    /// The start of the `match` whose arms `node` chooses among, if its subject is a macro. rustc locates
    /// such a decision in the macro's body, so that it only inherits a `position`.
    fn match_on_macro(&self, node: NodeId, position: Position) -> Option<Position> {
        let mut choices = self.outline.multiway_branches.iter();
        let choice =
            choices.rfind(|it| it.head.contains(position) && self.chooses_arm(it, node))?;
        Some(choice.head.start)
    }

    fn is_in_one_statement(&self, one: Position, other: Position) -> bool {
        let between = self.instance.text.between(one.min(other), one.max(other));
        !between.iter().any(|byte| b";{}".contains(byte))
    }

    /// The `?:` among the arguments of a call whose comparison the branch of `node` makes. g++ locates such a
    /// branch at the call, and every compiler does if a macro makes the call.
    fn choice_in_arguments(&self, node: NodeId, position: Position) -> Option<Construct> {
        let comparison = Comparison::of(self.instance, &self.node_codes[node.index()])?;
        let conditions = self.outline.conditions.iter().enumerate();
        let mut fitting = conditions.filter(|(_, condition)| {
            let [operand] = condition.operands[..] else {
                return false;
            };
            let (start, code) = (operand.extent.start, self.instance.spelling(operand.extent));
            self.instance.text.within(condition.extent).ends_with(b":")
                && self.is_in_one_statement(position, start)
                && polarity::compares_the_same(&code, &comparison)
        });
        let (index, _) = fitting.next().filter(|_| fitting.next().is_none())?;
        Some(Construct::Condition(index))
    }

    /// The smallest construct whose branches may stand at `position`.
    fn construct_at(&self, position: Position) -> Option<Construct> {
        let outline = self.outline;
        let mut holders = Vec::new();
        for (index, condition) in outline.conditions.iter().enumerate() {
            if condition.extent.contains(position) {
                holders.push((condition.extent, Construct::Condition(index)));
            }
        }
        for (index, choice) in outline.multiway_branches.iter().enumerate() {
            let patterns = choice.arms.iter().filter_map(|arm| arm.pattern);
            for extent in patterns.chain([choice.head]) {
                if extent.contains(position) || position == Position::on(extent.start.line) {
                    holders.push((extent, Construct::MultiwayBranch(index)));
                }
            }
        }
        for (index, test) in outline.pattern_tests.iter().enumerate() {
            let mut operands = outline.conditions.iter().flat_map(|it| &it.operands);
            let is_operand = |extent| {
                self.pattern_test_in(extent)
                    .is_some_and(|it| it.extent == test.extent)
            };
            if test.is_macro
                && test.extent.contains(position)
                && !operands.any(|it| is_operand(it.extent))
            {
                holders.push((test.extent, Construct::Matches(index)));
            }
        }
        let innermost = holders
            .into_iter()
            .max_by_key(|(extent, _)| (extent.start, std::cmp::Reverse(extent.end)));
        innermost.map(|(_, construct)| construct)
    }

    /// Notes that `node` tests the code in `extent`, which `is_operand` of a condition or is more.
    fn set_condition(&mut self, node: NodeId, extent: Extent, is_operand: bool) {
        let text = branches::condition_text(self.instance, extent);
        self.conditions[node.index()] = Some((text, is_operand.then_some(extent)));
    }

    fn name_by_comparison(&mut self, node: NodeId) {
        let exits = &mut self.exits[node.index()];
        if exits.iter().all(|exit| exit.label.is_none())
            && let Some(comparison) = Comparison::of(self.instance, &self.node_codes[node.index()])
        {
            for (exit, name) in exits
                .iter_mut()
                .zip(comparison.names().into_iter().flatten())
            {
                exit.comparison = Some(name);
            }
        }
    }
}

/// The outcomes that the edges of a node keep if no construct of the source names them.
fn unnamed(instance: &Instance, node_code: &NodeCode) -> Vec<EdgeOutcome> {
    let otherwise = if node_code.decision(instance).is_some() {
        Outcome::Arm
    } else {
        Outcome::Next
    };
    let outcomes = node_code.edges.iter().map(|edge| {
        if edge.is_thrown {
            Outcome::Thrown
        } else {
            otherwise
        }
    });
    outcomes
        .map(|outcome| EdgeOutcome {
            outcome,
            label: None,
            comparison: None,
        })
        .collect()
}

/// The nodes that have code, in the reverse postorder of their first blocks.
fn in_reverse_postorder(instance: &Instance, node_codes: &[NodeCode]) -> Vec<NodeId> {
    let heads = node_codes
        .iter()
        .enumerate()
        .filter_map(|(node, node_code)| Some((*node_code.chain.first()?, node)));
    let heads: FxHashMap<_, _> = heads.collect();
    instance
        .cfg
        .order
        .iter()
        .filter_map(|block| heads.get(block).copied().map(NodeId::new))
        .collect()
}

fn holds(extent: Option<Extent>, position: Position) -> bool {
    extent.is_some_and(|extent| extent.contains(position))
}
