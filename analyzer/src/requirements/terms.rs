//! Names each definition, use and outcome by its place in the source.
//!
//! A site's key comes from its kind, its variable, the rank of its line, and the amount of code
//! before it on that line. A macro can put several sites at one position. The key of each such site
//! also holds its number and the count of sites there, so that a copy with fewer sites is never
//! credited with the wrong one. Stored coverage is filed under these keys, so they must never
//! change.

use rustc_hash::FxHashMap;

use super::{AccessSite, Accesses};
use crate::flow::FlowGraph;
use crate::instance::Instance;
use crate::model::{Key, NodeSource};
use crate::nodes::{Decisions, EdgeOutcome, Failures};
use crate::source::{Digest, Fingerprint, Position};
use crate::terms::{self, EdgeTerms, NodeTerms, Terms};

/// The numbers differ from those of the kinds in [`super::keys`], so that a key of the terms never
/// equals a key of a compiled copy.
#[derive(Clone, Copy)]
pub(super) enum TermKind {
    Def = 11,
    CUse = 12,
    PUse = 13,
    // Format 2 filed outcomes under 14, some of them the wrong way round.
    Label = 15,
    Line = 16,
    Branch = 17,
}

/// Builds the [`Terms`] of one function.
pub(super) struct TermsBuilder<'a> {
    instance: &'a Instance<'a>,
    text: &'a Fingerprint,
    /// The accesses of each node, indexed by `NodeId`.
    accesses: &'a [Accesses],
    /// The hash of each variable's name, indexed by `VariableId`.
    names: Vec<u64>,
    /// For each place in the source: how many sites it has, and how many of them have a key so far.
    counts: FxHashMap<Key, (u64, u64)>,
}

impl<'a> TermsBuilder<'a> {
    pub fn new(
        instance: &'a Instance<'a>,
        text: &'a Fingerprint,
        names: &[String],
        accesses: &'a [Accesses],
    ) -> Self {
        let names = names
            .iter()
            .map(|name| Digest::of(name.as_bytes()).short())
            .collect();
        let mut builder = Self {
            instance,
            text,
            accesses,
            names,
            counts: FxHashMap::default(),
        };
        for node in accesses {
            for (kind, sites) in [
                (TermKind::Def, &node.defs),
                (TermKind::CUse, &node.c_uses),
                (TermKind::PUse, &node.p_uses),
            ] {
                for site in sites {
                    builder
                        .counts
                        .entry(builder.place(kind, site))
                        .or_default()
                        .0 += 1;
                }
            }
        }
        builder
    }

    /// Builds the terms. `nodes` are indexed by the nodes of `graph`.
    pub fn terms(
        mut self,
        graph: &FlowGraph,
        nodes: &[NodeSource],
        Decisions { exits, .. }: &Decisions,
        failures: &Failures,
    ) -> Terms {
        let mut terms = Terms {
            folded: self.instance.folded_conditions(),
            ..Terms::default()
        };
        for (node, accesses) in self.accesses.iter().enumerate() {
            let mut ways = Vec::new();
            for (edge, next) in graph.nodes[node].successors.iter().enumerate() {
                let exit = &exits[node][edge];
                ways.push(EdgeTerms {
                    key: label_key(exit, &exits[node]).unwrap_or(nodes[next.index()].key),
                    label: exit.name().cloned(),
                    fails_assertion: failures.edges[node][edge],
                });
            }
            terms.nodes.push(NodeTerms {
                defs: self.sites(TermKind::Def, &accesses.defs),
                c_uses: self.sites(TermKind::CUse, &accesses.c_uses),
                p_uses: self.sites(TermKind::PUse, &accesses.p_uses),
                ways,
                fails_assertion: failures.nodes[node],
            });
        }
        terms
    }

    fn sites(&mut self, kind: TermKind, sites: &[AccessSite]) -> Vec<terms::Site> {
        sites.iter().map(|site| self.site(kind, site)).collect()
    }

    fn site(&mut self, kind: TermKind, site: &AccessSite) -> terms::Site {
        let mut key = self.place(kind, site);
        if !self.is_single(site.position) {
            let (count, named) = self.counts.entry(key).or_default();
            *named += 1;
            key = Key::mix([key.0, *count, *named]);
        }
        terms::Site {
            key,
            column: site.position.column,
            code_before: self.instance.text.code_before(site.position),
        }
    }

    fn place(&self, kind: TermKind, site: &AccessSite) -> Key {
        let rank = self.text.rank(site.position.line);
        let before = self.instance.text.code_before(site.position);
        Key::mix([
            kind as u64,
            self.names[site.variable.index()],
            rank as u64,
            before.into(),
        ])
    }

    /// Whether the source is known to have only one definition or use at `position`, however often
    /// the compiler has duplicated it. This is known only for Rust, outside macro invocations.
    fn is_single(&self, position: Position) -> bool {
        let Some(body) = self.instance.body else {
            return false;
        };
        position.column > 0
            && !body
                .macros
                .iter()
                .any(|invocation| invocation.extent.contains(position))
    }
}

/// The key of the exit's label, if no other of the node's `exits` has the same label.
fn label_key(exit: &EdgeOutcome, exits: &[EdgeOutcome]) -> Option<Key> {
    let label = exit.label.as_ref()?;
    if exits
        .iter()
        .filter(|other| other.label == exit.label)
        .count()
        > 1
    {
        return None;
    }
    Some(Key::mix([
        TermKind::Label as u64,
        Digest::of(label.as_bytes()).short(),
    ]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Outcome;

    fn arm(label: &str) -> EdgeOutcome {
        EdgeOutcome {
            outcome: Outcome::Arm,
            label: Some(label.to_owned()),
            comparison: None,
        }
    }

    #[test]
    fn a_label_has_the_same_key_whatever_the_other_edges_are() {
        let one = label_key(&arm("None"), &[arm("Some(x)"), arm("None")]).unwrap();
        let other = label_key(&arm("None"), &[arm("None"), arm("_")]).unwrap();
        assert_eq!(one, other);
    }

    #[test]
    fn a_label_that_two_edges_share_names_neither() {
        assert_eq!(label_key(&arm("_"), &[arm("_"), arm("_")]), None);
    }
}
