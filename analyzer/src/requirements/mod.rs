//! A function's DUAs, with their places in the source.

mod accesses;
mod facts;
mod keys;
mod terms;

pub(crate) use accesses::{Accesses, Site};
use keys::Keys;
use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::base::Line;
use crate::base::refusal::{MAX_DUAS, MAX_NODES, Refusal};
use crate::flow::{self, Dua, FlowGraph, Node, NodeId, Use};
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::Names;
use crate::model::{Function, NodeSource, Proof, Requirement};
use crate::nodes::{self, Author, Exit, Failures, NodeCode};
use crate::source::outline::Outline;
use crate::source::{Digest, Fingerprint, Position, c};
use crate::terms::Terms;
use crate::variables::{Tracked, Variables};

/// A function, with the machine code behind each of its nodes, definitions and uses.
pub(crate) struct Analysed {
    pub function: Function,
    pub terms: Terms,
    /// By `NodeId`, less the exit.
    pub node_codes: Vec<NodeCode>,
    /// By `NodeId`.
    pub accesses: Vec<Accesses>,
    /// By `VariableId`.
    pub variables: Vec<Tracked>,
}

/// The nodes of one graph, and what each does to the variables.
struct Drawing {
    /// Less the exit.
    node_codes: Vec<NodeCode>,
    accesses: Vec<Accesses>,
}

impl Drawing {
    fn new(
        instance: &Instance,
        authors: &[Author],
        variables: &mut Variables,
    ) -> Result<Self, Refusal> {
        let node_codes = nodes::node_codes(instance, authors, variables);
        if node_codes.len() > MAX_NODES {
            return Err(Refusal::TooManyNodes);
        }
        let mut accesses: Vec<_> = node_codes
            .iter()
            .map(|node_code| Accesses::of(instance, variables, node_code))
            .collect();
        accesses.push(Accesses::default());
        Ok(Self {
            node_codes,
            accesses,
        })
    }
}

impl Analysed {
    /// `is_stale` says that the instance's text is not what was compiled.
    pub fn new(
        instance: &Instance,
        names: Names,
        file: &str,
        is_stale: bool,
    ) -> Result<Self, Refusal> {
        let mut variables = Variables::of(instance);
        let read;
        let outline = match instance.body {
            Some(body) => &body.outline,
            None => {
                read = c::outline(instance.text, instance.lines.clone());
                &read
            }
        };
        let authors = nodes::authors(instance, outline);
        let for_ids: Vec<Author> = authors.iter().map(|author| author.for_ids()).collect();
        let counted = (for_ids != authors)
            .then(|| Drawing::new(instance, &for_ids, &mut variables))
            .transpose()?;
        let drawing = Drawing::new(instance, &authors, &mut variables)?;
        let Drawing {
            node_codes,
            accesses,
        } = &drawing;
        let graph = flow_graph(node_codes, accesses);
        let duas = graph.duas_within(MAX_DUAS).ok_or(Refusal::TooManyDuas)?;

        let (line, end_line) = (*instance.lines.start(), *instance.lines.end());
        let text = instance
            .text
            .fingerprint(line, end_line)
            .filter(|_| !is_stale);
        let text =
            text.unwrap_or_else(|| Fingerprint::without_text(Digest::of(instance.routine.bytes)));
        let lines = node_lines(instance, node_codes, &variables.expanded);
        let names_of: Vec<String> = variables
            .tracked
            .iter()
            .map(|variable| variable.name.clone())
            .collect();
        let keys = Keys::new(instance, &text, &names_of, &drawing, counted.as_ref());
        let mut requirements: Vec<_> = duas
            .iter()
            .map(|dua| requirement(instance, dua, &keys, accesses, &lines))
            .collect();
        let facts = facts::facts(instance, &variables, node_codes, accesses);
        for (dua, contradiction) in flow::infeasible(&graph, &duas, &facts) {
            let variable = names_of[contradiction.variable.index()].clone();
            requirements[dua.index()].infeasible = Some(Box::new(Proof {
                variable,
                decision: contradiction.decision,
            }));
        }

        let failures = Failures::of(instance, node_codes);
        let exits = exits(instance, outline, &drawing, &names_of, &failures);
        let mut nodes = Vec::new();
        for (node, lines) in graph.node_ids().zip(lines) {
            let outcomes = exits[node.index()]
                .iter()
                .map(|exit| exit.outcome)
                .collect();
            nodes.push(NodeSource {
                key: keys.node(node),
                lines,
                outcomes,
            });
        }
        let mut namer = terms::Namer::new(instance, &text, &names_of, accesses);
        let mut terms = Terms {
            folded: instance.folded_conditions(),
            ..Terms::default()
        };
        for node in graph.node_ids() {
            let targets: Vec<_> = graph[node]
                .successors
                .iter()
                .map(|next| &nodes[next.index()])
                .collect();
            let mut named = namer.node(&accesses[node.index()], &exits[node.index()], &targets);
            named.fails_assertion = failures.nodes[node.index()];
            for (way, fails) in named.ways.iter_mut().zip(&failures.ways[node.index()]) {
                way.fails_assertion = *fails;
            }
            terms.nodes.push(named);
        }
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
            nodes,
            requirements,
        };
        debug_assert_eq!(
            fault(&function, &terms),
            None,
            "in {}",
            function.qualified_name
        );
        let Drawing {
            node_codes,
            accesses,
        } = drawing;
        Ok(Self {
            function,
            terms,
            node_codes,
            accesses,
            variables: variables.tracked,
        })
    }
}

