//! Remembers which compiled forms of a function came later than others.
//!
//! The ids of a function's DUAs come from the first of its forms. If a new instance of a generic function could
//! take that place, a new test would change the ids of code that nobody has edited.

use std::collections::{BTreeMap, HashMap, HashSet};

use duacov_analyzer::model::Function;
use duacov_analyzer::source::Digest;

use super::CompiledForm;
use super::earlier_keys::graph_digest;

/// The generation of each form that is not of the first, by the digests of its text and of its graph.
#[derive(Default)]
pub(super) struct Generations(pub BTreeMap<(Digest, [u8; 16]), u32>);

impl Generations {
    /// 0 for the forms that a function had when it was first seen.
    pub fn of(&self, function: &Function) -> u32 {
        let text = function.text.digest;
        let has_any = self
            .0
            .range((text, [0; 16])..=(text, [u8::MAX; 16]))
            .next()
            .is_some();
        let own = has_any.then(|| self.0.get(&(text, graph_digest(function))));
        own.flatten().copied().unwrap_or(0)
    }

    /// Notes which of the `new` forms have another graph than all the `known` forms of their text.
    pub fn note(&mut self, known: &[CompiledForm], new: &[CompiledForm]) {
        let texts = HashSet::<Digest>::from_iter(new.iter().map(|it| it.model.text.digest));
        let mut earlier = HashMap::<Digest, (HashSet<[u8; 16]>, u32)>::new();
        for model in known
            .iter()
            .map(|it| &it.model)
            .filter(|it| texts.contains(&it.text.digest))
        {
            let (graphs, latest) = earlier.entry(model.text.digest).or_default();
            graphs.insert(graph_digest(model));
            *latest = self.of(model).max(*latest);
        }
        for model in new.iter().map(|it| &it.model) {
            if let Some((graphs, latest)) = earlier.get(&model.text.digest)
                && let graph = graph_digest(model)
                && !graphs.contains(&graph)
            {
                self.0
                    .insert((model.text.digest, graph), latest.saturating_add(1));
            }
        }
    }

    /// Adds those of `other`. The result does not depend on the order of the imports.
    pub fn import(&mut self, other: Self) {
        for (form, generation) in other.0 {
            let own = self.0.entry(form).or_default();
            *own = generation.max(*own);
        }
    }
}
