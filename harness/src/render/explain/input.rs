//! Reads the graph that `solve` is given.

use std::collections::HashMap;

use duacov_analyzer::flow::{FlowGraph, Node, NodeId, VariableId};
use serde::Deserialize;

use super::Subject;
use super::json::SCHEMA;

pub const MOST_BYTES: usize = 16 << 20;
const MOST_NODES: usize = 20_000;
const MOST_EDGES: usize = 100_000;
const MOST_VARIABLES: usize = 20_000;
/// Each definition may have to be followed along every edge.
const MOST_DEFS_TIMES_EDGES: usize = 100_000_000;
const MOST_DUAS: usize = 500_000;

#[derive(Deserialize)]
#[serde(expecting = "an object with `entry`, `exit` and `nodes`")]
struct Document {
    schema: Option<u32>,
    entry: u64,
    exit: u64,
    nodes: Vec<Given>,
}

/// A misspelt list would pass for an empty one, so unknown keys are errors.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a node with an `id`")]
struct Given {
    id: u64,
    #[serde(default)]
    successors: Vec<u64>,
    #[serde(default)]
    defs: Vec<String>,
    #[serde(default)]
    c_uses: Vec<String>,
    #[serde(default)]
    p_uses: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Invalid {
    #[error("it is not a flow graph in JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error("it has schema {0}, and this duacov reads schema {SCHEMA}: upgrade duacov")]
    Newer(u32),
    #[error("two nodes have the id {0}")]
    Repeated(u64),
    #[error("the {role} is {id}, but no node has that id")]
    Missing { role: &'static str, id: u64 },
    #[error("node {from} has the successor {id}, but no node has that id")]
    Dangling { from: u64, id: u64 },
    #[error("the exit, node {0}, has successors: add a node without any, and make that the exit")]
    ExitGoesOn(u64),
    #[error("it has more than {limit} {what}, which is the limit")]
    TooMany { what: &'static str, limit: usize },
}

/// A graph that keeps the rules of [`FlowGraph`].
pub struct Input {
    graph: FlowGraph,
    variables: Vec<String>,
    ids: Vec<u64>,
}

impl Input {
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        within("bytes", bytes.len(), MOST_BYTES)?;
        let Document {
            schema,
            entry,
            exit,
            nodes,
        } = serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes))?;
        if let Some(newer) = schema.filter(|schema| *schema > SCHEMA) {
            return Err(Invalid::Newer(newer));
        }
        within("nodes", nodes.len(), MOST_NODES)?;
        let edges: usize = nodes.iter().map(|node| node.successors.len()).sum();
        let defs: usize = nodes.iter().map(|node| node.defs.len()).sum();
        within("edges", edges, MOST_EDGES)?;
        within(
            "definitions times edges",
            defs * edges,
            MOST_DEFS_TIMES_EDGES,
        )?;

        let mut places = HashMap::new();
        for (index, node) in nodes.iter().enumerate() {
            if places.insert(node.id, NodeId::new(index)).is_some() {
                return Err(Invalid::Repeated(node.id));
            }
        }

        let mut graph = FlowGraph {
            nodes: Vec::new(),
            entry: *places.get(&entry).ok_or(Invalid::Missing {
                role: "entry",
                id: entry,
            })?,
            exit: *places.get(&exit).ok_or(Invalid::Missing {
                role: "exit",
                id: exit,
            })?,
        };

        let variables = set(nodes
            .iter()
            .flat_map(|node| [&node.defs, &node.c_uses, &node.p_uses])
            .flatten());
        within("variables", variables.len(), MOST_VARIABLES)?;
        for node in &nodes {
            graph.nodes.push(node.resolve(&places, &variables)?);
        }
        if !graph[graph.exit].successors.is_empty() {
            return Err(Invalid::ExitGoesOn(exit));
        }
        if graph
            .nodes
            .iter()
            .any(|node| node.successors.contains(&graph.entry))
        {
            graph.nodes.push(Node {
                successors: vec![graph.entry],
                ..Node::default()
            });
            graph.entry = NodeId::new(nodes.len());
        }
        let ids = nodes.iter().map(|node| node.id).collect();
        Ok(Self {
            graph,
            variables: variables.into_iter().cloned().collect(),
            ids,
        })
    }

    pub fn subject(&self) -> Result<Subject<'_>, Invalid> {
        let duas = self.graph.duas_within(MOST_DUAS).ok_or(Invalid::TooMany {
            what: "DUAs",
            limit: MOST_DUAS,
        })?;
        Ok(Subject {
            graph: &self.graph,
            duas,
            variables: self.variables.clone(),
            ids: self.ids.clone(),
            source: None,
        })
    }
}

impl Given {
    /// `variables` are all the graph's, in order.
    fn resolve(
        &self,
        places: &HashMap<u64, NodeId>,
        variables: &[&String],
    ) -> Result<Node, Invalid> {
        let mut successors = Vec::new();
        for &id in &self.successors {
            successors.push(
                *places
                    .get(&id)
                    .ok_or(Invalid::Dangling { from: self.id, id })?,
            );
        }
        Ok(Node {
            successors: set(successors),
            c_uses: variable_ids(&self.c_uses, variables),
            defs: variable_ids(&self.defs, variables),
            p_uses: variable_ids(&self.p_uses, variables),
        })
    }
}

fn variable_ids(names: &[String], variables: &[&String]) -> Vec<VariableId> {
    set(names
        .iter()
        .map(|name| VariableId::new(variables.partition_point(|other| *other < name))))
}

fn within(what: &'static str, count: usize, limit: usize) -> Result<(), Invalid> {
    if count > limit {
        Err(Invalid::TooMany { what, limit })
    } else {
        Ok(())
    }
}

fn set<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items.dedup();
    items
}
