//! The JSON of `solve` and `analyze`. These types are its schema: fields may be added, and never
//! changed or removed.

use duacov_analyzer::flow::{self, DuaId, Use};
use duacov_analyzer::model::Line;
use serde::Serialize;

use super::{Explanation, Subject};

pub const SCHEMA: u32 = 1;

/// The numbers in the lists index `duas`.
#[derive(Serialize)]
pub struct Solution<'a> {
    summary: Summary,
    duas: Vec<Dua<'a>>,
    nodes: Vec<Node<'a>>,
    edges: Vec<Edge<'a>>,
    unconstrained: Vec<Class<'a>>,
}

#[derive(Serialize)]
struct Summary {
    duas: usize,
    unconstrained_classes: usize,
    guaranteed_by_nodes: Guarantee,
    guaranteed_by_edges: Guarantee,
}

#[derive(Serialize)]
struct Guarantee {
    duas: usize,
    percent: f64,
}

#[derive(Serialize)]
struct Dua<'a> {
    variable: &'a str,
    def: u64,
    #[serde(rename = "use")]
    used: Place,
    #[serde(flatten)]
    source: Option<Source>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Place {
    Node(u64),
    Edge(u64, u64),
}

#[derive(Serialize)]
struct Source {
    def_line: Line,
    use_line: Line,
    #[serde(skip_serializing_if = "Option::is_none")]
    to_line: Option<Line>,
    infeasible: bool,
}

#[derive(Serialize)]
struct Node<'a> {
    id: u64,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    lines: &'a [Line],
    local: &'a [DuaId],
    global: &'a [DuaId],
    unconstrained: bool,
}

#[derive(Serialize)]
struct Edge<'a> {
    from: u64,
    to: u64,
    local: &'a [DuaId],
}

#[derive(Serialize)]
struct Class<'a> {
    members: &'a [DuaId],
    subsumes: &'a [DuaId],
}

/// What `solve` reads.
#[derive(Serialize)]
pub struct Graph<'a> {
    entry: u64,
    exit: u64,
    nodes: Vec<GraphNode<'a>>,
}

#[derive(Serialize)]
struct GraphNode<'a> {
    id: u64,
    successors: Vec<u64>,
    defs: Vec<&'a str>,
    c_uses: Vec<&'a str>,
    p_uses: Vec<&'a str>,
}

impl<'a> Solution<'a> {
    pub fn new(explanation: &'a Explanation) -> Self {
        let subject = &explanation.subject;
        let summary = explanation.summary();
        let [guaranteed_by_nodes, guaranteed_by_edges] =
            [summary.by_nodes, summary.by_edges].map(|share| Guarantee {
                duas: share.part,
                percent: share.percent(),
            });
        let nodes = explanation.nodes.iter().map(|sets| Node {
            id: subject.id(sets.node),
            lines: subject.lines(sets.node),
            local: &sets.local,
            global: &sets.global,
            unconstrained: sets.unconstrained,
        });
        let edges = explanation.edges.iter();
        let edges = edges.map(|edge| Edge {
            from: subject.id(edge.from),
            to: subject.id(edge.to),
            local: &edge.local,
        });
        let classes = explanation.classes.iter();
        Self {
            summary: Summary {
                duas: summary.duas,
                unconstrained_classes: summary.unconstrained_classes,
                guaranteed_by_nodes,
                guaranteed_by_edges,
            },
            duas: (0..summary.duas)
                .map(|index| Dua::new(subject, index))
                .collect(),
            nodes: nodes.collect(),
            edges: edges.collect(),
            unconstrained: classes
                .map(|class| Class {
                    members: &class.members,
                    subsumes: &class.subsumes,
                })
                .collect(),
        }
    }
}

impl<'a> Dua<'a> {
    fn new(subject: &'a Subject, index: usize) -> Self {
        let flow::Dua {
            variable,
            def,
            used,
        } = subject.duas[index];
        Self {
            variable: &subject.variables[variable.index()],
            def: subject.id(def),
            used: match used {
                Use::Node(node) => Place::Node(subject.id(node)),
                Use::Edge(from, to) => Place::Edge(subject.id(from), subject.id(to)),
            },
            source: subject
                .source
                .map(|function| &function.requirements[index])
                .map(|requirement| Source {
                    def_line: requirement.def_line,
                    use_line: requirement.use_line,
                    to_line: requirement.to_line,
                    infeasible: requirement.infeasible.is_some(),
                }),
        }
    }
}

impl<'a> Graph<'a> {
    pub fn new(explanation: &'a Explanation) -> Self {
        let subject = &explanation.subject;
        let nodes = subject
            .graph
            .nodes
            .iter()
            .zip(&subject.ids)
            .map(|(node, &id)| GraphNode {
                id,
                successors: node
                    .successors
                    .iter()
                    .map(|successor| subject.id(*successor))
                    .collect(),
                defs: subject.names(&node.defs),
                c_uses: subject.names(&node.c_uses),
                p_uses: subject.names(&node.p_uses),
            });
        Self {
            entry: subject.id(subject.entry()),
            exit: subject.id(subject.graph.exit),
            nodes: nodes.collect(),
        }
    }
}
