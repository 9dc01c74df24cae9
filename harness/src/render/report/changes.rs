//! The words for what has changed since a baseline, which the text and the Markdown share. The user's text
//! in them is not escaped.

use crate::base::terminal::count;
use crate::coverage::baseline::{Comparison, FunctionChange};

/// The changes under their headings, the worst first. A heading without changes is left out.
pub fn sections(comparison: &Comparison) -> Vec<(&'static str, Vec<&FunctionChange>)> {
    let (worse, others): (Vec<_>, Vec<_>) = comparison.changes.iter().partition(|it| it.is_worse());
    let (mixed, better) = others
        .into_iter()
        .partition(|it| it.is_newly_unrun || !it.gaps.is_empty());
    let all = [
        ("Worse than in the baseline", worse),
        ("No worse, but with new gaps", mixed),
        ("Better than in the baseline", better),
    ];
    all.into_iter()
        .filter(|(_, changes)| !changes.is_empty())
        .collect()
}

/// How the function stands, as in "3 outstanding DUAs, and 1 in the baseline".
pub fn standing(change: &FunctionChange) -> String {
    let outstanding = count(change.now, "outstanding DUA");
    let unrun = if change.is_newly_unrun {
        "not run, "
    } else {
        ""
    };
    match (&change.unmeasured, change.before) {
        (Some(reason), _) => format!("it had covered DUAs, and is no longer measured: {reason}"),
        (None, None) => format!("new, {unrun}{outstanding}"),
        (None, Some(before)) => format!("{unrun}{outstanding}, and {before} in the baseline"),
    }
}

/// Each DUA that has changed, as a word for the change, its id and its description.
pub fn duas(change: &FunctionChange) -> impl Iterator<Item = (&'static str, String, &str)> {
    let gaps = change
        .gaps
        .iter()
        .map(|it| (if it.was_covered { "lost" } else { "new gap" }, it));
    let gained = change.gained.iter().map(|it| ("gained", it));
    gaps.chain(gained)
        .map(|(word, it)| (word, it.id.to_string(), it.description.as_str()))
}
