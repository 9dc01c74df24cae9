//! A function's *terms*: names for its definitions, uses and branch outcomes that depend only on
//! the source text.
//!
//! A [`Key`] in the model depends on the control-flow graph of one compiled copy. Generic
//! instances, inlined copies and builds with other flags have other graphs, so coverage of
//! different copies is joined by the keys in this module.

use serde::{Deserialize, Serialize};

use crate::base::Line;
use crate::flow::{Dua, FlowGraph, NodeId, Use, VariableId};
use crate::model::{Function, Key};
use crate::source::{Fingerprint, Text};

/// The terms of one [`Function`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Terms {
    /// The terms of each node, indexed by `NodeId`.
    pub nodes: Vec<NodeTerms>,
    /// An attribute excludes the function from coverage.
    pub is_excluded: bool,
    /// The function's name appears in its source text, so it is not one of several functions that a
    /// macro has generated.
    pub is_spelt_out: bool,
    /// The function is an instance of a generic function or a template.
    pub is_generic: bool,
    /// The function has further inlined copies that are not observed, so a DUA that seems missed
    /// may have run.
    pub has_unobserved_copies: bool,
    /// The lines of the conditions that constant folding has removed from this inlined copy,
    /// because an argument is constant.
    pub folded: Vec<Line>,
}

/// The lines, the branches and the conditions of one [`Function`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Items {
    /// The function's lines and branches. Every function has its first line among them.
    pub all: Vec<Item>,
    /// The text of what each node's decision tests, indexed by `NodeId`.
    pub conditions: Vec<Option<String>>,
}

/// A coverage item other than a DUA: a line with code, or one outcome of a condition.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Item {
    /// Names the item in every copy of its function.
    pub key: Key,
    pub line: Line,
    /// `None` for a line.
    pub branch: Option<BranchTerms>,
}

/// One outcome of a condition, or one arm of a `switch` or a `match`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BranchTerms {
    /// The column at which the condition starts, as for a [`Site`].
    pub column: u32,
    pub code_before: u32,
    pub condition: String,
    pub outcome: String,
    /// The edges of the graph that have this outcome.
    pub edges: Vec<(NodeId, NodeId)>,
}

/// The terms of one node. Each list is in the same order as the matching list of
/// [`crate::flow::Node`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeTerms {
    pub defs: Vec<Site>,
    pub c_uses: Vec<Site>,
    pub p_uses: Vec<Site>,
    /// The outgoing edges, in the order of the node's successors.
    pub ways: Vec<EdgeTerms>,
    /// The node runs only after an assertion has failed.
    pub fails_assertion: bool,
}

/// A definition or a use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Site {
    pub key: Key,
    /// The column in characters, counted from 1, or 0 if it is not known.
    pub column: u32,
    /// How many bytes of code come before the site on its line. This count finds the column again
    /// after the source has been reformatted.
    pub code_before: u32,
}

/// An edge of the control-flow graph, with the branch outcome that takes it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EdgeTerms {
    /// Distinguishes the edge from the other edges of its node.
    pub key: Key,
    /// The outcome in words, such as `true`, `case 3` or `n > 9`. It is `None` if only the
    /// edge's target tells the outcome.
    pub label: Option<String>,
    /// Only a failed assertion takes this edge.
    pub fails_assertion: bool,
}

/// An alias of [`EdgeTerms`], which stays so that code that uses it still compiles.
#[doc(hidden)]
pub use EdgeTerms as Way;

/// The parts of [`Terms`] that one DUA is made of.
#[derive(Clone, Copy)]
pub struct DuaTerms<'a> {
    pub def: &'a Site,
    pub used: &'a Site,
    /// The edge of a p-use. A c-use has none.
    pub way: Option<&'a EdgeTerms>,
}

impl Terms {
    /// The terms of `dua`. `graph` must be the graph of the function that these terms describe, and
    /// `dua` must be one of its DUAs.
    pub fn of(&self, graph: &FlowGraph, dua: &Dua) -> DuaTerms<'_> {
        let defining = &self.nodes[dua.def.index()];
        let using = &self.nodes[dua.used.node().index()];
        let def = &defining.defs[index_of(&graph[dua.def].defs, dua.variable)];
        match dua.used {
            Use::Node(node) => DuaTerms {
                def,
                used: &using.c_uses[index_of(&graph[node].c_uses, dua.variable)],
                way: None,
            },
            Use::Edge(from, to) => {
                let way = graph[from]
                    .successors
                    .iter()
                    .position(|next| *next == to)
                    .map(|at| &using.ways[at]);
                DuaTerms {
                    def,
                    used: &using.p_uses[index_of(&graph[from].p_uses, dua.variable)],
                    way,
                }
            }
        }
    }

    /// Whether only a failed assertion can cover `dua`.
    pub fn needs_failure(&self, graph: &FlowGraph, dua: &Dua) -> bool {
        self.nodes[dua.used.node().index()].fails_assertion
            || self
                .of(graph, dua)
                .way
                .is_some_and(|way| way.fails_assertion)
    }

    /// Moves `function`, and these terms with it, as [`Function::relocate`] does.
    pub fn relocate(&mut self, function: &mut Function, text: &Text) -> bool {
        let old = function.text.clone();
        if !function.relocate(text) {
            return false;
        }
        for line in &mut self.folded {
            *line = function.text.line_at(old.rank(*line)).unwrap_or(*line);
        }
        let graph = &function.graph;
        for requirement in &function.requirements {
            let Dua {
                variable,
                def,
                used,
            } = requirement.dua;
            self.nodes[def.index()].defs[index_of(&graph[def].defs, variable)]
                .move_to(requirement.def_line, text);
            let using = &mut self.nodes[used.node().index()];
            let site = match used {
                Use::Node(node) => &mut using.c_uses[index_of(&graph[node].c_uses, variable)],
                Use::Edge(from, _) => &mut using.p_uses[index_of(&graph[from].p_uses, variable)],
            };
            site.move_to(requirement.use_line, text);
        }
        true
    }
}

impl Items {
    /// The text of what the decision of `node` tests.
    pub fn condition(&self, node: NodeId) -> Option<&str> {
        self.conditions.get(node.index())?.as_deref()
    }

    /// Moves the items with their function, whose fingerprint was `old` and is `new` in `text`.
    pub fn relocate(&mut self, old: &Fingerprint, new: &Fingerprint, text: &Text) {
        for item in &mut self.all {
            item.line = new.line_at(old.rank(item.line)).unwrap_or(item.line);
            if let Some(branch) = item.branch.as_mut().filter(|it| it.column > 0) {
                branch.column = text.column_after(item.line, branch.code_before);
            }
        }
    }
}

impl Site {
    fn move_to(&mut self, line: Line, text: &Text) {
        if self.column > 0 {
            self.column = text.column_after(line, self.code_before);
        }
    }
}

impl DuaTerms<'_> {
    /// The key that names the DUA in every copy of its function. Stored coverage is filed under
    /// this key, so the way it is computed must never change.
    pub fn key(&self) -> Key {
        Key::mix([
            self.def.key.0,
            self.used.key.0,
            self.way.map_or(0, |way| way.key.0),
        ])
    }
}

fn index_of(variables: &[VariableId], wanted: VariableId) -> usize {
    variables
        .iter()
        .take_while(|variable| **variable != wanted)
        .count()
}
