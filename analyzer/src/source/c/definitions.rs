//! Lists the functions that a file of C or C++ defines, each with the `#if` that may leave it out.
//!
//! Outside a function, a brace opens a namespace, a class, an initialiser or a function's body. The
//! tokens since the last declaration tell which.

use std::ops::Range;

use super::conditionals::conditionals;
use super::tokens::Tokens;
use crate::base::Line;
use crate::source::c::is_macro_name;
use crate::source::{Definition, Text, is_word_byte};

/// The words that take parentheses in a declaration, and name no function.
const SPECIFIERS: [&[u8]; 11] = [
    b"__attribute__",
    b"__declspec",
    b"_Alignas",
    b"alignas",
    b"decltype",
    b"explicit",
    b"noexcept",
    b"requires",
    b"throw",
    b"typeof",
    b"__typeof__",
];

pub(crate) fn definitions(text: &Text) -> Vec<Definition> {
    let lines = 1..=text.last_line();
    let conditionals = conditionals(text, lines.clone());
    let repeated = conditionals.iter().flat_map(|it| it.repeated_braces(text));
    let tokens = Tokens::without(text, lines, &Vec::from_iter(repeated.cloned()));
    let line_of = |index: usize| tokens.0[index].extent.start.line;
    let mut found = Vec::new();
    let file = 0..tokens.0.len();
    let mut scopes = vec![file];
    while let Some(scope) = scopes.pop() {
        for function in functions_in(&tokens, scope) {
            found.extend(generic_lambdas(&tokens, function.body.clone()));
            scopes.extend(local_classes(&tokens, function.body.clone()));
            found.push(function);
        }
    }
    found.sort_by_key(|function| function.name_index);
    found.dedup_by_key(|function| function.name_index);
    let definition = |function: FunctionTokens| {
        let line = line_of(function.name_index);
        let lines = line_of(function.start)..=line_of(function.body.end - 1);
        let arms = conditionals.iter().flat_map(|it| &it.arms);
        let around = arms.filter(|arm| arm.contains(&line) && arm.contains(lines.end()));
        Definition {
            name: function.name,
            line,
            conditional: around.max_by_key(|arm| arm.start()).cloned(),
            lines,
        }
    };
    found.into_iter().map(definition).collect()
}

/// Where a function's definition lies among the tokens.
struct FunctionTokens {
    name: String,
    name_index: usize,
    start: usize,
    /// With its braces.
    body: Range<usize>,
}

/// The functions in `scope`, which is a file or a class, and in the namespaces and classes within it.
fn functions_in(tokens: &Tokens, scope: Range<usize>) -> Vec<FunctionTokens> {
    let mut found = Vec::new();
    let (mut start, mut at) = (scope.start, scope.start);
    while at < scope.end {
        let mut next = tokens.skip(at);
        match tokens.text(at) {
            b";" if is_among_old_style_parameters(tokens, start, at) => {}
            b";" | b"}" => start = next,
            b"{" => match name(tokens, start..at) {
                Some(_) if initialises_member(tokens, start..at) => {}
                Some((name_index, name)) => {
                    // A `consteval` function runs only in the compiler.
                    if tokens.find(start..name_index, b"consteval").is_empty()
                        && !invokes_macro(tokens, start, name_index)
                        && !matches!(&name[..], "catch" | "if" | "for" | "while" | "switch")
                    {
                        found.push(FunctionTokens {
                            name,
                            name_index,
                            start,
                            body: at..next,
                        });
                    }
                    start = next;
                }
                None if opens_scope(tokens, start..at) => (start, next) = (at + 1, at + 1),
                None => {}
            },
            _ => {}
        }
        at = next;
    }
    found
}