/// What is wrong with the result, for debug builds to stop at.
fn fault(function: &Function, terms: &Terms) -> Option<String> {
    let lines = function.line..=function.end_line;
    for requirement in &function.requirements {
        let name = &function.variables[requirement.dua.variable.index()];
        if !lines.contains(&requirement.def_line) || !lines.contains(&requirement.use_line) {
            return Some(format!(
                "`{name}` has a DUA outside the function: {requirement:?}"
            ));
        }
        let is_p_use = matches!(requirement.dua.used, Use::Edge(..));
        if is_p_use != terms.of(&function.graph, &requirement.dua).way.is_some() {
            return Some(format!(
                "`{name}` has a p-use without a way: {requirement:?}"
            ));
        }
    }
    None
}

fn requirement(
    instance: &Instance,
    dua: &Dua,
    keys: &Keys,
    accesses: &[Accesses],
    lines: &[Vec<Line>],
) -> Requirement {
    let def_line = accesses[dua.def.index()].def(dua.variable).position.line;
    let use_line = accesses[dua.used.node().index()].used(dua).position.line;
    let to_line = match dua.used {
        Use::Edge(_, to) => Some(arrival_line(instance, &lines[to.index()], use_line)),
        Use::Node(_) => None,
    };
    Requirement {
        key: keys.requirement(dua),
        dua: *dua,
        def_line,
        use_line,
        to_line,
        infeasible: None,
    }
}

/// By node, with the exit.
fn exits(
    instance: &Instance,
    outline: &Outline,
    drawing: &Drawing,
    names: &[String],
    failures: &Failures,
) -> Vec<Vec<Exit>> {
    let Drawing {
        node_codes,
        accesses,
    } = drawing;
    let reads = |node: NodeId| {
        let Accesses { c_uses, p_uses, .. } = &accesses[node.index()];
        c_uses
            .iter()
            .chain(p_uses)
            .filter_map(|site| names[site.variable.index()].split('.').next())
            .collect()
    };
    let mut exits = nodes::exits(instance, outline, node_codes, &reads, failures);
    exits.push(Vec::new());
    exits
}

fn flow_graph(node_codes: &[NodeCode], accesses: &[Accesses]) -> FlowGraph {
    let variables = |sites: &[Site]| sites.iter().map(|site| site.variable).collect();
    let node = |(index, accesses): (usize, &Accesses)| Node {
        successors: node_codes
            .get(index)
            .map(|node_code| node_code.ways.iter().map(|way| way.to).collect())
            .unwrap_or_default(),
        c_uses: variables(&accesses.c_uses),
        defs: variables(&accesses.defs),
        p_uses: variables(&accesses.p_uses),
    };
    FlowGraph {
        nodes: accesses.iter().enumerate().map(node).collect(),
        entry: NodeId::new(0),
        exit: NodeId::new(node_codes.len()),
    }
}

/// The lines of each node, and then of the exit. `expanded` corrects those of code that has no location.
fn node_lines(
    instance: &Instance,
    node_codes: &[NodeCode],
    expanded: &FxHashMap<InstructionId, Position>,
) -> Vec<Vec<Line>> {
    let line = |at: InstructionId| {
        expanded
            .get(&at)
            .map_or(instance.line(at), |position| position.line)
    };
    let of = |node_code: &NodeCode| {
        let positions = node_code
            .instructions(instance)
            .filter_map(|at| instance.position(at).or(expanded.get(&at).copied()));
        let mut lines: Vec<Line> = positions.map(|position| position.line).collect();
        lines.extend(node_code.decision(instance).map(line));
        lines.dedup();
        if lines.is_empty() {
            vec![line(node_code.start(instance))]
        } else {
            lines
        }
    };
    node_codes
        .iter()
        .map(of)
        .chain([vec![*instance.lines.end()]])
        .collect()
}

/// Where an edge from the line `from` leads. A Rust `for` or `?` does some more work on its own line first.
fn arrival_line(instance: &Instance, lines: &[Line], from: Line) -> Line {
    let is_desugared = || {
        instance.text.line(from).trim_ascii_end().ends_with(b"{")
            || instance.text.line(from).contains(&b'?')
    };
    match lines {
        [first, second, ..]
            if instance.language == Language::Rust && *first == from && is_desugared() =>
        {
            *second
        }
        _ => lines[0],
    }
}
