//! A function's DUAs, with their places in the source.

mod accesses;
mod facts;
mod keys;

pub(crate) use accesses::{Accesses, Site};
use keys::Keys;

use crate::flow::{self, Dua, FlowGraph, Node, NodeId, Use};
use crate::graph::{self, Region};
use crate::load::{Language, Names};
use crate::model::{Function, Line, NodeSource, Proof, Requirement};
use crate::refusal::{MAX_DUAS, MAX_NODES, Refusal};
use crate::source::{Digest, Fingerprint};
use crate::variables::Variables;
use crate::view::View;

/// A function, with the machine code behind each of its nodes, definitions and uses.
pub(crate) struct Analysed {
    pub function: Function,
    /// By `NodeId`, less the exit.
    pub regions: Vec<Region>,
    /// By `NodeId`.
    pub accesses: Vec<Accesses>,
}

impl Analysed {
    /// `is_stale` says that the view's text is not what was compiled.
    pub fn new(view: &View, names: Names, file: &str, is_stale: bool) -> Result<Self, Refusal> {
        let variables = Variables::of(view);
        let regions = graph::regions(view, &variables);
        if regions.len() > MAX_NODES {
            return Err(Refusal::TooManyNodes);
        }
        let mut accesses: Vec<_> = regions.iter().map(|region| Accesses::of(view, &variables, region)).collect();
        accesses.push(Accesses::default());
        let graph = flow_graph(&regions, &accesses);
        let duas = graph.duas_within(MAX_DUAS).ok_or(Refusal::TooManyDuas)?;

        let (line, end_line) = (*view.lines.start(), *view.lines.end());
        let text = view.text.fingerprint(line, end_line).filter(|_| !is_stale);
        let text = text.unwrap_or_else(|| Fingerprint::without_text(Digest::of(view.routine.bytes)));
        let lines = node_lines(view, &regions);
        let names_of: Vec<String> = variables.tracked.iter().map(|variable| variable.name.clone()).collect();
        let keys = Keys::new(&text, &lines, &accesses, &names_of);
        let requirement = |dua: &Dua| {
            let (def, used) =
                (accesses[dua.def.index()].def(dua.variable), accesses[dua.used.node().index()].used(dua));
            let to_line = match dua.used {
                Use::Edge(_, to) => Some(arrival_line(view, &lines[to.index()], used.line)),
                Use::Node(_) => None,
            };
            Requirement {
                key: keys.requirement(dua),
                dua: *dua,
                def_line: def.line,
                use_line: used.line,
                to_line,
                infeasible: None,
            }
        };
        let mut requirements: Vec<_> = duas.iter().map(requirement).collect();
        for (dua, contradiction) in
            flow::infeasible(&graph, &duas, &facts::facts(view, &variables, &regions, &accesses))
        {
            let variable = names_of[contradiction.variable.index()].clone();
            requirements[dua.index()].infeasible = Some(Box::new(Proof { variable, decision: contradiction.decision }));
        }
        let node = |(index, lines): (usize, Vec<Line>)| {
            let outcomes = regions.get(index).map(|region| graph::outcomes(view, &regions, region)).unwrap_or_default();
            NodeSource { key: keys.node(NodeId::new(index)), lines, outcomes }
        };
        let function = Function {
            name: names.short,
            qualified_name: names.qualified,
            file: file.to_owned(),
            line,
            end_line,
            text,
            variables: names_of,
            untracked: variables.untracked,
            graph,
            nodes: lines.into_iter().enumerate().map(node).collect(),
            requirements,
        };
        Ok(Self { function, regions, accesses })
    }
}

fn flow_graph(regions: &[Region], accesses: &[Accesses]) -> FlowGraph {
    let variables = |sites: &[Site]| sites.iter().map(|site| site.variable).collect();
    let node = |(index, accesses): (usize, &Accesses)| Node {
        successors: regions.get(index).map(|region| region.ways.iter().map(|way| way.to).collect()).unwrap_or_default(),
        c_uses: variables(&accesses.c_uses),
        defs: variables(&accesses.defs),
        p_uses: variables(&accesses.p_uses),
    };
    FlowGraph {
        nodes: accesses.iter().enumerate().map(node).collect(),
        entry: NodeId::new(0),
        exit: NodeId::new(regions.len()),
    }
}

/// The lines of each node, and then of the exit.
fn node_lines(view: &View, regions: &[Region]) -> Vec<Vec<Line>> {
    let of = |region: &Region| {
        let mut lines: Vec<Line> = region.instructions(view).filter_map(|at| Some(view.position(at)?.line)).collect();
        lines.extend(region.decision(view).map(|branch| view.line(branch)));
        lines.dedup();
        if lines.is_empty() { vec![view.line(region.start(view))] } else { lines }
    };
    regions.iter().map(of).chain([vec![*view.lines.end()]]).collect()
}

/// Where an edge from the line `from` leads. A Rust `for` or `?` does some more work on its own line first.
fn arrival_line(view: &View, lines: &[Line], from: Line) -> Line {
    let is_desugared = || view.text.line(from).trim_ascii_end().ends_with(b"{") || view.text.line(from).contains(&b'?');
    match lines {
        [first, second, ..] if view.language == Language::Rust && *first == from && is_desugared() => *second,
        _ => lines[0],
    }
}
