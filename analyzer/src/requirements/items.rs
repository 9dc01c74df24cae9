//! Finds a function's coverage items beside its DUAs: its lines and its branches, each with the places
//! in the code that show it to have run.

use rustc_hash::{FxHashMap, FxHashSet};

use super::choice_lines::{ChoiceLines, LineOfCode};
use super::terms::TermKind;
use crate::base::Line;
use crate::flow::NodeId;
use crate::instance::{Incidental, Instance};
use crate::ir::InstructionId;
use crate::model::{Key, NodeSource};
use crate::nodes::{Decisions, Evaluation, Failures, NodeCode, SourceBranch};
use crate::source::outline::Outline;
use crate::source::{Digest, Fingerprint, Position, Text, is_word_byte};
use crate::terms::{BranchTerms, Item};

/// A place in the code at which a coverage item has run.
pub(crate) enum ItemPoint {
    /// Just before this instruction of this node.
    Before(NodeId, InstructionId),
    /// On the edge of this node with this index.
    Edge(NodeId, usize),
    /// On that edge, if the last operand of the condition has been evaluated.
    EdgeAfter(NodeId, usize, Evaluation),
}

/// The results of the earlier steps, from which the items are found.
pub(super) struct ItemFinder<'a> {
    pub instance: &'a Instance<'a>,
    pub text: &'a Fingerprint,
    pub outline: &'a Outline,
    pub node_codes: &'a [NodeCode],
    pub nodes: &'a [NodeSource],
    pub decisions: &'a Decisions,
    pub failures: &'a Failures,
    /// The positions of the instructions that come from the body of a Rust macro.
    pub expanded: &'a FxHashMap<InstructionId, Position>,
}

#[derive(Default)]
pub(super) struct FoundItems {
    pub all: Vec<Item>,
    /// Each point, with the index of its item in `all`.
    pub points: Vec<(usize, ItemPoint)>,
    indices: FxHashMap<Key, usize>,
}

impl FoundItems {
    fn add(&mut self, item: Item, points: impl IntoIterator<Item = ItemPoint>) {
        let index = *self.indices.entry(item.key).or_insert(self.all.len());
        if index == self.all.len() {
            self.all.push(item);
        }
        self.points
            .extend(points.into_iter().map(|point| (index, point)));
    }
}

