//! The rules in duacov.toml that take functions, lines and the failing sides of assertions out of the
//! requirements. They apply when a report is made, so a change to them needs no new run.

use globset::{Glob, GlobSet};
use regex::bytes::Regex;

#[derive(Clone, Default)]
pub struct ExclusionRules {
    functions: GlobSet,
    lines: Vec<Regex>,
    assertions: GlobSet,
    /// The rules as they were written, by which a cached result is known to be for these rules.
    pub written: [Vec<String>; 3],
}

/// Compiles a pattern for the name of a function or a macro.
pub fn name_glob(pattern: &str) -> Result<Glob, String> {
    Glob::new(pattern.trim_end_matches('!')).map_err(|error| error.kind().to_string())
}

pub fn line_pattern(pattern: &str) -> Result<Regex, String> {
    Regex::new(pattern).map_err(|error| {
        let message = error.to_string();
        let cause = message.lines().last().unwrap_or_default();
        format!(
            "it is no regular expression: {}",
            cause.trim_start_matches("error: ")
        )
    })
}

impl ExclusionRules {
    pub fn new(
        functions: Vec<String>,
        lines: Vec<String>,
        assertions: Vec<String>,
    ) -> Result<Self, String> {
        let set = |patterns: &[String]| {
            let globs: Result<Vec<Glob>, _> = patterns.iter().map(|it| name_glob(it)).collect();
            GlobSet::new(globs?).map_err(|error| error.to_string())
        };
        Ok(Self {
            functions: set(&functions)?,
            lines: lines
                .iter()
                .map(|it| line_pattern(it))
                .collect::<Result<_, _>>()?,
            assertions: set(&assertions)?,
            written: [functions, lines, assertions],
        })
    }

    /// Whether a pattern matches the last segments of `qualified_name`. A closure or a lambda goes with the
    /// function around it.
    pub fn has_function(&self, qualified_name: &str) -> bool {
        let outer = qualified_name.split("::{").next().unwrap_or(qualified_name);
        let name = format!("::{outer}");
        let mut endings = name
            .match_indices("::")
            .flat_map(|(at, _)| [&name[at..], &name[at + 2..]]);
        !self.functions.is_empty() && endings.any(|ending| self.functions.is_match(ending))
    }

    pub fn has_lines(&self) -> bool {
        !self.lines.is_empty()
    }

    pub fn has_line(&self, line: &[u8]) -> bool {
        self.lines.iter().any(|pattern| pattern.is_match(line))
    }

    pub fn has_assertions(&self) -> bool {
        !self.assertions.is_empty()
    }

    /// Whether `statement` starts by invoking an assertion macro.
    pub fn is_assertion(&self, statement: &[u8]) -> bool {
        let statement = String::from_utf8_lossy(statement);
        let Some((path, _)) = statement.split_once('(') else {
            return false;
        };
        let name = path.trim_end_matches('!').rsplit("::").next();
        name.is_some_and(|name| self.assertions.is_match(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_the_end_of_a_name_and_the_closures_within() {
        let patterns = ["debug_*", "Parser::*", "*::fmt"].map(str::to_owned);
        let rules = ExclusionRules::new(patterns.into(), Vec::new(), Vec::new()).unwrap();
        for name in [
            "debug_dump",
            "a::debug_dump::{closure#0}",
            "a::Parser::next",
            "fmt",
        ] {
            assert!(rules.has_function(name), "{name}");
        }
        for name in ["no_debug_dump", "a::MyParser::next", "fmt::parse"] {
            assert!(!rules.has_function(name), "{name}");
        }
    }
}
