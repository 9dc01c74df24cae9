//! One target as a SARIF result, with its path as a code flow.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use duacov_analyzer::model::Line;
use duacov_analyzer::source::path_of;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};

use crate::base::terminal::{Escaped, count, shorten};
use crate::coverage::view::Place;
use crate::project::git;
use crate::targets::{Decision, RouteDecision, Target};

/// The most decisions in each of a route's two segments. GitHub shows at most 1,000 steps of a code
/// flow.
const MAX_DECISIONS: usize = 400;
/// The most definitions to avoid that a result lists. GitHub shows at most 100 locations.
const MAX_AVOIDED: usize = 20;
const MAX_CHARACTERS: usize = 300;

/// The bytes that must be percent-encoded in the path of a URI.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~');

/// The file of a target.
pub(super) struct SarifFile {
    uri: String,
}

pub fn of(target: &Target, rule: &str, root: &Path) -> Value {
    let Target {
        function,
        requirement,
        ..
    } = target;
    let file = SarifFile::new(root, &function.file);
    let id = requirement.id.to_string();
    json!({
        "ruleId": rule,
        "level": if target.caution().is_some() { "note" } else { "warning" },
        "message": {"text": message(target)},
        "locations": [{
            "physicalLocation": file.region(requirement.used.line, requirement.used.column),
            "logicalLocations": [{
                "fullyQualifiedName": function.qualified_name,
                "kind": "function",
            }],
        }],
        "relatedLocations": definitions(target, &file),
        "codeFlows": [{"threadFlows": [{"locations": steps(target, &file)}]}],
        // GitHub reads only `primaryLocationLineHash`. If it were left out, GitHub's own hash of
        // the line would be the same for all the gaps whose use is on that line.
        "partialFingerprints": {"duaId/v1": id, "primaryLocationLineHash": id},
        "properties": {"gain": target.gain},
    })
}

/// Escapes text from the user's project for a SARIF message, in which square brackets make a link
/// and braces make a placeholder.
pub fn plain(text: &str) -> String {
    let mut plain = String::new();
    for character in shorten(&Escaped(text).to_string(), MAX_CHARACTERS).chars() {
        match character {
            '\\' | '[' | ']' => plain.push('\\'),
            '{' | '}' => plain.push(character),
            _ => {}
        }
        plain.push(character);
    }
    plain
}

/// The result's message. The link in it leads to related location 1, the first of [`definitions`].
fn message(target: &Target) -> String {
    let requirement = target.requirement;
    let mut message = format!(
        "No test brings the value of `{}` from [{}](1) to {}.",
        plain(&requirement.variable),
        requirement.def,
        plain(&requirement.destination())
    );
    if let Some(call) = target.call() {
        message += &format!(" Try `{}`.", plain(&call));
    }
    if let Some(nearest) = &target.nearest {
        message += &format!(" Nearest test: {}.", plain(&nearest.test.test));
    }
    if let Some(caution) = target.caution() {
        message += &format!(" Caution: {}.", plain(&caution));
    }
    if target.function.stale {
        message += " The source has changed since the build, so these lines may be off.";
    }
    message + &format!(" Its id is {}.", requirement.id)
}

/// The related locations: the target's definition, and then the definitions that would kill it.
fn definitions(target: &Target, file: &SarifFile) -> Vec<Value> {
    let variable = &target.requirement.variable;
    let defined = format!("`{variable}` is defined");
    let mut locations = vec![file.place(target.requirement.def, &defined)];
    let again = format!("must not run: it defines `{variable}` again");
    for place in target.route.avoid.iter().take(MAX_AVOIDED) {
        locations.push(file.place(*place, &again));
    }
    for (id, location) in (1..).zip(&mut locations) {
        location["id"] = id.into();
    }
    locations
}

fn steps(target: &Target, file: &SarifFile) -> Vec<Value> {
    let Target {
        function,
        requirement,
        route,
        ..
    } = target;
    let variable = &requirement.variable;
    let entry = file.line(function.line, &format!("`{}` is called", function.name));
    let definition = file.place(requirement.def, &format!("`{variable}` is defined"));
    let used = file.place(
        requirement.used,
        &format!("that value of `{variable}` is used"),
    );

    let mut steps = vec![json!({"location": entry})];
    steps.extend(decisions(&route.to_def, file));
    steps.push(json!({"location": definition, "importance": "essential"}));
    steps.extend(decisions(&route.to_use, file));
    steps.push(json!({"location": used, "importance": "essential"}));
    steps
}

/// The code flow steps for the decisions of `route` that a test must get right. If there are too
/// many, the last ones are kept.
fn decisions(route: &[RouteDecision], file: &SarifFile) -> Vec<Value> {
    let needed: Vec<&RouteDecision> = route.iter().filter(|step| step.needed).collect();
    let (cut, shown) = needed.split_at(needed.len().saturating_sub(MAX_DECISIONS));
    let mut steps = Vec::new();
    if let Some(first) = cut.first() {
        let text = format!("left out from here: {}", count(cut.len(), "decision"));
        steps.push(json!({"location": file.line(first.decision.line, &text)}));
    }
    for RouteDecision { decision, .. } in shown {
        steps.push(json!({"location": file.line(decision.line, &outcome(decision))}));
    }
    steps
}

fn outcome(decision: &Decision) -> String {
    match decision.condition {
        Some(number) => format!("condition {number}: {}", decision.branch.name()),
        None => format!("branch: {}", decision.branch.name()),
    }
}

impl SarifFile {
    /// Code scanning expects paths relative to the top of the repository, even if the project's
    /// root is below it.
    pub fn new(root: &Path, name: &str) -> Self {
        let path = path_of(root, name);
        let top = git::top_level(root).unwrap_or(root);
        let relative = path.strip_prefix(top).unwrap_or(&path);
        Self {
            uri: percent_encode(relative.as_os_str().as_bytes(), RESERVED).to_string(),
        }
    }

    fn line(&self, line: Line, text: &str) -> Value {
        json!({"physicalLocation": self.region(line, None), "message": {"text": plain(text)}})
    }

    fn place(&self, place: Place, text: &str) -> Value {
        let region = self.region(place.line, place.column);
        json!({"physicalLocation": region, "message": {"text": plain(text)}})
    }

    pub fn region(&self, line: Line, column: Option<u32>) -> Value {
        // Compilers give line 0 to code that has no line, but SARIF counts lines from 1.
        let mut region = json!({"startLine": line.max(1)});
        if let Some(column) = column {
            region["startColumn"] = column.into();
        }
        json!({"artifactLocation": {"uri": self.uri, "uriBaseId": "%SRCROOT%"}, "region": region})
    }
}

#[cfg(test)]
mod tests {
    use super::plain;

    #[test]
    fn users_text_makes_no_link_and_no_placeholder() {
        assert_eq!(plain("[a](1) {0} \\ \n"), r"\[a\](1) {{0}} \\ \\n");
    }
}
