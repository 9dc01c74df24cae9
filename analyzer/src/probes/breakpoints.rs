//! The `nodes` engine, which infers data-flow coverage from node coverage. This file places one
//! function's breakpoints, and turns their hits into verdicts with the Subsumption Algorithm.

use serde::{Deserialize, Serialize};

use super::checks::Schedule;
use super::evidence::{ProcessId, Verdict};
use super::items::ItemEvidence;
use super::placement::may_fault;
use crate::base::FileAddress;
use crate::flow::{self, DuaId, NodeId, VariableId};
use crate::instance::Instance;
use crate::ir::UnmodelledKind;
use crate::model::Function;
use crate::nodes::NodeCode;
use crate::requirements::{AccessSite, Analysed};

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Breakpoints {
    /// The breakpoints of each node, indexed by `NodeId`.
    nodes: Vec<NodeBreakpoints>,
    /// The DUAs that breakpoints can never prove covered, because the graph may lack a path or a
    /// write that affects them. The list is sorted.
    unprovable: Vec<DuaId>,
    /// What shows each line and branch to have run, with the index of that item.
    items: Vec<(u32, ItemEvidence)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct NodeBreakpoints {
    start: FileAddress,
    /// The c-uses that a call or a fault can prevent after the node has started. Each has the
    /// address of a further breakpoint, whose hit proves that the use ran.
    late_uses: Vec<(VariableId, FileAddress)>,
}

impl Breakpoints {
    pub fn place(instance: &Instance, analysed: &Analysed, schedule: &Schedule) -> Self {
        let mut nodes = Vec::new();
        for (code, accesses) in analysed.node_codes.iter().zip(&analysed.accesses) {
            nodes.push(NodeBreakpoints {
                start: instance.routine.address(code.start(instance)),
                late_uses: late_uses(instance, code, &accesses.c_uses),
            });
        }
        let mut redefined = Vec::new();
        if instance.cfg.has_hidden_jumps {
            redefined = defined_on_several_lines(analysed);
        }
        let mut unprovable = Vec::new();
        for (index, requirement) in analysed.function.requirements.iter().enumerate() {
            let dua = &requirement.dua;
            let used = analysed.accesses[dua.used.node().index()].used(dua);
            if redefined.contains(&dua.variable) || schedule.need(used).is_some() {
                unprovable.push(DuaId::new(index));
            }
        }
        Self {
            nodes,
            unprovable,
            items: ItemEvidence::of(instance, analysed),
        }
    }

    pub fn addresses(&self) -> impl Iterator<Item = FileAddress> {
        let of_nodes = self.nodes.iter().flat_map(|node| {
            node.late_uses
                .iter()
                .map(|(_, address)| *address)
                .chain([node.start])
        });
        of_nodes.chain(self.items.iter().filter_map(|(_, it)| it.address()))
    }

    /// The lines and branches that have run, each with its first process. `nodes` are from
    /// [`Self::verdicts`].
    pub fn items<'a>(
        &'a self,
        function: &'a Function,
        nodes: &'a [Option<ProcessId>],
        hit: &'a impl Fn(FileAddress) -> Option<ProcessId>,
    ) -> impl Iterator<Item = (usize, ProcessId)> {
        self.items.iter().filter_map(move |(item, evidence)| {
            Some((
                *item as usize,
                evidence.first_process(&function.graph, nodes, hit)?,
            ))
        })
    }

    /// Returns the first process to run each node, and the verdict on each DUA. `hit` gives the
    /// first process that hit a breakpoint. Returns `None` if the function was never entered.
    pub fn verdicts(
        &self,
        function: &Function,
        hit: impl Fn(FileAddress) -> Option<ProcessId>,
    ) -> Option<(Vec<Option<ProcessId>>, Vec<Verdict>)> {
        hit(self.nodes.first()?.start)?;
        let mut nodes: Vec<_> = self.nodes.iter().map(|node| hit(node.start)).collect();
        // The exit has no code.
        nodes.push(None);
        let has_run: Vec<bool> = nodes.iter().map(Option::is_some).collect();
        let duas: Vec<_> = function
            .requirements
            .iter()
            .map(|requirement| requirement.dua)
            .collect();
        let guaranteed = flow::guaranteed(&function.graph, &duas, &has_run);

        // A DUA is missed only if the nodes that ran cannot hold its path. Any other DUA is
        // undecided until a node that ran guarantees it.
        let mut verdicts = vec![Verdict::Missed; duas.len()];
        for (index, verdict) in verdicts.iter_mut().enumerate() {
            if guaranteed.possible(DuaId::new(index)) {
                *verdict = Verdict::Undecided;
            }
        }
        for (index, node) in self.nodes.iter().enumerate() {
            let Some(process) = nodes[index] else {
                continue;
            };
            for dua in guaranteed.on_arrival(NodeId::new(index)) {
                self.credit(dua, process, &mut verdicts);
            }
            for dua in guaranteed.at_use(NodeId::new(index)) {
                let variable = duas[dua.index()].variable;
                let user = match node.late_use_of(variable) {
                    Some(address) => hit(address),
                    None => Some(process),
                };
                if let Some(user) = user {
                    self.credit(dua, user, &mut verdicts);
                }
            }
        }
        Some((nodes, verdicts))
    }

    /// Credits `process` with `dua`, unless an earlier process has covered it.
    fn credit(&self, dua: DuaId, process: ProcessId, verdicts: &mut [Verdict]) {
        let verdict = &mut verdicts[dua.index()];
        let is_covered = matches!(*verdict, Verdict::Covered(first) if first <= process);
        if !is_covered && self.unprovable.binary_search(&dua).is_err() {
            *verdict = Verdict::Covered(process);
        }
    }
}

