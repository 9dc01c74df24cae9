//! One compiled form of a source function.

use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::{Function, Key};
use duacov_analyzer::source::Text;
use duacov_analyzer::terms::{Items, Terms};

/// A function as a compiler has translated it: its flow graph, its DUAs and their terms. Many
/// binaries can hold the same form.
#[derive(Clone, PartialEq, Eq)]
pub struct CompiledForm {
    pub model: Arc<Function>,
    /// `None` if the function was stored in format 1, which has no terms.
    pub terms: Option<Arc<Terms>>,
    /// Empty if the function was stored in format 1 or 2, which have no lines and branches.
    pub items: Arc<Items>,
}

impl CompiledForm {
    /// Moves the function's lines to where its code stands in `text`. Returns `false` if `text` no
    /// longer holds that code.
    pub(super) fn relocate(&mut self, text: &Text) -> bool {
        let model = Arc::make_mut(&mut self.model);
        let old = model.text.clone();
        let has_moved = match &mut self.terms {
            Some(terms) => Arc::make_mut(terms).relocate(model, text),
            None => model.relocate(text),
        };
        if has_moved {
            Arc::make_mut(&mut self.items).relocate(&old, &model.text, text);
        }
        has_moved
    }

    /// The key that names `dua` in every form of the function. `None` if this form has no terms.
    pub fn key_of_terms(&self, dua: DuaId) -> Option<Key> {
        let dua = &self.model.requirements[dua.index()].dua;
        Some(self.terms.as_ref()?.of(&self.model.graph, dua).key())
    }

    /// Whether the form has all that this release finds. Earlier releases found no lines and branches.
    pub fn is_current(&self) -> bool {
        !self.items.all.is_empty()
    }

    /// Whether this form has terms, and they pass `test`.
    pub fn is(&self, test: impl FnOnce(&Terms) -> bool) -> bool {
        self.terms.as_deref().is_some_and(test)
    }
}
