//! The data of one source file's page. `data.js` describes the same shapes.
//!
//! There can be hundreds of thousands of DUAs and nodes, so each is a row without field names.

use std::collections::HashMap;

use duacov_analyzer::flow::{NodeId, Use, VariableId};
use duacov_analyzer::model::{Line, Outcome};
use serde::Serialize;

use super::tests::HtmlTests;
use crate::coverage::view;
use crate::coverage::view::{Requirement, Status, Variant, View};
use crate::render::report::caveats::changed_variable;

#[derive(Serialize)]
pub struct HtmlFile<'a> {
    /// The file's lines, or `None` if the file cannot be read.
    source: Option<Vec<String>>,
    /// The lines of code that no test runs.
    unrun: Vec<Line>,
    functions: Vec<HtmlFunction<'a>>,
    /// The notes that DUAs refer to by index: the first test that covered a DUA, or the reason why
    /// a DUA is not required. The first note is empty.
    notes: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HtmlFunction<'a> {
    name: &'a str,
    line: Line,
    end_line: Line,
    warnings: Vec<String>,
    graphs: Vec<HtmlGraph<'a>>,
    duas: Vec<DuaRow>,
}

#[derive(Serialize)]
struct HtmlGraph<'a> {
    entry: NodeId,
    exit: NodeId,
    variables: &'a [String],
    nodes: Vec<NodeRow<'a>>,
}

/// A node: its lines, its successors, the outcome that leads to each successor, the variables that
/// it defines, and 1 if it ran.
type NodeRow<'a> = (&'a [Line], &'a [NodeId], Vec<String>, &'a [VariableId], u8);

/// A DUA, as these columns:
///
/// - its id;
/// - its status, as an index into `STATUSES` of `data.js`;
/// - the indices of its note, its graph and its variable;
/// - the line of its definition, and the line of its use;
/// - the node of its definition, followed by the node of a c-use or the two nodes of a p-use;
/// - for the definition and then the use, the text after the line number that tells it from others
///   on that line;
/// - the index of its list of tests.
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

impl<'a> HtmlFile<'a> {
    pub fn new(view: &View, file: view::File<'a>, tests: &HtmlTests) -> Self {
        let mut notes = HashMap::from([(String::new(), 0)]);
        let functions = file
            .functions
            .iter()
            .map(|function| HtmlFunction::new(function, tests, &mut notes))
            .collect();
        let mut notes = Vec::from_iter(notes);
        notes.sort_by_key(|(_, index)| *index);
        Self {
            source: view
                .source(file.path)
                .map(|source| source.lines().map(|(_, text)| text.to_owned()).collect()),
            unrun: (file.functions.iter().flat_map(|it| it.lines()))
                .filter(|line| !line.ran)
                .map(|it| it.line)
                .collect(),
            functions,
            notes: notes.into_iter().map(|(note, _)| note).collect(),
        }
    }
}

impl<'a> HtmlFunction<'a> {
    fn new(
        function: &'a view::Function,
        tests: &HtmlTests,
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
                .map(|variant| HtmlGraph::new(function, variant))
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
    tests: &HtmlTests,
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

impl<'a> HtmlGraph<'a> {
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

/// The rest of `text` after its start, which is "line" and the number `line`.
fn after_line(text: String, line: Line) -> String {
    text[format!("line {line}").len()..].to_owned()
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
