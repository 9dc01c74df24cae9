//! SA's mirror image: the DUAs that every path from a node to the exit goes on to cover.

use super::graph::{FlowGraph, Use};
use super::sets::{DuaSet, Universe, narrow};

/// What is certain to be covered after the end of a node.
#[derive(Clone)]
pub(super) struct Future {
    /// The DUAs that every remaining path covers, given that their definition is alive.
    pub if_alive: DuaSet,
    /// The DUAs that every remaining path covers from scratch.
    pub anyway: DuaSet,
}

/// By `NodeId`. Every node that the entry reaches must have a way to the exit.
pub(super) fn solve(graph: &FlowGraph, universe: &Universe) -> Vec<Future> {
    let predecessors = graph.predecessors();
    let order: Vec<_> = graph.reverse_postorder().into_iter().rev().collect();
    let definitions: Vec<_> = graph
        .node_ids()
        .map(|node| universe.definitions(graph, node))
        .collect();
    let mut futures = vec![
        Future {
            if_alive: universe.all(),
            anyway: universe.all()
        };
        graph.nodes.len()
    ];
    let mut start = Future {
        if_alive: universe.none(),
        anyway: universe.none(),
    };
    futures[graph.exit.index()] = start.clone();

    let (mut stale, mut on_edge) = (vec![true; graph.nodes.len()], universe.none());
    while order.iter().any(|node| stale[node.index()]) {
        for &node in &order {
            if !std::mem::take(&mut stale[node.index()]) {
                continue;
            }
            let end = &futures[node.index()];
            start.if_alive.clone_from(&end.if_alive);
            start.anyway.clone_from(&end.anyway);
            for born in &definitions[node.index()].born {
                start
                    .anyway
                    .extend(born.clone().filter(|dua| end.if_alive[*dua]));
            }
            for disabled in &definitions[node.index()].disabled {
                start.if_alive.remove_range(disabled.clone());
            }
            start.if_alive.union_with(&start.anyway);
            start.if_alive.extend(universe.used(Use::Node(node)));

            for &before in &predecessors[node.index()] {
                on_edge.clone_from(&start.if_alive);
                on_edge.extend(universe.used(Use::Edge(before, node)));
                let end = &mut futures[before.index()];
                stale[before.index()] |=
                    narrow(&mut end.if_alive, &on_edge) | narrow(&mut end.anyway, &start.anyway);
            }
        }
    }
    futures
}
