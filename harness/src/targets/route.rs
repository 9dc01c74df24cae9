//! A shortest path from the entry through a definition to its use, as the decisions along it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};

use duacov_analyzer::flow::{Dua, DuaId, NodeId, Use};
use duacov_analyzer::model::{Line, Outcome};

use super::map::{Decision, Map};

pub struct Route {
    /// From the entry to the definition.
    pub approach: Vec<Turn>,
    /// From the definition to the use. A p-use's own decision is the last.
    pub onward: Vec<Turn>,
    /// The lines of the definitions that would take this one's place on the way, in order.
    pub avoid: Vec<Line>,
    /// The nodes from the entry to the definition, and those from there to the use.
    pub legs: [Vec<NodeId>; 2],
}

pub struct Turn {
    pub decision: Decision,
    /// Another outcome could lead away. Otherwise every outcome joins the route again.
    pub needed: bool,
}

/// What makes one path longer than another, weightiest first. An edge that some test takes is known to be possible.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    throws: u32,
    untaken: u32,
    edges: u32,
}

impl Route {
    pub(super) fn new(map: &Map, dua: DuaId) -> Self {
        let (graph, dua) = (map.graph(), map.model(dua).dua);
        let redefines = |node: NodeId| graph[node].defs.contains(&dua.variable);
        let approach = if dua.def == graph.entry {
            vec![dua.def]
        } else {
            shortest(map, graph.entry, dua.def, |_| false)
        };
        let onward = match dua.used {
            Use::Edge(from, _) if from == dua.def => vec![from],
            used => shortest(map, dua.def, used.node(), redefines),
        };
        let mut route = Self {
            approach: turns(map, &approach, |_| false),
            onward: turns(map, &onward, redefines),
            avoid: rivals(map, dua),
            legs: [approach, onward],
        };
        if let Use::Edge(from, to) = dua.used {
            route
                .onward
                .extend(map.decision(from, to).map(|decision| Turn {
                    decision,
                    needed: true,
                }));
        }
        route
    }
}

/// The nodes of the cheapest path of one edge or more. It may start and end at a `blocked` node, but not pass one.
fn shortest(
    map: &Map,
    start: NodeId,
    goal: NodeId,
    blocked: impl Fn(NodeId) -> bool,
) -> Vec<NodeId> {
    let mut came_from = HashMap::new();
    let mut queue = BinaryHeap::from([Reverse((Cost::default(), start, None))]);
    while let Some(Reverse((cost, node, before))) = queue.pop() {
        if let Some(before) = before {
            if came_from.contains_key(&node) {
                continue;
            }
            came_from.insert(node, before);
            if node == goal {
                break;
            } else if blocked(node) {
                continue;
            }
        }
        for (next, outcome) in map
            .edges(node)
            .filter(|(next, _)| !came_from.contains_key(next))
        {
            let cost = Cost {
                throws: cost.throws + u32::from(outcome == Outcome::Thrown),
                untaken: cost.untaken + u32::from(!map.is_taken(node, next)),
                edges: cost.edges + 1,
            };
            queue.push(Reverse((cost, next, Some(node))));
        }
    }
    let mut path = vec![goal];
    while let Some(&before) = came_from.get(&path[path.len() - 1]) {
        path.push(before);
        if before == start {
            break;
        }
    }
    path.reverse();
    path
}

fn turns(map: &Map, path: &[NodeId], blocked: impl Fn(NodeId) -> bool) -> Vec<Turn> {
    let places: HashMap<NodeId, usize> = path.iter().copied().zip(0..).collect();
    let can_stray = |at: usize| {
        let (mut pending, mut seen) = (Vec::from_iter(map.choices(path[at])), HashSet::new());
        while let Some(node) = pending.pop() {
            let rejoins = places.get(&node).is_some_and(|place| *place > at);
            if !rejoins && seen.insert(node) {
                if blocked(node) || map.choices(node).next().is_none() {
                    return true;
                }
                pending.extend(map.choices(node));
            }
        }
        false
    };
    let turn = |(at, edge): (usize, &[NodeId])| {
        let decision = map.decision(edge[0], edge[1])?;
        let needed = decision.branch.outcome == Outcome::Thrown || can_stray(at);
        Some(Turn { decision, needed })
    };
    path.windows(2).enumerate().filter_map(turn).collect()
}

/// The lines of the other definitions that reach the same use, and that can run between this one and that use.
fn rivals(map: &Map, dua: Dua) -> Vec<Line> {
    let onward = |from: NodeId| {
        map.edges(from)
            .map(|(to, _)| to)
            .filter(move |to| dua.used != Use::Edge(from, *to) && dua.used != Use::Node(*to))
    };
    // Where the defining node itself decides, the use follows at once.
    let mut pending = Vec::from_iter(
        onward(dua.def).filter(|_| dua.used.node() != dua.def || dua.used == Use::Node(dua.def)),
    );
    let mut between = HashSet::new();
    while let Some(node) = pending.pop() {
        if node != dua.def && between.insert(node) {
            pending.extend(onward(node));
        }
    }
    let rivals = map
        .ending_in(dua.used)
        .filter(|(_, other)| other.variable == dua.variable && between.contains(&other.def));
    let mut lines: Vec<Line> = rivals.map(|(other, _)| map.model(other).def_line).collect();
    lines.sort_unstable();
    lines.dedup();
    lines
}
