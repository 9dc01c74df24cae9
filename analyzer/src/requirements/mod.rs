//! Computes a function's test requirements under the all-uses criterion: its DUAs, with their
//! source lines, keys and terms. DUAs that a constant rules out are marked as infeasible.

mod accesses;
mod choice_lines;
mod control_flow;
mod facts;
mod items;
mod keys;
mod old_values;
mod stored_constants;
mod terms;

pub(crate) use accesses::{AccessSite, Accesses};
pub(crate) use control_flow::{FunctionCfg, RequirementInputs};
use items::ItemFinder;
pub(crate) use items::ItemPoint;
use keys::Keys;
use rustc_hash::FxHashMap;

use crate::base::skip_reason::{MAX_DUAS, SkipReason};
use crate::base::{Language, Line};
use crate::flow::{self, Dua, FlowGraph, Node, NodeId, Use, VariableId};
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::Names;
use crate::model::{Function, Key, NodeSource, Proof, Requirement};
use crate::nodes::{Decisions, Failures, NamesRead, NodeCode};
use crate::source::{Digest, Fingerprint, Position};
use crate::terms::{Items, Terms};
use crate::values::Value;
use crate::variables::TrackedVariable;

/// A function, with the machine code behind each of its nodes, definitions and uses.
pub(crate) struct Analysed {
    pub function: Function,
    pub terms: Terms,
    pub items: Items,
    /// The code of each node, indexed by `NodeId`. The exit node has no entry.
    pub node_codes: Vec<NodeCode>,
    /// The definitions and uses of each node, indexed by `NodeId`.
    pub accesses: Vec<Accesses>,
    /// The places that show a line or a branch to have run, each with an index in [`Items::all`].
    pub item_points: Vec<(usize, ItemPoint)>,
    /// The tracked variables, indexed by `VariableId`.
    pub variables: Vec<TrackedVariable>,
    /// The stack slot and size of each local whose address escapes.
    pub escaped: Vec<(Value, u64)>,
}

impl Analysed {
    /// Computes the DUAs of `instance`. `is_stale` says that the source was edited after the build.
    pub fn new(
        instance: &Instance,
        inputs: RequirementInputs,
        names: Names,
        file: &str,
        is_stale: bool,
    ) -> Result<Self, SkipReason> {
        let RequirementInputs {
            outline,
            variables,
            locals,
            old_values,
            mut cfg,
            id_cfg,
        } = inputs;
        let graph = flow_graph(&cfg.node_codes, &cfg.accesses);
        let duas = graph.duas_within(MAX_DUAS).ok_or(SkipReason::TooManyDuas)?;
        let text = fingerprint(instance, is_stale);
        let variable_names: Vec<String> = variables
            .tracked
            .iter()
            .map(|variable| variable.name.clone())
            .collect();
        let failures = Failures::of(instance, &cfg.node_codes);
        // Fields are left out, so that they change no name of an outcome.
        let local_name = |variable: VariableId| {
            let old_value = old_values.iter().find(|it| it.variable == variable);
            let is_local = old_value.map_or(variable, |it| it.original).index() < locals;
            variable_names[variable.index()]
                .split('.')
                .next()
                .filter(|_| is_local)
        };
        let reads = |node: NodeId| names_read(&cfg.accesses[node.index()], local_name);
        let decisions = Decisions::of(instance, outline, &cfg.node_codes, &reads, &failures);

        // The keys come first, because they must not depend on where a decision is found to be.
        // An old value has a name of its own there, so that it does not shift the numbers of its original.
        let mut names_in_keys = variable_names.clone();
        for old_value in &old_values {
            names_in_keys[old_value.variable.index()] += "\0old";
        }
        let keys = Keys::new(instance, &text, &names_in_keys, &cfg, id_cfg.as_ref());
        let dua_keys = Vec::from_iter(duas.iter().map(|dua| keys.requirement(dua)));
        let lines = node_lines(instance, &cfg.node_codes, &variables.macro_positions);
        let mut nodes = Vec::new();
        for ((node, lines), exits) in graph.node_ids().zip(lines).zip(&decisions.exits) {
            nodes.push(NodeSource {
                key: keys.node(node),
                lines,
                outcomes: exits.iter().map(|exit| exit.outcome).collect(),
            });
        }
        for (accesses, condition) in cfg.accesses.iter_mut().zip(&decisions.conditions) {
            if let Some((_, Some(operand))) = condition {
                accesses.move_p_uses_into(*operand, instance.text, local_name);
            }
        }

        let FunctionCfg {
            node_codes,
            accesses,
        } = &cfg;
        let mut requirements = Vec::from_iter(
            (duas.iter().zip(dua_keys))
                .map(|(dua, key)| requirement(instance, dua, key, accesses, &nodes)),
        );
        let facts = facts::facts(instance, &variables, node_codes, accesses);
        for (dua, contradiction) in flow::infeasible(&graph, &duas, &facts) {
            let variable = variable_names[contradiction.variable.index()].clone();
            requirements[dua.index()].infeasible = Some(Box::new(Proof {
                variable,
                decision: contradiction.decision,
            }));
        }
        for index in stored_constants::ruled_out(instance, &cfg, &duas, locals) {
            requirements[index].infeasible = Some(Box::new(Proof {
                variable: variable_names[duas[index].variable.index()].clone(),
                decision: duas[index].used.node(),
            }));
        }

        let finder = ItemFinder {
            instance,
            text: &text,
            outline,
            node_codes,
            nodes: &nodes,
            decisions: &decisions,
            failures: &failures,
            expanded: &variables.macro_positions,
        };
        let found = finder.find();
        let conditions = decisions.conditions.iter();
        let items = Items {
            all: found.all,
            conditions: Vec::from_iter(conditions.map(|it| Some(it.as_ref()?.0.clone()))),
        };
        let builder = terms::TermsBuilder::new(instance, &text, &names_in_keys, accesses);
        let mut terms = builder.terms(&graph, &nodes, &decisions, &failures);
        for old_value in &old_values {
            old_value.share_definitions(accesses, &mut terms);
        }
        let function = Function {
            name: names.short,
            qualified_name: names.qualified,
            file: file.to_owned(),
            line: *instance.lines.start(),
            end_line: *instance.lines.end(),
            text,
            variables: variable_names,
            untracked: variables.untracked,
            graph,
            nodes,
            requirements,
        };
        debug_assert_eq!(
            broken_invariant(&function, &terms),
            None,
            "in {}",
            function.qualified_name
        );
        Ok(Self {
            function,
            terms,
            node_codes: cfg.node_codes,
            accesses: cfg.accesses,
            items,
            item_points: found.points,
            variables: variables.tracked,
            escaped: variables.escaped,
        })
    }
}

