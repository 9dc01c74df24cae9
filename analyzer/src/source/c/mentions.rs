//! Finds the mention of a variable that an instruction carries out.
//!
//! clang locates a read at the variable's name, and gcc at some operator near it. To get the same
//! column from both, a line is cut into *clauses* wherever control can branch or join, and the
//! first fitting mention in a clause represents all the mentions there.

use crate::base::Line;
use crate::source::code_line::is_macro_name;
use crate::source::{CodeLine, Extent, Position, Text, is_word_byte};

/// The position of `name` in the clause at `position`, or else in the nearest clause on that line
/// that has it.
pub(crate) fn mention(
    text: &Text,
    position: Position,
    name: &str,
    is_definition: bool,
) -> Option<Position> {
    let mentions = text.mentions(position.line, name);
    nearest(text, position, mentions, name, is_definition)
}

/// As [`mention`], for a name that may follow `.` or `->`.
pub(crate) fn member_mention(
    text: &Text,
    position: Position,
    name: &str,
    is_definition: bool,
) -> Option<Position> {
    let mentions = whole_words(text, position.line, name);
    nearest(text, position, mentions, name, is_definition)
}

/// The last mention of `name` before `next`, in the statement whose braced list ends at `closing`.
pub(crate) fn element_before(
    text: &Text,
    next: Position,
    closing: Position,
    name: &str,
) -> Option<Position> {
    let is_in_statement = |position| !text.between(position, closing).contains(&b';');
    let lines = (1..=next.line)
        .rev()
        .take_while(|line| is_in_statement(Position::on(line + 1)));
    let mut mentions = lines.flat_map(|line| whole_words(text, line, name).into_iter().rev());
    mentions
        .find(|it| *it < next)
        .filter(|it| is_in_statement(*it))
}

/// Where `line` has `name` as a whole word, even after `.` or `->`.
fn whole_words(text: &Text, line: Line, name: &str) -> Vec<Position> {
    let mut mentions = Vec::new();
    let mut column = 1;
    for word in text.line(line).split(|byte| !is_word_byte(*byte)) {
        if word == name.as_bytes() {
            mentions.push(text.in_characters(Position { line, column }));
        }
        column += word.len() as u32 + 1;
    }
    mentions
}

/// Whether the `code` around `position` leaves no doubt that an address there is that of all of the
/// record `path`, and not that of its first member. `callee` is the symbol of the function that gets
/// the address, or is empty.
pub(crate) fn means_whole_record(
    text: &Text,
    position: Position,
    code: CodeLine,
    path: &str,
    callee: &str,
) -> bool {
    if code.has_variable(path) {
        return code.passes_whole(path, callee);
    }
    // A call that the source does not spell, such as a destructor's, works on whole objects. But a
    // macro can select a member of a variable that it is not given.
    let word = String::from_utf8_lossy(text.word_at(position));
    !callee.is_empty() && !may_be_macro(text, position)
        || callee.contains(&*word) && !code.words().any(|it| is_macro_name(it.as_bytes()))
}

/// Whether the code at `position` can come from a macro. All the code of a macro is located at the
/// macro's name, so this guesses from the word there: it is in capitals, or has arguments.
pub(crate) fn may_be_macro(text: &Text, position: Position) -> bool {
    let word = text.word_at(position);
    let rest = text.between(position, Position::on(position.line + 1));
    let after = rest
        .get(word.len()..)
        .unwrap_or_default()
        .trim_ascii_start();
    is_macro_name(word) || !word.is_empty() && after.starts_with(b"(")
}

