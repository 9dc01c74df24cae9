//! From blocks to the nodes of the flow graph: what the source would draw.

mod assertions;
mod authors;
mod implicit;
mod outcomes;
mod settled;

use smallvec::SmallVec;

pub(crate) use assertions::Failures;
pub(crate) use authors::{Author, authors};
pub(crate) use outcomes::{Exit, exits};

use crate::flow::NodeId;
use crate::instance::Edge;
use crate::instance::{Instance, Provenance};
use crate::ir::{BlockId, End, InstructionId};
use crate::variables::{Action, Event, Variables};

/// The code of one node.
#[derive(Default)]
pub(crate) struct NodeCode {
    /// Blocks that run one after another. Empty only for an entry that stands before a loop.
    pub chain: Vec<BlockId>,
    /// Blocks that carry on the decision that ends the chain, as the comparisons of one `switch` do.
    pub tests: Vec<BlockId>,
    pub ways: Vec<Way>,
}

/// An edge of the flow graph.
pub(crate) struct Way {
    pub to: NodeId,
    pub is_thrown: bool,
    /// The edges of the machine code that take it.
    pub edges: SmallVec<[(BlockId, BlockId); 1]>,
}

type Successors = Vec<SmallVec<[Edge; 2]>>;

impl NodeCode {
    /// The branch at the end of the chain, if the node has a choice to make.
    pub fn decision(&self, instance: &Instance) -> Option<InstructionId> {
        let last = &instance.routine[*self.chain.last()?];
        (self.ways.len() > 1 && matches!(last.end, End::Branch { .. } | End::Indirect(_)))
            .then(|| last.last())
    }

    /// The instruction that a visit starts with.
    pub fn start(&self, instance: &Instance) -> InstructionId {
        let first = self
            .chain
            .first()
            .filter(|first| **first != instance.routine.block_of(instance.paths.start));
        first.map_or(instance.paths.start, |first| {
            instance.routine[*first].first()
        })
    }

    /// The function's own instructions in the chain.
    pub fn instructions(
        &self,
        instance: &Instance,
    ) -> impl DoubleEndedIterator<Item = InstructionId> {
        let all = self
            .chain
            .iter()
            .flat_map(|block| instance.routine[*block].instructions());
        all.filter(|at| instance[*at].provenance != Provenance::Caller)
    }
}

pub(crate) fn events<'a>(
    instance: &Instance,
    variables: &'a Variables,
    block: BlockId,
) -> &'a [Event] {
    variables.events(
        instance.routine[block].first(),
        instance.routine[block].last(),
    )
}

/// The nodes, the entry first and the others in order of address. The exit has no code, and comes after the last.
pub(crate) fn node_codes(
    instance: &Instance,
    authors: &[Author],
    variables: &mut Variables,
) -> Vec<NodeCode> {
    let successors = implicit::without_implicit_decisions(instance, authors, variables);
    let entry = instance.routine.block_of(instance.paths.start);
    let inside = |block: BlockId| {
        successors[block.index()]
            .iter()
            .filter(|edge| !edge.leaves)
            .map(|edge| edge.to)
    };
    let (mut arrivals, mut order) = (vec![0u32; successors.len()], Vec::new());
    for &block in &instance.paths.order {
        if block == entry || arrivals[block.index()] > 0 {
            inside(block).for_each(|next| arrivals[next.index()] += 1);
            order.push(block);
        }
    }
    let is_only_reached_here =
        |edge: &Edge| !edge.leaves && arrivals[edge.to.index()] == 1 && edge.to != entry;

    let (mut node_codes, mut is_taken) = (Vec::new(), vec![false; successors.len()]);
    for head in order {
        if is_taken[head.index()] {
            continue;
        }
        let mut node_code = NodeCode {
            chain: vec![head],
            ..NodeCode::default()
        };
        let mut last = head;
        while let [next] = &successors[last.index()][..]
            && is_only_reached_here(next)
        {
            last = next.to;
            node_code.chain.push(last);
        }
        let mut waiting: Vec<BlockId> = matches!(instance.routine[last].end, End::Branch { .. })
            .then_some(last)
            .into_iter()
            .collect();
        while let Some(from) = waiting.pop().filter(|_| successors[last.index()].len() > 1) {
            let carries_on = |edge: &&Edge| {
                is_only_reached_here(edge)
                    && is_test(instance, variables, last, edge.to, &successors)
            };
            let tests = successors[from.index()]
                .iter()
                .filter(carries_on)
                .map(|edge| edge.to);
            waiting.extend(tests.inspect(|test| node_code.tests.push(*test)));
        }
        node_code
            .chain
            .iter()
            .chain(&node_code.tests)
            .for_each(|block| is_taken[block.index()] = true);
        node_codes.push(node_code);
    }
    node_codes[1..].sort_by_key(|node_code| instance.routine.address(node_code.start(instance)));
    if arrivals[entry.index()] > 0 {
        let ways = vec![Way {
            to: NodeId::new(1),
            is_thrown: false,
            edges: SmallVec::new(),
        }];
        node_codes.insert(
            0,
            NodeCode {
                ways,
                ..NodeCode::default()
            },
        );
    }
    connect(&mut node_codes, &successors);
    node_codes
}

