//! Names the edges of a `switch`, a `match` or a test of one pattern after the arms that they lead to.
//!
//! A `match` on ranges, strings or nested patterns takes several decisions, so one arm can have several
//! edges. No such edge is named after the whole arm, which a test may have reached by another.

use std::collections::{BTreeMap, BTreeSet};

use super::branches::{BranchEdge, SourceBranch};
use super::destinations::EdgeDestination;
use super::{OutcomeNamer, holds};
use crate::flow::NodeId;
use crate::instance::CodeOrigin;
use crate::source::Extent;
use crate::source::outline::{Alternative, Arm, MultiwayBranch, PatternTest, label};

/// Where an edge of a choice leads.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ChoiceTarget {
    Arm(usize),
    /// A further test, by its index among the decisions of the choice.
    Test(usize),
    /// To this node past the choice, through an arm that has no code, or to a place that is not known.
    Beyond(NodeId),
}

/// The decisions of one choice.
struct Choice<'a> {
    arms: &'a [Arm],
    /// Where each edge leads, by decision and then by edge.
    targets: Vec<Vec<ChoiceTarget>>,
    /// The arm and the alternative in whose pattern each decision is located.
    located: Vec<Option<(usize, &'a Alternative)>>,
    /// For each node past the choice, the name of the edges that lead there. Empty unless all are known.
    beyond: BTreeMap<NodeId, String>,
}

impl<'a> OutcomeNamer<'a> {
    /// `nodes` are the decisions in `source`.
    pub(super) fn name_choice(&mut self, source: &MultiwayBranch, nodes: &[NodeId]) {
        let arms = self.with_empty_cases_joined(source, nodes);
        let source = &MultiwayBranch { arms, ..*source };
        let mut choice = self.choice(&source.arms, nodes, |to, _| self.target(source, nodes, to));
        let mut by_arm = BTreeMap::<usize, Vec<BranchEdge>>::new();
        let mut beyond = BTreeMap::<NodeId, Vec<BranchEdge>>::new();
        for (node, targets) in nodes.iter().zip(&choice.targets) {
            for (edge, target) in targets.iter().enumerate() {
                let edges = match target {
                    ChoiceTarget::Test(_) => continue,
                    ChoiceTarget::Arm(arm) => by_arm.entry(*arm).or_default(),
                    ChoiceTarget::Beyond(to) => beyond.entry(*to).or_default(),
                };
                edges.push((*node, edge));
            }
        }
        for (arm, edge) in self.edges_after_guards(source, nodes) {
            by_arm.entry(arm).or_default().push(edge);
        }
        // A macro in the subject may return, and rustc makes one decision of that and the choice.
        let has_own_edges = |node: &NodeId| {
            let branch = self.node_codes[node.index()].decision(self.instance);
            branch.is_some_and(|at| self.instance[at].code_origin != CodeOrigin::Elsewhere)
        };
        if nodes.iter().all(has_own_edges) {
            let arms = source.arms.iter().enumerate();
            let unreached = arms.filter(|(index, _)| !by_arm.contains_key(index));
            let unreached = Vec::from_iter(unreached.map(|(_, arm)| arm));
            let destinations = Vec::from_iter(beyond.keys().copied());
            choice.beyond = (self.name_arms_without_code(source, &unreached, &destinations))
                .unwrap_or_default();
        }
        self.label_choice(&choice, nodes, source.subject);
        if beyond.len() == choice.beyond.len() {
            self.is_explained.extend(nodes);
            let past = choice.beyond.into_values().zip(beyond.into_values());
            let arms = by_arm.into_iter();
            let arms = arms.map(|(arm, edges)| (source.arms[arm].label.clone(), edges));
            for (outcome, edges) in past.chain(arms) {
                let branch = SourceBranch::new(self.instance, source.subject, outcome, edges);
                self.branches.push(branch);
            }
        }
    }

