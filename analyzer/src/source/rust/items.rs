//! Finds the functions of a file, and the code that is there only for tests.

use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use syn::Attribute;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};

use super::attributes;
use super::macro_rules::MacroRules;
use super::spans::start;
use super::syntax::Syntax;
use super::tokens::{METAVARIABLE, is_one_of};
use super::walker::BodyWalker;
use crate::source::Extent;

const DECISION_KEYWORDS: [&str; 4] = ["if", "while", "for", "match"];

fn read(file: &syn::File) -> Syntax {
    let mut syntax = Syntax {
        bodies: Vec::new(),
        macro_rules: Vec::new(),
        macro_argument_decisions: Vec::new(),
        tests: Vec::new(),
        excluded: Vec::new(),
    };
    if !syntax.note_attributes(&file.attrs, || file.span()) {
        syntax.visit_file(file);
    }
    syntax
}

impl Syntax {
    /// Parses a file. `None` if it is not UTF-8, or not valid Rust.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let syntax = syn::parse_file(str::from_utf8(bytes).ok()?)
            .inspect_err(|error| {
                log::debug!(
                    "Rust syntax error on line {}: {error}",
                    error.span().start().line
                )
            })
            .ok()
            .map(|file| read(&file));
        // To look up positions, proc-macro2 keeps every text that a thread has parsed, until it is
        // told to drop them: <https://docs.rs/proc-macro2/1.0.84/proc_macro2/extra/index.html>.
        proc_macro2::extra::invalidate_current_thread_spans();
        syntax
    }

    /// Records what `attributes` say about `item`. Returns whether they make it a test, or code
    /// that is only for tests.
    fn note_attributes(&mut self, attributes: &[Attribute], item: impl Fn() -> Span) -> bool {
        if attributes
            .iter()
            .any(|attribute| attributes::excludes(&attribute.meta))
        {
            self.excluded.push(Extent::of(item()));
        }
        let is_test = attributes
            .iter()
            .any(|attribute| attributes::marks_test(&attribute.meta));
        if is_test {
            self.tests.push(Extent::of(item()));
        }
        is_test
    }

    fn function(
        &mut self,
        attributes: &[Attribute],
        visibility: &syn::Visibility,
        signature: &syn::Signature,
        block: &syn::Block,
    ) {
        if !self.note_attributes(attributes, || {
            signature.span().join(block.span()).unwrap_or(block.span())
        }) {
            let may_be_wrapped = attributes
                .iter()
                .any(|attribute| attributes::may_be_macro(&attribute.meta));
            self.bodies.extend(BodyWalker::function(
                visibility,
                signature,
                block,
                may_be_wrapped,
            ));
            self.visit_block(block);
        }
    }

    /// Finds the decisions in the arguments `tokens` of a macro. Each reaches from its keyword to the
    /// next block.
    fn decisions_among(&mut self, tokens: TokenStream) {
        let mut keyword = None;
        for token in tokens {
            match &token {
                TokenTree::Ident(word) if DECISION_KEYWORDS.iter().any(|it| word == it) => {
                    keyword = Some(start(word.span()));
                }
                TokenTree::Group(group) => {
                    if let Some(first) = keyword.take_if(|_| group.delimiter() == Delimiter::Brace)
                    {
                        let end = start(group.span());
                        self.macro_argument_decisions
                            .push(Extent { start: first, end });
                    }
                    self.decisions_among(group.stream());
                }
                _ => {}
            }
        }
    }

    /// Finds what looks like a function among the tokens of a macro, or of a macro's definition.
    fn functions_among(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = without_metavariables(tokens).into_iter().collect();
        for item in tokens.split_inclusive(ends_item) {
            match syn::parse2::<syn::ImplItemFn>(item.iter().cloned().collect()) {
                Ok(function) => self.visit_impl_item_fn(&function),
                Err(_) => {
                    for token in item {
                        if let TokenTree::Group(group) = token {
                            self.functions_among(group.stream());
                        }
                    }
                }
            }
        }
    }
}

