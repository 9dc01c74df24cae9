//! Sorts the events of one node into the definitions, c-uses and p-uses that count.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::flow::{Dua, Use, VariableId};
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::nodes::{NodeCode, events};
use crate::source::Position;
use crate::variables::{Action, Assignment, Event, Feeds, Variables};

/// Each list is in order of variable.
#[derive(Default)]
pub(crate) struct Accesses {
    /// Each variable's first read, if that comes before the node defines it.
    pub c_uses: Vec<Site>,
    /// Each variable's last definition.
    pub defs: Vec<Site>,
    /// Each variable's first read after that, of those that go into the decision.
    pub p_uses: Vec<Site>,
    /// The definitions that a later one in the node replaces.
    pub replaced: Vec<Site>,
}

#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub variable: VariableId,
    pub at: InstructionId,
    pub position: Position,
    /// Its place among the events of the node.
    pub turn: usize,
    /// Only for a definition.
    pub assignment: Assignment,
}

impl Accesses {
    pub fn of(instance: &Instance, variables: &Variables, node_code: &NodeCode) -> Self {
        let all: Vec<&Event> = node_code
            .chain
            .iter()
            .flat_map(|block| events(instance, variables, *block))
            .collect();
        let decision = node_code.decision(instance);
        let feeding = decision
            .filter(|_| !all.is_empty())
            .map(|_| feeding(instance, node_code))
            .unwrap_or_default();
        let is_def = |(_, event): &(usize, &&Event)| matches!(event.action, Action::Define(_));
        let last_def: FxHashMap<_, _> = all
            .iter()
            .enumerate()
            .filter(is_def)
            .map(|(turn, event)| (event.variable, turn))
            .collect();

        let (mut accesses, mut defined) = (Self::default(), FxHashSet::default());
        for (
            turn,
            &&Event {
                at,
                variable,
                position,
                action,
            },
        ) in all.iter().enumerate()
        {
            let site = Site {
                variable,
                at,
                position,
                turn,
                assignment: Assignment::default(),
            };
            let last = last_def.get(&variable).copied();
            let decides = |feeds| match feeds {
                Feeds::Flow => feeding.contains(&at),
                Feeds::Decision(extent) | Feeds::Retest(extent) => {
                    decision.is_some_and(|branch| extent.contains(instance[branch].position))
                }
                Feeds::Nothing => false,
            };
            match action {
                Action::Define(assignment) => {
                    defined.insert(variable);
                    let list = if last == Some(turn) {
                        &mut accesses.defs
                    } else {
                        &mut accesses.replaced
                    };
                    list.push(Site { assignment, ..site });
                }
                Action::Use(feeds) if last < Some(turn) && decides(feeds) => {
                    accesses.p_uses.push(site)
                }
                Action::Use(Feeds::Retest(_)) => {}
                Action::Use(_) if !defined.contains(&variable) => accesses.c_uses.push(site),
                Action::Use(_) => {}
            }
        }
        // gcc reads an operand once for UndefinedBehaviorSanitizer's check, and again for the decision.
        if instance.has_checks {
            let is_p_use = |read: &Site| {
                accesses
                    .p_uses
                    .iter()
                    .any(|it| (it.variable, it.position) == (read.variable, read.position))
            };
            accesses.c_uses.retain(|read| !is_p_use(read));
        }
        for sites in [
            &mut accesses.c_uses,
            &mut accesses.defs,
            &mut accesses.p_uses,
        ] {
            sites.sort_by_key(|site| site.variable);
            sites.dedup_by_key(|site| site.variable);
        }
        accesses
    }

    /// The node's definition of `variable`, which it must have.
    pub fn def(&self, variable: VariableId) -> &Site {
        &self.defs[position(&self.defs, variable)]
    }

    /// The use of `dua`, which must be in this node.
    pub fn used(&self, dua: &Dua) -> &Site {
        let sites = if matches!(dua.used, Use::Node(_)) {
            &self.c_uses
        } else {
            &self.p_uses
        };
        &sites[position(sites, dua.variable)]
    }
}

pub(super) fn position(sites: &[Site], variable: VariableId) -> usize {
    sites.partition_point(|site| site.variable < variable)
}

/// The instructions of the node whose results go into its decision, through calls too.
fn feeding(instance: &Instance, node_code: &NodeCode) -> FxHashSet<InstructionId> {
    let blocks: FxHashSet<_> = node_code.chain.iter().chain(&node_code.tests).collect();
    let mut waiting: Vec<_> = node_code
        .chain
        .last()
        .into_iter()
        .chain(&node_code.tests)
        .map(|block| instance.routine[*block].last())
        .collect();
    let mut found = FxHashSet::default();
    while let Some(at) = waiting.pop() {
        if blocks.contains(&instance.routine.block_of(at)) && found.insert(at) {
            waiting.extend(
                instance.values[at]
                    .inputs
                    .iter()
                    .filter_map(|input| input.origin.instruction()),
            );
        }
    }
    found
}
