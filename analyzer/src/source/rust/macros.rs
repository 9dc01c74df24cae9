//! The variables that a macro's arguments name. Only the machine code can tell whether the macro uses them.

use proc_macro2::{TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;

use super::walker::{Place, Walker};
use super::{Context, Extent, Invocation, Usage, start};
use crate::source::Position;

impl Walker {
    pub(super) fn invocation(&mut self, invocation: &syn::Macro, outer: &Context) {
        let extent = Extent::of(invocation.span());
        self.body().macros.push(extent);
        // Any macro may hide a `return`.
        self.leave_early();
        let block = if outer.block.contains(extent.start) { outer.block } else { extent };
        let outer_start = outer.anchors.iter().map(|anchor| anchor.position).fold(extent.start, Position::min);
        let in_macro = outer.in_macro.or(Some(Invocation { extent, outer_start }));
        let context = self.decision(extent, &Context { decides: outer.decides, in_macro, block, ..Context::default() });

        let is_separator = |token: &TokenTree| matches!(token, TokenTree::Punct(mark) if ",;".contains(mark.as_char()));
        let tokens: Vec<_> = invocation.tokens.clone().into_iter().collect();
        match invocation.parse_body_with(Punctuated::<syn::Expr, syn::Token![,]>::parse_terminated) {
            Ok(arguments) => arguments.iter().for_each(|argument| self.value(argument, &context)),
            Err(_) => {
                for piece in tokens.split(is_separator).map(|piece| piece.iter().cloned().collect::<TokenStream>()) {
                    match syn::parse2(piece.clone()) {
                        Ok(argument) => self.value(&argument, &context),
                        Err(_) => self.loose_names(piece, &context),
                    }
                }
            }
        }
        for token in &tokens {
            if let TokenTree::Literal(literal) = token {
                self.format_arguments(&literal.to_string(), start(literal.span()), &context);
            }
        }
    }

    /// Every identifier that is not a field or a method.
    fn loose_names(&mut self, tokens: TokenStream, context: &Context) {
        let mut after_dot = false;
        for token in tokens {
            match &token {
                TokenTree::Group(group) => self.loose_names(group.stream(), context),
                TokenTree::Ident(name) if !after_dot => {
                    self.mention(&name.to_string(), start(name.span()), Place::used(Usage::Value), context);
                }
                _ => {}
            }
            after_dot = !after_dot && matches!(&token, TokenTree::Punct(mark) if mark.as_char() == '.');
        }
    }

    /// `x` and `width` in `"{x:width$}"`.
    fn format_arguments(&mut self, literal: &str, position: Position, context: &Context) {
        let is_name = |letter: char| letter == '_' || letter.is_alphanumeric();
        for placeholder in literal.replace("{{", "").split('{').skip(1).filter_map(|rest| rest.split('}').next()) {
            let (argument, format) = placeholder.split_once(':').unwrap_or((placeholder, ""));
            let counts = format
                .split_inclusive('$')
                .filter_map(|part| part.strip_suffix('$')?.rsplit(|letter| !is_name(letter)).next());
            for name in counts.map(|count| count.trim_start_matches('0')).chain([argument.trim()]) {
                self.mention(name, position, Place::used(Usage::Shared), context);
            }
        }
    }
}