/// The lambdas in `body` that have a parameter of type `auto`. Like any template, one has no code until it is
/// used.
fn generic_lambdas(tokens: &Tokens, body: Range<usize>) -> Vec<FunctionTokens> {
    let lambda = |start: usize| {
        let parameters = tokens.closing(start, b"[")? + 1;
        let close = tokens.closing(parameters, b"(")?;
        tokens.find(parameters + 1..close, b"auto").first()?;
        let open = (close..body.end).find(|it| matches!(tokens.text(*it), b"{" | b";"))?;
        Some(FunctionTokens {
            name: "operator()".to_owned(),
            name_index: start,
            start,
            body: open..tokens.closing(open, b"{")? + 1,
        })
    };
    body.clone().filter_map(lambda).collect()
}

/// The members of each class that `body` defines.
fn local_classes(tokens: &Tokens, body: Range<usize>) -> Vec<Range<usize>> {
    let members = |keyword: usize| {
        let is_class = matches!(tokens.text(keyword), b"class" | b"struct")
            && matches!(tokens.text(keyword + 2), b"{" | b":" | b"final");
        let mut later = (keyword..body.end).take_while(|_| is_class);
        let open = later.find(|it| matches!(tokens.text(*it), b"{" | b";"))?;
        Some(open + 1..tokens.closing(open, b"{")?)
    };
    body.clone().filter_map(members).collect()
}

/// Whether the name at `index` is that of a macro with a block, as in `TEST(suite, name) {`. The
/// declaration begins at `start`. A function in capitals has a type before it, unless it is a constructor.
fn invokes_macro(tokens: &Tokens, start: usize, index: usize) -> bool {
    let name = tokens.text(index);
    let is_class =
        |at: usize| tokens.text(at) == name && matches!(tokens.text(at - 1), b"class" | b"struct");
    is_macro_name(name)
        && (index == start || tokens.text(index - 1) == b")")
        && !(1..index).any(is_class)
}

/// Whether the function `name` that is declared on `line` is `= default`, so that the compiler wrote it.
pub(crate) fn is_defaulted(text: &Text, line: Line, name: &str) -> bool {
    // No declaration is longer than this.
    const MAX_LINES: Line = 4;
    if !(line..=line + MAX_LINES).any(|it| text.has_word(it, &["default"])) {
        return false;
    }
    let tokens = Tokens::of(text, line..=line + MAX_LINES);
    let ends = (0..tokens.0.len()).filter(|it| matches!(tokens.text(*it), b";" | b"{" | b"}"));
    let mut start = 0;
    let mut own = Vec::new();
    for end in ends {
        let head = std::mem::replace(&mut start, end + 1)..end;
        if let Some((index, found)) = self::name(&tokens, head)
            && tokens.0[index].extent.start.line == line
            // `operator<=>` also makes an `operator==`.
            && (found == name || found == "operator<=>" && name == "operator==")
        {
            own.push(tokens.text(end - 1) == b"default");
        }
    }
    !own.is_empty() && !own.contains(&false)
}

