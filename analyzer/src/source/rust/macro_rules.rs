//! The `macro_rules!` definitions of a file. rustc locates a macro's code in its definition, so the
//! definitions tell which invocations an instruction can be from.

use std::collections::BTreeSet;

use proc_macro2::TokenTree;
use syn::spanned::Spanned;

use super::tokens::{add_names, is_one_of};
use crate::source::Extent;

pub(crate) struct MacroRules {
    pub name: String,
    pub(super) extent: Extent,
    /// The identifiers in the macro's rules, which include the macros that it invokes.
    pub(super) names: BTreeSet<String>,
    /// Whether the body of some rule holds one of the macro's arguments.
    pub uses_arguments: bool,
}

impl MacroRules {
    /// The definition in `item`. `None` if `item` invokes a macro and defines none.
    pub(super) fn of(item: &syn::ItemMacro) -> Option<Self> {
        let name = item.ident.as_ref()?.to_string();
        let mut names = BTreeSet::new();
        add_names(item.mac.tokens.clone(), &mut names);
        let extent = Extent::of(item.span());
        // Each rule is a pattern, `=>` and a body, so every second group is a body.
        let tokens = item.mac.tokens.clone().into_iter();
        let groups = tokens.filter(|token| matches!(token, TokenTree::Group(_)));
        let mut bodies = groups.skip(1).step_by(2);
        Some(Self {
            uses_arguments: bodies.any(has_metavariable),
            name,
            extent,
            names,
        })
    }
}

fn has_metavariable(token: TokenTree) -> bool {
    match token {
        TokenTree::Group(group) => group.stream().into_iter().any(has_metavariable),
        _ => is_one_of(&token, "$"),
    }
}
