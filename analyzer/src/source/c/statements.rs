//! Recognises the statements of C and C++ that do no more than their text shows. The prover relies
//! on the answers.
//!
//! A macro, a builtin or a cast can read memory in a way that the memory's own type does not show,
//! as `READ_ONCE(s->done)` and `__atomic_load_n(&s->done, 0)` do. The text has not been through the
//! preprocessor, so this module is conservative: it lists what it understands, and distrusts all
//! else.

use std::ops::{Range, RangeInclusive};

use rustc_hash::FxHashSet;

use super::tokens::Tokens;
use crate::base::Line;
use crate::source::{Position, Text, is_word_byte};

/// The keywords that a condition in parentheses follows.
const HEADS: [&str; 4] = ["if", "while", "for", "switch"];
/// The other keywords that steer control or are values.
const CONTROL: [&str; 10] = [
    "else", "do", "return", "case", "default", "break", "continue", "goto", "true", "false",
];
/// The names of the integer types that the language and its library define.
const INTEGERS: [&str; 16] = [
    "bool", "char", "short", "int", "long", "signed", "unsigned", "size_t", "int8_t", "int16_t",
    "int32_t", "int64_t", "uint8_t", "uint16_t", "uint32_t", "uint64_t",
];

/// The tokens of some lines, cut at each `;`, `{` and `}`, and after the head of each `if`, loop
/// and `switch`. The head of a `for` is one statement.
pub(crate) struct Statements<'a> {
    tokens: Tokens<'a>,
    /// The token indices of each statement, in order. For a whole function, the first is its head.
    spans: Vec<Range<usize>>,
    /// An OpenMP directive is among the lines. It can make any read atomic, or synchronise two.
    has_openmp: bool,
}

/// Whether the debug info has a variable, a member, a called function or a number type of this
/// name.
pub(crate) type IsDeclared<'a> = &'a dyn Fn(&str) -> bool;

/// Whether the file gives a meaning of its own to a name such as `size_t`.
pub(crate) fn redefines_integer_type(text: &Text) -> bool {
    let tokens = Tokens::of(text, 1..=text.last_line());
    (1..tokens.0.len()).any(|at| {
        let is_alias = |name: &&str| name.ends_with("_t") && name.as_bytes() == tokens.text(at);
        INTEGERS.iter().any(is_alias)
            && (tokens.text(at + 1) == b";"
                && tokens.text(at - 1) != b"::"
                && tokens.text(at - 1) != b"="
                || tokens.text(at + 1) == b"="
                || matches!(tokens.text(at - 1), b"class" | b"typename"))
    })
}

impl<'a> Statements<'a> {
    pub fn of(text: &'a Text, lines: RangeInclusive<Line>) -> Self {
        let has_openmp = lines.clone().any(|line| {
            text.has_word(line, &["_Pragma"])
                || text.has_word(line, &["pragma"]) && text.has_word(line, &["omp"])
        });
        let tokens = Tokens::of(text, lines);
        let mut statements = Self {
            has_openmp,
            tokens,
            spans: Vec::new(),
        };
        let mut start = 0;
        let count = statements.tokens.0.len();
        let mut end_of_head = 0;
        for at in 0..count {
            if statements.before(at) == "for" {
                end_of_head = statements.tokens.closing(at, b"(").unwrap_or(0);
            }
            let ends = at > end_of_head && matches!(statements.text(at), ";" | "{" | "}")
                || statements.ends_head(at);
            if ends || at + 1 == count {
                statements.spans.push(start..at + 1);
                start = at + 1;
            }
        }
        statements
    }

    /// Whether the code at `position` is sure to reach memory only through the types that its
    /// variables are declared with.
    pub fn uses_only_declared_types(&self, position: Position, is_declared: IsDeclared) -> bool {
        let Some((own, mut statement)) = self.around(position).filter(|_| !self.has_openmp) else {
            return false;
        };
        // The code of a macro is located at the macro's name, so the token there must be known.
        self.is_known(own, is_declared) && statement.all(|at| self.is_harmless(at, is_declared))
    }