/// The first of `mentions` in the nearest clause. Within a clause, a definition prefers a mention
/// that is assigned to, and a use prefers one that is not.
fn nearest(
    text: &Text,
    position: Position,
    mentions: Vec<Position>,
    name: &str,
    is_definition: bool,
) -> Option<Position> {
    if mentions.len() < 2 {
        return mentions.first().copied();
    }
    let starts = clause_starts(text, position.line);
    let own_clause = starts.partition_point(|start| *start <= position);
    mentions.into_iter().min_by_key(|mention| {
        let clause = starts.partition_point(|start| start <= mention);
        (
            clause.abs_diff(own_clause),
            is_assigned(text, *mention, name) != is_definition,
        )
    })
}

/// Each statement `return name` that starts on `line`: its extent without the semicolon, and the
/// position of the name.
pub(crate) fn returns_of(text: &Text, line: Line, name: &str) -> Vec<(Extent, Position)> {
    let up_to_semicolon = |from: Position| {
        let rest = text.between(from, Position::on(line + 2));
        rest.split(|byte| *byte == b';').next().unwrap_or_default()
    };
    let mut found = Vec::new();
    for start in text.mentions(line, "return") {
        let value = up_to_semicolon(start)
            .iter()
            .skip("return".len())
            .filter(|byte| !byte.is_ascii_whitespace() && !b"()".contains(byte));
        let mut mentions = (line..=line + 1).flat_map(|it| text.mentions(it, name));
        if value.eq(name.as_bytes())
            && let Some(mention) = mentions.find(|at| *at > start)
        {
            let end = Position {
                column: mention.column + up_to_semicolon(mention).len().saturating_sub(1) as u32,
                ..mention
            };
            found.push((Extent { start, end }, mention));
        }
    }
    found
}

/// Whether a plain `=` follows the name at `mention`.
fn is_assigned(text: &Text, mention: Position, name: &str) -> bool {
    let rest = text.between(mention, Position::on(mention.line + 1));
    let rest = rest
        .get(name.len()..)
        .unwrap_or_default()
        .trim_ascii_start();
    rest.starts_with(b"=") && !rest.starts_with(b"==")
}

/// The positions at which the clauses of `line` start, in order. gcc locates an operand at the `&&`
/// before it, so an operator belongs to the clause that follows it.
fn clause_starts(text: &Text, line: Line) -> Vec<Position> {
    let code = text.line(line);
    let mut starts = Vec::new();
    // For each open parenthesis, whether it holds the head of an `if`, a loop or a `switch`.
    let mut brackets = Vec::new();
    for at in 0..code.len() {
        let starts_clause = match code[at..] {
            [b'(', ..] => {
                let word = code[..at]
                    .trim_ascii_end()
                    .rsplit(|byte| !is_word_byte(*byte))
                    .next();
                brackets.push(matches!(word, Some(b"if" | b"while" | b"for" | b"switch")));
                false
            }
            [b')', ..] => brackets.pop() == Some(true),
            [b'&', b'&', ..] | [b'|', b'|', ..] | [b';' | b'?' | b'{' | b'}', ..] => true,
            [b':', b':', ..] => false,
            [b':', ..] => !code[..at].ends_with(b":"),
            _ => false,
        };
        if starts_clause {
            starts.push(text.in_characters(Position {
                line,
                column: at as u32 + 1,
            }));
        }
    }
    starts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(code: &str, column: u32, is_definition: bool) -> Option<u32> {
        let text = Text::new("a.c", code.as_bytes());
        mention(&text, Position { line: 1, column }, "x", is_definition).map(|found| found.column)
    }

    #[test]
    fn an_operator_and_the_name_after_it_give_one_column() {
        let code = "if (x > 0 && x < 9) f(x);";
        assert_eq!(
            [4, 5, 11, 14, 21].map(|at| column(code, at, false)),
            [5, 5, 14, 14, 23].map(Some)
        );
    }

    #[test]
    fn a_definition_and_a_use_find_their_own_mentions() {
        assert_eq!(column("x = y + x;", 3, true), Some(1));
        assert_eq!(column("x = y + x;", 3, false), Some(9));
        assert_eq!(column("y = p->x;", 3, false), None);
    }
}
