//! Names for the nodes and DUAs of one compiled copy, which hold across builds and moves.
//!
//! A place is the rank of its line among the function's lines of code, and its number among the places of its kind
//! on that line. The ids of DUAs come from these keys, so they must never change.

use rustc_hash::FxHashMap;

use super::accesses::{Accesses, Site, position};
use crate::flow::{Dua, NodeId, Use};
use crate::model::{Key, Line};
use crate::source::{Digest, Fingerprint};

/// The kind of a definition that is one arm of an `if` or a `match`.
const ARM: u64 = 4;

pub(super) struct Keys<'a> {
    accesses: &'a [Accesses],
    nodes: Vec<u64>,
    /// By node: the keys of its definitions, its c-uses and its p-uses.
    sites: Vec<[Vec<u64>; 3]>,
}

impl<'a> Keys<'a> {
    pub fn new(text: &Fingerprint, lines: &[Vec<Line>], accesses: &'a [Accesses], names: &[String]) -> Self {
        let names: Vec<u64> = names.iter().map(|name| Digest::of(name.as_bytes()).short()).collect();
        let mut counts = FxHashMap::default();
        let mut place = |kind: u64, name: u64, line: Line| {
            let first = mix([kind, name, text.rank(line) as u64]);
            let count: &mut u64 = counts.entry(first).or_default();
            *count += 1;
            mix([first, *count])
        };
        let nodes = lines.iter().map(|lines| place(0, 0, lines[0])).collect();
        let mut keys = |kind, sites: &[Site]| {
            let kind_of = |site: &Site| if site.assignment.is_arm { ARM } else { kind };
            sites.iter().map(|site| place(kind_of(site), names[site.variable.index()], site.position.line)).collect()
        };
        let sites =
            accesses.iter().map(|node| [keys(1, &node.defs), keys(2, &node.c_uses), keys(3, &node.p_uses)]).collect();
        Self { accesses, nodes, sites }
    }

    pub fn node(&self, node: NodeId) -> Key {
        Key(self.nodes[node.index()])
    }

    pub fn requirement(&self, dua: &Dua) -> Key {
        let (def, at) = (dua.def.index(), dua.used.node().index());
        let defined = self.sites[def][0][position(&self.accesses[def].defs, dua.variable)];
        Key(match dua.used {
            Use::Node(_) => mix([defined, self.sites[at][1][position(&self.accesses[at].c_uses, dua.variable)]]),
            Use::Edge(_, to) => mix([
                defined,
                self.sites[at][2][position(&self.accesses[at].p_uses, dua.variable)],
                self.nodes[to.index()],
            ]),
        })
    }
}

fn mix<const N: usize>(words: [u64; N]) -> u64 {
    Key::mix(words).0
}
