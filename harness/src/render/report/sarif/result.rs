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
use crate::targets::{Decision, Target, Turn};

/// GitHub shows 1,000 steps of a flow and 100 related places.
const MOST_TURNS: usize = 400;
const MOST_AVOIDED: usize = 20;
const MOST_CHARACTERS: usize = 300;

/// What cannot stand for itself in the path of a URI.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~');

/// The file of a target.
struct File {
    uri: String,
}

pub fn of(target: &Target, rule: &str, root: &Path) -> Value {
    let Target {
        function,
        requirement,
        ..
    } = target;
    let file = File::new(root, &function.file);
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
        // GitHub reads only the second. Its own hash of the line would be the same for all the gaps
        // that end there.
        "partialFingerprints": {"duaId/v1": id, "primaryLocationLineHash": id},
        "properties": {"gain": target.gain},
    })
}

/// Users' text for a message. There, brackets make a link and braces a placeholder.
pub fn plain(text: &str) -> String {
    let mut plain = String::new();
    for character in shorten(&Escaped(text).to_string(), MOST_CHARACTERS).chars() {
        match character {
            '\\' | '[' | ']' => plain.push('\\'),
            '{' | '}' => plain.push(character),
            _ => {}
        }
        plain.push(character);
    }
    plain
}

/// Its link leads to the first of [`definitions`].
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

/// The target's definition, and then those that would take its place.
fn definitions(target: &Target, file: &File) -> Vec<Value> {
    let variable = &target.requirement.variable;
    let defined = format!("`{variable}` is defined");
    let mut locations = vec![file.place(target.requirement.def, &defined)];
    let again = format!("must not run: it defines `{variable}` again");
    for place in target.route.avoid.iter().take(MOST_AVOIDED) {
        locations.push(file.place(*place, &again));
    }
    for (id, location) in (1..).zip(&mut locations) {
        location["id"] = id.into();
    }
    locations
}

fn steps(target: &Target, file: &File) -> Vec<Value> {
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
    steps.extend(decisions(&route.approach, file));
    steps.push(json!({"location": definition, "importance": "essential"}));
    steps.extend(decisions(&route.onward, file));
    steps.push(json!({"location": used, "importance": "essential"}));
    steps
}

/// Those of `turns` that a test must get right. Of too many, the last.
fn decisions(turns: &[Turn], file: &File) -> Vec<Value> {
    let needed: Vec<&Turn> = turns.iter().filter(|turn| turn.needed).collect();
    let (cut, shown) = needed.split_at(needed.len().saturating_sub(MOST_TURNS));
    let mut steps = Vec::new();
    if let Some(first) = cut.first() {
        let text = format!("left out from here: {}", count(cut.len(), "decision"));
        steps.push(json!({"location": file.line(first.decision.line, &text)}));
    }
    for Turn { decision, .. } in shown {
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

impl File {
    /// Code scanning takes a path from the top of the repository, wherever the root is.
    fn new(root: &Path, name: &str) -> Self {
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

    fn region(&self, line: Line, column: Option<u32>) -> Value {
        // SARIF has no line 0, which is where compilers put code that has none.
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