impl ItemFinder<'_> {
    pub fn find(&self) -> FoundItems {
        let mut items = FoundItems::default();
        let choices = ChoiceLines::of(self.instance, self.outline, self.node_codes, self.decisions);
        let mut points = Vec::new();
        for (index, code) in self.node_codes.iter().enumerate() {
            let node = NodeId::new(index);
            if !self.failures.nodes[index] {
                points.extend(
                    self.lines(node, code, &choices)
                        .map(|(line, at)| (node, line, at)),
                );
            }
        }
        // A clean-up stands for its line only if the line has nothing else, as a `break` may not.
        let cleans_up = |at| self.instance.incidental(at) == Some(Incidental::CleanUp);
        let others = points.iter().filter(|(.., at)| !cleans_up(*at));
        let has_more = FxHashSet::from_iter(others.map(|(_, line, _)| *line));
        let mut seen = FxHashSet::default();
        for (node, line, at) in points {
            if !(cleans_up(at) && has_more.contains(&line)) && seen.insert((node, line)) {
                let key = Key::mix([TermKind::Line as u64, self.rank(line)]);
                let item = Item {
                    key,
                    line,
                    branch: None,
                };
                items.add(item, [ItemPoint::Before(node, at)]);
            }
        }
        self.add_branches(&mut items);
        items
    }

    /// What tells `line` from the function's other lines in a key. The fingerprint of a stale text has no lines
    /// to count, so the distance from the function's start takes the place of the rank.
    fn rank(&self, line: Line) -> u64 {
        match self.text.line_at(0) {
            Some(_) => self.text.rank(line) as u64,
            None => line.wrapping_sub(*self.instance.lines.start()).into(),
        }
    }

    /// The line of each instruction of `node` that shows its line to have run.
    fn lines(
        &self,
        node: NodeId,
        code: &NodeCode,
        choices: &ChoiceLines,
    ) -> impl Iterator<Item = (Line, InstructionId)> {
        let instance = self.instance;
        let first = (node.index() == 0).then(|| (*instance.lines.start(), code.start(instance)));
        let operand = self.decisions.conditions[node.index()]
            .as_ref()
            .and_then(|(_, operand)| *operand);
        let branch = code.decision(instance);
        // gcc locates the test of an operand at an operator, which may be on another line.
        let test = operand.map(|operand| operand.start.line).zip(branch);
        let located = code.instructions(instance).filter_map(move |at| {
            let position = instance.position(at).or(self.expanded.get(&at).copied())?;
            match choices.line(instance, node, code, at) {
                LineOfCode::AsLocated => {}
                LineOfCode::Other(line) => return Some((line, at)),
                LineOfCode::Unknown => return None,
            }
            let is_test = branch
                .is_some_and(|branch| (at.index()..=at.index() + 1).contains(&branch.index()));
            let is_misplaced = is_test && operand.is_some_and(|it| position.line > it.end.line);
            let counts = !is_misplaced
                && instance.incidental(at) != Some(Incidental::Misplaced)
                && !self.is_between_statements(at, position)
                && !self.is_in_pattern(position)
                && has_code(instance.text, position.line);
            counts.then_some((position.line, at))
        });
        first.into_iter().chain(located).chain(test)
    }

    /// Whether the instruction `at`, which has this `position`, leaves a block or jumps back to the start of a
    /// loop. That happens whether or not the statements on the same line run.
    fn is_between_statements(&self, at: InstructionId, position: Position) -> bool {
        let text = self.instance.text;
        let is_rust = self.instance.body.is_some();
        text.ends_block_at(position)
            || is_rust && text.has_closing_brace_at(position)
            || self.instance.routine[at].is_direct_jump()
                && matches!(text.word_at(position), b"for" | b"while" | b"loop")
    }

    /// Whether `position` is in the pattern of an arm. Testing the pattern does not run the arm's line.
    fn is_in_pattern(&self, position: Position) -> bool {
        let choices = self.outline.multiway_branches.iter();
        let arms = choices
            .filter(|it| it.extent.contains(position))
            .flat_map(|it| &it.arms);
        arms.filter_map(|arm| arm.pattern)
            .any(|pattern| pattern.contains(position))
    }

    fn add_branches(&self, items: &mut FoundItems) {
        let fails = |&(node, edge): &(NodeId, usize)| {
            self.failures.nodes[node.index()] || self.failures.edges[node.index()][edge]
        };
        let mut decisions_at = FxHashMap::<Position, Vec<NodeId>>::default();
        for branch in self
            .decisions
            .branches
            .iter()
            .filter(|it| it.outcome.is_none())
        {
            let nodes = decisions_at.entry(branch.position).or_default();
            nodes.extend(branch.edges.iter().map(|(node, _)| *node));
            nodes.dedup();
        }
        let mut branches = Vec::from_iter(self.decisions.branches.iter());
        branches.retain(|branch| !branch.edges.iter().all(fails));
        // A decision that has one outcome left, such as that of an assertion, is no choice.
        let same_decision = |one: &&SourceBranch, other: &&SourceBranch| {
            (one.position, &one.condition) == (other.position, &other.condition)
                && (one.outcome.is_some() || one.edges[0].0 == other.edges[0].0)
        };
        for branch in branches
            .chunk_by(same_decision)
            .filter(|own| own.len() > 1)
            .flatten()
        {
            let points = branch
                .edges
                .iter()
                .map(|&(node, edge)| match &branch.evaluation {
                    Some(evaluation) => ItemPoint::EdgeAfter(node, edge, evaluation.clone()),
                    None => ItemPoint::Edge(node, edge),
                });
            items.add(self.branch(branch, &decisions_at), points);
        }
    }

    /// `decisions_at` has the decisions at each position that could not be matched with the source.
    fn branch(
        &self,
        branch: &SourceBranch,
        decisions_at: &FxHashMap<Position, Vec<NodeId>>,
    ) -> Item {
        let (node, edge) = branch.edges[0];
        let exit = &self.decisions.exits[node.index()][edge];
        let target = &self.nodes[self.node_codes[node.index()].edges[edge].to.index()];
        let outcome = branch.outcome.as_ref().or(exit.name());
        let within_place = match &branch.outcome {
            // A `?:` and the condition that holds it may start at one place.
            Some(outcome) => {
                let condition = String::from_iter(branch.condition.split_whitespace());
                Digest::of(format!("{condition}\0{outcome}").as_bytes()).short()
            }
            // Another compiled copy has the same key only if it has as many decisions there.
            None => {
                let all = &decisions_at[&branch.position];
                let number = all.iter().take_while(|other| **other != node).count();
                Key::mix([all.len() as u64, number as u64, edge as u64, target.key.0]).0
            }
        };
        let Position { line, column } = branch.position;
        let code_before = self.instance.text.code_before(branch.position);
        let rank = self.rank(line);
        Item {
            key: Key::mix([
                TermKind::Branch as u64,
                rank,
                code_before.into(),
                within_place,
            ]),
            line,
            branch: Some(BranchTerms {
                column,
                code_before,
                condition: branch.condition.clone(),
                outcome: outcome
                    .cloned()
                    .unwrap_or_else(|| format!("way {}", edge + 1)),
                edges: branch
                    .edges
                    .iter()
                    .map(|&(node, edge)| (node, self.node_codes[node.index()].edges[edge].to))
                    .collect(),
            }),
        }
    }
}

/// Whether `line` has more than a label, brackets and the keywords that stand between blocks. Compilers locate
/// jumps, clean-ups and the return at such lines, each in its own way.
fn has_code(text: &Text, number: Line) -> bool {
    let line = text.line(number);
    let is_name = |name: &[u8]| name.iter().all(|it| is_word_byte(*it));
    let is_label = line.trim_ascii().strip_suffix(b":").is_some_and(is_name)
        && !text
            .line(number.saturating_sub(1))
            .trim_ascii_end()
            .ends_with(b"?");
    let mut words = line.split(|byte| !is_word_byte(*byte));
    line.iter().any(|byte| b"\"'".contains(byte))
        || !is_label && words.any(|word| !matches!(word, b"" | b"else" | b"do" | b"try"))
}
