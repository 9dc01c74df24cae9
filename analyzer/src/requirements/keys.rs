//! Names for the nodes and DUAs of one compiled copy, which hold across builds and moves.
//!
//! A place is the rank of its line among the function's lines of code, and its number among the places of its kind
//! on that line. The ids of DUAs come from these keys, so they must never change. For that reason the places are
//! counted in a graph of their own, which keeps some decisions that the function's graph leaves out.

use rustc_hash::FxHashMap;

use super::Drawing;
use super::accesses::{Accesses, Site, position};
use crate::base::Line;
use crate::flow::{Dua, NodeId, Use, VariableId};
use crate::instance::Instance;
use crate::ir::BlockId;
use crate::model::Key;
use crate::nodes::NodeCode;
use crate::source::{Digest, Fingerprint, Position};

const NODE: u64 = 0;
/// Of definitions, c-uses and p-uses.
const KINDS: [u64; 3] = [1, 2, 3];
/// The kind of a definition that is one arm of an `if` or a `match`.
const ARM: u64 = 4;

pub(super) struct Keys<'a> {
    accesses: &'a [Accesses],
    nodes: Vec<u64>,
    /// By node: the keys of its definitions, its c-uses and its p-uses.
    sites: Vec<[Vec<u64>; 3]>,
}

/// Gives each place the next number of its kind and line.
struct Counter<'a> {
    text: &'a Fingerprint,
    /// By variable: the hash of its name.
    names: Vec<u64>,
    counts: FxHashMap<u64, u64>,
}

impl<'a> Keys<'a> {
    /// The keys of `drawing`. `counted` is the graph to count in, if that is another.
    pub fn new(
        instance: &Instance,
        text: &Fingerprint,
        names: &[String],
        drawing: &'a Drawing,
        counted: Option<&Drawing>,
    ) -> Self {
        let names = names
            .iter()
            .map(|name| Digest::of(name.as_bytes()).short())
            .collect();
        let mut counter = Counter {
            text,
            names,
            counts: FxHashMap::default(),
        };
        let (mut known_nodes, mut known_sites) =
            (FxHashMap::default(), FxHashMap::<_, Vec<u64>>::default());
        if let Some(counted) = counted {
            for (head, line) in heads(instance, counted) {
                known_nodes.insert(head, counter.next(NODE, 0, line));
            }
            for (kind, sites) in counted.accesses.iter().flat_map(by_kind) {
                for site in sites {
                    known_sites
                        .entry(identity(kind, site))
                        .or_default()
                        .insert(0, counter.site(kind, site));
                }
            }
        }
        let mut node = |(head, line)| {
            known_nodes
                .remove(&head)
                .unwrap_or_else(|| counter.next(NODE, 0, line))
        };
        let nodes = heads(instance, drawing)
            .into_iter()
            .map(&mut node)
            .collect();
        let mut site = |kind: u64, site: &Site| {
            known_sites
                .get_mut(&identity(kind, site))
                .and_then(Vec::pop)
                .unwrap_or_else(|| counter.site(kind, site))
        };
        let mut sites = Vec::new();
        for accesses in &drawing.accesses {
            sites.push(
                by_kind(accesses)
                    .map(|(kind, sites)| sites.iter().map(|it| site(kind, it)).collect()),
            );
        }
        Self {
            accesses: &drawing.accesses,
            nodes,
            sites,
        }
    }

    pub fn node(&self, node: NodeId) -> Key {
        Key(self.nodes[node.index()])
    }

    pub fn requirement(&self, dua: &Dua) -> Key {
        let (def, at) = (dua.def.index(), dua.used.node().index());
        let defined = self.sites[def][0][position(&self.accesses[def].defs, dua.variable)];
        match dua.used {
            Use::Node(_) => Key::mix([
                defined,
                self.sites[at][1][position(&self.accesses[at].c_uses, dua.variable)],
            ]),
            Use::Edge(_, to) => {
                let used = self.sites[at][2][position(&self.accesses[at].p_uses, dua.variable)];
                Key::mix([defined, used, self.nodes[to.index()]])
            }
        }
    }
}

impl Counter<'_> {
    fn next(&mut self, kind: u64, name: u64, line: Line) -> u64 {
        let Key(first) = Key::mix([kind, name, self.text.rank(line) as u64]);
        let count = self.counts.entry(first).or_default();
        *count += 1;
        Key::mix([first, *count]).0
    }

    fn site(&mut self, kind: u64, site: &Site) -> u64 {
        let kind = if site.assignment.is_arm { ARM } else { kind };
        self.next(kind, self.names[site.variable.index()], site.position.line)
    }
}

/// What a node starts with.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Head {
    Block(BlockId),
    /// An entry that stands before a loop.
    Nothing,
    Exit,
}

/// By node: its head and its first line.
fn heads(instance: &Instance, drawing: &Drawing) -> Vec<(Head, Line)> {
    let heads = drawing.node_codes.iter().map(|node_code| {
        node_code
            .chain
            .first()
            .copied()
            .map_or(Head::Nothing, Head::Block)
    });
    let first_line = |node_code: &NodeCode| {
        let located = node_code
            .instructions(instance)
            .find(|at| instance.position(*at).is_some());
        let first = located
            .or(node_code.decision(instance))
            .unwrap_or(node_code.start(instance));
        instance
            .moved
            .get(&first)
            .map_or(instance.line(first), |position| position.line)
    };
    heads
        .zip(drawing.node_codes.iter().map(first_line))
        .chain([(Head::Exit, *instance.lines.end())])
        .collect()
}

fn by_kind(accesses: &Accesses) -> [(u64, &[Site]); 3] {
    [
        (KINDS[0], &accesses.defs),
        (KINDS[1], &accesses.c_uses),
        (KINDS[2], &accesses.p_uses),
    ]
}

fn identity(kind: u64, site: &Site) -> (u64, VariableId, Position) {
    (kind, site.variable, site.position)
}
