//! Keys for the nodes and DUAs of one compiled copy. A key stays the same when the code is rebuilt,
//! or when the function moves in its file.
//!
//! A *place* is a node, a definition or a use. It is identified by the rank of its line among the
//! function's lines of code, and by its number among the places of its kind on that line. The ids
//! of DUAs come from these keys, so the keys must never change. For that reason places are numbered
//! in a separate graph, which keeps some decisions that the function's own graph omits.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::FunctionCfg;
use super::accesses::{AccessSite, Accesses, position};
use crate::base::Line;
use crate::flow::{Dua, NodeId, Use, VariableId};
use crate::instance::{CodeOrigin, Instance};
use crate::ir::BlockId;
use crate::model::Key;
use crate::nodes::NodeCode;
use crate::source::{Digest, Fingerprint, Position};

/// The kinds of place. Their numbers are hashed into the keys, so they must not change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PlaceKind {
    Node = 0,
    Def = 1,
    CUse = 2,
    PUse = 3,
    /// A definition that is one arm of an `if` or a `match`.
    Arm = 4,
}

pub(super) struct Keys<'a> {
    accesses: &'a [Accesses],
    nodes: Vec<u64>,
    /// For each node, the node whose key an edge to it has.
    destinations: Vec<NodeId>,
    /// The keys of each node's definitions and uses, indexed by `NodeId`.
    sites: Vec<SiteKeys>,
}

/// Each list is in the same order as the matching list of [`Accesses`].
struct SiteKeys {
    defs: Vec<u64>,
    c_uses: Vec<u64>,
    p_uses: Vec<u64>,
}

/// Gives each place the next free number for its kind and line.
struct Counter<'a> {
    text: &'a Fingerprint,
    /// The hash of each variable's name, indexed by `VariableId`.
    names: Vec<u64>,
    counts: FxHashMap<u64, u64>,
    /// The keys of the nodes in the numbering graph. A node of the function's own graph takes the
    /// key that is reserved for the same head.
    reserved_nodes: FxHashMap<Head, u64>,
    /// The keys that are reserved for definitions and uses. The next key to take is last in its
    /// list.
    reserved_sites: BTreeMap<(PlaceKind, VariableId, Position), Vec<u64>>,
}

impl<'a> Keys<'a> {
    /// The keys of `cfg`. `id_cfg` is the graph in which places are numbered, if that is not `cfg`.
    pub fn new(
        instance: &Instance,
        text: &Fingerprint,
        names: &[String],
        cfg: &'a FunctionCfg,
        id_cfg: Option<&FunctionCfg>,
    ) -> Self {
        let names = names
            .iter()
            .map(|name| Digest::of(name.as_bytes()).short())
            .collect();
        let mut counter = Counter {
            text,
            names,
            counts: FxHashMap::default(),
            reserved_nodes: FxHashMap::default(),
            reserved_sites: BTreeMap::new(),
        };
        if let Some(id_cfg) = id_cfg {
            counter.reserve(instance, id_cfg);
        }
        let mut nodes = Vec::new();
        for (head, line) in heads(instance, cfg) {
            nodes.push(counter.node(head, line));
        }
        let mut sites = Vec::new();
        for accesses in &cfg.accesses {
            sites.push(SiteKeys {
                defs: counter.sites(instance, PlaceKind::Def, &accesses.defs),
                c_uses: counter.sites(instance, PlaceKind::CUse, &accesses.c_uses),
                p_uses: counter.sites(instance, PlaceKind::PUse, &accesses.p_uses),
            });
        }
        Self {
            accesses: &cfg.accesses,
            nodes,
            destinations: destinations(cfg, id_cfg),
            sites,
        }
    }

    pub fn node(&self, node: NodeId) -> Key {
        Key(self.nodes[node.index()])
    }

    pub fn requirement(&self, dua: &Dua) -> Key {
        let def = dua.def.index();
        let at = dua.used.node().index();
        let defined = self.sites[def].defs[position(&self.accesses[def].defs, dua.variable)];
        match dua.used {
            Use::Node(_) => Key::mix([
                defined,
                self.sites[at].c_uses[position(&self.accesses[at].c_uses, dua.variable)],
            ]),
            Use::Edge(_, to) => {
                let used = self.sites[at].p_uses[position(&self.accesses[at].p_uses, dua.variable)];
                Key::mix([
                    defined,
                    used,
                    self.nodes[self.destinations[to.index()].index()],
                ])
            }
        }
    }
}

