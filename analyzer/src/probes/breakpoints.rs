//! The `nodes` engine: where one function's breakpoints go, and what their hits guarantee.

use serde::{Deserialize, Serialize};

use super::evidence::{ProcessId, Verdict};
use super::placement::may_fault;
use crate::base::FileAddress;
use crate::flow::{self, DuaId, NodeId, VariableId};
use crate::instance::Instance;
use crate::ir::{InstructionId, Kind};
use crate::model::Function;
use crate::requirements::Analysed;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Breakpoints {
    /// By node.
    nodes: Vec<NodeBreakpoints>,
    /// Variables for which the graph may miss a path or a write, so that nothing follows from it.
    doubtful: Vec<VariableId>,
}

#[derive(Debug, Serialize, Deserialize)]
struct NodeBreakpoints {
    start: FileAddress,
    /// The c-uses that a call or a fault can cut off from the start, each with the breakpoint that proves it.
    late_uses: Vec<(VariableId, FileAddress)>,
}

impl Breakpoints {
    pub fn place(instance: &Instance, analysed: &Analysed) -> Self {
        let routine = instance.routine;
        let calls = |at: InstructionId| {
            routine.callee(at).is_some() || routine[at].kind() == Some(Kind::System)
        };
        let mut nodes = Vec::new();
        for (node_code, accesses) in analysed.node_codes.iter().zip(&analysed.accesses) {
            let mut late_uses = Vec::new();
            // Uses between two calls share the breakpoint at the last of them.
            let (mut is_sure, mut open) = (true, 0);
            for at in node_code
                .chain
                .iter()
                .flat_map(|block| routine[*block].instructions())
                .filter(|_| !accesses.c_uses.is_empty())
            {
                for site in accesses
                    .c_uses
                    .iter()
                    .filter(|site| site.at == at && !is_sure)
                {
                    late_uses.push((site.variable, routine.address(at)));
                    late_uses[open..]
                        .iter_mut()
                        .for_each(|(_, address)| *address = routine.address(at));
                }
                // A branch inside a chain is a check that may fail.
                let may_leave = calls(at) || routine[at].condition().is_some();
                is_sure &= !may_leave && !may_fault(routine, instance.values, at);
                open = if calls(at) { late_uses.len() } else { open };
            }
            nodes.push(NodeBreakpoints {
                start: routine.address(node_code.start(instance)),
                late_uses,
            });
        }
        let mut defs: Vec<_> = analysed
            .accesses
            .iter()
            .flat_map(|node| node.defs.iter().chain(&node.replaced))
            .collect();
        defs.retain(|_| instance.paths.has_hidden_jumps);
        defs.sort_by_key(|site| (site.variable, site.position.line));
        defs.dedup_by_key(|site| (site.variable, site.position.line));
        let mut doubtful: Vec<VariableId> = defs
            .windows(2)
            .filter(|pair| pair[0].variable == pair[1].variable)
            .map(|pair| pair[0].variable)
            .collect();
        let watched = analysed
            .variables
            .iter()
            .enumerate()
            .filter(|(_, variable)| !variable.watched.is_empty());
        doubtful.extend(watched.map(|(index, _)| VariableId::new(index)));
        Self { nodes, doubtful }
    }

    pub fn addresses(&self) -> impl Iterator<Item = FileAddress> {
        self.nodes.iter().flat_map(|node| {
            node.late_uses
                .iter()
                .map(|(_, address)| *address)
                .chain([node.start])
        })
    }

    /// The nodes that ran and the verdict on each DUA, given who `hit` each breakpoint. `None` if none ran.
    pub fn verdicts(
        &self,
        function: &Function,
        hit: impl Fn(FileAddress) -> Option<ProcessId>,
    ) -> Option<(Vec<Option<ProcessId>>, Vec<Verdict>)> {
        hit(self.nodes.first()?.start)?;
        let nodes: Vec<_> = self
            .nodes
            .iter()
            .map(|node| hit(node.start))
            .chain([None])
            .collect();
        let duas: Vec<_> = function
            .requirements
            .iter()
            .map(|requirement| requirement.dua)
            .collect();
        let guaranteed = flow::guaranteed(
            &function.graph,
            &duas,
            &nodes.iter().map(Option::is_some).collect::<Vec<_>>(),
        );
        let open = |dua| {
            if guaranteed.possible(DuaId::new(dua)) {
                Verdict::Undecided
            } else {
                Verdict::Missed
            }
        };
        let mut verdicts: Vec<_> = (0..duas.len()).map(open).collect();
        let mut credit = |dua: DuaId, process: ProcessId| {
            let verdict = &mut verdicts[dua.index()];
            if !self.doubtful.contains(&duas[dua.index()].variable)
                && !matches!(verdict, Verdict::Covered(first) if *first <= process)
            {
                *verdict = Verdict::Covered(process);
            }
        };
        for (index, (node, process)) in self.nodes.iter().zip(&nodes).enumerate() {
            let Some(process) = *process else { continue };
            guaranteed
                .on_arrival(NodeId::new(index))
                .for_each(|dua| credit(dua, process));
            for dua in guaranteed.at_use(NodeId::new(index)) {
                let late = node
                    .late_uses
                    .iter()
                    .find(|(variable, _)| *variable == duas[dua.index()].variable);
                late.map_or(Some(process), |(_, address)| hit(*address))
                    .into_iter()
                    .for_each(|process| credit(dua, process));
            }
        }
        Some((nodes, verdicts))
    }
}
