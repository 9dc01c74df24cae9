//! Carries the coverage of p-uses over from format 2.
//!
//! Format 2 filed a p-use under the name of its outcome, and some of those names were the wrong way
//! round. Today's keys therefore differ from all of them. What was covered follows the edge of the
//! graph, as waivers do: each old key is noted with the key that its compiled copy gives the DUA. A
//! later analysis takes that coverage only if its graph is the same.

use std::collections::{BTreeMap, BTreeSet};

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::{Function, Key};
use duacov_analyzer::source::Digest;

use super::CompiledForm;
use crate::format::envelope;
use crate::format::v3::EarlierKeyV3;

/// The earlier keys of each function, by the digest of its text.
#[derive(Default)]
pub(super) struct EarlierKeysByText(pub BTreeMap<Digest, EarlierKeys>);

/// The earlier keys of the p-uses of one function.
#[derive(Clone, Default)]
pub struct EarlierKeys(pub(super) BTreeSet<EarlierKeyV3>);

impl EarlierKeysByText {
    /// Notes the keys of `form`, which an earlier release has analysed.
    pub fn note(&mut self, form: &CompiledForm) {
        let graph = graph_digest(&form.model);
        for (index, requirement) in form.model.requirements.iter().enumerate() {
            if let (Use::Edge(..), Some(key)) =
                (requirement.dua.used, form.key_of_terms(DuaId::new(index)))
            {
                let keys = self.0.entry(form.model.text.digest).or_default();
                keys.0.insert(EarlierKeyV3 {
                    earlier: key.0,
                    graph,
                    copy: requirement.key.0,
                });
            }
        }
    }
}

impl EarlierKeys {
    /// The earlier key of each DUA of `function` that has one, by the key that `function` gives that DUA.
    /// A key that stood for edges of several graphs may have stood for opposite ones, so it lapses.
    pub fn of(&self, function: &Function) -> BTreeMap<Key, Key> {
        if self.0.is_empty() {
            return BTreeMap::new();
        }
        let graph = graph_digest(function);
        let all = Vec::from_iter(&self.0);
        let by_key = all.chunk_by(|one, other| one.earlier == other.earlier);
        let unique = by_key.filter_map(|same| match same {
            [only] if only.graph == graph => Some((Key(only.copy), Key(only.earlier))),
            _ => None,
        });
        unique.collect()
    }
}

/// A digest of the keys of the nodes and of the edges between them. It is stored, so it must not change.
pub(super) fn graph_digest(function: &Function) -> [u8; 16] {
    let nodes = function
        .nodes
        .iter()
        .zip(&function.graph.nodes)
        .map(|(source, node)| {
            (
                source.key.0,
                Vec::from_iter(node.successors.iter().map(|next| next.index())),
            )
        });
    Digest::of(&envelope::encode(&Vec::from_iter(nodes))).0
}