impl Counter<'_> {
    fn reserve(&mut self, instance: &Instance, id_cfg: &FunctionCfg) {
        for (head, line) in heads(instance, id_cfg) {
            let key = self.next(PlaceKind::Node, 0, line);
            self.reserved_nodes.insert(head, key);
        }
        for accesses in &id_cfg.accesses {
            self.reserve_sites(PlaceKind::Def, &accesses.defs);
            self.reserve_sites(PlaceKind::CUse, &accesses.c_uses);
            self.reserve_sites(PlaceKind::PUse, &accesses.p_uses);
        }
    }

    fn reserve_sites(&mut self, kind: PlaceKind, sites: &[AccessSite]) {
        for site in sites {
            let key = self.next_site(kind, site);
            let place = (kind, site.variable, site.position);
            self.reserved_sites.entry(place).or_default().insert(0, key);
        }
    }

    fn node(&mut self, head: Head, line: Line) -> u64 {
        let reserved = self.reserved_nodes.remove(&head);
        reserved.unwrap_or_else(|| self.next(PlaceKind::Node, 0, line))
    }

    fn sites(&mut self, instance: &Instance, kind: PlaceKind, sites: &[AccessSite]) -> Vec<u64> {
        let mut keys = Vec::with_capacity(sites.len());
        for site in sites {
            let place = (kind, site.variable, site.position);
            // A write in an inlined callee stands at the call. It replaces the definition at the
            // argument that passed the address, as in `advance(&p)`, and so it takes that key.
            let is_inlined_write =
                kind == PlaceKind::Def && instance[site.at].code_origin == CodeOrigin::Inlined;
            let mut last = place;
            if is_inlined_write {
                last.2.column = u32::MAX;
            }
            let candidates = self.reserved_sites.range_mut(place..=last);
            let reserved = candidates.rev().find_map(|(_, keys)| keys.pop());
            keys.push(reserved.unwrap_or_else(|| self.next_site(kind, site)));
        }
        keys
    }

    fn next(&mut self, kind: PlaceKind, name: u64, line: Line) -> u64 {
        let Key(first) = Key::mix([kind as u64, name, self.text.rank(line) as u64]);
        let count = self.counts.entry(first).or_default();
        *count += 1;
        Key::mix([first, *count]).0
    }

    fn next_site(&mut self, kind: PlaceKind, site: &AccessSite) -> u64 {
        let kind = if site.assignment.is_arm {
            PlaceKind::Arm
        } else {
            kind
        };
        self.next(kind, self.names[site.variable.index()], site.position.line)
    }
}

/// For each node of `cfg`, the node that an edge to it leads to in `id_cfg`. The two differ where that
/// graph takes an arm for a part of its decision, and still has an edge for that arm alone.
fn destinations(cfg: &FunctionCfg, id_cfg: Option<&FunctionCfg>) -> Vec<NodeId> {
    let mut all = Vec::from_iter((0..=cfg.node_codes.len()).map(NodeId::new));
    let decisions = id_cfg.into_iter().flat_map(|it| &it.node_codes);
    let absorbed = FxHashSet::from_iter(decisions.flat_map(|code| &code.tests));
    for code in &cfg.node_codes {
        for edge in &code.edges {
            if let Some(arm) = cfg.node_codes.get(edge.to.index())
                && let ([block], [onward]) = (&arm.chain[..], &arm.edges[..])
                && absorbed.contains(block)
                && code
                    .edges
                    .iter()
                    .all(|other| all[other.to.index()] != onward.to)
            {
                all[edge.to.index()] = onward.to;
            }
        }
    }
    all
}

/// What a node starts with. This identifies the same node in both graphs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Head {
    Block(BlockId),
    /// An entry node without code, which stands before a loop.
    Nothing,
    Exit,
}

/// The head and the first line of each node, indexed by `NodeId`.
fn heads(instance: &Instance, cfg: &FunctionCfg) -> Vec<(Head, Line)> {
    let mut heads = Vec::new();
    for code in &cfg.node_codes {
        let head = match code.chain.first() {
            Some(block) => Head::Block(*block),
            None => Head::Nothing,
        };
        heads.push((head, first_line(instance, code)));
    }
    heads.push((Head::Exit, *instance.lines.end()));
    heads
}

/// The node's first line according to the line table. Repaired positions are not used, because a
/// change to the repairs must not change a key.
fn first_line(instance: &Instance, code: &NodeCode) -> Line {
    let first = code
        .instructions(instance)
        .find(|at| instance.position(*at).is_some())
        .or(code.decision(instance))
        .unwrap_or(code.start(instance));
    instance
        .moved
        .get(&first)
        .map_or(instance.line(first), |position| position.line)
}