/// The fingerprint of the function's source text. If the text is stale or missing, a digest of the
/// machine code takes its place.
fn fingerprint(instance: &Instance, is_stale: bool) -> Fingerprint {
    let lines = &instance.lines;
    if !is_stale && let Some(text) = instance.text.fingerprint(*lines.start(), *lines.end()) {
        return text;
    }
    Fingerprint::without_text(Digest::of(instance.routine.bytes))
}

/// Describes the first invariant that the result violates, if any. Debug builds assert on it.
fn broken_invariant(function: &Function, terms: &Terms) -> Option<String> {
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
    key: Key,
    accesses: &[Accesses],
    nodes: &[NodeSource],
) -> Requirement {
    let def_line = accesses[dua.def.index()].def(dua.variable).position.line;
    let use_line = accesses[dua.used.node().index()].used(dua).position.line;
    let to_line = match dua.used {
        Use::Edge(_, to) => Some(arrival_line(instance, &nodes[to.index()].lines, use_line)),
        Use::Node(_) => None,
    };
    Requirement {
        key,
        dua: *dua,
        def_line,
        use_line,
        to_line,
        infeasible: None,
    }
}

/// The names of the locals that a node reads.
fn names_read<'a>(
    accesses: &Accesses,
    local_name: impl Fn(VariableId) -> Option<&'a str>,
) -> NamesRead<'a> {
    let name = |site: &AccessSite| local_name(site.variable);
    NamesRead {
        all: (accesses.c_uses.iter().chain(&accesses.p_uses))
            .filter_map(name)
            .collect(),
        tested: accesses.p_uses.iter().filter_map(name).collect(),
    }
}

fn flow_graph(node_codes: &[NodeCode], accesses: &[Accesses]) -> FlowGraph {
    let mut nodes = Vec::with_capacity(accesses.len());
    for (code, accesses) in node_codes.iter().zip(accesses) {
        nodes.push(Node {
            successors: code.edges.iter().map(|outcome| outcome.to).collect(),
            c_uses: variables_of(&accesses.c_uses),
            defs: variables_of(&accesses.defs),
            p_uses: variables_of(&accesses.p_uses),
        });
    }
    let exit = NodeId::new(nodes.len());
    nodes.push(Node::default());
    FlowGraph {
        nodes,
        entry: NodeId::new(0),
        exit,
    }
}

fn variables_of(sites: &[AccessSite]) -> Vec<VariableId> {
    sites.iter().map(|site| site.variable).collect()
}

/// The source lines of each node, with those of the exit node last. `expanded` gives positions to
/// the instructions from the body of a Rust macro, which have none in the function.
fn node_lines(
    instance: &Instance,
    node_codes: &[NodeCode],
    expanded: &FxHashMap<InstructionId, Position>,
) -> Vec<Vec<Line>> {
    let mut all = Vec::with_capacity(node_codes.len() + 1);
    for code in node_codes {
        let mut lines: Vec<Line> = code
            .instructions(instance)
            .filter_map(|at| instance.position(at).or(expanded.get(&at).copied()))
            .map(|position| position.line)
            .collect();
        if let Some(decision) = code.decision(instance) {
            lines.push(line_of(instance, expanded, decision));
        }
        if lines.is_empty() {
            lines.push(line_of(instance, expanded, code.start(instance)));
        }
        lines.dedup();
        all.push(lines);
    }
    all.push(vec![*instance.lines.end()]);
    all
}

fn line_of(
    instance: &Instance,
    expanded: &FxHashMap<InstructionId, Position>,
    at: InstructionId,
) -> Line {
    expanded
        .get(&at)
        .map_or(instance.line(at), |position| position.line)
}

/// The line to report as the target of an edge that leaves the line `from` for a node with these
/// `lines`. A Rust `for` or `?` first runs more code on its own line, so that line is passed over.
/// Whether the line holds such a construct is a guess from its text.
fn arrival_line(instance: &Instance, lines: &[Line], from: Line) -> Line {
    match *lines {
        [first, second, ..]
            if instance.language == Language::Rust
                && first == from
                && may_be_desugared(instance.text.line(from)) =>
        {
            second
        }
        _ => lines[0],
    }
}

fn may_be_desugared(line: &[u8]) -> bool {
    line.trim_ascii_end().ends_with(b"{") || line.contains(&b'?')
}
