//! The part of a graph that one definition reaches.

use fixedbitset::FixedBitSet;

use super::graph::{FlowGraph, NodeId, Use, VariableId};

/// Where each variable is defined and read, among the nodes that the entry can reach.
pub(super) struct Variables<'a> {
    graph: &'a FlowGraph,
    predecessors: Vec<Vec<NodeId>>,
    /// By `VariableId`.
    occurrences: Vec<Occurrences>,
}

#[derive(Clone, Default)]
struct Occurrences {
    defs: Vec<NodeId>,
    c_uses: Vec<NodeId>,
    p_uses: Vec<NodeId>,
}

/// One variable's occurrences, as sets of nodes.
pub(super) struct Liveness<'a> {
    graph: &'a FlowGraph,
    defs: FixedBitSet,
    c_uses: FixedBitSet,
    p_uses: FixedBitSet,
    /// From the start of these nodes, some path reads the variable before it is defined again.
    live: FixedBitSet,
}

/// The nodes that follow a source node, breadth first, each at a numbered stop.
///
/// Stop 0 is the end of the source. A loop back to the source's start arrives at another stop.
pub(super) struct Region {
    pub stops: Vec<Stop>,
    /// By `NodeId`: the stop at the node's start, or 0 for none.
    arrivals: Vec<u32>,
    /// The stops that each stop leads to, one stop after another.
    links: Vec<u32>,
}

pub(super) struct Stop {
    pub node: NodeId,
    /// The stop before it on a shortest path from the source.
    parent: u32,
    /// Where its links end.
    end: u32,
}

impl<'a> Variables<'a> {
    pub fn new(graph: &'a FlowGraph) -> Self {
        let all = graph
            .nodes
            .iter()
            .flat_map(|node| node.defs.iter().chain(&node.c_uses).chain(&node.p_uses));
        let mut occurrences =
            vec![Occurrences::default(); all.max().map_or(0, |last| last.index() + 1)];
        for id in graph.reverse_postorder() {
            for variable in &graph[id].defs {
                occurrences[variable.index()].defs.push(id);
            }
            for variable in &graph[id].c_uses {
                occurrences[variable.index()].c_uses.push(id);
            }
            for variable in &graph[id].p_uses {
                occurrences[variable.index()].p_uses.push(id);
            }
        }
        Self {
            graph,
            predecessors: graph.predecessors(),
            occurrences,
        }
    }

    /// One more than the highest variable's index.
    pub fn count(&self) -> usize {
        self.occurrences.len()
    }

    pub fn liveness(&self, variable: VariableId) -> Liveness<'a> {
        let found = &self.occurrences[variable.index()];
        let defs = node_set(self.graph, &found.defs);
        let mut pending = found.c_uses.clone();
        pending.extend(found.p_uses.iter().filter(|node| !defs[node.index()]));
        let mut live = node_set(self.graph, &pending);
        while let Some(node) = pending.pop() {
            let before = self.predecessors[node.index()].iter();
            pending
                .extend(before.filter(|before| !defs[before.index()] && !live.put(before.index())));
        }
        Liveness {
            graph: self.graph,
            defs,
            c_uses: node_set(self.graph, &found.c_uses),
            p_uses: node_set(self.graph, &found.p_uses),
            live,
        }
    }
}

impl Liveness<'_> {
    /// The nodes that define the variable, in order.
    pub fn defs(&self) -> impl Iterator<Item = NodeId> {
        self.defs.ones().map(NodeId::new)
    }

    /// The nodes on the definition-clear paths from `def` to its uses.
    pub fn region(&self, def: NodeId) -> Region {
        Region::new(
            self.graph,
            def,
            |node| self.live[node.index()],
            |node| !self.defs[node.index()],
        )
    }

    /// The uses that the source of `region` reaches, in order.
    pub fn uses(&self, region: &Region) -> Vec<Use> {
        let mut uses = Vec::new();
        for (stop, &Stop { node, .. }) in region.stops.iter().enumerate() {
            if stop > 0 && self.c_uses[node.index()] {
                uses.push(Use::Node(node));
            }
            if self.p_uses[node.index()] && (stop == 0 || !self.defs[node.index()]) {
                uses.extend(
                    self.graph[node]
                        .successors
                        .iter()
                        .map(|&to| Use::Edge(node, to)),
                );
            }
        }
        uses.sort_unstable();
        uses
    }
}

impl Region {
    /// All that the entry reaches.
    pub fn whole(graph: &FlowGraph) -> Self {
        Self::new(graph, graph.entry, |_| true, |_| true)
    }

    fn new(
        graph: &FlowGraph,
        source: NodeId,
        enters: impl Fn(NodeId) -> bool,
        leaves: impl Fn(NodeId) -> bool,
    ) -> Self {
        let mut stops = vec![Stop {
            node: source,
            parent: 0,
            end: 0,
        }];
        let (mut arrivals, mut links) = (vec![0; graph.nodes.len()], Vec::new());
        let mut at = 0;
        while let Some(&Stop { node, .. }) = stops.get(at) {
            let successors = if at == 0 || leaves(node) {
                &graph[node].successors[..]
            } else {
                &[]
            };
            for &node in successors.iter().filter(|node| enters(**node)) {
                if arrivals[node.index()] == 0 {
                    arrivals[node.index()] = stops.len() as u32;
                    stops.push(Stop {
                        node,
                        parent: at as u32,
                        end: 0,
                    });
                }
                links.push(arrivals[node.index()]);
            }
            stops[at].end = links.len() as u32;
            at += 1;
        }
        Self {
            stops,
            arrivals,
            links,
        }
    }

    pub fn edges(&self) -> usize {
        self.links.len()
    }

    /// The stops that follow `stop`.
    pub fn next(&self, stop: usize) -> impl Iterator<Item = usize> {
        let start = stop
            .checked_sub(1)
            .map_or(0, |before| self.stops[before].end);
        self.links[start as usize..self.stops[stop].end as usize]
            .iter()
            .map(|next| *next as usize)
    }

    /// The stop at the start of `node`, or 0 for a source that no loop returns to.
    pub fn arrival(&self, node: NodeId) -> usize {
        self.arrivals[node.index()] as usize
    }

    /// The stop where `used` reads the source's definition.
    pub fn stop_of(&self, used: Use) -> usize {
        match used {
            Use::Edge(from, _) if from == self.stops[0].node => 0,
            _ => self.arrival(used.node()),
        }
    }

    /// The stops of a shortest path, from `stop` back to stop 0.
    pub fn way_back(&self, stop: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(stop), |&stop| {
            (stop > 0).then(|| self.stops[stop].parent as usize)
        })
    }

    /// The nodes of a shortest path from the source to `stop`.
    pub fn path(&self, stop: usize) -> Vec<NodeId> {
        let mut path: Vec<NodeId> = self
            .way_back(stop)
            .map(|stop| self.stops[stop].node)
            .collect();
        path.reverse();
        path
    }
}

fn node_set(graph: &FlowGraph, nodes: &[NodeId]) -> FixedBitSet {
    let mut set = FixedBitSet::with_capacity(graph.nodes.len());
    set.extend(nodes.iter().map(|node| node.index()));
    set
}
