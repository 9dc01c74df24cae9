//! A path from the entry through a definition to its use, as the decisions along it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};

use duacov_analyzer::flow::{Dua, DuaId, NodeId, Use, VariableId};
use duacov_analyzer::model::{Line, Outcome};

use super::explored::{Decision, Explored};
use crate::coverage::view::Place;

pub struct Route {
    /// From the entry to the definition.
    pub approach: Vec<Turn>,
    /// From the definition to the use. A p-use's own decision is the last.
    pub onward: Vec<Turn>,
    /// The definitions that would take this one's place on the way, in order.
    pub avoid: Vec<Place>,
    /// The nodes from the entry to the definition, and those from there to the use.
    pub legs: [Vec<NodeId>; 2],
}

pub struct Turn {
    pub decision: Decision,
    /// Another outcome could lead away. Otherwise every outcome joins the route again.
    pub needed: bool,
}

/// What makes one path longer than another, weightiest first. An edge that some test takes is known
/// to be possible.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    throws: u32,
    untaken: u32,
    edges: u32,
}

impl Route {
    pub fn avoided_lines(&self) -> Vec<Line> {
        let mut lines: Vec<Line> = self.avoid.iter().map(|place| place.line).collect();
        lines.dedup();
        lines
    }

    /// Along the edges that the tests take, as far as it can be. Its decisions may contradict.
    pub(super) fn shortest(explored: &Explored, id: DuaId) -> Self {
        let graph = explored.graph();
        let dua = explored.model(id).dua;

        let approach = if dua.def == graph.entry {
            vec![dua.def]
        } else {
            shortest(explored, graph.entry, dua.def, None)
        };
        let onward = match dua.used {
            Use::Edge(from, _) if from == dua.def => vec![from],
            used => shortest(explored, dua.def, used.node(), Some(dua.variable)),
        };
        Self::along(explored, id, [approach, onward])
    }

    pub(super) fn along(
        explored: &Explored,
        id: DuaId,
        [approach, onward]: [Vec<NodeId>; 2],
    ) -> Self {
        let dua = explored.model(id).dua;
        let mut route = Self {
            approach: turns(explored, &approach, None),
            onward: turns(explored, &onward, Some(dua.variable)),
            avoid: redefinitions(explored, dua),
            legs: [approach, onward],
        };
        if let Use::Edge(from, to) = dua.used
            && let Some(decision) = explored.decision(from, to)
        {
            route.onward.push(Turn {
                decision,
                needed: true,
            });
        }
        route
    }
}

/// The nodes of the cheapest path of one edge or more. It may start and end at a definition of the
/// `kept` variable, but not pass one.
fn shortest(
    explored: &Explored,
    start: NodeId,
    goal: NodeId,
    kept: Option<VariableId>,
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
            } else if redefines(explored, node, kept) {
                continue;
            }
        }
        for (next, outcome) in explored
            .edges(node)
            .filter(|(next, _)| !came_from.contains_key(next))
        {
            let cost = Cost {
                throws: cost.throws + u32::from(outcome == Outcome::Thrown),
                untaken: cost.untaken + u32::from(!explored.is_taken(node, next)),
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

fn redefines(explored: &Explored, node: NodeId, kept: Option<VariableId>) -> bool {
    kept.is_some_and(|variable| explored.graph()[node].defs.contains(&variable))
}

/// The decisions along `path`, which must keep the value of the `kept` variable.
fn turns(explored: &Explored, path: &[NodeId], kept: Option<VariableId>) -> Vec<Turn> {
    let positions: HashMap<NodeId, usize> = path.iter().copied().zip(0..).collect();
    let mut turns = Vec::new();
    for (at, edge) in path.windows(2).enumerate() {
        if let Some(decision) = explored.decision(edge[0], edge[1]) {
            let needed = decision.branch.outcome == Outcome::Thrown
                || can_stray(explored, edge[0], kept, |node| {
                    positions.get(&node).is_some_and(|position| *position > at)
                });
            turns.push(Turn { decision, needed });
        }
    }
    turns
}

/// Whether some choice at `start` can leave the function or lose the value before it `rejoins` the
/// path.
fn can_stray(
    explored: &Explored,
    start: NodeId,
    kept: Option<VariableId>,
    rejoins: impl Fn(NodeId) -> bool,
) -> bool {
    let mut pending = Vec::from_iter(explored.choices(start));
    let mut seen = HashSet::new();
    while let Some(node) = pending.pop() {
        if rejoins(node) || !seen.insert(node) {
            continue;
        }
        if redefines(explored, node, kept) || explored.choices(node).next().is_none() {
            return true;
        }
        pending.extend(explored.choices(node));
    }
    false
}

/// The other definitions that reach the same use, and that can run between this one and that use.
fn redefinitions(explored: &Explored, dua: Dua) -> Vec<Place> {
    // Where the defining node itself decides, the use follows at once.
    if matches!(dua.used, Use::Edge(from, _) if from == dua.def) {
        return Vec::new();
    }
    let mut pending = Vec::from_iter(successors_short_of(explored, dua.def, dua.used));
    let mut between = HashSet::new();
    while let Some(node) = pending.pop() {
        if node != dua.def && between.insert(node) {
            pending.extend(successors_short_of(explored, node, dua.used));
        }
    }
    let redefinitions = explored
        .ending_in(dua.used)
        .filter(|(_, other)| other.variable == dua.variable && between.contains(&other.def));
    let mut places = Vec::new();
    for (other, _) in redefinitions {
        places.push(match explored.requirement(other) {
            Some(requirement) => requirement.def,
            None => Place::on(explored.model(other).def_line),
        });
    }
    places.sort_by_key(|place| (place.line, place.column, place.part));
    places.dedup();
    places
}

/// The successors of `from` that do not arrive at `used`.
fn successors_short_of(
    explored: &Explored,
    from: NodeId,
    used: Use,
) -> impl Iterator<Item = NodeId> {
    explored
        .edges(from)
        .map(|(to, _)| to)
        .filter(move |to| used != Use::Edge(from, *to) && used != Use::Node(*to))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coverage::sample;

    /// The route of the DUA from `def_line` to the sample's `return`.
    fn route_from(def_line: Line) -> Route {
        let function = &sample::view().functions[0];
        let mut requirements = function.requirements.iter();
        let target = requirements.find(|it| it.def.line == def_line && it.used.line == 3);
        Route::shortest(
            &Explored::new(function, &function.variants[0]),
            target.unwrap().dua,
        )
    }

    fn needed(turns: &[Turn]) -> Vec<Outcome> {
        turns
            .iter()
            .filter(|turn| turn.needed)
            .map(|turn| turn.decision.branch.outcome)
            .collect()
    }

    #[test]
    fn a_route_goes_round_a_redefinition_and_names_it() {
        let route = route_from(1);
        assert_eq!(needed(&route.approach), []);
        assert_eq!(needed(&route.onward), [Outcome::False]);
        assert_eq!(route.avoided_lines(), [2]);
    }

    #[test]
    fn a_route_takes_the_branch_that_holds_the_definition() {
        let route = route_from(2);
        assert_eq!(needed(&route.approach), [Outcome::True]);
        assert_eq!(needed(&route.onward), []);
        assert!(route.avoid.is_empty());
    }
}