    /// The arms of `source`, where a case of C that has no code and falls through is part of the next arm.
    fn with_empty_cases_joined(&self, source: &MultiwayBranch, nodes: &[NodeId]) -> Vec<Arm> {
        let edges = nodes.iter().flat_map(|node| self.targets(*node));
        let reached = Vec::from_iter(edges.map(|to| self.target(source, nodes, to)));
        let mut arms: Vec<Arm> = Vec::new();
        let mut falls_through = false;
        for (index, arm) in source.arms.iter().enumerate() {
            let mut own = arm.clone();
            let is_reached = reached.contains(&ChoiceTarget::Arm(index));
            if falls_through
                && is_reached
                && let Some(empty) = arms.pop()
            {
                own.label = label(&format!("{}, {}", empty.label, own.label));
            }
            let jumps = |body| {
                let words = ["break", "continue", "goto", "return"];
                words
                    .iter()
                    .any(|word| self.instance.text.names(body, word))
            };
            falls_through =
                !is_reached && arm.pattern.is_none() && arm.body.is_some_and(|it| !jumps(it));
            arms.push(own);
        }
        arms
    }

    /// The edges on which a guard of `source` fails and a later arm is chosen, each with that arm.
    fn edges_after_guards(
        &self,
        source: &MultiwayBranch,
        tests: &[NodeId],
    ) -> Vec<(usize, BranchEdge)> {
        let mut found = Vec::new();
        for (index, arm) in source.arms.iter().enumerate() {
            let Some(guard) = self.outline.guard_of(arm) else {
                continue;
            };
            let all = (0..self.node_codes.len()).map(NodeId::new);
            for node in all.filter(|it| {
                self.branch_position(*it)
                    .is_some_and(|it| guard.extent.contains(it))
            }) {
                for (edge, to) in self.targets(node).into_iter().enumerate() {
                    if let ChoiceTarget::Arm(later) = self.target(source, tests, to)
                        && later > index
                    {
                        found.push((later, (node, edge)));
                    }
                }
            }
        }
        found
    }

    /// Whether an edge of `node` leads straight to an arm of `source`.
    pub(super) fn chooses_arm(&self, source: &MultiwayBranch, node: NodeId) -> bool {
        let mut targets = self.targets(node).into_iter();
        targets.any(|to| matches!(self.target(source, &[], to), ChoiceTarget::Arm(_)))
    }

