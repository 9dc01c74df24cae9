//! A parsed Rust file, and the look-up of the body that a compiled function comes from.

use std::collections::BTreeSet;

use super::body::Body;
use super::macro_rules::MacroRules;
use crate::base::Line;
use crate::source::{Extent, Position};

/// What is kept of one parsed Rust file.
pub(crate) struct Syntax {
    pub(super) bodies: Vec<Body>,
    pub(super) macro_rules: Vec<MacroRules>,
    /// The head of each `if`, `while`, `for` and `match` among the arguments of a macro.
    pub(super) macro_argument_decisions: Vec<Extent>,
    /// The functions and modules that exist only for tests.
    pub(super) tests: Vec<Extent>,
    /// The functions, `impl`s and modules that an attribute excludes from coverage.
    pub(super) excluded: Vec<Extent>,
}

impl Syntax {
    /// The first line and the name of each function, other than tests and those that are excluded.
    pub fn functions(&self) -> impl Iterator<Item = (Line, &str)> {
        let counted = self
            .bodies
            .iter()
            .filter(|body| !self.is_excluded(body.extent.end.line));
        counted.filter_map(|body| Some((body.extent.start.line, body.name()?)))
    }

    /// The first line of the innermost function that has a statement at `position`. `None` if there
    /// is no such function, or if its code starts before `line`.
    pub fn function_around(&self, position: Position, line: Line) -> Option<Line> {
        let holders = self
            .bodies
            .iter()
            .filter(|body| body.holds_statements_of(&[position]));
        let innermost = holders.max_by_key(|body| body.extent.start)?;
        (line <= innermost.opening).then_some(innermost.extent.start.line)
    }

    pub fn is_test(&self, line: Line) -> bool {
        self.tests
            .iter()
            .any(|test| (test.start.line..=test.end.line).contains(&line))
    }

    pub fn is_excluded(&self, line: Line) -> bool {
        self.excluded
            .iter()
            .any(|item| (item.start.line..=item.end.line).contains(&line))
    }

    /// The body that DWARF calls `name` and declares on `line`. `code` has the positions of its
    /// instructions, which tell apart the closures on one line.
    pub fn body(&self, name: &str, line: Line, code: &[Position]) -> Option<&Body> {
        let name = name.split('<').next().unwrap_or(name);
        let fitting = self
            .bodies
            .iter()
            .filter(|body| body.is_declared_as(name, line));
        // The extents of two functions on one line both start at the start of that line, so the
        // later one contains the code of the earlier too. A tie goes to the innermost body.
        let declared = fitting.max_by_key(|body| {
            let Extent { start, end } = body.extent;
            (body.count_inside(code), start, std::cmp::Reverse(end))
        });
        // Only closures and `async` bodies have names in braces, such as `{closure#0}`.
        if !name.starts_with('{') {
            return declared;
        }
        // `#[tokio::main]` and its like move a function's code into a closure or a block of their
        // own making.
        let wrapped = self
            .bodies
            .iter()
            .filter(|body| body.may_be_wrapped && body.holds_statements_of(code));
        declared.or(wrapped.max_by_key(|body| body.extent.start))
    }

    /// Whether any of the positions in `code` is in a decision among the arguments of a macro.
    pub fn decides_in_macro_argument(&self, code: &[Position]) -> bool {
        let mut decisions = self.macro_argument_decisions.iter();
        decisions.any(|decision| {
            !self.is_test(decision.start.line)
                && !self.is_excluded(decision.start.line)
                && code.iter().any(|position| decision.contains(*position))
        })
    }

    /// The macro whose definition holds `position`.
    pub fn macro_rules_at(&self, position: Position) -> Option<&MacroRules> {
        let mut all = self.macro_rules.iter();
        all.find(|rules| rules.extent.contains(position))
    }

    /// The file's definition of the macro with this name.
    pub fn macro_rules_named(&self, name: &[u8]) -> Option<&MacroRules> {
        let mut all = self.macro_rules.iter();
        all.find(|rules| rules.name.as_bytes() == name)
    }
}

/// Whether an invocation of the macro `outer` can contain code of the macro `inner`. This is
/// reachability in the graph of which definition names which. If none of `files` defines `outer`,
/// the answer is yes.
pub(crate) fn may_expand_to(files: &[&Syntax], outer: &str, inner: &str) -> bool {
    let definitions = |name| {
        let all = files.iter().flat_map(|file| &file.macro_rules);
        all.filter(move |rules| rules.name == name)
    };
    let mut reached = BTreeSet::from([outer]);
    let mut worklist = vec![outer];
    while let Some(name) = worklist.pop() {
        let names = definitions(name).flat_map(|rules| &rules.names);
        worklist.extend(names.map(String::as_str).filter(|it| reached.insert(it)));
    }
    reached.contains(inner) || definitions(outer).next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_macro_expands_to_itself_and_to_those_that_it_invokes_at_any_depth() {
        let source = b"macro_rules! outer { () => { middle!() } }
            macro_rules! middle { () => { inner!() } }
            macro_rules! inner { () => { 1 } }";
        let file = Syntax::parse(source).unwrap();
        assert!(may_expand_to(&[&file], "inner", "inner"));
        assert!(may_expand_to(&[&file], "outer", "inner"));
        assert!(!may_expand_to(&[&file], "inner", "outer"));
        assert!(may_expand_to(&[&file], "from_another_file", "inner"));
    }
}
