//! Finds the variables that a macro's arguments name.
//!
//! Macros are not expanded. Their arguments are parsed on a best-effort basis, and only the machine
//! code can tell whether the macro uses them.

use std::collections::BTreeSet;

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;

use super::body::{BindingStart, ExpressionContext, Invocation, Usage};
use super::formatting::{Formatting, named_argument};
use super::spans::start;
use super::tokens::{add_names, is_one_of};
use super::walker::{BodyWalker, PlaceUsage};
use crate::source::{Extent, Position};

/// The tokens of a macro between two separators.
struct MacroSegment {
    tokens: TokenStream,
    /// Whether a `=>` follows. The next segment is then an arm that runs only if this one selects
    /// it.
    heads_arm: bool,
}

/// The arguments of `matches!`, or of a macro like it.
struct PatternTest {
    value: syn::Expr,
    pattern: syn::Pat,
    guard: Option<syn::Expr>,
    /// The remaining arguments, such as the message of an assertion.
    rest: TokenStream,
}

impl PatternTest {
    /// The arguments of `invocation` as a pattern test, if they seem to be one. Without a guard,
    /// `Some(x)` could be an expression too, so then the macro's name decides.
    fn in_arguments(invocation: &syn::Macro) -> Option<Self> {
        let test = invocation.parse_body_with(Self::parse).ok()?;
        let name = invocation.path.segments.last()?.ident.to_string();
        (test.guard.is_some() || name == "matches" || name.ends_with("assert_matches"))
            .then_some(test)
    }

    fn parse(input: ParseStream) -> syn::Result<Self> {
        let value = input.parse()?;
        input.parse::<syn::Token![,]>()?;
        let pattern = syn::Pat::parse_multi_with_leading_vert(input)?;
        let keyword: Option<syn::Token![if]> = input.parse()?;
        Ok(Self {
            value,
            pattern,
            guard: keyword.map(|_| input.parse()).transpose()?,
            rest: input.parse()?,
        })
    }
}

impl BodyWalker {
    pub(super) fn invocation(&mut self, invocation: &syn::Macro, outer: &ExpressionContext) {
        let extent = Extent::of(invocation.span());
        let block = if outer.block.contains(extent.start) {
            outer.block
        } else {
            extent
        };
        let outer_start = outer
            .anchors
            .iter()
            .map(|anchor| anchor.position)
            .fold(extent.start, Position::min);
        let name = invocation
            .path
            .segments
            .last()
            .map_or(extent.start, |last| start(last.ident.span()));
        let mut later_tokens = invocation.tokens.clone().into_iter().skip(1);
        let message = later_tokens.find_map(|token| match token {
            TokenTree::Literal(literal) if literal.to_string().contains('{') => {
                Some(start(literal.span()))
            }
            _ => None,
        });
        let own = Invocation {
            message,
            extent,
            name,
            block,
            outer_start,
        };
        self.body().macros.push(own);
        // Any macro may hide a `return`.
        self.leave_early();
        let in_macro = outer.in_macro.or(Some(own));
        let context = self.decision(
            extent,
            &ExpressionContext {
                decides: outer.decides,
                in_macro,
                block,
                ..ExpressionContext::default()
            },
        );

        let braces = syn::token::Brace(*invocation.delimiter.span());
        let arguments =
            invocation.parse_body_with(Punctuated::<syn::Expr, syn::Token![,]>::parse_terminated);
        let arguments = arguments.ok().map(Vec::from_iter);
        let formatting = Formatting::of(invocation, arguments.as_deref());
        // The macro's grammar is unknown, so try the common ones in turn. A failure to parse only
        // means that the next is tried.
        if let Some(test) = PatternTest::in_arguments(invocation) {
            if (invocation.path.segments.last()).is_some_and(|it| it.ident == "matches") {
                self.outline_pattern(extent, &test.pattern, true);
            }
            self.pattern_test(&test, &context);
        } else if let Some(arguments) = &arguments {
            for argument in arguments {
                match named_argument(argument) {
                    Some((name, value)) if formatting.named.contains(&name) => {
                        self.value(value, &context);
                    }
                    _ => self.value(argument, &context),
                }
            }
        } else if let Some(stmts) = declaring_statements(invocation) {
            self.block(
                &syn::Block {
                    brace_token: braces,
                    stmts,
                },
                &context,
            );
        } else {
            self.segments(invocation.tokens.clone(), &context);
        }
        // A macro that the function defines can name its variables without being given them.
        let local = self
            .local_macros
            .iter()
            .rfind(|(own, _)| invocation.path.is_ident(own));
        for variable in local.map(|(_, names)| names.clone()).unwrap_or_default() {
            self.mention(&variable, name, PlaceUsage::used(Usage::Value), &context);
        }
        for (name, position) in formatting.captured_names() {
            self.mention(&name, position, PlaceUsage::used(Usage::Shared), &context);
        }
    }

