//! Finds the variables that the format string of a macro names:
//! <https://doc.rust-lang.org/std/fmt/#named-parameters>.

use proc_macro2::TokenTree;
use syn::spanned::Spanned;

use super::spans::start;
use super::standard_macros::StandardMacro;
use crate::source::Position;

/// The format strings of one invocation, and its named arguments.
pub(super) struct Formatting {
    /// The text and the position of each literal that is taken for a format string.
    strings: Vec<(String, Position)>,
    /// The names in the arguments of the form `name = value` that follow a format string.
    pub named: Vec<String>,
}

impl Formatting {
    /// `arguments` are those of `invocation`, if they are all expressions. In a macro that is not the
    /// standard library's, any literal may be a format string.
    pub fn of(invocation: &syn::Macro, arguments: Option<&[syn::Expr]>) -> Self {
        let mut strings = Vec::new();
        for token in invocation.tokens.clone() {
            if let TokenTree::Literal(literal) = token
                && let syn::Lit::Str(string) = syn::Lit::new(literal)
            {
                strings.push((string.value(), start(string.span())));
            }
        }
        let name = invocation
            .path
            .segments
            .last()
            .map(|it| it.ident.to_string());
        let arguments = arguments.unwrap_or_default();
        if let Some(standard) = name.and_then(|it| StandardMacro::named(it.as_bytes())) {
            let argument = standard
                .format_string
                .and_then(|index| arguments.get(index));
            strings.retain(|(_, at)| argument.is_some_and(|it| start(it.span()) == *at));
        }
        let follows_string = |it: &&syn::Expr| {
            strings
                .first()
                .is_some_and(|(_, at)| *at < start(it.span()))
        };
        let named = arguments
            .iter()
            .filter(follows_string)
            .filter_map(named_argument);
        Self {
            named: named.map(|(name, _)| name).collect(),
            strings,
        }
    }

    /// The names that the strings take from the scope, such as `x` and `width` in `"{x:width$}"`,
    /// each with the position of its string.
    pub fn captured_names(&self) -> Vec<(String, Position)> {
        let mut names = Vec::new();
        for (string, position) in &self.strings {
            let unescaped = string.replace("{{", "");
            for rest in unescaped.split('{').skip(1) {
                let placeholder = rest.split('}').next().unwrap_or_default();
                let own =
                    names_in(placeholder).filter(|it| !self.named.iter().any(|own| own == it));
                names.extend(own.map(|name| (name.to_owned(), *position)));
            }
        }
        names
    }
}

/// The name and the value of `argument`, if it has the form `name = value`.
pub(super) fn named_argument(argument: &syn::Expr) -> Option<(String, &syn::Expr)> {
    let syn::Expr::Assign(assignment) = argument else {
        return None;
    };
    let syn::Expr::Path(left) = &*assignment.left else {
        return None;
    };
    Some((left.path.get_ident()?.to_string(), &assignment.right))
}

/// The names of the width, the precision and the argument in the text between two braces.
fn names_in(placeholder: &str) -> impl Iterator<Item = &str> {
    let (argument, format) = placeholder.split_once(':').unwrap_or((placeholder, ""));
    let is_in_name = |letter: char| letter == '_' || letter.is_alphanumeric();
    let counts = format.split_inclusive('$').filter_map(move |part| {
        let before_dollar = part.strip_suffix('$')?;
        before_dollar.rsplit(|letter| !is_in_name(letter)).next()
    });
    counts
        .map(|count| count.trim_start_matches('0'))
        .chain([argument.trim()])
}
