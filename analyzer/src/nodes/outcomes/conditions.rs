//! Tells the true edges of each operand of a condition from the false ones.
//!
//! The shape of the graph decides for every operand that leads to another. The last operand shares a
//! way out with an earlier one. An operand that stands alone is left to `arrivals`.

use std::ops::Range;

use super::arrivals::holds_first;
use super::branches::{BranchEdge, Evaluation, SourceBranch};
use super::destinations::{EdgeDestination, MAX_SKIPPED_NODES};
use super::short_circuits::{BranchGraph, Cost, Match, OperandCode};
use super::{EdgeOutcome, OutcomeNamer};
use crate::flow::NodeId;
use crate::ir::Test;
use crate::model::Outcome;
use crate::source::c::is_macro_name;
use crate::source::outline::{ShortCircuitTarget, SourceCondition};
use crate::source::{Extent, is_word_byte};

/// A condition whose operands have been matched with its branches.
struct MatchedCondition<'a> {
    source: &'a SourceCondition,
    nodes: &'a [NodeId],
    graph: &'a BranchGraph<'a>,
    found: Match,
    /// The nodes that edges of earlier operands lead to, with the part of the statement that each is.
    ways_out: Vec<(NodeId, ShortCircuitTarget)>,
}

impl OutcomeNamer<'_> {
    /// The `nodes` of each copy of `condition`. rustc copies a guard for each alternative of its pattern.
    pub(super) fn copies_of_guard<'n>(
        &self,
        condition: &SourceCondition,
        nodes: &'n [NodeId],
    ) -> Vec<&'n [NodeId]> {
        let mut arms = self
            .outline
            .multiway_branches
            .iter()
            .flat_map(|it| &it.arms);
        let is_guard = arms.any(|arm| {
            arm.pattern
                .is_some_and(|it| self.instance.spelling(it).contains('|'))
                && self
                    .outline
                    .guard_of(arm)
                    .is_some_and(|it| it.extent == condition.extent)
        });
        let first = self.branch_position(nodes[0]);
        nodes
            .chunk_by(|_, next| !is_guard || self.branch_position(*next) != first)
            .collect()
    }

    /// `nodes` are the decisions in `condition`, in the order that they run.
    pub(super) fn name_condition(&mut self, condition: &SourceCondition, nodes: &[NodeId]) {
        let operands = &condition.operands;
        let mut next = Vec::new();
        let mut into_last_operand = Vec::new();
        for (branch, node) in nodes.iter().enumerate() {
            let mut own = Vec::new();
            for (edge, to) in self.targets(*node).into_iter().enumerate() {
                // A way back to an earlier branch starts another iteration of a loop.
                own.push(
                    self.next_branch(to, nodes, condition.extent)
                        .filter(|it| *it > branch),
                );
                if self.only_evaluates_last_operand(condition, nodes, to) {
                    into_last_operand.push((branch, edge));
                }
            }
            next.push(own);
        }
        let may_hide = Vec::from_iter(operands.iter().map(|it| self.may_hide_branches(it.extent)));
        let misfits = Vec::from_iter(nodes.iter().map(|node| self.misfits(condition, *node)));
        let graph = BranchGraph {
            operands,
            next: &next,
            may_hide_branches: &|operand| may_hide[operand],
            misfit: &|branch, operand| misfits[branch][operand],
            tests_variable: &Vec::from_iter(
                nodes
                    .iter()
                    .map(|node| !(self.reads)(*node).tested.is_empty()),
            ),
            is_partial: &Vec::from_iter(nodes.iter().map(|node| self.only_tests_for_nan(*node))),
            into_last_operand: &into_last_operand,
        };
        let Some(found) = graph.find_match() else {
            return;
        };
        let codes = found.operands.clone();
        let mut matched = MatchedCondition {
            source: condition,
            nodes,
            graph: &graph,
            found,
            ways_out: Vec::new(),
        };
        for (index, code) in codes.iter().enumerate() {
            if let OperandCode::Branches(own) = code {
                self.name_operand(&mut matched, index, own);
            }
        }
        self.name_test_after_join(&matched);
    }

    /// Whether `node` starts with the code of the last operand, and has no branch for it.
    fn only_evaluates_last_operand(
        &self,
        condition: &SourceCondition,
        nodes: &[NodeId],
        node: NodeId,
    ) -> bool {
        let node = self.past_jumps(node);
        let [_, .., last] = condition.operands[..] else {
            return false;
        };
        // clang may locate all of that code at the operator. It leads to where the other operands do.
        let joins_others = || {
            let join = self.only_edge(node).map(|edge| edge.to);
            let join = join.map(|join| self.past_jumps(join));
            // The join within `a || !(b && c)` follows the last operand, and only negates a value.
            let follows_code = (0..self.node_codes.len()).map(NodeId::new).any(|other| {
                let edge = self
                    .only_edge(other)
                    .filter(|_| self.past_jumps(other) == other);
                edge.is_some_and(|edge| self.past_jumps(edge.to) == node)
            });
            let mut targets = nodes.iter().flat_map(|other| self.targets(*other));
            self.instance.body.is_none()
                && !follows_code
                && self.positions(node).next().is_some()
                && self.positions(node).all(|it| {
                    condition.extent.contains(it) && it > condition.operands[0].extent.end
                })
                && targets.any(|to| Some(self.past_jumps(to)) == join)
        };
        // rustc may first store the value of a `matches!`, or drop a temporary.
        let follows_in_rust = || {
            let chain = std::iter::successors(Some(node), |it| Some(self.only_edge(*it)?.to));
            let before = chain
                .take(MAX_SKIPPED_NODES)
                .take_while(|it| !nodes.contains(it));
            let mut positions = before
                .flat_map(|it| self.positions(it))
                .take_while(|it| condition.extent.contains(*it));
            let mut later = self.next_branch(node, nodes, condition.extent).into_iter();
            self.instance.body.is_some()
                && condition.then.is_none()
                && later.all(|branch| branch == 0)
                && positions.any(|it| (last.extent.start..last.extent.end).contains(&it))
        };
        !self.instance.description.is_by_gcc()
            && !nodes.contains(&node)
            && (self.instance.body.is_none() && holds_first(last.extent, self.positions(node))
                || joins_others()
                || follows_in_rust())
    }

    /// Whether `node` only tests whether a comparison of floating-point numbers was unordered. gcc tests
    /// for equality after that, with a branch of its own.
    pub(super) fn only_tests_for_nan(&self, node: NodeId) -> bool {
        let (routine, code) = (self.instance.routine, &self.node_codes[node.index()]);
        let condition = code
            .decision(self.instance)
            .and_then(|at| routine[at].condition());
        condition.is_some_and(|it| it.test == Test::Unknown)
            && code
                .tests
                .iter()
                .all(|test| routine[routine[*test].last()].condition().is_none())
    }

    /// Whether the operand has a pattern, a `?:`, or what may be a macro.
    pub(super) fn may_hide_branches(&self, operand: Extent) -> bool {
        let code = self.instance.spelling(operand);
        let mut words = code.as_bytes().split(|byte| !is_word_byte(*byte));
        if self.instance.body.is_some() {
            return self.pattern_test_in(operand).is_some() || code.contains("!(");
        }
        code.contains(['(', '?'])
            || words.any(|word| is_macro_name(word) && !word[0].is_ascii_digit() && word != b"NULL")
    }

    /// Whether `operand` has a name before a `(` that is not that of a function which the code calls.
    fn may_invoke_macro(&self, operand: Extent) -> bool {
        let code = self.instance.spelling(operand);
        let before_brackets = code.rsplit('(').skip(1);
        let mut names = before_brackets.filter_map(|it| {
            it.trim_end_matches('!')
                .rsplit(|it: char| !it.is_alphanumeric() && it != '_')
                .next()
        });
        names.any(|name| {
            !self
                .instance
                .routine
                .callees()
                .any(|callee| callee.symbol.contains(name))
        })
    }

    /// For each operand, how badly the branch of `node` fits it. A branch cannot be that of an operand
    /// if it tests a variable that only other operands name, unless a macro may name it too.
    fn misfits(&self, condition: &SourceCondition, node: NodeId) -> Vec<Option<Cost>> {
        let text = self.instance.text;
        let operands = &condition.operands;
        let tested = (self.reads)(node).tested;
        if operands.len() == 1 {
            // clang may locate the test of an arm of a `?:` at its condition.
            let extent = operands[0].extent;
            let mut arms = [condition.then, condition.otherwise].into_iter().flatten();
            let is_of_arm = |arm| {
                tested
                    .iter()
                    .any(|it| text.names(arm, it) && !text.names(extent, it))
            };
            let fits = !self.is_choice(condition)
                || self.may_hide_branches(extent)
                || !arms.any(is_of_arm);
            return vec![fits.then_some((0, 0))];
        }
        let mut positions = Vec::from_iter(self.positions(node));
        // clang locates a branch at the operator after its operand.
        let branch = self
            .branch_position(node)
            .filter(|_| !self.instance.description.is_by_gcc());
        positions.retain(|it| condition.extent.contains(*it));
        let last = positions
            .iter()
            .filter(|it| Some(**it) != branch)
            .max()
            .copied()
            .or(branch);
        // gcc locates an operand at the operator before it.
        let located = last.and_then(|last| operands.iter().position(|it| last <= it.extent.end));
        let misfit = |(index, extent): (usize, Extent)| {
            let is_foreign = |name: &&str| {
                !text.names(extent, name) && operands.iter().any(|it| text.names(it.extent, name))
            };
            let foreign = tested.iter().filter(|name| is_foreign(name)).count();
            let is_possible = foreign == 0 || self.may_invoke_macro(extent);
            is_possible.then_some((2 * foreign.min(1), usize::from(located != Some(index))))
        };
        operands
            .iter()
            .map(|it| it.extent)
            .enumerate()
            .map(misfit)
            .collect()
    }

    /// Names the edges that leave the branches `own` of the operand at `index`.
    fn name_operand(&mut self, matched: &mut MatchedCondition, index: usize, own: &Range<usize>) {
        let operand = matched.source.operands[index];
        let targets = [operand.if_true, operand.if_false]
            .map(|target| matched.graph.resolve(&matched.found.operands, target));
        let mut edges = Vec::new();
        let mut truths = Vec::new();
        for (branch, edge) in matched.graph.exits(own) {
            edges.push((matched.nodes[branch], edge));
            truths.push(
                match (
                    matched.graph.operand_after(&matched.found, branch, edge),
                    targets,
                ) {
                    (Some(later), _) => Some(targets[0] == ShortCircuitTarget::Operand(later)),
                    (None, [ShortCircuitTarget::Operand(_), _]) => Some(false),
                    (None, [_, ShortCircuitTarget::Operand(_)]) => Some(true),
                    (None, _) => None,
                },
            );
        }
        // An operand with a `?:` has no value yet if an edge leads on to another of its branches.
        let goes_on = |&(node, edge): &BranchEdge| {
            let next = self.destination(self.targets(node)[edge], matched.source.extent);
            matches!(next, EdgeDestination::Decision(next) if !matched.nodes.contains(&next)
                && self.branch_position(next).is_some_and(|it| operand.extent.contains(it)))
        };
        if self.instance.body.is_none()
            && self.instance.spelling(operand.extent).contains('?')
            && edges.iter().any(goes_on)
        {
            return;
        }
        let truths = Option::from_iter(truths)
            .or_else(|| self.truths_by_shared_ways_out(matched, &edges, targets[0]))
            .or_else(|| {
                self.truths_alone(matched.source, Some(operand.extent), &edges, targets[0])
            });
        let Some(truths): Option<Vec<bool>> = truths.filter(|_| targets[0] != targets[1]) else {
            return;
        };
        for (&(node, edge), is_true) in edges.iter().zip(&truths) {
            let to = self.past_jumps(self.targets(node)[edge]);
            matched.ways_out.push((to, targets[usize::from(!is_true)]));
        }
        let nodes = &matched.nodes[own.clone()];
        self.record_operand(matched.source, operand.extent, nodes, &edges, &truths);
    }

    /// Whether each of `edges` is a true one, if an earlier operand leads to the same place as some.
    /// `if_true` is where the true edges lead.
    fn truths_by_shared_ways_out(
        &self,
        matched: &MatchedCondition,
        edges: &[BranchEdge],
        if_true: ShortCircuitTarget,
    ) -> Option<Vec<bool>> {
        self.complete_truths(edges, |to| {
            let to = self.past_jumps(to);
            let (_, known) = matched.ways_out.iter().find(|(node, _)| *node == to)?;
            Some(*known == if_true)
        })
    }

    /// Labels the `edges` that leave the `nodes` of an operand, and adds the operand's two branches.
    fn record_operand(
        &mut self,
        condition: &SourceCondition,
        operand: Extent,
        nodes: &[NodeId],
        edges: &[BranchEdge],
        truths: &[bool],
    ) {
        // The outcome of an operand names an edge only if no other edge has that outcome.
        if let [(node, 0), (other, 1)] = *edges
            && node == other
        {
            self.label_truths(condition, node, truths);
            self.set_condition(node, operand, condition.labels.is_none());
        } else if let ([first, second], [(_, if_nan), ..]) = (nodes, edges)
            && self.only_tests_for_nan(*first)
        {
            for (edge, exit) in self.exits[first.index()].iter_mut().enumerate() {
                exit.label = Some(if edge == *if_nan { "NaN" } else { "no NaN" }.to_owned());
            }
            self.label_truths(condition, *second, &truths[1..]);
            nodes
                .iter()
                .for_each(|node| self.set_condition(*node, operand, true));
        } else if let Some(test) = self.pattern_test_in(operand) {
            if test.is_macro {
                self.name_matches(test, nodes);
            } else {
                self.name_let(test, nodes, edges, truths);
            }
        } else if self.instance.body.is_none() {
            // Each comparison within a macro is a condition of its own.
            return;
        }
        for wanted in [true, false] {
            let own = edges.iter().zip(truths).filter(|(_, it)| **it == wanted);
            let outcome = outcome_name(condition, wanted);
            self.branches.push(SourceBranch::new(
                self.instance,
                operand,
                outcome,
                own.map(|(edge, _)| *edge).collect(),
            ));
        }
    }

    fn label_truths(&mut self, condition: &SourceCondition, node: NodeId, truths: &[bool]) {
        for (exit, is_true) in self.exits[node.index()].iter_mut().zip(truths) {
            *exit = EdgeOutcome {
                outcome: if *is_true {
                    Outcome::True
                } else {
                    Outcome::False
                },
                label: Some(outcome_name(condition, *is_true)),
                comparison: None,
            };
        }
    }

    /// Names the branch that tests the value of the whole condition, after its paths have joined. clang
    /// has one in each loop, and C++ has one wherever a temporary must be destroyed first. The other
    /// branches after the join are the compiler's.
    fn name_test_after_join(&mut self, matched: &MatchedCondition) {
        let condition = matched.source;
        let later = &matched.nodes[matched.found.used..];
        let Some(&node) = later.last() else {
            return;
        };
        let edges = [(node, 0), (node, 1)];
        let truths = (self.targets(node).len() == 2)
            .then(|| self.truths_alone(condition, None, &edges, ShortCircuitTarget::Then));
        // A `?:` that is itself tested has the branch of the statement around it here.
        let Some(truths) = truths.flatten().filter(|_| condition.operands.len() > 1) else {
            return;
        };
        self.label_truths(condition, node, &truths);
        self.is_explained.extend(later);
        let (Some(OperandCode::Value), Some(last)) =
            (matched.found.operands.last(), condition.operands.last())
        else {
            return;
        };
        // If the last operand has been evaluated, its value is the one that is tested.
        let into = matched.graph.into_last_operand.iter();
        let evaluation = Evaluation {
            condition: matched.nodes[0],
            operand: into
                .map(|(branch, edge)| (matched.nodes[*branch], *edge))
                .collect(),
        };
        for (edge, is_then) in edges.into_iter().zip(truths) {
            let outcome = outcome_name(
                condition,
                is_then == (last.if_true == ShortCircuitTarget::Then),
            );
            self.branches.push(SourceBranch {
                evaluation: Some(evaluation.clone()),
                ..SourceBranch::new(self.instance, last.extent, outcome, vec![edge])
            });
        }
    }
}

fn outcome_name(condition: &SourceCondition, is_true: bool) -> String {
    match &condition.labels {
        Some(labels) => labels[usize::from(!is_true)].clone(),
        None => is_true.to_string(),
    }
}