    /// The subset of a template's `variables` whose values cannot depend on the template arguments.
    ///
    /// Each such variable is declared as an integer, and appears only in statements that name
    /// nothing but such variables. Any other statement might pass it by reference under some
    /// template argument. The set is a greatest fixpoint: variables are removed until no statement
    /// removes another.
    pub fn independent_variables<'b>(&self, variables: &[&'b str]) -> FxHashSet<&'b str> {
        if self.may_name_a_member_type() {
            return FxHashSet::default();
        }
        let mut independent: FxHashSet<&str> = variables.iter().copied().collect();
        independent.retain(|name| {
            let mut all = 1..self.tokens.0.len();
            let first = all.find(|at| self.text(*at) == *name);
            first.is_some_and(|at| {
                let mut beyond = self.end_of_scope(at)..self.tokens.0.len();
                // The initialisers of a constructor can take any of its parameters by reference.
                // And of two mentions in the head, one may be in the type of another parameter.
                let mut rest_of_head = at + 1..self.spans[0].end;
                !rest_of_head.any(|later| [":", *name].contains(&self.text(later)))
                    && self.declares_integer(at)
                    && beyond.all(|later| self.text(later) != *name)
            }) && variables.iter().filter(|other| *other == name).count() == 1
        });
        // Two kinds of statement cannot affect a decision: the head of the function, which only
        // declares, and a `return` without a decision, after which nothing runs.
        let body = self.spans.iter().skip(1);
        let decides = |at| matches!(self.text(at), "?" | "&&" | "||" | "and" | "or" | "{");
        let statements = body.filter(|span| {
            self.text(span.start) != "return"
                || (*span).clone().any(decides)
                || self.is_in_initialiser(span)
        });
        loop {
            let before = independent.len();
            for span in statements.clone() {
                if !self.names_only(span.clone(), &independent) {
                    independent.retain(|name| span.clone().all(|at| self.text(at) != *name));
                }
            }
            if independent.len() == before {
                return independent;
            }
        }
    }

    /// Whether the statement at `position` names some of `variables`, and nothing else. At least
    /// one is required because clang locates the branch of a `do` loop at its closing brace, which
    /// names nothing.
    pub fn has_only(&self, position: Position, variables: &FxHashSet<&str>) -> bool {
        self.around(position).is_some_and(|(_, statement)| {
            statement
                .clone()
                .any(|at| variables.contains(self.text(at)))
                && self.names_only(statement, variables)
        })
    }

    /// Whether a word that `is_declared` does not know may be a macro that hides statements. A word
    /// may be one if it has arguments, or if it starts a statement and is not the type of a
    /// declaration.
    pub fn may_hide_statements(&self, is_declared: IsDeclared) -> bool {
        let is_new = |at| (0..at).all(|earlier| self.text(earlier) != self.text(at));
        let is_type = |at: usize| match self.text(at + 1) {
            "<" | "&" | "*" => true,
            next => {
                self.is_name(at + 1)
                    && is_declared(next)
                    && is_new(at + 1)
                    && self.text(at + 2) != "("
            }
        };
        self.spans.iter().skip(1).any(|span| {
            let mut unknown = span.clone().filter(|at| !self.is_known(*at, is_declared));
            unknown.any(|at| {
                let is_qualified = self.before(at) == "::";
                self.text(at + 1) == "(" && !is_qualified || at == span.start && !is_type(at)
            })
        })
    }

    /// Whether `...` appears in the body of the function, as it does where a parameter pack is
    /// expanded.
    pub fn expands_pack(&self) -> bool {
        let mut body = self.spans.iter().skip(1).flat_map(Range::clone);
        body.any(|at| self.text(at) == "..." || [at, at + 1].map(|it| self.text(it)) == ["."; 2])
    }

    /// The token at `position`, and its statement.
    fn around(&self, position: Position) -> Option<(usize, Range<usize>)> {
        let all = &self.tokens.0;
        let at = all.partition_point(|token| token.extent.end < position);
        all.get(at).filter(|it| it.extent.contains(position))?;
        let span = &self.spans[self.spans.partition_point(|span| span.end <= at)];
        debug_assert!(span.contains(&at), "the statements cover all tokens");
        Some((at, span.clone()))
    }

    /// The text of the token `at`, or an empty string if there is none. A token that is not UTF-8
    /// reads as a name that nothing declares.
    fn text(&self, at: usize) -> &'a str {
        str::from_utf8(self.tokens.text(at)).unwrap_or("_")
    }

    fn before(&self, at: usize) -> &'a str {
        self.text(at.wrapping_sub(1))
    }

    /// Whether the token `at` is the `)` that ends the head of an `if`, a loop or a `switch`.
    fn ends_head(&self, at: usize) -> bool {
        let opening = self.tokens.0[at].partner.filter(|_| self.text(at) == ")");
        opening.is_some_and(|opening| HEADS.contains(&self.before(opening)))
    }

    /// Whether the brace at `at` opens a block of statements, rather than an initialiser or a
    /// lambda.
    fn opens_block(&self, at: usize) -> bool {
        matches!(self.before(at), ";" | "{" | "}" | ":" | "else" | "do") || self.ends_head(at - 1)
    }

    fn is_name(&self, at: usize) -> bool {
        let first = self.text(at).bytes().next();
        first.is_some_and(|byte| is_word_byte(byte) && !byte.is_ascii_digit())
    }

    fn is_keyword(&self, at: usize) -> bool {
        let lists: [&[&str]; 4] = [&HEADS, &CONTROL, &INTEGERS, &["const"]];
        lists.iter().any(|list| list.contains(&self.text(at)))
    }

    /// Whether the token `at` is either not a name, or a name that cannot be a macro.
    fn is_known(&self, at: usize, is_declared: IsDeclared) -> bool {
        !self.is_name(at)
            || self.is_keyword(at)
            || matches!(self.before(at), "." | "->")
            || self.text(at + 1) == "::"
            || is_declared(self.text(at))
    }

    /// Whether the token `at` is sure not to change the type through which memory is accessed.
    fn is_harmless(&self, at: usize, is_declared: IsDeclared) -> bool {
        if self.text(at) == "(" {
            let is_call = self.is_name(at.wrapping_sub(1)) && !CONTROL.contains(&self.before(at));
            return is_call || self.is_no_pointer_cast(at, is_declared);
        }
        // An unknown name, such as `NULL`, is allowed as an operand. It must not be dereferenced,
        // or take arguments as `static_cast` does.
        self.is_known(at, is_declared)
            || !matches!(self.text(at + 1), "(" | "<" | "->" | "." | "[") && self.before(at) != "*"
    }

    /// Whether the parentheses that start at `opening` are sure not to be a cast to a pointer or a
    /// reference: their contents end as an expression does, or name an integer type.
    fn is_no_pointer_cast(&self, opening: usize, is_declared: IsDeclared) -> bool {
        const OPERATORS: [&str; 12] = [
            "==", "!=", "<", "<=", ">", ">=", "+", "-", "/", "%", "&", "|",
        ];
        let Some(closing) = self.tokens.closing(opening, b"(") else {
            return false;
        };
        let last = closing - 1;
        match self.text(last) {
            "*" | "&" | "&&" | ">" | "const" => false,
            _ => self.is_known(last, is_declared) || OPERATORS.contains(&self.before(last)),
        }
    }

    /// Whether the name at `at` is declared there as an integer: after the type, or after a comma
    /// in a statement that starts with the type.
    fn declares_integer(&self, at: usize) -> bool {
        let span = &self.spans[self.spans.partition_point(|span| span.end <= at)];
        INTEGERS.contains(&self.before(at))
            || self.before(at) == "," && span.start > 0 && INTEGERS.contains(&self.text(span.start))
    }

    /// Whether a name such as `size_t` may be a class's own type here, and so depend on a template argument. It
    /// may after a qualifier other than `std::`. Without one, it may in a member that is defined outside its
    /// class template, which can be in another file.
    fn may_name_a_member_type(&self) -> bool {
        let mut head = self.spans.first().cloned().unwrap_or_default();
        let is_outside_class =
            head.any(|at| self.text(at) == "::" && self.before(at).ends_with('>'));
        let mut aliases = (0..self.tokens.0.len())
            .filter(|at| self.text(*at).ends_with("_t") && INTEGERS.contains(&self.text(*at)));
        aliases.any(|at| match self.before(at) {
            "::" => self.before(at - 1) != "std",
            _ => is_outside_class,
        })
    }

    /// Where the scope of the variable that is declared at `declared` ends, or an earlier token.
    fn end_of_scope(&self, declared: usize) -> usize {
        let count = self.tokens.0.len();
        let index = self.spans.partition_point(|span| span.end <= declared);
        let end = self.spans[index].end;
        if index == 0 {
            count
        } else if self.ends_head(end - 1) {
            let next = self.spans.get(index + 1).map_or(count, |span| span.end);
            self.tokens.closing(end, b"{").unwrap_or(next)
        } else {
            let mut closings = (0..declared)
                .rev()
                .filter_map(|at| self.tokens.closing(at, b"{"));
            closings
                .find(|closing| *closing > declared)
                .unwrap_or(count)
        }
    }

    /// Whether `statement` overlaps the braces of an initialiser or a lambda. Those braces cut one
    /// real statement into several, so such a piece cannot be judged alone.
    fn is_in_initialiser(&self, statement: &Range<usize>) -> bool {
        (self.spans[0].end..statement.end).any(|at| {
            let closing = self.tokens.closing(at, b"{");
            closing.is_some_and(|closing| closing >= statement.start) && !self.opens_block(at)
        })
    }

    /// Whether every name in `statement` is a keyword or one of `variables`.
    fn names_only(&self, mut statement: Range<usize>, variables: &FxHashSet<&str>) -> bool {
        // The head of a `switch` compares with its labels, which are in other statements.
        !self.is_in_initialiser(&statement)
            && statement.clone().all(|at| self.text(at) != "switch")
            && statement.all(|at| {
                !self.is_name(at) || self.is_keyword(at) || variables.contains(self.text(at))
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the code at the `@` in `statement` accesses memory only through declared types.
    fn is_literal(statement: &str) -> bool {
        let column = statement.find('@').unwrap() as u32 + 1;
        let text = Text::new("a.c", statement.replace('@', "").as_bytes());
        let is_declared = |name: &str| ["job", "count", "ready"].contains(&name);
        Statements::of(&text, 1..=1)
            .uses_only_declared_types(Position { line: 1, column }, &is_declared)
    }

    #[test]
    fn a_template_parameter_can_redefine_an_integer_type() {
        let redefines = |code: &str| redefines_integer_type(&Text::new("a.cc", code.as_bytes()));
        assert!(redefines("template <class uint32_t> void f();"));
        assert!(!redefines("template <uint32_t size> void f();"));
    }

    #[test]
    fn a_parameter_is_independent_only_if_its_own_type_is_surely_an_integer() {
        for (head, is_independent) in [
            ("int f(long n)", true),
            ("int f(std::size_t n)", true),
            ("int f(size_t n)", true),
            ("int Box<T>::f(std::size_t n)", true),
            ("int Box<T>::f(size_t n)", false),
            ("int f(typename T::size_t n)", false),
            ("int f(void (*warn)(long n), T n)", false),
            ("int f(std::function<void(long n)> warn, T n)", false),
        ] {
            let text = Text::new(
                "a.cpp",
                format!("{head} {{ if (n > 300) return 1; }}").as_bytes(),
            );
            let found = Statements::of(&text, 1..=1).independent_variables(&["n"]);
            assert_eq!(found.contains("n"), is_independent, "{head}");
        }
    }

    #[test]
    fn a_parameter_of_a_constructor_with_initialisers_is_not_independent() {
        let text = Text::new(
            "a.cpp",
            b"Job(int budget) : meter(budget) { int rate = 1; }",
        );
        let independent = Statements::of(&text, 1..=1).independent_variables(&["budget", "rate"]);
        assert_eq!(Vec::from_iter(independent), ["rate"]);
    }

    #[test]
    fn a_variable_in_a_lambda_or_beyond_its_scope_is_not_independent() {
        let source = "int f(int kept) { int captured = 0; run([&] { return T::step(captured); }); \
                      { int limit = 2; } if (limit) kept++; }";
        let text = Text::new("a.cpp", source.as_bytes());
        let independent =
            Statements::of(&text, 1..=1).independent_variables(&["kept", "captured", "limit"]);
        assert_eq!(Vec::from_iter(independent), ["kept"]);
    }

    #[test]
    fn members_calls_and_named_constants_are_literal() {
        assert!(is_literal("if (job@->done > LIMIT && (count & MASK))"));
        assert!(is_literal(
            "count = ready(@*job) + (int)job[count + 1].size;"
        ));
        assert!(is_literal("if (job@->done) LOG(job);"));
    }

    #[test]
    fn macros_builtins_and_casts_to_pointers_are_not_literal() {
        for statement in [
            "if (!peek(&job@->done))",
            "count = @FLAG;",
            "count = REGISTERS@->status;",
            "count = @*(volatile int *)&job->done;",
            "count = @*(cell)job;",
            "return ((volatile struct job *)job)@->done;",
            "count = static_cast<volatile int &>(job@->done);",
        ] {
            assert!(!is_literal(statement), "{statement}");
        }
    }

    #[test]
    fn a_variable_that_meets_a_template_argument_is_not_independent() {
        let code = "int f(T item, int a, int b) { int c = a, d = 0; int e{N}; \
                    if (c > 1) visit(b); d = b; return item + c; }";
        let text = Text::new("a.cpp", code.as_bytes());
        let independent =
            Statements::of(&text, 1..=1).independent_variables(&["item", "a", "b", "e"]);
        assert_eq!(independent, FxHashSet::default());

        let text = Text::new("a.cpp", code.replace(", d = 0", "; int d = 0").as_bytes());
        let all = ["item", "a", "b", "c", "d", "e"];
        let independent = Statements::of(&text, 1..=1).independent_variables(&all);
        assert_eq!(independent, FxHashSet::from_iter(["a", "c"]));
    }
}
