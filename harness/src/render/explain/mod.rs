//! All that the theory says of one flow graph, as `solve` and `analyze` show it.

pub mod binary;
pub mod dot;
pub mod input;
pub mod json;
pub mod text;

use std::collections::HashMap;

use clap::ValueEnum;
use duacov_analyzer::flow::{
    Dua, DuaId, FlowGraph, NodeId, NodeSubsumption, Subsumption, Use, VariableId,
};
use duacov_analyzer::model::{self, Line, Outcome};

use crate::base::share::Share;

/// The most DUAs that all the lists of one graph may name together.
const MOST_LISTED: usize = 50_000_000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    /// The annotated flow graph, for Graphviz
    Dot,
}

/// A flow graph with names for its parts.
pub struct Subject<'a> {
    graph: &'a FlowGraph,
    duas: Vec<Dua>,
    /// By `VariableId`. No two are equal.
    variables: Vec<String>,
    /// By `NodeId`. A node that duacov put before the entry has none, comes last, and is not shown.
    ids: Vec<u64>,
    /// Where the graph came from a binary.
    source: Option<&'a model::Function>,
}

pub struct Explanation<'a> {
    subject: Subject<'a>,
    nodes: Vec<NodeSets>,
    edges: Vec<EdgeSet>,
    /// The unconstrained ones.
    classes: Vec<Class>,
}

struct NodeSets {
    node: NodeId,
    local: Vec<DuaId>,
    global: Vec<DuaId>,
    unconstrained: bool,
}

struct EdgeSet {
    from: NodeId,
    to: NodeId,
    local: Vec<DuaId>,
}

struct Class {
    members: Vec<DuaId>,
    /// With the members.
    subsumes: Vec<DuaId>,
}

#[derive(Debug, thiserror::Error)]
#[error("its paths are too many and too long to work out their subsumption: split it")]
pub struct TooLarge;

impl<'a> Subject<'a> {
    pub fn of(function: &'a model::Function) -> Self {
        Self {
            graph: &function.graph,
            duas: function
                .requirements
                .iter()
                .map(|requirement| requirement.dua)
                .collect(),
            variables: unique_names(&function.variables),
            ids: (0..function.graph.nodes.len() as u64).collect(),
            source: Some(function),
        }
    }

    pub fn explain(self) -> Result<Explanation<'a>, TooLarge> {
        let subsumption = Subsumption::within_limits(self.graph, &self.duas).ok_or(TooLarge)?;
        let mut room = Room(MOST_LISTED);

        let sets = NodeSubsumption::new(self.graph, &self.duas);
        let unconstrained = sets.unconstrained();
        let mut nodes = Vec::new();
        let mut edges = Vec::new();
        let mut classes = Vec::new();
        for node in self.graph.node_ids().take(self.ids.len()) {
            let local = room.take(sets.local(node))?;
            let global = room.take(sets.global(node))?;
            nodes.push(NodeSets {
                node,
                local,
                global,
                unconstrained: unconstrained.binary_search(&node).is_ok(),
            });
            for &to in &self.graph[node].successors {
                edges.push(EdgeSet {
                    from: node,
                    to,
                    local: room.take(sets.edge(node, to))?,
                });
            }
        }
        let members = subsumption.members();
        for class in subsumption
            .classes()
            .filter(|class| subsumption.is_unconstrained(*class))
        {
            let below = subsumption
                .subsumed_by(class)
                .into_iter()
                .flat_map(|below| &members[below.index()]);
            let mut subsumes = room.take(below.copied().collect())?;
            subsumes.sort_unstable();
            classes.push(Class {
                members: members[class.index()].clone(),
                subsumes,
            });
        }
        Ok(Explanation {
            subject: self,
            nodes,
            edges,
            classes,
        })
    }

    fn id(&self, node: NodeId) -> u64 {
        self.ids[node.index()]
    }

    fn names(&self, variables: &[VariableId]) -> Vec<&str> {
        variables
            .iter()
            .map(|variable| self.variables[variable.index()].as_str())
            .collect()
    }

    /// The node that the graph's author calls the entry.
    fn entry(&self) -> NodeId {
        let entry = self.graph.entry;
        if entry.index() < self.ids.len() {
            entry
        } else {
            self.graph[entry].successors[0]
        }
    }

    /// The exit holds no code.
    fn lines(&self, node: NodeId) -> &[Line] {
        match self.source {
            Some(source) if node != self.graph.exit => &source.nodes[node.index()].lines,
            _ => &[],
        }
    }

    fn outcome(&self, from: NodeId, to: NodeId) -> Option<Outcome> {
        let at = self.graph[from]
            .successors
            .iter()
            .position(|successor| *successor == to)?;
        self.source?.nodes[from.index()].outcomes.get(at).copied()
    }

    /// In the paper's notation: `(0, 4, i)` or `(0, (1,3), i)`.
    fn notation(&self, dua: DuaId) -> String {
        let Dua {
            variable,
            def,
            used,
        } = self.duas[dua.index()];
        let used = match used {
            Use::Node(node) => self.id(node).to_string(),
            Use::Edge(from, to) => format!("({},{})", self.id(from), self.id(to)),
        };
        format!(
            "({}, {used}, {})",
            self.id(def),
            self.variables[variable.index()]
        )
    }
}

/// A graph in figures.
#[derive(Clone, Copy)]
pub struct Summary {
    pub nodes: usize,
    pub duas: usize,
    pub unconstrained_classes: usize,
    /// The DUAs that running every node is sure to cover.
    pub by_nodes: Share,
    /// The DUAs that taking every edge is sure to cover.
    pub by_edges: Share,
}

impl Explanation<'_> {
    pub fn summary(&self) -> Summary {
        let duas = self.subject.duas.len();

        Summary {
            nodes: self.nodes.len(),
            duas,
            unconstrained_classes: self.classes.len(),
            by_nodes: share_in_any(duas, self.nodes.iter().map(|node| &node.local)),
            by_edges: share_in_any(duas, self.edges.iter().map(|edge| &edge.local)),
        }
    }
}

/// How many more DUAs the lists of an explanation may name.
struct Room(usize);

impl Room {
    fn take(&mut self, duas: Vec<DuaId>) -> Result<Vec<DuaId>, TooLarge> {
        self.0 = self.0.checked_sub(duas.len()).ok_or(TooLarge)?;
        Ok(duas)
    }
}

/// A variable that shadows another gets a number, as in `x#2`.
fn unique_names(names: &[String]) -> Vec<String> {
    let mut counts = HashMap::new();
    let mut unique = Vec::new();
    for name in names {
        let count = counts.entry(name).or_insert(0);
        *count += 1;
        unique.push(match count {
            1 => name.clone(),
            _ => format!("{name}#{count}"),
        });
    }
    unique
}

/// Of so many `duas`, those that are in any of `sets`.
fn share_in_any<'a>(duas: usize, sets: impl Iterator<Item = &'a Vec<DuaId>>) -> Share {
    let mut found = vec![false; duas];
    for dua in sets.flatten() {
        found[dua.index()] = true;
    }
    Share {
        part: found.into_iter().filter(|found| *found).count(),
        whole: duas,
    }
}
