//! Finds the conditions and the `switch` statements among a function's tokens.

use std::ops::{Range, RangeInclusive};

use super::bounds::MAX_DEPTH;
use super::conditionals::conditionals;
use super::tokens::Tokens;
use crate::base::Line;
use crate::source::outline::{Arm, Logic, MultiwayBranch, Outline, SourceCondition, label};
use crate::source::{Extent, Text};

/// A condition with more tokens than this counts as one operand.
const MAX_CONDITION_TOKENS: usize = 4000;

/// Builds the outline. A method that reads a construct takes the index of its keyword or operator,
/// and returns `None` if the tokens there do not have the expected shape.
struct OutlineParser<'a> {
    text: &'a Text,
    tokens: Tokens<'a>,
    outline: Outline,
    /// For each token, whether it is an `&&` or an `||` of a condition that has been read.
    is_read: Vec<bool>,
    /// For each token that is the `while` at the end of a `do` loop, the index of that `do`.
    loop_starts: Vec<Option<usize>>,
}

/// The outline of all the text on `lines`.
pub(crate) fn outline(text: &Text, lines: RangeInclusive<Line>) -> Outline {
    outline_without(text, lines, &[])
}

/// The outline of the function on `lines`, without what an `#if` has left out. `has_code` tells whether
/// the compiler has located any of the function's code on some lines.
pub(crate) fn compiled_outline(
    text: &Text,
    lines: RangeInclusive<Line>,
    has_code: impl Fn(&RangeInclusive<Line>) -> bool,
) -> Outline {
    let conditionals = conditionals(text, lines.clone());
    let left_out = conditionals
        .iter()
        .flat_map(|it| it.left_out(text, &has_code));
    outline_without(text, lines, &Vec::from_iter(left_out))
}

fn outline_without(
    text: &Text,
    lines: RangeInclusive<Line>,
    left_out: &[RangeInclusive<Line>],
) -> Outline {
    // The function's last statement can go on below its last line of code.
    let mut below = *lines.end()..=text.last_line();
    let last = below.find(|line| text.line(*line).iter().any(|byte| b";}".contains(byte)));
    let tokens = Tokens::without(
        text,
        *lines.start()..=last.unwrap_or(*lines.end()),
        left_out,
    );
    let count = tokens.0.len();
    let mut parser = OutlineParser {
        text,
        tokens,
        outline: Outline::default(),
        is_read: vec![false; count],
        loop_starts: vec![None; count],
    };
    for at in 0..count {
        // A construct that cannot be read, as when a macro hides part of it, is left out.
        _ = match parser.tokens.text(at) {
            b"if" => parser.if_statement(at),
            b"do" => parser.do_statement(at),
            b"while" => parser.while_statement(at),
            b"for" => parser.for_statement(at),
            b"switch" => parser.switch_statement(at),
            b"?" => parser.conditional_expression(at),
            _ => None,
        };
    }
    // The outermost operators go first, because each takes in those in the parentheses beside it.
    let mut depth = 0;
    let mut operators = Vec::new();
    for at in 0..count {
        match parser.tokens.text(at) {
            b"(" => depth += 1,
            b")" => depth -= 1,
            b"&&" | b"||" => operators.push((depth, at)),
            _ => {}
        }
    }
    operators.sort_unstable();
    for (_, at) in operators {
        if !parser.is_read[at] {
            parser.logical_value(at);
        }
    }
    parser.outline
}

