//! Tells the true edge of a decision from the false one. A compiler inverts jumps freely, so the source must say.

use super::Region;
use crate::load::Language;
use crate::model::Outcome;
use crate::source::Position;
use crate::view::View;

/// Why control takes each of the ways out of `region`.
pub(crate) fn outcomes(view: &View, regions: &[Region], region: &Region) -> Vec<Outcome> {
    let start = |way: &super::Way| regions.get(way.to.index())?.instructions(view).find_map(|at| view.position(at));
    let true_way = match (&region.ways[..], region.decision(view)) {
        ([one, other], Some(branch)) => {
            // clang locates the last branch of `a && b` at `a`, but the comparison before it where it is.
            let test = region.instructions(view).rev().filter(|at| *at != branch).find_map(|at| view.position(at));
            test.zip(start(one).zip(start(other))).and_then(|(test, starts)| true_way(view, test, starts.into()))
        }
        _ => None,
    };
    let outcome = |(index, way): (usize, &super::Way)| match true_way {
        _ if way.is_thrown => Outcome::Thrown,
        _ if region.decision(view).is_none() => Outcome::Next,
        Some(taken) if taken == index => Outcome::True,
        Some(_) => Outcome::False,
        None => Outcome::Arm,
    };
    region.ways.iter().enumerate().map(outcome).collect()
}

/// Which of two places control goes to when the condition at `test` holds. `None` unless the text makes it plain.
fn true_way(view: &View, test: Position, starts: [Position; 2]) -> Option<usize> {
    let line = view.text.line(test.line).trim_ascii();
    let find = |text: &[u8], word: &str| text.windows(word.len()).rposition(|window| window == word.as_bytes());
    let has = |words: &[&str]| view.text.has_word(test.line, words);
    let has_mark = |mark| find(line, mark).is_some();
    let is_c = view.language != Language::Rust;
    let is_for = is_c && has(&["for"]);
    if has(&["switch", "match"])
        || !(has(&["if", "while"]) || has_mark("&&") || has_mark("||") || is_for || is_c && has_mark("?"))
    {
        return None;
    }
    let nearer =
        (0..2).filter(|way| starts[*way] > test).min_by_key(|way| starts[*way]).filter(|_| starts[0] != starts[1])?;
    // gcc locates an operand at the operator before it.
    let [from, to] = [test, starts[nearer]].map(|at| Position { column: at.column + 2, ..at });
    let between = view.text.between(from, to);
    let code = view.text.between(test, starts[nearer]);
    if is_c && has(&["while"]) && line.ends_with(b";") && code.contains(&b';') {
        return (starts[1 - nearer] < test).then_some(1 - nearer);
    }
    // The nearer place is past a whole arm, which has no code of its own.
    if ["}", "break;", "continue", "return;", "goto "].iter().any(|end| find(code, end).is_some()) {
        return None;
    }
    let condition = between.split(|byte| *byte == b'{').next().filter(|condition| condition.len() == between.len());
    let is_alternative = condition.is_some_and(|condition| find(condition, "||") > find(condition, "&&"));
    Some(if is_alternative { 1 - nearer } else { nearer })
}