/// The index and the text of the name that the declaration `head` gives to a function, if it is one.
fn name(tokens: &Tokens, head: Range<usize>) -> Option<(usize, String)> {
    let spelling = |range: Range<usize>| {
        String::from_utf8_lossy(&Vec::from_iter(range.map(|it| tokens.text(it))).concat())
            .into_owned()
    };
    let (mut in_capitals, mut is_class) = (None, false);
    let mut angles = 0_usize;
    let (mut at, mut last_name) = (head.start, head.start);
    while at < head.end {
        let word = tokens.text(at);
        if angles == 0 && word != b"<" {
            last_name = at;
        }
        match word {
            b"operator" => {
                let open = (at + 2..head.end).find(|it| tokens.text(*it) == b"(")?;
                let gap = if is_word_byte(tokens.text(at + 1)[0]) {
                    " "
                } else {
                    ""
                };
                return Some((at, format!("operator{gap}{}", spelling(at + 1..open))));
            }
            b"<" if opens_arguments(tokens, at) => angles += 1,
            // The name of a specialisation comes before its arguments.
            b">" if angles == 1 && tokens.text(at + 1) == b"(" && !is_class => {
                return Some((last_name, spelling(last_name..last_name + 1)));
            }
            b">" => angles = angles.saturating_sub(1),
            _ if angles > 0 => {}
            b"=" | b"namespace" => return None,
            b"(" if tokens.text(at + 2) == b")" && tokens.text(at + 3) == b"(" => {
                return Some((at + 1, spelling(at + 1..at + 2)));
            }
            // A function that returns a pointer to a function or to an array has its name inside parentheses.
            b"(" if matches!(tokens.text(at + 1), b"*" | b"&") && tokens.text(at + 3) == b"(" => {
                return Some((at + 2, spelling(at + 2..at + 3)));
            }
            b"class" | b"struct" | b"union" | b"enum" => is_class = true,
            // What follows is a list of base classes, or of members to initialise.
            b":" if !matches!(
                tokens.text(at.wrapping_sub(1)),
                b"public" | b"protected" | b"private"
            ) =>
            {
                break;
            }
            _ if is_word_byte(word[0])
                && tokens.text(at + 1) == b"("
                && !matches!(tokens.text(at + 2), b"*" | b"&")
                && tokens.text(tokens.skip(at + 1)) != b"("
                && !matches!(tokens.text(at.wrapping_sub(1)), b"struct" | b"class")
                && !(tokens.text(at.wrapping_sub(1)) == b"]" && is_macro_name(word))
                && !SPECIFIERS.contains(&word) =>
            {
                let first = at - usize::from(at > 0 && tokens.text(at - 1) == b"~");
                // A macro may stand before the name, as in `API(int) parse(…)`.
                let after = tokens.skip(at + 1);
                let precedes_declaration = matches!(
                    tokens.text(after),
                    b"class" | b"struct" | b"namespace" | b"template"
                ) && at == head.start
                    || word.starts_with(b"__")
                        && tokens.text(after + 1) == b"("
                        && !SPECIFIERS.contains(&tokens.text(after));
                if !is_macro_name(word) && !precedes_declaration {
                    return Some((at, spelling(first..at + 1)));
                }
                in_capitals = Some((at, spelling(first..at + 1)));
            }
            _ => {}
        }
        at = tokens.skip(at);
    }
    in_capitals.filter(|_| !is_class)
}

/// Whether the `<` at `at` opens the arguments of a template. Only a name has arguments, and a comparison is
/// taken to have a space on both sides.
fn opens_arguments(tokens: &Tokens, at: usize) -> bool {
    let before = tokens.text(at.wrapping_sub(1));
    let has_gap = |left: usize| match &tokens.0[left..] {
        [one, next, ..] => {
            one.extent.end.line == next.extent.start.line
                && one.extent.end.column + 1 < next.extent.start.column
        }
        _ => false,
    };
    before
        .first()
        .is_some_and(|it| it.is_ascii_alphabetic() || *it == b'_')
        && !matches!(tokens.text(at + 1), b"<" | b"=")
        && (before == b"template" || !has_gap(at - 1) || !has_gap(at))
}

/// Whether the brace after `head` gives a member its value, as the first does in `Point() : x{1} {}`.
fn initialises_member(tokens: &Tokens, head: Range<usize>) -> bool {
    let last = tokens.text(head.end - 1);
    let mut colons = tokens.find(head, b":").into_iter();
    colons.any(|colon| matches!(tokens.text(colon.wrapping_sub(1)), b")" | b"noexcept"))
        && (last == b">" || is_word_byte(last[0]))
}

/// Whether the brace after `head` opens a namespace, a class or an `extern "C"`.
fn opens_scope(tokens: &Tokens, head: Range<usize>) -> bool {
    let has = |word: &[u8]| !tokens.find(head.clone(), word).is_empty();
    let is_initialiser = head.is_empty() || tokens.text(head.end - 1) == b"=";
    !is_initialiser
        && !has(b"enum")
        && [&b"namespace"[..], b"class", b"struct", b"union", b"extern"]
            .into_iter()
            .any(has)
}