impl Visit<'_> for Syntax {
    fn visit_item_mod(&mut self, module: &syn::ItemMod) {
        if !self.note_attributes(&module.attrs, || module.span()) {
            visit::visit_item_mod(self, module);
        }
    }

    fn visit_item_impl(&mut self, block: &syn::ItemImpl) {
        if !self.note_attributes(&block.attrs, || block.span()) {
            visit::visit_item_impl(self, block);
        }
    }

    fn visit_item_fn(&mut self, function: &syn::ItemFn) {
        self.function(
            &function.attrs,
            &function.vis,
            &function.sig,
            &function.block,
        );
    }

    fn visit_impl_item_fn(&mut self, function: &syn::ImplItemFn) {
        self.function(
            &function.attrs,
            &function.vis,
            &function.sig,
            &function.block,
        );
    }

    fn visit_trait_item_fn(&mut self, function: &syn::TraitItemFn) {
        if let Some(block) = &function.default {
            self.function(
                &function.attrs,
                &syn::Visibility::Inherited,
                &function.sig,
                block,
            );
        }
    }

    fn visit_item_static(&mut self, item: &syn::ItemStatic) {
        self.bodies.extend(BodyWalker::closures_in(&item.expr));
        self.visit_expr(&item.expr);
    }

    fn visit_item_const(&mut self, item: &syn::ItemConst) {
        self.bodies.extend(BodyWalker::closures_in(&item.expr));
        self.visit_expr(&item.expr);
    }

    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        self.macro_rules.extend(MacroRules::of(item));
        if !self.note_attributes(&item.attrs, || item.span()) {
            self.functions_among(item.mac.tokens.clone());
            self.visit_macro(&item.mac);
        }
    }

    fn visit_macro(&mut self, invocation: &syn::Macro) {
        if !invocation.path.is_ident("macro_rules") {
            self.decisions_among(invocation.tokens.clone());
        }
    }

    fn visit_stmt_macro(&mut self, statement: &syn::StmtMacro) {
        self.functions_among(statement.mac.tokens.clone());
        self.visit_macro(&statement.mac);
    }

    fn visit_trait_item_macro(&mut self, item: &syn::TraitItemMacro) {
        self.functions_among(item.mac.tokens.clone());
        self.visit_macro(&item.mac);
    }

    fn visit_impl_item_macro(&mut self, item: &syn::ImplItemMacro) {
        self.functions_among(item.mac.tokens.clone());
        self.visit_macro(&item.mac);
    }
}

fn starts_function(token: &TokenTree) -> bool {
    const KEYWORDS: [&str; 5] = ["fn", "const", "async", "unsafe", "extern"];
    matches!(token, TokenTree::Ident(word) if KEYWORDS.iter().any(|keyword| word == keyword))
}

/// Turns `$name` into an identifier and `$(…)*` into its contents, so that a macro's body parses.
fn without_metavariables(tokens: TokenStream) -> TokenStream {
    let mut plain = Vec::new();
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let after_dollar = if is_one_of(&token, "$") {
            tokens.next()
        } else {
            None
        };
        match (&token, after_dollar) {
            (_, Some(TokenTree::Group(repeated))) => {
                plain.extend(without_metavariables(repeated.stream()));
                tokens.next_if(|separator| is_one_of(separator, ",;|"));
                tokens.next_if(|repeat| is_one_of(repeat, "*+?"));
            }
            // A metavariable before a function is its visibility, and the function parses without
            // one.
            (_, Some(_)) if tokens.peek().is_some_and(starts_function) => {}
            (_, Some(name)) => plain.push(syn::Ident::new(METAVARIABLE, name.span()).into()),
            (TokenTree::Group(group), None) => {
                let mut inner =
                    Group::new(group.delimiter(), without_metavariables(group.stream()));
                inner.set_span(group.span());
                plain.push(inner.into());
            }
            _ => plain.push(token),
        }
    }
    plain.into_iter().collect()
}

fn ends_item(token: &TokenTree) -> bool {
    match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        _ => is_one_of(token, ";"),
    }
}
