//! What tells a function's definitions, uses and outcomes apart in the terms of its source alone.
//!
//! A [`Key`] in the model depends on the shape of one compiled copy. Generic instances, inlined
//! copies and builds with other flags have other shapes, so the keys here are what joins them.

use serde::{Deserialize, Serialize};

use crate::base::Line;
use crate::flow::{Dua, FlowGraph, Use, VariableId};
use crate::model::{Function, Key};
use crate::source::Text;

/// Goes with one [`Function`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Terms {
    /// By `NodeId`.
    pub nodes: Vec<NodeTerms>,
    /// An attribute excludes the function from coverage.
    pub is_excluded: bool,
    /// Its name stands in its text, so no macro has made it beside others.
    pub is_spelt_out: bool,
    /// It is an instance of a generic function or a template.
    pub is_generic: bool,
    /// It has further copies that are not observed, so a DUA that seems missed may have run.
    pub has_unobserved_copies: bool,
    /// The conditions that a constant argument has removed from this inlined copy.
    pub folded: Vec<Line>,
}

/// Each list is in the order of the one in [`crate::flow::Node`] that it describes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeTerms {
    pub defs: Vec<Site>,
    pub c_uses: Vec<Site>,
    pub p_uses: Vec<Site>,
    pub ways: Vec<Way>,
    /// It runs only once an assertion has failed.
    pub fails_assertion: bool,
}

/// A definition or a use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Site {
    pub key: Key,
    /// In characters from 1, or 0 if it is not known.
    pub column: u32,
    /// How many bytes of code come before it on its line, which finds the column again after a
    /// change of layout.
    pub code_before: u32,
}

/// An edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Way {
    /// Tells it from the node's other edges.
    pub key: Key,
    /// Such as `true`, `Err(code)` or `case 3`. `None` where only its target tells.
    pub label: Option<String>,
    /// Only a failed assertion takes it.
    pub fails_assertion: bool,
}

/// The parts of [`Terms`] that one DUA is made of.
#[derive(Clone, Copy)]
pub struct DuaTerms<'a> {
    pub def: &'a Site,
    pub used: &'a Site,
    pub way: Option<&'a Way>,
}

impl Terms {
    /// `dua` must be one of `graph`, and that the graph of the function that these terms go with.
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

impl Site {
    fn move_to(&mut self, line: Line, text: &Text) {
        if self.column > 0 {
            self.column = text.column_after(line, self.code_before);
        }
    }
}

impl DuaTerms<'_> {
    /// Names the DUA in every copy of its function. Stored coverage is filed under it, so it must
    /// never change.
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
