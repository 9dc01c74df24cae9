//! The branches of the source: each outcome of each operand of a condition, and each arm of a `switch`
//! or a `match`. One branch can have several edges in the graph.

use super::OutcomeNamer;
use crate::base::Language;
use crate::flow::NodeId;
use crate::instance::Instance;
use crate::source::outline::label;
use crate::source::{Extent, Position, c};

/// A node, and the index of one of its edges.
pub(crate) type BranchEdge = (NodeId, usize);

pub(crate) struct SourceBranch {
    /// Where the condition starts.
    pub position: Position,
    pub condition: String,
    /// `None` if the branch could not be matched with the source. Its edge then has the name.
    pub outcome: Option<String>,
    /// The branch is taken when any of these edges is.
    pub edges: Vec<BranchEdge>,
    /// What must also have happened, if other outcomes take the same edges.
    pub evaluation: Option<Evaluation>,
}

/// The evaluation of a condition has gone on to its last operand.
#[derive(Clone)]
pub(crate) struct Evaluation {
    /// The node of the condition's first branch.
    pub condition: NodeId,
    /// The edges into the last operand.
    pub operand: Vec<BranchEdge>,
}

impl SourceBranch {
    pub(super) fn new(
        instance: &Instance,
        condition: Extent,
        outcome: String,
        edges: Vec<BranchEdge>,
    ) -> Self {
        Self {
            position: condition.start,
            condition: condition_text(instance, condition),
            outcome: Some(outcome),
            edges,
            evaluation: None,
        }
    }
}

/// The text of `condition`, on one line.
pub(super) fn condition_text(instance: &Instance, condition: Extent) -> String {
    let code = instance.spelling(condition);
    let words = Vec::from_iter(code.split_whitespace());
    words.join(" ").trim_end_matches([' ', '{']).to_owned()
}

impl OutcomeNamer<'_> {
    /// Whether the decision of `node`, at `position`, is one that C++ makes by itself, as to destroy the elements
    /// of an array or to choose a handler. Neither the text nor a macro there has a decision. A `static` is
    /// initialised under a guard: <https://itanium-cxx-abi.github.io/cxx-abi/abi.html#once-ctor>.
    fn is_implicit(&self, node: NodeId, position: Position) -> bool {
        let (instance, routine) = (self.instance, self.instance.routine);
        let (text, word) = (instance.text, instance.text.word_at(position));
        let may_be_macro = c::is_macro_name(word)
            || !matches!(word, b"" | b"new" | b"catch")
                && text.expression_at(position).ends_with(b")");
        let may_be_written = may_be_macro
            || self.outermost_condition(position).is_some()
            || text.has_decision(position.line) && !text.ends_block_at(position);
        let is_guard = |name: &str| {
            name.starts_with("_ZGV") || ["__tls_guard", "__cxa_guard_acquire"].contains(&name)
        };
        let own = self.node_codes[node.index()].instructions(instance).rev();
        let mut test = own.take_while(|at| instance[*at].position == position);
        instance.language == Language::Cpp
            && (!may_be_written
                || test.any(|at| {
                    let address = routine[at].address_in_binary();
                    let symbol = address.and_then(|it| instance.elf.data_symbol_around(it));
                    symbol.is_some_and(|it| is_guard(it.name))
                        || routine.callee(at).is_some_and(|it| is_guard(it.symbol))
                }))
    }

    /// The operands of the outermost condition whose branches may stand at `position`.
    fn outermost_condition(&self, position: Position) -> Option<Extent> {
        let around = self
            .outline
            .conditions
            .iter()
            .filter(|it| it.extent.contains(position));
        let operands = &around.min_by_key(|it| it.extent.start)?.operands;
        Some(Extent {
            start: operands.first()?.extent.start,
            end: operands.last()?.extent.end,
        })
    }

    /// Adds a branch for each edge of the decisions that no construct of the source explains, as in a
    /// macro. A decision that has no name and tests no variable is taken to be the compiler's.
    pub(super) fn add_unmatched_branches(&mut self) {
        let edges = self.branches.iter().flat_map(|branch| &branch.edges);
        self.is_explained.extend(edges.map(|(node, _)| *node));
        for node in (0..self.node_codes.len()).map(NodeId::new) {
            let Some(position) = self.branch_position(node) else {
                continue;
            };
            let mut exits = self.exits[node.index()].iter();
            let is_written =
                exits.any(|exit| exit.name().is_some()) || !(self.reads)(node).tested.is_empty();
            if self.is_explained.contains(&node) || !is_written || self.is_implicit(node, position)
            {
                continue;
            }
            let text = self.instance.text;
            let is_macro = self.instance.body.is_some() || c::is_macro_name(text.word_at(position));
            let code = match self.outermost_condition(position).filter(|_| !is_macro) {
                Some(extent) => self.instance.spelling(extent),
                None => String::from_utf8_lossy(text.expression_at(position)),
            };
            let condition =
                self.conditions[node.index()].get_or_insert_with(|| (label(&code), None));
            for edge in 0..self.exits[node.index()].len() {
                self.branches.push(SourceBranch {
                    position,
                    condition: condition.0.clone(),
                    outcome: None,
                    edges: vec![(node, edge)],
                    evaluation: None,
                });
            }
        }
    }
}