impl NodeBreakpoints {
    fn late_use_of(&self, variable: VariableId) -> Option<FileAddress> {
        let (_, address) = self.late_uses.iter().find(|(used, _)| *used == variable)?;
        Some(*address)
    }
}

/// The `c_uses` that may not run although their node has started, each with the address of the
/// breakpoint that proves the use.
fn late_uses(
    instance: &Instance,
    code: &NodeCode,
    c_uses: &[AccessSite],
) -> Vec<(VariableId, FileAddress)> {
    if c_uses.is_empty() {
        return Vec::new();
    }
    let routine = instance.routine;
    let mut late = Vec::new();
    let mut may_have_left = false;
    // The uses between two calls share one breakpoint, at the last of those uses.
    let mut first_since_call = 0;
    for at in code
        .chain
        .iter()
        .flat_map(|block| routine[*block].instructions())
    {
        for read in c_uses {
            if may_have_left && read.at == at {
                late.push((read.variable, routine.address(at)));
                for (_, address) in &mut late[first_since_call..] {
                    *address = routine.address(at);
                }
            }
        }
        let is_call = routine.callee(at).is_some()
            || routine[at].unmodelled_kind() == Some(UnmodelledKind::System);
        // A branch inside a chain is a check that may fail.
        let is_check = routine[at].condition().is_some();
        may_have_left |= is_call || is_check || may_fault(routine, instance.values, at);
        if is_call {
            first_since_call = late.len();
        }
    }
    late
}

/// The variables that are defined on more than one line. For these, a jump that the graph does not
/// show can change which definition reaches a use.
fn defined_on_several_lines(analysed: &Analysed) -> Vec<VariableId> {
    let mut defs = Vec::new();
    for node in &analysed.accesses {
        for def in node.defs.iter().chain(&node.replaced) {
            defs.push((def.variable, def.position.line));
        }
    }
    defs.sort();
    defs.dedup();
    let mut variables = Vec::new();
    for ((variable, _), (next, _)) in defs.iter().zip(defs.iter().skip(1)) {
        if variable == next {
            variables.push(*variable);
        }
    }
    variables
}
