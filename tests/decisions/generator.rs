//! Random functions with one condition each, and the outcome that each operand has in their one call.

use std::collections::BTreeMap;

use crate::differential::random::Random;
use crate::support::Compiler;

/// The most operands of one condition. Each tests a parameter of its own.
const OPERANDS: usize = 6;

/// The text of an operand, in which `@` stands for its parameter, and whether it holds of a value.
type Form = (&'static str, fn(i64) -> bool);

const COMMON_FORMS: [Form; 13] = [
    ("@ > 1", |it| it > 1),
    ("@ <= 1", |it| it <= 1),
    ("2 > @", |it| 2 > it),
    ("@ >= limit", |it| it >= 2),
    ("limit > @", |it| 2 > it),
    ("@ == 1", |it| it == 1),
    ("@ != 0", |it| it != 0),
    ("!(@ < 2)", |it| it >= 2),
    ("(@ & 1) == 1", |it| it & 1 == 1),
    ("3 - @ < 2", |it| 3 - it < 2),
    ("is_odd(@)", |it| it & 1 == 1),
    ("!is_odd(@)", |it| it & 1 == 0),
    ("half(@) > 0.7", |it| it >= 2),
];
const C_FORMS: [Form; 9] = [
    ("@", |it| it != 0),
    ("!@", |it| it == 0),
    ("(@ & 2)", |it| it & 2 != 0),
    ("@-- > 1", |it| it > 1),
    ("half(@) == 0.5", |it| it == 1),
    ("(unsigned)@ > 0", |it| it > 0),
    ("IS_ZERO(@)", |it| it == 0),
    ("is_small(@)", |it| it < 2),
    ("IS_INSIDE(@)", |it| it > 0 && it < 3),
];
/// Each of these makes a temporary that must be destroyed.
const CPP_FORMS: [Form; 3] = [
    ("Box(@).is_big()", |it| it > 1),
    ("!Box(@)", |it| it == 0),
    ("Box(@) != Box(1)", |it| it != 1),
];
const RUST_FORMS: [Form; 4] = [
    ("matches!(@, 1 | 3)", |it| it == 1 || it == 3),
    ("!matches!(@, 1..=2)", |it| !(1..=2).contains(&it)),
    ("Box::new(@) > Box::new(1)", |it| it > 1),
    ("(1..3).contains(&@)", |it| (1..3).contains(&it)),
];

/// The statements of a function, in which `@` stands for the condition. Each evaluates it once.
const C_CONTEXTS: [&str; 17] = [
    "if (@)\n sink(1);",
    "if (@) { sink(1); } else { sink(2); }",
    "if (limit < 0) sink(0);\n else if (@) sink(1);\n else sink(2);",
    "if (@) return 1;",
    "if (@)\n goto out;\n sink(1);\n out: sink(2);",
    "for (int i = 0; i < 1; i++) {\n if (@)\n continue;\n sink(1);\n }",
    "for (int i = 0; i < 1; i++) {\n sink(1);\n if (@)\n break;\n }",
    "while (@) {\n if (sink(1)) break;\n }",
    "for (int i = 0; @; i++) {\n if (sink(i)) break;\n }",
    "int rounds = 0;\n do {\n if (rounds++) break;\n } while (@);",
    "int result = @;\n sink(result);",
    "return @;",
    "sink(@);",
    "return @ ? sink(1) : sink(2);",
    "int result = @ ? limit + 5 : limit * 9;\n sink(result);",
    "sink(@ ? 7 : sink(1));",
    "sink(1 + (@));",
];
const CPP_CONTEXTS: [&str; 3] = [
    "auto test = [&] { return @; };\n sink(test());",
    "auto test = [&] {\n if (@) sink(1);\n };\n test();",
    "try {\n if (@) sink(1);\n } catch (int) { sink(2); }",
];
const RUST_CONTEXTS: [&str; 13] = [
    "if @ {\n sink(1);\n }",
    "if @ { sink(1); } else { sink(2); }",
    "if limit < 0 { sink(0); } else if @ {\n sink(1);\n } else {\n sink(2);\n }",
    "if @ {\n return;\n }\n sink(1);",
    "for _ in 0..1 {\n if @ {\n continue;\n }\n sink(1);\n }",
    "for _ in 0..1 {\n sink(1);\n if @ {\n break;\n }\n }",
    "while @ {\n if sink(1) > 0 { break; }\n }",
    "let result = @;\n sink(result as i32);",
    "sink((@) as i32);",
    "let result = if @ { 5 } else { 9 };\n sink(result);",
    "match limit {\n 2 if @ => sink(1),\n _ => sink(2),\n };",
    "let test = || @;\n sink(test() as i32);",
    "let text = String::from(\"a\");\n if @ {\n drop(text);\n }",
];

const C_PRELUDE: &str = "
#define IS_ZERO(n) ((n) == 0)
#define is_small(n) (!((n) >= 2))
#define IS_INSIDE(n) ((n) > 0 && (n) < 3)
int sink(int n) { return n + 1; }
int is_odd(int n) { return n & 1; }
double half(int n) { return n / 2.0; }
";
const CPP_PRELUDE: &str = "
struct Box {
    int n;
    explicit Box(int n) : n(n) {}
    ~Box() {}
    bool is_big() const { return n > 1; }
    bool operator!() const { return n == 0; }
    bool operator!=(const Box &other) const { return n != other.n; }
};
";
const RUST_PRELUDE: &str = "#![allow(unused)]
fn sink(n: i32) -> i32 { n + 1 }
fn is_odd(n: i32) -> bool { n & 1 == 1 }
fn half(n: i32) -> f64 { n as f64 / 2.0 }
";

/// One function, and what its call does.
pub struct Subject {
    pub name: String,
    pub definition: String,
    pub call: String,
    /// The operands by their parameters.
    pub operands: BTreeMap<String, Operand>,
}

pub struct Operand {
    pub text: String,
    /// `None` if the operand is not evaluated.
    pub outcome: Option<bool>,
    pub is_last: bool,
}

struct Generator {
    random: Random,
    forms: Vec<Form>,
    values: Vec<i64>,
    operands: BTreeMap<String, Operand>,
    /// What stands before and after each `&&` and `||`.
    spacing: (&'static str, &'static str),
}

impl Subject {
    pub fn new(compiler: Compiler, seed: u64) -> Self {
        let (forms, contexts): (&[&[Form]], &[&[&str]]) = match compiler {
            Compiler::Gcc | Compiler::Clang => (&[&COMMON_FORMS, &C_FORMS], &[&C_CONTEXTS]),
            Compiler::Gxx | Compiler::Clangxx => (
                &[&COMMON_FORMS, &C_FORMS, &CPP_FORMS],
                &[&C_CONTEXTS, &CPP_CONTEXTS],
            ),
            Compiler::Rustc => (&[&COMMON_FORMS, &RUST_FORMS], &[&RUST_CONTEXTS]),
        };
        let mut random = Random(seed);
        let context = random.pick(&contexts.concat());
        let mut generator = Generator {
            forms: forms.concat(),
            values: Vec::from_iter((0..OPERANDS).map(|_| i64::from(random.below(4)))),
            operands: BTreeMap::new(),
            spacing: random.pick(&[(" ", " "), ("", ""), (" ", "\n "), ("\n ", " ")]),
            random,
        };
        let count = generator.random.pick(&[1, 1, 2, 2, 3, 4, OPERANDS]);
        let (condition, _) = generator.condition(count, true);
        let mut operands = generator.operands;
        operands.last_entry().unwrap().get_mut().is_last = true;

        let (name, body) = (format!("case_{seed}"), context.replace('@', &condition));
        let each =
            |text: &dyn Fn(usize) -> String| Vec::from_iter((0..OPERANDS).map(text)).join(", ");
        let definition = if compiler == Compiler::Rustc {
            format!(
                "fn {name}(limit: i32, {}) {{\n {body}\n}}\n",
                each(&|it| format!("v{it}: i32"))
            )
        } else {
            format!(
                "int {name}(int limit, {}) {{\n {body}\n return 0;\n}}\n",
                each(&|it| format!("int v{it}"))
            )
        };
        let call = format!(
            "{name}(2, {});\n",
            each(&|it| generator.values[it].to_string())
        );
        Self {
            name,
            definition,
            call,
            operands,
        }
    }
}

impl Generator {
    /// A condition of `count` operands, and its value. `is_evaluated` says whether control gets to it.
    fn condition(&mut self, count: usize, is_evaluated: bool) -> (String, bool) {
        if count == 1 {
            let (form, holds) = self.random.pick(&self.forms);
            let parameter = format!("v{}", self.operands.len());
            let (text, value) = (
                form.replace('@', &parameter),
                holds(self.values[self.operands.len()]),
            );
            let outcome = is_evaluated.then_some(value);
            self.operands.insert(
                parameter,
                Operand {
                    text: text.clone(),
                    outcome,
                    is_last: false,
                },
            );
            return (text, value);
        }
        let is_and = self.random.one_in(2);
        let on_left = 1 + self.random.below(count as u32 - 1) as usize;
        let (left, first) = self.part(on_left, is_evaluated);
        let (right, second) = self.part(count - on_left, is_evaluated && first == is_and);
        let (before, after) = self.spacing;
        let operator = if is_and { "&&" } else { "||" };
        let value = if first == is_and { second } else { first };
        (format!("{left}{before}{operator}{after}{right}"), value)
    }

    /// As [`Self::condition`], but a compound one is in parentheses and may be negated.
    fn part(&mut self, count: usize, is_evaluated: bool) -> (String, bool) {
        let (text, value) = self.condition(count, is_evaluated);
        match (count, self.random.below(3)) {
            (1, _) => (text, value),
            (_, 0) => (format!("!({text})"), !value),
            _ => (format!("({text})"), value),
        }
    }
}

/// The name and the text of a source file that calls each of `subjects`.
pub fn program(compiler: Compiler, subjects: &[Subject]) -> (&'static str, String) {
    let definitions = String::from_iter(subjects.iter().map(|it| it.definition.as_str()));
    let calls = String::from_iter(subjects.iter().map(|it| it.call.as_str()));
    let (file, prelude, main) = match compiler {
        Compiler::Gcc | Compiler::Clang => ("a.c", C_PRELUDE.to_owned(), "int main(void)"),
        Compiler::Gxx | Compiler::Clangxx => {
            ("a.cpp", [C_PRELUDE, CPP_PRELUDE].concat(), "int main()")
        }
        Compiler::Rustc => ("a.rs", RUST_PRELUDE.to_owned(), "fn main()"),
    };
    (
        file,
        format!("{prelude}{definitions}{main} {{\n{calls}}}\n"),
    )
}
