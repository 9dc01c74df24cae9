//! Demangles symbols, and derives function names that are the same for every generic instance.

use cpp_demangle::{DemangleOptions, Symbol};

use super::signatures::Passing;
use crate::base::Language;
use crate::base::failures::OrLog;

const LAMBDA: &str = "{lambda}";

/// A function's name without generic arguments, alone (`fmt`) and with its path
/// (`semver::Version::fmt`).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Names {
    pub short: String,
    pub qualified: String,
}

impl Names {
    /// Derives the names from the function's `name` in DWARF, and from its `symbol` if it has one.
    pub fn new(name: &str, symbol: Option<&str>, language: Language) -> Self {
        let full = match language {
            Language::C => None,
            Language::Cpp | Language::Rust => symbol.and_then(demangled),
        };
        let mut path = segments(full.as_deref().unwrap_or(name));
        if language == Language::Rust && name.starts_with('{') {
            // Take the last segment from DWARF. The symbol does not number the closures of a
            // function, and does not tell the body of an `async fn` from a closure.
            path.pop();
            path.extend(
                segments(name)
                    .into_iter()
                    .filter(|body| !body.starts_with("{async_fn")),
            );
        }
        if path.len() > 1 && path[path.len() - 2] == LAMBDA && path[path.len() - 1] == "operator()"
        {
            path.pop();
        }
        Self {
            short: path.last().cloned().unwrap_or_default(),
            qualified: path.join("::"),
        }
    }

    /// The last segment of the demangled name `path`, without its generic arguments.
    pub fn last_segment(path: &str) -> String {
        segments(path).pop().unwrap_or_default()
    }

    /// Cuts the path after the segment `name`. This drops the closures and blocks that an attribute
    /// macro has wrapped round the code of that function.
    pub fn end_at(&mut self, name: &str) {
        let path: Vec<&str> = self.qualified.split("::").collect();
        if let Some(last) = path.iter().rposition(|part| *part == name) {
            (self.short, self.qualified) = (name.to_owned(), path[..=last].join("::"));
        }
    }

    pub fn is_lambda(&self) -> bool {
        self.short == LAMBDA
    }
}

/// The demangled name of a Rust or C++ `symbol`, without its hash or its parameters.
pub(crate) fn demangled(symbol: &str) -> Option<String> {
    // Rust's legacy mangling looks like that of C++, but ends in a hash that starts with `17h`.
    let is_rust = symbol.starts_with("_R") || symbol.ends_with('E') && symbol.contains("17h");
    match rustc_demangle::try_demangle(symbol) {
        Ok(rust) if is_rust => Some(format!("{rust:#}")),
        _ if symbol.starts_with("_Z") => {
            let options = DemangleOptions::new().no_params().no_return_type();
            let parsed = Symbol::new(symbol).or_log("the mangling", symbol.escape_debug())?;
            parsed
                .demangle(&options)
                .or_log("the mangling", symbol.escape_debug())
        }
        _ => None,
    }
}

/// What the mangled name of a C++ function says that it does through its first argument, and
/// through all the others. `None` stands for "the name does not tell".
pub(crate) fn passing_by_name(symbol: &str) -> [Option<Passing>; 2] {
    if !symbol.starts_with("_Z") {
        return [None; 2];
    }
    let Some(name) = demangled(symbol) else {
        return [None; 2];
    };
    // A constructor writes its object, and a `const` method (`_ZNK`) only reads it.
    let first = match &segments(&name)[..] {
        [.., class, function] if class == function => Some(Passing::Writes),
        _ => symbol.starts_with("_ZNK").then_some(Passing::Reads),
    };
    // The other arguments are only read if no pointer or reference to non-`const` is among the
    // parameters. A parameter list that cannot be found counts as having one.
    let whole = Symbol::new(symbol)
        .map(|symbol| symbol.to_string())
        .unwrap_or_default();
    let parameters = parameter_list(&whole)
        .unwrap_or("(&)")
        .replace("const&", "")
        .replace("const*", "");
    let reads_others =
        !parameters.contains(['&', '*']) && (!parameters.starts_with("()") || first.is_some());
    [first, reads_others.then_some(Passing::Reads)]
}

/// The last pair of parentheses in a demangled `name`, with all that they hold.
fn parameter_list(name: &str) -> Option<&str> {
    let end = name.rfind(')')?;
    let mut depth = 0;
    for (at, letter) in name[..=end].char_indices().rev() {
        match letter {
            ')' => depth += 1,
            '(' if depth == 1 => return Some(&name[at..=end]),
            '(' => depth -= 1,
            _ => {}
        }
    }
    None
}

/// The path of a Rust or C++ symbol without any arguments, and without the inline namespaces by
/// which a standard library tells its versions apart.
pub(crate) fn qualified_path(symbol: &str) -> Option<String> {
    let mut path = segments(&demangled(symbol)?);
    path.retain(|part| !["__cxx11", "__1"].contains(&part.as_str()));
    Some(path.join("::"))
}

