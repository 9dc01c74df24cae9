//! One compiled function, with what the tests have shown of its nodes and edges.

use std::collections::HashMap;

use duacov_analyzer::flow::{Dua, DuaId, FlowGraph, NodeId, Use};
use duacov_analyzer::model::{self, Line, Outcome};

use crate::coverage::session::Witness;
use crate::coverage::view::{Branch, Function, Requirement, Variant};

pub struct Explored<'a> {
    pub function: &'a Function,
    pub variant: &'a Variant,
    by_use: HashMap<Use, Vec<DuaId>>,
    /// The nodes that decide something on each line, in the order that they run.
    deciders: HashMap<Line, Vec<NodeId>>,
}

/// A choice of one edge, in the terms of the source.
#[derive(Clone)]
pub struct Decision {
    pub line: Line,
    /// Which of the line's decisions it is, from 1, if there are several.
    pub condition: Option<usize>,
    pub branch: Branch,
}

impl<'a> Explored<'a> {
    pub fn new(function: &'a Function, variant: &'a Variant) -> Self {
        let mut explored = Self {
            function,
            variant,
            by_use: HashMap::new(),
            deciders: HashMap::new(),
        };
        for (index, requirement) in variant.model.requirements.iter().enumerate() {
            explored
                .by_use
                .entry(requirement.dua.used)
                .or_default()
                .push(DuaId::new(index));
        }
        for node in explored.graph().reverse_postorder() {
            if explored.choices(node).nth(1).is_some() {
                explored
                    .deciders
                    .entry(explored.last_line(node))
                    .or_default()
                    .push(node);
            }
        }
        explored
    }

    pub fn graph(&self) -> &'a FlowGraph {
        &self.variant.model.graph
    }

    pub fn model(&self, dua: DuaId) -> &'a model::Requirement {
        &self.variant.model.requirements[dua.index()]
    }

    pub fn requirement(&self, dua: DuaId) -> Option<&'a Requirement> {
        self.function.requirement(self.variant, dua)
    }

    /// The DUAs that end in `used`.
    pub fn ending_in(&self, used: Use) -> impl Iterator<Item = (DuaId, Dua)> {
        self.by_use
            .get(&used)
            .into_iter()
            .flatten()
            .map(|dua| (*dua, self.model(*dua).dua))
    }

    /// The first test that covered `dua`.
    pub fn witness(&self, dua: DuaId) -> Option<&'a Witness> {
        self.requirement(dua)?.status.witness()
    }

    /// The first test that ran `node`.
    pub fn runner(&self, node: NodeId) -> Option<&'a Witness> {
        self.function.node(self.variant, node)?.ran.as_deref()
    }

    /// The edges out of `node`, each with its cause.
    pub fn edges(&self, node: NodeId) -> impl Iterator<Item = (NodeId, Outcome)> + use<'a> {
        let outcomes = &self.variant.model.nodes[node.index()].outcomes;
        self.graph()[node]
            .successors
            .iter()
            .copied()
            .zip(outcomes.iter().copied())
    }

    /// The successors that the code itself chooses between, without an exception's or a failed
    /// assertion's.
    pub fn choices(&self, node: NodeId) -> impl Iterator<Item = NodeId> + use<'a> {
        let variant = self.variant;
        self.edges(node)
            .filter(move |(to, outcome)| {
                *outcome != Outcome::Thrown && !variant.fails_assertion(node, *to)
            })
            .map(|(to, _)| to)
    }

    /// Whether some test seems to have taken the edge. Its p-uses tell, and else its two ends.
    pub fn is_taken(&self, from: NodeId, to: NodeId) -> bool {
        let mut known = self
            .ending_in(Use::Edge(from, to))
            .filter_map(|(dua, _)| self.requirement(dua))
            .peekable();
        if known.peek().is_some() {
            return known.any(|requirement| requirement.status.witness().is_some());
        }
        self.runner(from).is_some() && (to == self.graph().exit || self.runner(to).is_some())
    }

    /// `None` for the only way on.
    pub fn decision(&self, from: NodeId, to: NodeId) -> Option<Decision> {
        let (_, outcome) = self
            .edges(from)
            .find(|(next, outcome)| *next == to && *outcome != Outcome::Next)?;
        let line = self.last_line(from);
        let rivals = self
            .deciders
            .get(&line)
            .filter(|deciders| deciders.len() > 1);
        let condition = rivals
            .and_then(|deciders| deciders.iter().position(|node| *node == from))
            .map(|at| at + 1);
        let mut branch = self.variant.branch(from, to, outcome);
        let siblings = self.edges(from).filter(|(next, outcome)| {
            self.variant.branch(from, *next, *outcome).name() == branch.name()
        });
        let alike: Vec<NodeId> = siblings.map(|(next, _)| next).collect();
        if alike.len() > 1 {
            branch.way = (1..)
                .zip(alike)
                .find_map(|(number, next)| (next == to).then_some(number));
        }
        Some(Decision {
            line,
            condition,
            branch,
        })
    }

    pub fn last_line(&self, node: NodeId) -> Line {
        self.variant.model.nodes[node.index()]
            .lines
            .last()
            .copied()
            .unwrap_or(self.function.line)
    }
}
