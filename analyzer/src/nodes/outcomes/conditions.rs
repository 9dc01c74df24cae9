//! Tells the true edges of each operand of a condition from the false ones.
//!
//! The shape of the graph decides for every operand that leads to another. The last operand shares a
//! way out with an earlier one. For an operand that stands alone, there are two independent kinds of
//! evidence: where its edges arrive, and the comparison that it makes. If they disagree, it is not
//! named.

use std::ops::Range;

use super::branches::{BranchEdge, Evaluation, SourceBranch};
use super::comparisons::Comparison;
use super::destinations::{EdgeDestination, MAX_SKIPPED_NODES};
use super::short_circuits::{BranchGraph, Cost, Match, OperandCode};
use super::{EdgeOutcome, OutcomeNamer, holds, polarity};
use crate::flow::NodeId;
use crate::ir::Test;
use crate::model::Outcome;
use crate::source::c::is_macro_name;
use crate::source::outline::{ShortCircuitTarget, SourceCondition};
use crate::source::{Extent, Position, is_word_byte};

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
            arm.alternatives.len() > 1
                && arm.body.zip(condition.then).is_some_and(|(body, then)| {
                    body.encloses(condition.extent) && body.end == then.end
                })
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
    fn only_tests_for_nan(&self, node: NodeId) -> bool {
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
    fn may_hide_branches(&self, operand: Extent) -> bool {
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
        if operands.len() == 1 {
            return vec![Some((0, 0))];
        }
        let tested = (self.reads)(node).tested;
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

    /// Whether each of `edges` is a true one, without the help of other operands. `operand` is what
    /// they test, unless that is the whole condition.
    fn truths_alone(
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
    fn complete_truths(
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

fn holds_first(extent: Extent, mut positions: impl Iterator<Item = Position>) -> bool {
    positions.next().is_some_and(|first| extent.contains(first))
}

/// Two columns back, which from the colon of a `?:` is the end of its first arm.
fn before(position: Position) -> Position {
    Position {
        column: position.column.saturating_sub(2),
        ..position
    }
}