/// Whether the semicolon at `at` ends the declaration of a parameter, as in `f(a) int a; {`.
fn is_among_old_style_parameters(tokens: &Tokens, start: usize, at: usize) -> bool {
    let Some((name, _)) = name(tokens, start..at) else {
        return false;
    };
    let close = tokens.skip(name + 1) - 1;
    let lists_names = close > name + 2
        && (name + 3..close)
            .step_by(2)
            .all(|it| tokens.text(it) == b",");
    let is_parameter = |word: usize| {
        (name + 2..close)
            .step_by(2)
            .any(|it| tokens.text(it) == tokens.text(word))
    };
    lists_names && close + 2 < at && (at.saturating_sub(3).max(close + 1)..at).any(is_parameter)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(code: &str) -> String {
        let found = definitions(&Text::new("a.cc", code.as_bytes()));
        Vec::from_iter(found.into_iter().map(|it| it.name)).join(", ")
    }

    #[test]
    fn functions_are_told_from_classes_initialisers_and_declarations() {
        let code = "namespace n { API(int) a(int x) { if (x) { b(); } } int declared(void);
            template <class T = int> struct EXPORT(1) S : Base<f(1)> { public: S() : m{1}, k(2) {} ~S() {}
                bool operator()(int) const { return 1; } S(S &) = default; int m = {g(1)}; };
            struct S *made(void) __attribute__((cold)) { } int table[] = { h(1) }; auto l = [](int) { };
            enum E { A = size(1) }; } TEST(suite, name) { } int old(p, q) int p; char *q; { }";
        assert_eq!(names(code), "a, S, ~S, operator(), made, old");
        assert_eq!(names("class URL { URL() {} }; DB::DB() {}"), "URL, DB");
        let code = "template <int N = 1 << 3, bool = sizeof(N) < 4> int shifted() {} int CRC32() {}
            int guarded() try {} catch (int) {} catch (...) {}";
        assert_eq!(names(code), "shifted, CRC32, guarded");
        let code = "template <> int special<char>(char) {} declare(a) struct W { int member() {} };
            void (*handler(int))(int) {} void __printf(1, 2) say(char *, ...) {}";
        assert_eq!(names(code), "special, member, handler, say");
        let code = "template <int N, enable_if_t<N < 4, int> = 0> int small() {} int (max)(int) {}
            int (&table())[2] {} int sizes[2] ALIGNED(8) {1, 2}; struct aligned(8) Header { };";
        assert_eq!(names(code), "small, max, table");
    }

    #[test]
    fn a_function_may_hold_others() {
        let code =
            "int f() { struct L : B { int g() { return [](auto x) { return x; }(a[1](2)); } };
            struct stat s = {0}; auto plain = [](int) {}; }";
        assert_eq!(names(code), "f, g, operator()");
    }

    #[test]
    fn two_heads_of_one_function_open_one_body() {
        let code = "namespace n {\n#if A\nint f(int) {\n#else\nint f() {\n#endif\n}\nint g() {}\n}";
        assert_eq!(names(code), "f, g");
    }

    #[test]
    fn the_guard_of_a_header_is_no_condition() {
        let code = "#ifndef H\n#define H\nvoid a() {}\n#ifdef W\nvoid b() {}\n#else\nvoid c() {}\n#endif\n#endif";
        let found = definitions(&Text::new("a.h", code.as_bytes()));
        let conditionals = Vec::from_iter(found.into_iter().map(|it| it.conditional));
        assert_eq!(conditionals, [None, Some(4..=6), Some(6..=8)]);
    }

    #[test]
    fn text_that_is_cut_anywhere_is_read_without_a_fault() {
        let code = "struct S { S() : a{1} {} int operator+(S) { } }; f(a) int a; { }\n#else\n#";
        for cut in 0..code.len() {
            names(&code[..cut]);
            names(&code[cut..]);
        }
    }
}