    /// The `let` or the `matches!` that `operand` is, apart from any `!` before it.
    pub(super) fn pattern_test_in(&self, operand: Extent) -> Option<&'a PatternTest> {
        self.outline.pattern_tests.iter().find(|test| {
            let before = self.instance.text.between(operand.start, test.extent.start);
            operand.encloses(test.extent) && before.iter().all(|byte| b"!( ".contains(byte))
        })
    }

    /// Names the `nodes` of a `let` in a condition. `truths` tells for each of the `edges` that leave
    /// those nodes whether the pattern has matched.
    pub(super) fn name_let(
        &mut self,
        test: &PatternTest,
        nodes: &[NodeId],
        edges: &[BranchEdge],
        truths: &[bool],
    ) {
        let choice = self.choice(&test.arms, nodes, |to, edge| {
            match edges.iter().position(|it| *it == edge) {
                Some(index) => ChoiceTarget::Arm(usize::from(!truths[index])),
                None => self.further_test(to, nodes, test.extent),
            }
        });
        self.label_choice(&choice, nodes, test.extent);
        self.is_explained.extend(nodes);
    }

    /// Names the `nodes` of a `matches!`, whose arms store true and false. Returns the edges into each arm.
    pub(super) fn name_matches(
        &mut self,
        test: &PatternTest,
        nodes: &[NodeId],
    ) -> [Vec<BranchEdge>; 2] {
        let choice = self.choice(&test.arms, nodes, |to, _| match self.stored_truth(to) {
            Some(is_true) => ChoiceTarget::Arm(usize::from(!is_true)),
            None => self.further_test(to, nodes, test.extent),
        });
        self.label_choice(&choice, nodes, test.extent);
        self.is_explained.extend(nodes);
        [0, 1].map(|arm| {
            let decisions = nodes.iter().zip(&choice.targets);
            let all = decisions.flat_map(|(node, targets)| {
                (0..).zip(targets).map(|(edge, to)| ((*node, edge), *to))
            });
            all.filter(|(_, to)| *to == ChoiceTarget::Arm(arm))
                .map(|(edge, _)| edge)
                .collect()
        })
    }

    fn choice<'c>(
        &self,
        arms: &'c [Arm],
        nodes: &[NodeId],
        target: impl Fn(NodeId, BranchEdge) -> ChoiceTarget,
    ) -> Choice<'c> {
        let targets = |node: &NodeId| {
            let edges = self.targets(*node).into_iter().enumerate();
            edges.map(|(edge, to)| target(to, (*node, edge))).collect()
        };
        let located = |node: &NodeId| {
            let position = self.branch_position(*node)?;
            arms.iter().enumerate().find_map(|(index, arm)| {
                Some((
                    index,
                    arm.alternatives
                        .iter()
                        .find(|it| it.extent.contains(position))?,
                ))
            })
        };
        Choice {
            arms,
            targets: nodes.iter().map(targets).collect(),
            located: nodes.iter().map(located).collect(),
            beyond: BTreeMap::new(),
        }
    }

    fn label_choice(&mut self, choice: &Choice, nodes: &[NodeId], subject: Extent) {
        for (index, node) in nodes.iter().enumerate() {
            let labels = choice
                .of_alternative(index)
                .unwrap_or_else(|| choice.of_arms(index));
            for (exit, name) in self.exits[node.index()].iter_mut().zip(labels) {
                exit.label = name.map(|name| label(&name));
            }
            self.set_condition(*node, subject, false);
        }
    }

    fn further_test(&self, to: NodeId, tests: &[NodeId], extent: Extent) -> ChoiceTarget {
        let next = self.next_branch(to, tests, extent);
        next.map_or(
            ChoiceTarget::Beyond(self.past_jumps(to)),
            ChoiceTarget::Test,
        )
    }

    fn target(&self, choice: &MultiwayBranch, tests: &[NodeId], to: NodeId) -> ChoiceTarget {
        // An edge to the first test is the way back to the head of a loop.
        let test = |node| {
            let index = tests.iter().position(|it| *it == node);
            index.filter(|index| *index > 0).map(ChoiceTarget::Test)
        };
        let beyond = ChoiceTarget::Beyond(self.past_jumps(to));
        let position = match self.destination(to, choice.head) {
            EdgeDestination::Decision(node) => return test(node).unwrap_or(beyond),
            EdgeDestination::Unknown => return beyond,
            EdgeDestination::Code(position) => position,
        };
        let arms = || choice.arms.iter();
        if let Some(index) = arms().position(|arm| holds(arm.body, position)) {
            return ChoiceTarget::Arm(index);
        }
        match arms().position(|arm| holds(arm.pattern, position)) {
            Some(index) => test(self.past_jumps(to)).unwrap_or(ChoiceTarget::Arm(index)),
            None => beyond,
        }
    }
}

