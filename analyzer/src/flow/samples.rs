//! One short complete path through each DUA, and the DUAs that it covers.

use std::collections::VecDeque;
use std::ops::Range;

use super::graph::{Dua, DuaId, FlowGraph, NodeId, Use, VariableId};
use super::region::Region;
use super::sets::Universe;

pub(super) struct Samples<'a> {
    graph: &'a FlowGraph,
    duas: &'a [Dua],
    variables: usize,
    from_entry: Region,
    /// By `NodeId`: the next node on a shortest path to the exit.
    toward_exit: Vec<Option<NodeId>>,
    /// By `NodeId`, then as in its `defs`: the DUAs of that definition.
    born: Vec<Vec<Range<usize>>>,
}

/// A run in progress.
#[derive(Clone)]
struct Walk {
    /// By `VariableId`: the DUAs of its last definition.
    alive: Vec<Range<usize>>,
    covered: Vec<DuaId>,
}

impl<'a> Samples<'a> {
    pub fn new(
        graph: &'a FlowGraph,
        duas: &'a [Dua],
        universe: &Universe,
        variables: usize,
    ) -> Self {
        let predecessors = graph.predecessors();
        let mut toward_exit = vec![None; graph.nodes.len()];
        let mut pending = VecDeque::from([graph.exit]);
        while let Some(node) = pending.pop_front() {
            for &before in &predecessors[node.index()] {
                if toward_exit[before.index()].is_none() {
                    toward_exit[before.index()] = Some(node);
                    pending.push_back(before);
                }
            }
        }
        let mut born = Vec::with_capacity(graph.nodes.len());
        for node in graph.node_ids() {
            let defs = graph[node].defs.iter();
            born.push(
                defs.map(|variable| universe.of_definition(*variable, node))
                    .collect(),
            );
        }
        Self {
            graph,
            duas,
            variables,
            from_entry: Region::whole(graph),
            toward_exit,
            born,
        }
    }

    /// For each DUA of one definition, whose region is given: the DUAs that its path covers, in
    /// order.
    pub fn covered(&self, own: &[Dua], region: &Region) -> impl Iterator<Item = Vec<DuaId>> {
        let mut start = Walk {
            alive: vec![0..0; self.variables],
            covered: Vec::new(),
        };
        self.run(&mut start, self.graph.entry);
        self.follow(
            &mut start,
            &self.from_entry.path(self.from_entry.arrival(own[0].def)),
        );
        let mut walk = start.clone();
        own.iter().map(move |dua| {
            let mut path = region.path(region.stop_of(dua.used));
            if let Use::Edge(_, to) = dua.used {
                path.push(to);
            }
            while let Some(next) = self.toward_exit[path[path.len() - 1].index()] {
                path.push(next);
            }
            self.follow(&mut walk, &path);
            for variable in path.iter().flat_map(|node| &self.graph[*node].defs) {
                walk.alive[variable.index()] = start.alive[variable.index()].clone();
            }
            let mut covered = std::mem::replace(&mut walk.covered, start.covered.clone());
            covered.sort_unstable();
            covered.dedup();
            covered
        })
    }

    /// Goes on from the end of the path's first node.
    fn follow(&self, walk: &mut Walk, path: &[NodeId]) {
        for step in path.windows(2) {
            self.read(
                walk,
                &self.graph[step[0]].p_uses,
                Use::Edge(step[0], step[1]),
            );
            self.run(walk, step[1]);
        }
    }

    fn run(&self, walk: &mut Walk, node: NodeId) {
        self.read(walk, &self.graph[node].c_uses, Use::Node(node));
        for (variable, born) in self.graph[node].defs.iter().zip(&self.born[node.index()]) {
            walk.alive[variable.index()] = born.clone();
        }
    }

    fn read(&self, walk: &mut Walk, variables: &[VariableId], used: Use) {
        for variable in variables {
            let alive = walk.alive[variable.index()].clone();
            let found = self.duas[alive.clone()].binary_search_by_key(&used, |dua| dua.used);
            walk.covered
                .extend(found.map(|at| DuaId::new(alive.start + at)));
        }
    }
}
