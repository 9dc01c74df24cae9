//! The variables that a pattern binds.

use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};

use super::walker::Walker;
use super::{Context, Extent, Start, start};
use crate::source::Position;

#[derive(Default)]
struct Bound(Vec<(String, Position, bool)>);

impl Walker {
    pub(super) fn bind(&mut self, pattern: &syn::Pat, declaration: Extent, start: Start) {
        for (name, position, mutable) in Bound::by(pattern).0 {
            self.declare(name, position, mutable, declaration, start);
        }
    }
}

impl Context {
    /// For a value that `pattern` tests or takes apart.
    pub(super) fn matched_against(&self, pattern: &syn::Pat) -> Self {
        let names = Bound::by(pattern)
            .0
            .into_iter()
            .map(|(_, position, _)| position);
        names
            .chain([start(pattern.span())])
            .fold(self.clone(), |context, position| context.anchored(position))
    }
}

impl Bound {
    fn by(pattern: &syn::Pat) -> Self {
        let mut bound = Self::default();
        bound.visit_pat(pattern);
        bound
    }
}

impl Visit<'_> for Bound {
    fn visit_pat_ident(&mut self, pattern: &syn::PatIdent) {
        let name = pattern.ident.unraw().to_string();
        // `None` and constants parse as bindings too, and each alternative of `a | b` binds the
        // same names.
        if !name.starts_with(char::is_uppercase) && self.0.iter().all(|(known, ..)| *known != name)
        {
            self.0.push((
                name,
                start(pattern.span()),
                pattern.mutability.is_some() && pattern.by_ref.is_none(),
            ));
        }
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_type(&mut self, _: &syn::Type) {}
}

/// Where a pattern compares with a literal, a range or a constant, the last first.
pub(super) fn comparisons(pattern: &syn::Pat) -> Vec<Position> {
    struct Comparisons(Vec<Position>);

    impl Visit<'_> for Comparisons {
        fn visit_pat(&mut self, pattern: &syn::Pat) {
            match pattern {
                syn::Pat::Lit(_) | syn::Pat::Range(_) | syn::Pat::Path(_) | syn::Pat::Slice(_) => {
                    self.0.insert(0, start(pattern.span()))
                }
                _ => visit::visit_pat(self, pattern),
            }
        }
    }

    let mut found = Comparisons(Vec::new());
    found.visit_pat(pattern);
    found.0
}