/// The segments of a path, without their generic arguments and parameters. Rust's `<Type as Trait>`
/// and `<impl Trait for Type>` are reduced to the type.
fn segments(path: &str) -> Vec<String> {
    let mut parts = Vec::new();
    let mut rest = path;
    while !rest.is_empty() {
        let symbols = operator_length(rest);
        let length =
            symbols + find_outside_brackets(&rest[symbols..], "::").unwrap_or(rest.len() - symbols);
        let part = &rest[..length];
        rest = rest.get(length + 2..).unwrap_or_default();
        if let Some(inner) = part
            .strip_prefix('<')
            .and_then(|part| part.strip_suffix('>'))
        {
            match inner.strip_prefix("impl ") {
                Some(inherent) => {
                    parts.extend(segments(after_word(inner, " for ").unwrap_or(inherent)).pop())
                }
                None if parts.is_empty() => {
                    parts = segments(
                        &inner[..find_outside_brackets(inner, " as ").unwrap_or(inner.len())],
                    );
                }
                None => {}
            }
        } else if part.starts_with("{lambda")
            || part.starts_with("$_")
            || part.starts_with("'lambda")
        {
            // clang's numbers change with every lambda that is added to the file.
            parts.push(LAMBDA.to_owned());
        } else if part.starts_with(['[', '(']) {
            if part != "(anonymous namespace)" {
                parts.push(part.to_owned());
            }
        } else {
            let end = part[symbols..]
                .find(['<', '(', '['])
                .map_or(part.len(), |at| symbols + at);
            parts.push(
                part[..end]
                    .trim_end_matches(" const")
                    .trim()
                    .replace("{{closure}}", "{closure}"),
            );
        }
    }
    parts
}

/// The length of a leading `operator<<` or the like, whose brackets do not pair.
fn operator_length(text: &str) -> usize {
    const BRACKETED: [&str; 13] = [
        "()", "[]", "<=>", "<<=", ">>=", "->*", "<<", ">>", "<=", ">=", "->", "<", ">",
    ];
    let symbols = text
        .strip_prefix("operator")
        .and_then(|rest| BRACKETED.iter().find(|known| rest.starts_with(**known)));
    symbols.map_or(0, |symbols| "operator".len() + symbols.len())
}

/// The offset of the first `wanted` in `text` that is not inside any kind of bracket.
pub(super) fn find_outside_brackets(text: &str, wanted: &str) -> Option<usize> {
    let mut depth = 0usize;
    for (at, letter) in text.char_indices() {
        match letter {
            _ if depth == 0 && text[at..].starts_with(wanted) => return Some(at),
            '<' | '(' | '[' | '{' => depth += 1,
            '>' if text[..at].ends_with('-') => {}
            '>' | ')' | ']' | '}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}

/// The text after the first `word` that stands outside brackets.
fn after_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let at = find_outside_brackets(text, word)?;
    Some(&text[at + word.len()..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_lose_their_arguments_and_traits() {
        for (path, short) in [
            (
                "<semver::Version as core::fmt::Display>::fmt",
                "semver::Version::fmt",
            ),
            (
                "semver::parse::<impl core::str::FromStr for semver::Op<T>>::from_str",
                "semver::parse::Op::from_str",
            ),
            (
                "a::Set<I>::map::<fn(u8) -> u8>::{{closure}}",
                "a::Set::map::{closure}",
            ),
            (
                "(anonymous namespace)::Box<std::pair<int, int> >::operator<< <int>",
                "Box::operator<<",
            ),
            (
                "sum(std::vector<int> const&)::{lambda(int)#2}::operator() const",
                "sum::{lambda}::operator()",
            ),
            ("name[abi:cxx11]", "name"),
        ] {
            assert_eq!(segments(path).join("::"), short);
        }
    }

    #[test]
    fn a_parameter_with_parentheses_of_its_own_does_not_hide_the_others() {
        // `add(int&, int (*)(int))` and `add(int, int)`.
        assert_eq!(passing_by_name("_Z3addRiPFiiE"), [None, None]);
        assert_eq!(passing_by_name("_Z3addii"), [None, Some(Passing::Reads)]);
    }

    #[test]
    fn the_body_of_an_async_fn_has_the_name_of_the_function() {
        let symbol = "_ZN1a3get28_$u7b$$u7b$closure$u7d$$u7d$17h972dc1fa533b1618E";
        assert_eq!(
            Names::new("{async_fn#0}<u8>", Some(symbol), Language::Rust).qualified,
            "a::get"
        );
        assert_eq!(
            Names::new("{closure#1}", Some(symbol), Language::Rust).qualified,
            "a::get::{closure#1}"
        );
    }
}
