//! Assigns each decision to the construct of the source that it belongs to: as a rule, the smallest that
//! holds its branch. The exceptions undo what compilers are known to do with positions.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::comparisons::Comparison;
use super::{OutcomeNamer, polarity};
use crate::flow::NodeId;
use crate::instance::{CodeOrigin, Instance};
use crate::nodes::NodeCode;
use crate::source::Position;
use crate::source::outline::SourceCondition;

/// A construct of the source, by its index in the outline.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Construct {
    Condition(usize),
    MultiwayBranch(usize),
    /// A `matches!` that is no operand of a condition.
    Matches(usize),
}

impl OutcomeNamer<'_> {
    /// The decisions of each construct, in the order that they run. Each `?` is named on the way.
    pub(super) fn decisions_by_construct(&mut self) -> BTreeMap<Construct, Vec<NodeId>> {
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
        self.move_tests_of_choices(&mut deciders, &order);
        deciders
    }

    /// Gives the later decisions of each plain `?:` to the condition around it. They test the value of the
    /// `?:`, and gcc locates them at its own condition.
    fn move_tests_of_choices(
        &self,
        deciders: &mut BTreeMap<Construct, Vec<NodeId>>,
        order: &[NodeId],
    ) {
        let conditions = &self.outline.conditions;
        for (index, inner) in conditions.iter().enumerate().rev() {
            let ([operand], Some(nodes)) = (
                &inner.operands[..],
                deciders.get_mut(&Construct::Condition(index)),
            ) else {
                continue;
            };
            let own = 1 + usize::from(self.only_tests_for_nan(nodes[0]));
            if nodes.len() <= own
                || !self.is_choice(inner)
                || self.may_hide_branches(operand.extent)
            {
                continue;
            }
            let holds_inner = |outer: &SourceCondition| {
                outer
                    .operands
                    .iter()
                    .any(|it| it.extent.encloses(inner.extent))
            };
            if let Some(outer) = conditions.iter().rposition(holds_inner) {
                let later = nodes.split_off(own);
                let all = deciders.entry(Construct::Condition(outer)).or_default();
                all.extend(later);
                all.sort_by_key(|node| order.iter().position(|it| it == node));
            }
        }
    }

    /// Whether `condition` is that of a `?:`.
    pub(super) fn is_choice(&self, condition: &SourceCondition) -> bool {
        self.instance.body.is_none() && self.instance.text.within(condition.extent).ends_with(b":")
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
            self.is_choice(condition)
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
