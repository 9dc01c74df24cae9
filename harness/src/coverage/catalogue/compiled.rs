//! One compiled copy of a source function.

use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::{Function, Key};
use duacov_analyzer::source::Text;
use duacov_analyzer::terms::Terms;

#[derive(Clone, PartialEq, Eq)]
pub struct Compiled {
    pub model: Arc<Function>,
    /// `None` if it was stored in format 1.
    pub terms: Option<Arc<Terms>>,
}

impl Compiled {
    /// Moves it to where it stands in `text`. Returns `false` when `text` no longer holds its code.
    pub(super) fn relocate(&mut self, text: &Text) -> bool {
        let model = Arc::make_mut(&mut self.model);
        match &mut self.terms {
            Some(terms) => Arc::make_mut(terms).relocate(model, text),
            None => model.relocate(text),
        }
    }

    /// What names `dua` in every copy of the function. `None` without terms.
    pub fn key_of_terms(&self, dua: DuaId) -> Option<Key> {
        let dua = &self.model.requirements[dua.index()].dua;
        Some(self.terms.as_ref()?.of(&self.model.graph, dua).key())
    }

    /// Whether it has terms, and they pass `test`.
    pub fn is(&self, test: impl FnOnce(&Terms) -> bool) -> bool {
        self.terms.as_deref().is_some_and(test)
    }
}