impl Choice<'_> {
    /// The names of the edges of a decision that tests one alternative of a pattern.
    fn of_alternative(&self, decision: usize) -> Option<Vec<Option<String>>> {
        let (arm, alternative) = self.located[decision]?;
        let targets = &self.targets[decision];
        let goes_on = |target: &ChoiceTarget| match *target {
            ChoiceTarget::Arm(index) => index == arm,
            ChoiceTarget::Test(test) => {
                self.located[test].is_some_and(|(_, it)| it.extent == alternative.extent)
            }
            ChoiceTarget::Beyond(_) => false,
        };
        if targets.len() != 2 || targets.iter().filter(|it| goes_on(it)).count() != 1 {
            return None;
        }
        let own = &alternative.label;
        let name = |target: &ChoiceTarget| match (goes_on(target), self.whole_name(*target)) {
            (_, Some(whole)) => whole,
            (true, None) if matches!(target, ChoiceTarget::Test(_)) => format!("may be {own}"),
            (true, None) => own.clone(),
            (false, None) => format!("not {own}"),
        };
        Some(targets.iter().map(name).map(Some).collect())
    }

    /// The names of the edges of a decision on the subject itself. An edge that has no name of its own
    /// is named by what the others rule out.
    fn of_arms(&self, decision: usize) -> Vec<Option<String>> {
        let targets = &self.targets[decision];
        let mut names = Vec::from_iter(targets.iter().map(|target| self.direct_name(*target)));
        if names.iter().filter(|name| name.is_none()).count() > 1 {
            for (edge, name) in names
                .iter_mut()
                .enumerate()
                .filter(|(_, name)| name.is_none())
            {
                *name = self.name_by_constructors(decision, edge);
            }
        }
        let others = either(names.iter().flatten().map(String::as_str));
        let mut unnamed = names
            .iter_mut()
            .zip(targets)
            .filter(|(name, _)| name.is_none());
        if let (Some((name, ChoiceTarget::Arm(_) | ChoiceTarget::Test(_))), None) =
            (unnamed.next(), unnamed.next())
        {
            *name = others.map(|others| match others.as_str() {
                "Some(…)" => "None".to_owned(),
                "Ok(…)" => "Err(…)".to_owned(),
                "Err(…)" => "Ok(…)".to_owned(),
                _ => format!("not {others}"),
            });
        }
        // What is still without a name is at least known to lead to its arm.
        for (name, target) in names.iter_mut().zip(targets) {
            if let (None, ChoiceTarget::Arm(arm)) = (&name, target) {
                *name = Some(self.arms[*arm].label.clone());
            }
        }
        names
    }

    /// The name of the arm that `target` is, if no other edge leads there.
    fn whole_name(&self, target: ChoiceTarget) -> Option<String> {
        let mut edges_in = self
            .targets
            .iter()
            .filter(|targets| targets.contains(&target));
        match target {
            _ if edges_in.nth(1).is_some() => None,
            ChoiceTarget::Arm(arm) => Some(self.arms[arm].label.clone()),
            ChoiceTarget::Beyond(to) => self.beyond.get(&to).cloned(),
            ChoiceTarget::Test(_) => None,
        }
    }

    /// The name of the arm that `target` is, or of those of its alternatives that have no tests of their own.
    fn direct_name(&self, target: ChoiceTarget) -> Option<String> {
        match (self.whole_name(target), target) {
            (None, ChoiceTarget::Arm(arm)) => {
                let all = &self.arms[arm].alternatives;
                let is_tested = |it: &Alternative| {
                    self.located
                        .iter()
                        .flatten()
                        .any(|(_, own)| own.extent == it.extent)
                };
                let untested = all.iter().filter(|it| !is_tested(it));
                either(untested.map(|it| it.label.as_str())).filter(|_| all.iter().any(is_tested))
            }
            (None, ChoiceTarget::Beyond(to)) => self.beyond.get(&to).cloned(),
            (whole, _) => whole,
        }
    }

    /// Names an edge to a further test by the arms that no other edge of its decision can lead to.
    fn name_by_constructors(&self, decision: usize, edge: usize) -> Option<String> {
        let targets = &self.targets[decision];
        let ChoiceTarget::Test(_) = targets[edge] else {
            return None;
        };
        let mut own = self.arms_after(targets[edge]);
        for (_, other) in targets
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != edge)
        {
            own = &own - &self.arms_after(*other);
        }
        let alternatives = own.iter().flat_map(|arm| &self.arms[*arm].alternatives);
        let mut names = Vec::from_iter(alternatives.map(|it| match &it.constructor {
            Some(constructor) => constructor.clone(),
            None => format!("may be {}", it.label),
        }));
        names.dedup();
        either(names.iter().map(String::as_str))
    }

    /// The arms that control can reach from `target`.
    fn arms_after(&self, target: ChoiceTarget) -> BTreeSet<usize> {
        let (mut arms, mut seen, mut waiting) = (BTreeSet::new(), BTreeSet::new(), vec![target]);
        while let Some(target) = waiting.pop() {
            match target {
                ChoiceTarget::Arm(arm) => _ = arms.insert(arm),
                ChoiceTarget::Test(test) if seen.insert(test) => {
                    waiting.extend(&self.targets[test])
                }
                _ => {}
            }
        }
        arms
    }
}

/// `names` joined by "or". `None` if there are none.
pub(super) fn either<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let names = Vec::from_iter(names);
    (!names.is_empty()).then(|| label(&names.join(" or ")))
}
