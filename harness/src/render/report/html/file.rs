//! The data of one source file's page. `data.js` describes the same shapes.
//!
//! There can be hundreds of thousands of DUAs and nodes, so they are rows without field names.

use std::collections::HashMap;

use duacov_analyzer::flow::{NodeId, Use, VariableId};
use duacov_analyzer::model::{Line, Outcome};
use serde::Serialize;

use super::tests::Tests;
use crate::coverage::view;
use crate::coverage::view::{Requirement, Status, Variant, View};
use crate::render::report::caveats::changed_variable;
use crate::render::report::lines::Lines;

#[derive(Serialize)]
pub struct File<'a> {
    /// `None` where the file cannot be read.
    source: Option<Vec<String>>,
    /// The lines of code that no test runs.
    unrun: Vec<Line>,
    functions: Vec<Function<'a>>,
    /// The tests that cover DUAs, and the reasons why others are not required. The first is empty.
    notes: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Function<'a> {
    name: &'a str,
    line: Line,
    end_line: Line,
    warnings: Vec<String>,
    graphs: Vec<Graph<'a>>,
    duas: Vec<DuaRow>,
}

#[derive(Serialize)]
struct Graph<'a> {
    entry: NodeId,
    exit: NodeId,
    variables: &'a [String],
    nodes: Vec<NodeRow<'a>>,
}

/// Lines, successors, the outcome that leads to each, definitions, and 1 if it ran.
type NodeRow<'a> = (&'a [Line], &'a [NodeId], Vec<String>, &'a [VariableId], u8);

/// Id, status, note, graph, variable, the lines of the definition and the use, its two or three
/// nodes, what follows each of those lines to tell it from others there, and its list of tests.
type DuaRow = (
    String,
    u8,
    usize,
    usize,
    VariableId,
    Line,
    Line,
    Vec<NodeId>,
    String,
    String,
    usize,
);

impl<'a> File<'a> {
    pub fn new(view: &View, file: view::File<'a>, tests: &Tests) -> Self {
        let mut notes = HashMap::from([(String::new(), 0)]);
        let functions = file
            .functions
            .iter()
            .map(|function| Function::new(function, tests, &mut notes))
            .collect();
        let mut notes = Vec::from_iter(notes);
        notes.sort_by_key(|(_, index)| *index);
        Self {
            source: view
                .source(file.path)
                .map(|source| source.lines().map(|(_, text)| text.to_owned()).collect()),
            unrun: Lines::of(file.functions)
                .0
                .into_iter()
                .filter(|(_, it)| !it.ran)
                .map(|(line, _)| line)
                .collect(),
            functions,
            notes: notes.into_iter().map(|(note, _)| note).collect(),
        }
    }
}

impl<'a> Function<'a> {
    fn new(
        function: &'a view::Function,
        tests: &Tests,
        notes: &mut HashMap<String, usize>,
    ) -> Self {
        let mut warnings = Vec::new();
        if function.stale {
            warnings.push(
                "Its source has changed since the build, so the lines may be off.".to_owned(),
            );
        }
        if !function.is_linked {
            warnings.push("It is not linked: no test program calls it.".to_owned());
        }
        if let Some(reason) = &function.fallback {
            warnings.push(format!("It ran under the nodes engine: {reason}"));
        }
        for (variable, lines) in &function.unexplained {
            warnings.push(format!(
                "Changed unexplained: {}",
                changed_variable(variable, lines)
            ));
        }
        if !function.untracked.is_empty() {
            warnings.push(format!("Not tracked: {}", function.untracked.join(", ")));
        }
        Self {
            name: &function.qualified_name,
            line: function.line,
            end_line: function.end_line,
            warnings,
            graphs: function
                .variants
                .iter()
                .map(|variant| Graph::new(function, variant))
                .collect(),
            duas: function
                .requirements
                .iter()
                .map(|requirement| dua_row(function, requirement, tests, notes))
                .collect(),
        }
    }
}

fn dua_row(
    function: &view::Function,
    requirement: &Requirement,
    tests: &Tests,
    notes: &mut HashMap<String, usize>,
) -> DuaRow {
    let (status, note) = match &requirement.status {
        Status::Covered(witness) => (0, format!("{} (session {})", witness.test, witness.number)),
        Status::Missed => (1, String::new()),
        Status::Undecided => (2, String::new()),
        Status::Infeasible(reason) => (3, reason.to_string()),
        Status::Waived(reason) => (4, reason.to_string()),
    };
    let unused = notes.len();
    let note = *notes.entry(note).or_insert(unused);
    let dua =
        function.variants[requirement.variant].model.requirements[requirement.dua.index()].dua;
    let nodes = match dua.used {
        Use::Node(node) => vec![dua.def, node],
        Use::Edge(from, to) => vec![dua.def, from, to],
    };
    let Requirement {
        id,
        variant,
        def,
        used,
        ..
    } = *requirement;

    let def_rest = after_line(def.to_string(), def.line);
    let use_rest = after_line(requirement.destination(), used.line);
    (
        id.to_string(),
        status,
        note,
        variant,
        dua.variable,
        def.line,
        used.line,
        nodes,
        def_rest,
        use_rest,
        tests.list(&function.tests.sets_covering(requirement)),
    )
}

impl<'a> Graph<'a> {
    fn new(function: &view::Function, variant: &'a Variant) -> Self {
        let model = &variant.model;
        let nodes = model
            .graph
            .node_ids()
            .map(|id| node_row(function, variant, id))
            .collect();
        Self {
            entry: model.graph.entry,
            exit: model.graph.exit,
            variables: &model.variables,
            nodes,
        }
    }
}

/// What follows "line 7" in `words`.
fn after_line(words: String, line: Line) -> String {
    words[format!("line {line}").len()..].to_owned()
}

fn node_row<'a>(function: &view::Function, variant: &'a Variant, id: NodeId) -> NodeRow<'a> {
    let node = &variant.model.graph[id];
    let source = &variant.model.nodes[id.index()];
    let ran = function
        .node(variant, id)
        .is_some_and(|node| node.ran.is_some());
    let edges = node.successors.iter().zip(&source.outcomes);
    let outcomes = edges.map(|(to, outcome)| match outcome {
        Outcome::Next => String::new(),
        _ => variant.branch(id, *to, *outcome).name(),
    });
    (
        &source.lines,
        &node.successors,
        outcomes.collect(),
        &node.defs,
        u8::from(ran),
    )
}
