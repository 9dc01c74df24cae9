//! Excludes the failing side of the macros that duacov.toml names as assertions.
//!
//! The handler of such a macro may return, so only the shape of the graph tells the sides apart. The passing
//! side goes on with the code after the macro, and has no code of its own on the way. Where that fits no
//! side, both are excluded. So they are where the macro shares its line, because a node is known by its lines.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use duacov_analyzer::flow::{NodeId, Use};
use duacov_analyzer::model::{self, Line};
use duacov_analyzer::source::StatementIndex;

use super::Function;
use super::requirement::WaivedBy;
use crate::project::rules::ExclusionRules;

impl Function {
    /// `statements` are those of the function's file.
    pub(super) fn exclude_failed_assertions(
        &mut self,
        statements: &StatementIndex,
        rules: &ExclusionRules,
    ) {
        let is_assertion = |number| rules.is_assertion(statements.code(number));
        let mut invocations = Vec::new();
        for line in self.line..=self.end_line {
            if statements.on_lines(line..=line).any(is_assertion) {
                invocations.push(statements.lines_around(line));
            }
        }
        invocations.dedup();
        for lines in invocations {
            let is_alone = statements.on_lines(lines.clone()).count() == 1;
            let is_in_macro = |line, column: Option<u32>| {
                let statement = column.and_then(|_| statements.find(line, column));
                is_alone || statement.is_some_and(|(number, _)| is_assertion(number))
            };
            // A decision that has one outcome left is no choice.
            for item in self.items.iter_mut().filter(|it| lines.contains(&it.line)) {
                let branch = item.branch.as_ref();
                item.counts &= !branch.is_some_and(|it| is_in_macro(item.line, Some(it.column)));
            }
            for variant in &self.variants {
                let mut invocation = Invocation::new(&variant.model, lines.clone());
                if !is_alone {
                    invocation.passing.clear();
                }
                for (own, index) in variant.model.requirements.iter().zip(&variant.requirements) {
                    let Some(requirement) = index.map(|it| &mut self.requirements[it]) else {
                        continue;
                    };
                    let (def, used) = (requirement.def, requirement.used);
                    let use_fails = match own.dua.used {
                        Use::Node(node) => invocation.is_handler(node),
                        Use::Edge(from, to) => invocation.fails(from, to),
                    };
                    if invocation.is_handler(own.dua.def) && is_in_macro(def.line, def.column)
                        || use_fails && is_in_macro(used.line, used.column)
                    {
                        requirement.waive(WaivedBy::Exclusion, "the failing side of an assertion");
                    }
                }
            }
        }
    }
}

/// One invocation of an assertion macro, in one compiled form.
struct Invocation<'a> {
    function: &'a model::Function,
    lines: RangeInclusive<Line>,
    /// The node with the code after the macro, and the macro's nodes that lead there by a decision.
    passing: BTreeSet<NodeId>,
}

impl<'a> Invocation<'a> {
    fn new(function: &'a model::Function, lines: RangeInclusive<Line>) -> Self {
        let mut invocation = Self {
            function,
            lines,
            passing: BTreeSet::new(),
        };
        let own = Vec::from_iter(
            function
                .graph
                .node_ids()
                .filter(|it| invocation.ends_inside(*it)),
        );
        let successors = |node: &NodeId| &function.graph[*node].successors;
        let leads_back = |start: NodeId| {
            let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
            while let Some(node) = waiting.pop() {
                waiting.extend(successors(&node).iter().filter(|it| seen.insert(**it)));
            }
            own.iter().any(|it| seen.contains(it))
        };
        // In a loop, the next statement leads back to the macro. It is the nearest below the macro or else, at
        // the end of a loop, the nearest above.
        let outside = own.iter().flat_map(successors).filter_map(|node| {
            let mut lines = function.nodes[node.index()].lines.iter();
            let first = lines.find(|line| !invocation.lines.contains(line))?;
            Some((
                !leads_back(*node),
                first < invocation.lines.start(),
                first.abs_diff(*invocation.lines.end()),
                *node,
            ))
        });
        let next = outside.min().map(|(.., node)| node);
        let mut waiting = Vec::from_iter(next);
        while let Some(node) = waiting.pop() {
            if invocation.passing.insert(node) {
                let before = own.iter().filter(|it| successors(it).contains(&node));
                waiting.extend(before.filter(|it| Some(node) != next || successors(it).len() > 1));
            }
        }
        invocation
    }

    fn ends_inside(&self, node: NodeId) -> bool {
        let last = self.function.nodes[node.index()].lines.last();
        node != self.function.graph.exit && last.is_some_and(|line| self.lines.contains(line))
    }

    fn fails(&self, from: NodeId, to: NodeId) -> bool {
        self.ends_inside(from) && !self.passing.contains(&to)
    }

    /// Whether `node` runs only after the assertion has failed.
    fn is_handler(&self, node: NodeId) -> bool {
        let lines = &self.function.nodes[node.index()].lines;
        let graph = &self.function.graph;
        let mut before = graph
            .node_ids()
            .filter(|it| graph[*it].successors.contains(&node));
        lines.iter().all(|line| self.lines.contains(line))
            && node.index() > 0
            && !self.passing.contains(&node)
            && before.all(|it| self.ends_inside(it))
    }
}