impl OutlineParser<'_> {
    fn if_statement(&mut self, keyword: usize) -> Option<()> {
        let close = self.tokens.closing(keyword + 1, b"(")?;
        let end = self.tokens.statement_end(close + 1, 0);
        let mut otherwise = None;
        if self.tokens.text(end + 1) == b"else" {
            otherwise = self
                .tokens
                .extent(end + 1, self.tokens.statement_end(end + 2, 0));
        }
        // C++ allows a declaration before the condition.
        let start = self
            .tokens
            .find(keyword + 2..close, b";")
            .last()
            .map_or(keyword + 2, |semicolon| semicolon + 1);
        self.add(
            self.tokens.extent(keyword, close)?,
            start..close,
            self.tokens.extent(close + 1, end),
            otherwise,
        )
    }

    fn do_statement(&mut self, keyword: usize) -> Option<()> {
        let after = self.tokens.statement_end(keyword + 1, 0) + 1;
        *self.loop_starts.get_mut(after)? = Some(keyword);
        Some(())
    }

    fn while_statement(&mut self, keyword: usize) -> Option<()> {
        let close = self.tokens.closing(keyword + 1, b"(")?;
        let mut extent = self.tokens.extent(keyword, close)?;
        let body = match self.loop_starts[keyword] {
            Some(start) => {
                // clang locates the branch at the brace before the `while`.
                extent.start = self.tokens.extent(keyword - 1, keyword)?.start;
                self.tokens.extent(start, keyword - 1)
            }
            None => self
                .tokens
                .extent(close + 1, self.tokens.statement_end(close + 1, 0)),
        };
        self.add(extent, keyword + 2..close, body, None)
    }

    fn for_statement(&mut self, keyword: usize) -> Option<()> {
        let close = self.tokens.closing(keyword + 1, b"(")?;
        let end = self.tokens.statement_end(close + 1, 0);
        if let [first, second] = self.tokens.find(keyword + 2..close, b";")[..] {
            let extent = self.tokens.extent(keyword, second)?;
            return self.add(
                extent,
                first + 1..second,
                self.tokens.extent(second + 1, end),
                None,
            );
        }
        // A range-based `for` continues by giving its variable a value, and compilers locate that
        // code in the loop's head.
        let extent = self.tokens.extent(keyword, close)?;
        self.outline.conditions.push(SourceCondition {
            extent,
            operands: Logic::Operand(extent).operands(),
            then: self.tokens.extent(close + 1, end),
            otherwise: None,
            labels: Some(["next item".to_owned(), "no more items".to_owned()]),
        });
        Some(())
    }

    fn switch_statement(&mut self, keyword: usize) -> Option<()> {
        let open = self.tokens.closing(keyword + 1, b"(")? + 1;
        // The function's last line of code can come before the closing brace.
        let close = self
            .tokens
            .closing(open, b"{")
            .unwrap_or(self.tokens.0.len() - 1);
        // Labels that follow each other share their code, so each run of labels is one arm.
        let mut runs: Vec<(Range<usize>, Vec<String>)> = Vec::new();
        let mut at = open + 1;
        while at < close {
            let next = match self.tokens.text(at) {
                b"switch" => self.tokens.statement_end(at, 0) + 1,
                b"case" | b"default" => {
                    let colon = self.tokens.label_end(at, close)?;
                    let name = self.spelling(at, colon - 1)?;
                    match runs.last_mut() {
                        Some((run, names)) if run.end == at => {
                            run.end = colon + 1;
                            names.push(name);
                        }
                        _ => runs.push((at..colon + 1, vec![name])),
                    }
                    colon + 1
                }
                _ => at + 1,
            };
            at = next;
        }
        let mut arms = Vec::new();
        for (index, (run, names)) in runs.iter().enumerate() {
            let end = runs.get(index + 1).map_or(close, |(next, _)| next.start);
            arms.push(Arm {
                has_guard: false,
                label: label(&names.join(", ")),
                pattern: None,
                body: self.tokens.extent(run.start, end - 1),
                alternatives: Vec::new(),
                jump: None,
            });
        }
        if !runs
            .iter()
            .any(|(_, names)| names.iter().any(|name| name == "default"))
        {
            arms.push(Arm {
                has_guard: false,
                label: "no case".to_owned(),
                pattern: None,
                body: None,
                alternatives: Vec::new(),
                jump: None,
            });
        }
        let head = self.tokens.extent(keyword, open)?;
        let subject = self.tokens.extent(keyword + 2, open - 2)?;
        let extent = self.tokens.extent(keyword, close)?;
        self.outline.multiway_branches.push(MultiwayBranch {
            head,
            subject,
            extent,
            arms,
        });
        Some(())
    }

    fn conditional_expression(&mut self, question: usize) -> Option<()> {
        let start = self.tokens.operand_start(question);
        let colon = self.tokens.colon_of(question)?;
        let end = self.tokens.operand_end(colon + 1);
        let then = self.tokens.extent(question + 1, colon - 1);
        let otherwise = self.tokens.extent(colon + 1, end - 1);
        self.add(
            self.tokens.extent(start, colon)?,
            start..question,
            then,
            otherwise,
        )
    }

    /// Reads a chain of `&&` and `||` that yields a value, as in `return a && b;`.
    fn logical_value(&mut self, operator: usize) -> Option<()> {
        let start = self.tokens.operand_start(operator);
        let end = self.tokens.operand_end(operator);
        self.add(self.tokens.extent(start, end - 1)?, start..end, None, None)
    }

    fn add(
        &mut self,
        extent: Extent,
        condition: Range<usize>,
        then: Option<Extent>,
        otherwise: Option<Extent>,
    ) -> Option<()> {
        let operands = self.logic(condition, 0)?.operands();
        self.outline.conditions.push(SourceCondition {
            extent,
            operands,
            then,
            otherwise,
            labels: None,
        });
        Some(())
    }

    /// Parses `tokens` into a tree of `&&`, `||` and `!`, by splitting at the operator with the
    /// lowest precedence.
    fn logic(&mut self, tokens: Range<usize>, depth: usize) -> Option<Logic> {
        let whole = Logic::Operand(
            self.tokens
                .extent(tokens.start, tokens.end.checked_sub(1)?)?,
        );
        // These operators bind less tightly, so an `&&` beside them belongs to another condition.
        let is_larger = [b"?", b"=", b","]
            .iter()
            .any(|operator| !self.tokens.find(tokens.clone(), *operator).is_empty());
        if is_larger || depth > MAX_DEPTH || tokens.len() > MAX_CONDITION_TOKENS {
            return Some(whole);
        }
        for operator in [b"||", b"&&"] {
            if let Some(&at) = self.tokens.find(tokens.clone(), operator).last() {
                self.is_read[at] = true;
                let left = Box::new(self.logic(tokens.start..at, depth + 1)?);
                let right = Box::new(self.logic(at + 1..tokens.end, depth + 1)?);
                return Some(if operator == b"||" {
                    Logic::Or(left, right)
                } else {
                    Logic::And(left, right)
                });
            }
        }
        let is_negated = self.tokens.text(tokens.start) == b"!";
        let open = tokens.start + usize::from(is_negated);
        if self.tokens.closing(open, b"(") != Some(tokens.end - 1) {
            return Some(whole);
        }
        Some(match self.logic(open + 1..tokens.end - 1, depth + 1)? {
            Logic::Operand(_) => whole,
            inner if is_negated => Logic::Not(Box::new(inner)),
            inner => inner,
        })
    }

    fn spelling(&self, first: usize, last: usize) -> Option<String> {
        let extent = self.tokens.extent(first, last)?;
        Some(String::from_utf8_lossy(self.text.within(extent)).into_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::outline::ShortCircuitTarget;

    fn read(code: &str) -> (Text, Outline) {
        let text = Text::new("a.c", code.as_bytes());
        let outline = outline(&text, 1..=9);
        (text, outline)
    }

    fn spelt(text: &Text, extent: Extent) -> String {
        String::from_utf8_lossy(text.within(extent)).into_owned()
    }

    fn labels(choice: &MultiwayBranch) -> Vec<&str> {
        choice.arms.iter().map(|arm| arm.label.as_str()).collect()
    }

    #[test]
    fn each_operand_knows_where_its_outcomes_lead() {
        let (text, outline) = read("if (s == \"é&&\" && !(b || !c)) f(); else { g(); }");
        let [condition] = &outline.conditions[..] else {
            panic!("{outline:?}")
        };
        let operands = condition.operands.iter();
        let found: Vec<_> = operands
            .map(|it| (spelt(&text, it.extent), it.if_true, it.if_false))
            .collect();
        let expected = [
            (
                "s == \"é&&\"".to_owned(),
                ShortCircuitTarget::Operand(1),
                ShortCircuitTarget::Otherwise,
            ),
            (
                "b".to_owned(),
                ShortCircuitTarget::Otherwise,
                ShortCircuitTarget::Operand(2),
            ),
            (
                "!c".to_owned(),
                ShortCircuitTarget::Otherwise,
                ShortCircuitTarget::Then,
            ),
        ];
        assert_eq!(found, expected);
        assert_eq!(
            [condition.then, condition.otherwise].map(|it| spelt(&text, it.unwrap())),
            ["f();", "else { g(); }"]
        );
    }

    #[test]
    fn a_loop_goes_on_in_its_body_wherever_that_stands() {
        let (text, outline) =
            read("do { a(); } while (x);\nfor (i = 0; i < n; i++) b();\ny = p ? q : r;");
        let bodies: Vec<_> = outline
            .conditions
            .iter()
            .map(|it| spelt(&text, it.then.unwrap()))
            .collect();
        assert_eq!(bodies, ["do { a(); }", "i++) b();", "q"]);
    }

    #[test]
    fn cases_that_share_code_are_one_arm_and_an_inner_switch_keeps_its_own() {
        let (_, outline) =
            read("switch (k) { case 1: case ':': switch (j) { default: break; } case A::B: f(); }");
        assert_eq!(
            labels(&outline.multiway_branches[0]),
            ["case 1, case ':'", "case A::B", "no case"]
        );
        assert_eq!(labels(&outline.multiway_branches[1]), ["default"]);
    }

    #[test]
    fn text_that_is_cut_anywhere_is_read_without_a_fault() {
        let code = "do if (a && (b ? c : d)) switch (e) \
                    { case 1: for (x : y) { while (z); } } while (!(f || g));";
        assert_eq!(read(code).1.conditions.len(), 5);
        for cut in 0..code.len() {
            read(&code[..cut]);
            read(&code[cut..]);
        }
    }
}
