//! The hidden gaps as SARIF 2.1.0, for code scanning. Other gaps are left out, because line
//! coverage already shows them, unless they are why the gate on a change fails.

mod gate;
mod result;

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Write};

use serde_json::{Value, json};

use super::caveats;
use super::options::ReportOptions;
use crate::base::id::Id;
use crate::base::terminal::{self, count};
use crate::coverage::view::View;
use crate::render::output;
use crate::targets::Target;

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
const RULE: &str = "hidden-gap";
const HELP: &str = "\
Write a test that takes the path of the code flow, so that the value of this definition reaches \
this use. If no test can, record that with `duacov waive ID --reason TEXT`.";

/// GitHub keeps only 5,000 results of a run, and refuses a file of more than 10 MB. The limit on
/// bytes is a little lower, to leave room for the parts of the file that are not results.
///
/// <https://docs.github.com/en/code-security/code-scanning/troubleshooting-sarif-uploads/results-exceed-limit>
/// has the limits on counts.
const LIMITS: SarifLimits = SarifLimits {
    results: 5_000,
    bytes: 9_900_000,
};
/// The most reasons for skipping functions that get a notification each.
const MAX_REASONS: usize = 50;

struct SarifLimits {
    results: usize,
    bytes: usize,
}

/// How many hidden gaps to give [`write`]. It is one more than a report can hold, so that `write`
/// can tell when some are left out.
pub const GAPS: usize = LIMITS.results + 1;

pub fn write(
    out: &mut dyn Write,
    view: &View,
    options: ReportOptions,
    gaps: &[Target],
) -> io::Result<()> {
    let mut failing = gate::findings(view, options);
    let failing_ids = HashSet::<Id>::from_iter(failing.iter().filter_map(|it| it.id));
    let hidden_ids = HashSet::<Id>::from_iter(gaps.iter().map(|it| it.requirement.id));
    failing.retain(|it| !it.id.is_some_and(|id| hidden_ids.contains(&id)));
    // What fails the gate comes first, so that it is the last to be left out.
    let (first, last): (Vec<&Target>, Vec<&Target>) = gaps
        .iter()
        .partition(|it| failing_ids.contains(&it.requirement.id));
    let of_gap = |gap| result::of(gap, RULE, &view.root);
    let of_gate = failing.iter().map(|it| it.result(&view.root));
    let results = within(
        &LIMITS,
        first
            .into_iter()
            .map(of_gap)
            .chain(of_gate)
            .chain(last.into_iter().map(of_gap)),
    );
    let mut warnings = unmeasured(view);
    warnings.extend(caveats::earlier_coverage(view));
    if results.len() < gaps.len() + failing.len() {
        let cut = format!(
            "only the first {} are listed, to stay within GitHub's limits of 10 MB and 5,000 \
             results: narrow the report with a path or --since",
            count(results.len(), "gap")
        );
        terminal::warn(&cut);
        warnings.push(cut);
    }
    let notifications: Vec<Value> = warnings
        .iter()
        .map(|text| json!({"level": "warning", "message": {"text": result::plain(text)}}))
        .collect();

    let mut run = json!({
        "tool": tool(!failing.is_empty()),
        "invocations": [{"executionSuccessful": true, "toolExecutionNotifications": notifications}],
        "columnKind": "unicodeCodePoints",
    });
    // The results are moved in afterwards, because `json!` would copy them.
    run["results"] = Value::Array(results);
    let mut log = json!({"$schema": SCHEMA, "version": "2.1.0"});
    log["runs"] = Value::Array(vec![run]);
    output::json(out, &log)
}

/// As many of the first `results` as fit.
fn within(limits: &SarifLimits, results: impl Iterator<Item = Value>) -> Vec<Value> {
    let mut kept = Vec::new();
    let mut bytes = 0;
    for result in results.take(limits.results) {
        bytes += result.to_string().len() + ",".len();
        if bytes > limits.bytes {
            break;
        }
        kept.push(result);
    }
    kept
}

/// Warnings that tell why the project may have more hidden gaps than the report has results.
fn unmeasured(view: &View) -> Vec<String> {
    let mut warnings = Vec::new();
    if !view.has_measured {
        warnings.push("nothing has been measured".to_owned());
    }
    let mut by_reason = BTreeMap::<&str, usize>::new();
    for skipped in &view.skipped {
        *by_reason.entry(&skipped.reason).or_default() += 1;
    }
    for (reason, functions) in by_reason.into_iter().take(MAX_REASONS) {
        warnings.push(format!(
            "skipped {}: {reason}",
            count(functions, "function")
        ));
    }
    let undecided = view.totals().undecided;
    if undecided > 0 {
        warnings.push(format!(
            "left out {}, which the nodes engine cannot settle",
            count(undecided, "undecided DUA")
        ));
    }
    warnings
}

fn tool(has_failing: bool) -> Value {
    let mut tool = json!({"driver": {
        "name": "duacov",
        "semanticVersion": env!("CARGO_PKG_VERSION"),
        "rules": [{
            "id": RULE,
            "name": "HiddenGap",
            "shortDescription": {"text": "No test brings this value to this use"},
            "fullDescription": {
                "text": "The definition and the use have both run, so line coverage shows nothing. \
                         But no test has taken a path from the one to the other.",
            },
            "help": {"text": HELP, "markdown": HELP},
            "defaultConfiguration": {"level": "warning"},
            "properties": {"tags": ["testing", "coverage"]},
        }],
    }});
    if has_failing {
        tool["driver"]["rules"] = json!([tool["driver"]["rules"][0], gate::rule()]);
    }
    tool
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(results: usize, bytes: usize) -> Vec<Value> {
        within(&SarifLimits { results, bytes }, (10..20).map(Value::from))
    }

    #[test]
    fn either_limit_keeps_the_first_results() {
        assert_eq!(kept(2, 100), [10, 11]);
        assert_eq!(kept(100, 9), [10, 11, 12]);
        assert_eq!(kept(100, 100).len(), 10);
    }
}