fn connect(node_codes: &mut [NodeCode], successors: &Successors) {
    let exit = NodeId::new(node_codes.len());
    let mut node_at = vec![None; successors.len()];
    for (node, node_code) in node_codes.iter().enumerate() {
        node_code
            .chain
            .first()
            .into_iter()
            .for_each(|head| node_at[head.index()] = Some(NodeId::new(node)));
    }
    for NodeCode { chain, tests, ways } in node_codes {
        for from in chain.last().into_iter().chain(&*tests) {
            for edge in &successors[from.index()] {
                let Some(to) = (if edge.leaves {
                    Some(exit)
                } else {
                    node_at[edge.to.index()]
                }) else {
                    continue;
                };
                match ways.iter_mut().find(|way| way.to == to) {
                    Some(way) => way.edges.push((*from, edge.to)),
                    None => ways.push(Way {
                        to,
                        is_thrown: edge.is_thrown,
                        edges: [(*from, edge.to)].into(),
                    }),
                }
            }
        }
        if ways.is_empty() {
            ways.push(Way {
                to: exit,
                is_thrown: false,
                edges: SmallVec::new(),
            });
        }
    }
}

/// Whether `block` only goes on with the decision that `root` began: it is at the same place in the source, and
/// either just jumps, or compares a value that `root` already read.
fn is_test(
    instance: &Instance,
    variables: &Variables,
    root: BlockId,
    block: BlockId,
    successors: &Successors,
) -> bool {
    let (code, decision) = (
        &instance.routine[block],
        instance[instance.routine[root].last()].position,
    );
    let is_in_place = |at| {
        instance[at].provenance != Provenance::Caller
            && instance
                .position(at)
                .is_none_or(|position| position == decision)
    };
    let is_read_by_root = |event: &Event| {
        let last = events(instance, variables, root)
            .iter()
            .rfind(|earlier| earlier.variable == event.variable);
        [Some(event), last].iter().all(|read| {
            read.is_some_and(|read| {
                matches!(read.action, Action::Use(_)) && read.position.line == event.position.line
            })
        })
    };
    let stays_in_frame = |at: InstructionId| {
        instance.values[at]
            .access
            .is_none_or(|access| access.place.is_in_frame() && !access.place.indexed)
    };
    let events = events(instance, variables, block);
    code.instructions().all(is_in_place)
        && match code.end {
            End::Goto(to) => {
                code.span.len() == 1
                    && events.is_empty()
                    && successors[block.index()].iter().any(|edge| edge.to == to)
            }
            End::Branch { .. } => {
                events.iter().all(is_read_by_root)
                    && code.instructions().all(stays_in_frame)
                    && successors[block.index()].len() > 1
            }
            End::Indirect(_) => events.iter().all(is_read_by_root),
            _ => false,
        }
}
