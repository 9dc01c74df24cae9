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

/// The decision that ends a node.
struct Decision {
    position: Position,
    /// See [`feeding`].
    feeding: FxHashSet<InstructionId>,
}

impl Decision {
    fn of(instance: &Instance, code: &NodeCode) -> Option<Self> {
        let branch = code.decision(instance)?;
        Some(Self {
            position: instance[branch].position,
            feeding: feeding(instance, code),
        })
    }

    /// Whether the use at the instruction `at` goes into it.
    fn takes(&self, at: InstructionId, feeds: Feeds) -> bool {
        match feeds {
            Feeds::Flow => self.feeding.contains(&at),
            Feeds::Decision(extent) | Feeds::Retest(extent) => extent.contains(self.position),
            Feeds::Nothing => false,
        }
    }
}

impl Accesses {
    pub fn of(instance: &Instance, variables: &Variables, node_code: &NodeCode) -> Self {
        let all: Vec<&Event> = node_code
            .chain
            .iter()
            .flat_map(|block| events(instance, variables, *block))
            .collect();
        if all.is_empty() {
            return Self::default();
        }
        let decision = Decision::of(instance, node_code);
        let mut accesses = Self::classify(&all, decision.as_ref());
        // gcc reads an operand once for UndefinedBehaviorSanitizer's check, and again for the
        // decision.
        if instance.has_checks {
            accesses.drop_c_uses_at_p_uses();
        }
        accesses.keep_first_of_each_variable();
        accesses
    }

    /// `events` are in the order that they happen, and so is each list of the result.
    fn classify(events: &[&Event], decision: Option<&Decision>) -> Self {
        let mut last_defs = FxHashMap::default();
        for (turn, event) in events.iter().enumerate() {
            if matches!(event.action, Action::Define(_)) {
                last_defs.insert(event.variable, turn);
            }
        }

        let mut accesses = Self::default();
        let mut defined = FxHashSet::default();
        for (turn, event) in events.iter().enumerate() {
            let site = Site {
                variable: event.variable,
                at: event.at,
                position: event.position,
                turn,
                assignment: Assignment::default(),
            };
            let is_defined_later = last_defs
                .get(&site.variable)
                .is_some_and(|last| *last > turn);
            match event.action {
                Action::Define(assignment) => {
                    defined.insert(site.variable);
                    if is_defined_later {
                        accesses.replaced.push(Site { assignment, ..site });
                    } else {
                        accesses.defs.push(Site { assignment, ..site });
                    }
                }
                Action::Use(feeds) => {
                    let decides = decision.is_some_and(|decision| decision.takes(site.at, feeds));
                    let is_retest = matches!(feeds, Feeds::Retest(_));
                    if decides && !is_defined_later {
                        accesses.p_uses.push(site);
                    } else if !is_retest && !defined.contains(&site.variable) {
                        accesses.c_uses.push(site);
                    }
                }
            }
        }
        accesses
    }

    fn drop_c_uses_at_p_uses(&mut self) {
        self.c_uses.retain(|read| {
            !self
                .p_uses
                .iter()
                .any(|test| test.variable == read.variable && test.position == read.position)
        });
    }

    fn keep_first_of_each_variable(&mut self) {
        for sites in [&mut self.c_uses, &mut self.defs, &mut self.p_uses] {
            sites.sort_by_key(|site| site.variable);
            sites.dedup_by_key(|site| site.variable);
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Extent;

    const READ: Action = Action::Use(Feeds::Flow);

    fn write() -> Action {
        Action::Define(Assignment::default())
    }

    /// Of one variable, with an instruction for each action. Those in `feeding` go into the
    /// decision.
    fn accesses(actions: &[Action], feeding: &[usize]) -> Accesses {
        let mut events = Vec::new();
        for (index, &action) in actions.iter().enumerate() {
            events.push(Event {
                at: InstructionId::new(index),
                variable: VariableId::new(0),
                position: Position::on(1),
                action,
            });
        }
        let decision = Decision {
            position: Position::on(1),
            feeding: feeding.iter().copied().map(InstructionId::new).collect(),
        };
        let mut accesses = Accesses::classify(&Vec::from_iter(&events), Some(&decision));
        accesses.keep_first_of_each_variable();
        accesses
    }

    fn turns(sites: &[Site]) -> Vec<usize> {
        sites.iter().map(|site| site.turn).collect()
    }

    #[test]
    fn only_the_first_read_and_the_last_definition_count() {
        let accesses = accesses(&[READ, READ, write(), write()], &[]);
        assert_eq!(turns(&accesses.c_uses), [0]);
        assert_eq!(turns(&accesses.replaced), [2]);
        assert_eq!(turns(&accesses.defs), [3]);
    }

    #[test]
    fn a_read_after_a_definition_counts_only_in_the_decision() {
        let accesses = accesses(&[write(), READ, READ], &[2]);
        assert!(accesses.c_uses.is_empty());
        assert_eq!(turns(&accesses.p_uses), [2]);
    }

    /// As in `while (n--)`.
    #[test]
    fn a_read_that_decides_is_a_c_use_if_a_definition_follows_it() {
        let accesses = accesses(&[READ, write()], &[0]);
        assert_eq!(turns(&accesses.c_uses), [0]);
        assert!(accesses.p_uses.is_empty());
    }

    #[test]
    fn a_retest_for_another_decision_is_no_use() {
        let elsewhere = Extent {
            start: Position::on(5),
            end: Position::on(6),
        };
        let accesses = accesses(&[Action::Use(Feeds::Retest(elsewhere))], &[]);
        assert!(accesses.c_uses.is_empty() && accesses.p_uses.is_empty());
    }
}
