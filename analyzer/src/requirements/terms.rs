//! Names each definition, use and outcome by its place in the source.
//!
//! A site's key comes from its kind, its variable, the rank of its line and the code before it on that line. A macro
//! can put several sites in one place. Those also get their number and their count, so that a copy with fewer of them
//! is never credited with the wrong one. Stored coverage is filed under these keys, so they must never change.

use rustc_hash::FxHashMap;

use super::{Accesses, Site};
use crate::instance::Instance;
use crate::model::{Key, NodeSource};
use crate::nodes::Exit;
use crate::source::{Digest, Fingerprint, Position};
use crate::terms::{self, NodeTerms, Way};

/// These go on from the kinds in `keys`, so that no key of one sort equals one of the other.
#[derive(Clone, Copy)]
enum Kind {
    Def = 11,
    CUse = 12,
    PUse = 13,
    Label = 14,
}

pub(super) struct Namer<'a> {
    instance: &'a Instance<'a>,
    text: &'a Fingerprint,
    /// By variable: the hash of its name.
    names: Vec<u64>,
    /// By place: how many sites there are, and how many have been named.
    counts: FxHashMap<Key, (u64, u64)>,
}

impl<'a> Namer<'a> {
    pub fn new(
        instance: &'a Instance<'a>,
        text: &'a Fingerprint,
        names: &[String],
        accesses: &[Accesses],
    ) -> Self {
        let names = names
            .iter()
            .map(|name| Digest::of(name.as_bytes()).short())
            .collect();
        let mut namer = Self {
            instance,
            text,
            names,
            counts: FxHashMap::default(),
        };
        for node in accesses {
            for (kind, sites) in [
                (Kind::Def, &node.defs),
                (Kind::CUse, &node.c_uses),
                (Kind::PUse, &node.p_uses),
            ] {
                for site in sites {
                    namer.counts.entry(namer.place(kind, site)).or_default().0 += 1;
                }
            }
        }
        namer
    }

    /// `targets` are the nodes that `exits` lead to.
    pub fn node(
        &mut self,
        accesses: &Accesses,
        exits: &[Exit],
        targets: &[&NodeSource],
    ) -> NodeTerms {
        let mut ways = Vec::new();
        for (exit, target) in exits.iter().zip(targets) {
            let key = match &exit.label {
                Some(label)
                    if exits
                        .iter()
                        .filter(|other| other.label == exit.label)
                        .count()
                        == 1 =>
                {
                    Key::mix([Kind::Label as u64, Digest::of(label.as_bytes()).short()])
                }
                _ => target.key,
            };
            ways.push(Way {
                key,
                label: exit.label.clone(),
                fails_assertion: false,
            });
        }
        NodeTerms {
            defs: accesses
                .defs
                .iter()
                .map(|site| self.site(Kind::Def, site))
                .collect(),
            c_uses: accesses
                .c_uses
                .iter()
                .map(|site| self.site(Kind::CUse, site))
                .collect(),
            p_uses: accesses
                .p_uses
                .iter()
                .map(|site| self.site(Kind::PUse, site))
                .collect(),
            ways,
            fails_assertion: false,
        }
    }

    fn site(&mut self, kind: Kind, site: &Site) -> terms::Site {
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

    fn place(&self, kind: Kind, site: &Site) -> Key {
        let (rank, before) = (
            self.text.rank(site.position.line),
            self.instance.text.code_before(site.position),
        );
        Key::mix([
            kind as u64,
            self.names[site.variable.index()],
            rank as u64,
            before.into(),
        ])
    }

    /// Whether the source has one definition or use at `position`, however often the compiler has repeated it.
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