    pub(super) fn define_macro(&mut self, definition: &syn::ItemMacro) {
        let Some(name) = &definition.ident else {
            return;
        };
        let mut names = BTreeSet::new();
        add_names(definition.mac.tokens.clone(), &mut names);
        self.local_macros.push((name.to_string(), names));
        self.body()
            .macro_definitions
            .push(Extent::of(definition.span()));
    }

    fn pattern_test(&mut self, test: &PatternTest, context: &ExpressionContext) {
        self.value(&test.value, context);
        self.scoped(|walker| {
            let pattern = Extent::of(test.pattern.span());
            let guard = test.guard.as_ref().map(|guard| Extent::of(guard.span()));
            walker.bind(
                &test.pattern,
                pattern,
                BindingStart::Before(guard.unwrap_or_default()),
            );
            if let Some(guard) = &test.guard {
                walker.value(guard, context);
            }
        });
        self.segments(test.rest.clone(), context);
    }

    /// Walks tokens in a syntax of the macro's own, and takes as code whatever parses as code.
    fn segments(&mut self, tokens: TokenStream, context: &ExpressionContext) {
        let mut segments = split(tokens).into_iter();
        while let Some(segment) = segments.next() {
            // A segment before `=>` may bind variables, as in `select! { value = future => arm }`.
            let binding = if segment.heads_arm {
                pattern_and_value.parse2(segment.tokens.clone()).ok()
            } else {
                None
            };
            let Some(((pattern, value), arm)) =
                binding.and_then(|binding| Some((binding, segments.next()?)))
            else {
                self.segment(segment.tokens, context);
                continue;
            };
            self.value(&value, context);
            self.scoped(|walker| {
                walker.bind(
                    &pattern,
                    Extent::of(pattern.span()),
                    BindingStart::Before(Extent::of(arm.tokens.span())),
                );
                walker.segment(arm.tokens, &ExpressionContext::default());
            });
        }
    }

    fn segment(&mut self, tokens: TokenStream, context: &ExpressionContext) {
        match syn::parse2(tokens.clone()) {
            Ok(expression) => self.value(&expression, context),
            Err(_) => self.unparsed_names(tokens, context),
        }
    }

    /// The fallback for tokens that are not an expression: walks each block of code, and takes each
    /// other identifier for a mention, unless it is a field or a method.
    fn unparsed_names(&mut self, tokens: TokenStream, context: &ExpressionContext) {
        let mut after_dot = false;
        for token in tokens {
            match &token {
                TokenTree::Group(group) => match syn::parse2::<syn::Block>(token.clone().into()) {
                    Ok(block) if !is_one_name(&block) => self.block(&block, context),
                    _ => self.segments(group.stream(), context),
                },
                TokenTree::Ident(name) if !after_dot => {
                    self.mention(
                        &name.to_string(),
                        start(name.span()),
                        PlaceUsage::used(Usage::Value),
                        context,
                    );
                }
                _ => {}
            }
            after_dot = !after_dot && is_one_of(&token, ".");
        }
    }
}

/// The macro's arguments, if they are statements of which one declares a variable.
fn declaring_statements(invocation: &syn::Macro) -> Option<Vec<syn::Stmt>> {
    let statements = invocation.parse_body_with(syn::Block::parse_within).ok()?;
    statements
        .iter()
        .any(|statement| matches!(statement, syn::Stmt::Local(_)))
        .then_some(statements)
}

/// Whether `block` holds only a name. In a macro like `html! { <b>{name}</b> }`, such a block has
/// no code apart from the macro's.
fn is_one_name(block: &syn::Block) -> bool {
    matches!(
        &block.stmts[..],
        [syn::Stmt::Expr(syn::Expr::Path(_), None)]
    )
}

fn pattern_and_value(input: ParseStream) -> syn::Result<(syn::Pat, syn::Expr)> {
    let pattern = syn::Pat::parse_multi(input)?;
    input.parse::<syn::Token![=]>()?;
    Ok((pattern, input.parse()?))
}

/// Splits `tokens` at each `,`, `;` and `=>`, and after an arm that is a block.
fn split(tokens: TokenStream) -> Vec<MacroSegment> {
    let mut segments = Vec::<MacroSegment>::new();
    let mut current = Vec::new();
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let starts_arm =
            current.is_empty() && segments.last().is_some_and(|segment| segment.heads_arm);
        let heads_arm = match &token {
            TokenTree::Punct(punct) if matches!(punct.as_char(), ',' | ';') => false,
            TokenTree::Punct(punct)
                if punct.as_char() == '='
                    && punct.spacing() == Spacing::Joint
                    && tokens.next_if(is_arrow_head).is_some() =>
            {
                true
            }
            TokenTree::Group(group) if starts_arm && group.delimiter() == Delimiter::Brace => {
                current.push(token);
                false
            }
            _ => {
                current.push(token);
                continue;
            }
        };
        segments.push(MacroSegment {
            tokens: current.drain(..).collect(),
            heads_arm,
        });
    }
    segments.push(MacroSegment {
        tokens: current.into_iter().collect(),
        heads_arm: false,
    });
    segments
}

fn is_arrow_head(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == '>')
}
