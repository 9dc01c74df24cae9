//! One function's machine code, cut into blocks.

use std::ops::{Index, Range};

use iced_x86::{Code, Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic};
use smallvec::{SmallVec, smallvec};

use super::callees::{Callee, Callees};
use super::jump_targets;
use crate::FileAddress;
use crate::id::id;
use crate::load::{CallSite, Elf};
use crate::order;
use crate::refusal::Refusal;

id!(pub(crate) BlockId);
id!(pub(crate) InstructionId);

pub(crate) struct Routine<'a> {
    pub range: Range<FileAddress>,
    pub bytes: &'a [u8],
    /// In order of address, and then the empty ones of [`Routine::add_preheaders`].
    pub instructions: Vec<Instruction>,
    /// In the same order. The first is the entry.
    pub blocks: Vec<Block<'a>>,
    /// The blocks that the entry reaches, landing pads included, in reverse postorder.
    pub order: Vec<BlockId>,
    /// Labels that only a jump from another function can reach, as with `__builtin_longjmp`.
    pub has_outside_entries: bool,
    block_of: Vec<BlockId>,
}

/// Instructions that run from the first to the last. Only the last can call or jump.
pub(crate) struct Block<'a> {
    pub span: Range<usize>,
    pub end: End<'a>,
    pub predecessors: SmallVec<[BlockId; 2]>,
}

pub(crate) enum End<'a> {
    /// By a jump, or by running on.
    Goto(BlockId),
    Branch {
        taken: BlockId,
        otherwise: BlockId,
    },
    Indirect(Vec<BlockId>),
    Call {
        callee: Callee<'a>,
        returns: Option<BlockId>,
        pad: Option<BlockId>,
        catches: bool,
    },
    /// Or a jump to another function.
    Return,
    Trap,
}

impl End<'_> {
    pub fn successors(&self) -> SmallVec<[BlockId; 2]> {
        match self {
            End::Goto(target) => smallvec![*target],
            End::Branch { taken, otherwise } => smallvec![*otherwise, *taken],
            End::Indirect(targets) => SmallVec::from_slice(targets),
            End::Call { returns, pad, .. } => returns.iter().chain(pad).copied().collect(),
            End::Return | End::Trap => SmallVec::new(),
        }
    }
}

impl Block<'_> {
    pub fn instructions(&self) -> impl DoubleEndedIterator<Item = InstructionId> + use<> {
        self.span.clone().map(InstructionId::new)
    }

    pub fn first(&self) -> InstructionId {
        InstructionId::new(self.span.start)
    }

    pub fn last(&self) -> InstructionId {
        InstructionId::new(self.span.end - 1)
    }
}

impl<'a> Routine<'a> {
    pub const ENTRY: BlockId = BlockId::new(0);

    pub fn decode(
        range: Range<FileAddress>,
        labels: &[FileAddress],
        sites: &[CallSite],
        elf: &Elf<'a>,
        callees: &Callees<'a>,
    ) -> Result<Self, Refusal> {
        let bytes = elf.code(&range).ok_or(Refusal::NotLinked)?;
        let instructions: Vec<_> = Decoder::with_ip(64, bytes, range.start.0, DecoderOptions::NONE)
            .into_iter()
            .collect();
        if instructions.is_empty() || instructions.iter().any(Instruction::is_invalid) {
            return Err(Refusal::Undecodable);
        }
        let index_at = |address: FileAddress| {
            instructions
                .binary_search_by_key(&address.0, Instruction::ip)
                .map_err(|_| Refusal::UnknownJump)
        };
        let indirect = jump_targets::find(&instructions, &range, labels, elf);

        let mut leads = vec![false; instructions.len() + 1];
        for (index, instruction) in instructions.iter().enumerate() {
            leads[index + 1] |= ends_block(instruction);
            if let Some(target) = jump_target(instruction).filter(|target| range.contains(target)) {
                leads[index_at(target)?] = true;
            }
        }
        for target in indirect
            .iter()
            .flat_map(|(_, targets)| targets)
            .chain(sites.iter().map(|site| &site.landing_pad))
        {
            leads[index_at(*target)?] = true;
        }
        let starts: Vec<usize> = (0..=instructions.len())
            .filter(|at| at % instructions.len() == 0 || leads[*at])
            .collect();
        let spans = || starts.windows(2).map(|pair| pair[0]..pair[1]);
        let block_of: Vec<_> = spans()
            .enumerate()
            .flat_map(|(block, span)| span.map(move |_| BlockId::new(block)))
            .collect();
        let block_at = |address| index_at(address).map(|index| block_of[index]);

        let mut blocks = Vec::with_capacity(starts.len());
        for span in spans() {
            let (last, next) = (&instructions[span.end - 1], block_of.get(span.end).copied());
            let end = match (last.flow_control(), jump_target(last)) {
                (FlowControl::UnconditionalBranch, Some(target)) if range.contains(&target) => {
                    End::Goto(block_at(target)?)
                }
                (FlowControl::UnconditionalBranch | FlowControl::Return, _) => End::Return,
                (_, Some(target)) => End::Branch {
                    taken: block_at(target)?,
                    otherwise: next.ok_or(Refusal::UnknownJump)?,
                },
                (FlowControl::IndirectBranch, _) => {
                    let found = indirect
                        .iter()
                        .find(|(jump, targets)| *jump == span.end - 1 && !targets.is_empty());
                    let (_, targets) = found.ok_or(Refusal::UnknownJump)?;
                    End::Indirect(
                        targets
                            .iter()
                            .map(|target| block_at(*target))
                            .collect::<Result<_, _>>()?,
                    )
                }
                _ if last.mnemonic() == Mnemonic::Call => {
                    let callee = callees.of(&instructions[span.clone()]);
                    let site = sites
                        .iter()
                        .find(|site| site.calls.contains(&FileAddress(last.next_ip() - 1)));
                    let pad = site.map(|site| block_at(site.landing_pad)).transpose()?;
                    let returns = next.filter(|_| !callee.never_returns);
                    End::Call {
                        callee,
                        returns,
                        pad,
                        catches: site.is_some_and(|site| site.catches),
                    }
                }
                (FlowControl::Exception, _) => End::Trap,
                _ => next.map_or(End::Trap, End::Goto),
            };
            blocks.push(Block {
                span,
                end,
                predecessors: SmallVec::new(),
            });
        }
        let takes_label = |instruction| {
            jump_targets::address_formed(instruction, elf)
                .is_some_and(|label| label != range.start && index_at(label).is_ok())
        };
        let has_outside_entries =
            indirect.is_empty() && !elf.fixed && instructions.iter().any(takes_label);
        let mut routine = Self {
            range,
            bytes,
            instructions,
            blocks,
            order: Vec::new(),
            has_outside_entries,
            block_of,
        };
        routine.link();
        Ok(routine)
    }

    pub fn ids(&self) -> impl Iterator<Item = BlockId> + use<> {
        (0..self.blocks.len()).map(BlockId::new)
    }

    pub fn block_of(&self, instruction: InstructionId) -> BlockId {
        self.block_of[instruction.index()]
    }

    pub fn address(&self, instruction: InstructionId) -> FileAddress {
        FileAddress(self[instruction].ip())
    }

    pub fn bytes_of(&self, instruction: InstructionId) -> &'a [u8] {
        &self.bytes[(self.address(instruction) - self.range.start) as usize..]
            [..self[instruction].len()]
    }

    /// The callee, if `instruction` is a call.
    pub fn callee(&self, instruction: InstructionId) -> Option<&Callee<'a>> {
        let block = &self[self.block_of(instruction)];
        match &block.end {
            End::Call { callee, .. } if block.last() == instruction => Some(callee),
            _ => None,
        }
    }

    pub fn callees(&self) -> impl Iterator<Item = &Callee<'a>> {
        self.blocks
            .iter()
            .filter_map(|block| self.callee(block.last()))
    }

    /// Whether [`Routine::add_preheaders`] made this block.
    pub fn is_preheader(&self, block: BlockId) -> bool {
        self[self[block].first()].len() == 0
    }

    /// Puts an empty block on the way into each loop, for what the source does there without any code.
    pub fn add_preheaders(&mut self) {
        let mut rank = vec![usize::MAX; self.blocks.len()];
        self.order
            .iter()
            .enumerate()
            .for_each(|(at, block)| rank[block.index()] = at);
        for header in self.order.clone() {
            let is_forward = |from: &BlockId| rank[from.index()] < rank[header.index()];
            let forward: Vec<_> = self[header]
                .predecessors
                .iter()
                .copied()
                .filter(is_forward)
                .collect();
            let lands = |from: &BlockId| matches!(self[*from].end, End::Call { pad, .. } if pad == Some(header));
            if forward.is_empty()
                || forward.len() == self[header].predecessors.len()
                || forward.iter().any(lands)
            {
                continue;
            }
            let preheader = BlockId::new(self.blocks.len());
            for from in forward {
                let redirect = |target: &mut BlockId| {
                    *target = if *target == header {
                        preheader
                    } else {
                        *target
                    }
                };
                match &mut self.blocks[from.index()].end {
                    End::Goto(target)
                    | End::Call {
                        returns: Some(target),
                        ..
                    } => redirect(target),
                    End::Branch { taken, otherwise } => {
                        [taken, otherwise].into_iter().for_each(redirect)
                    }
                    End::Indirect(targets) => targets.iter_mut().for_each(redirect),
                    _ => {}
                }
            }
            let mut empty = Instruction::new();
            empty.set_code(Code::Nopd);
            empty.set_next_ip(self[self[header].first()].ip());
            let span = self.instructions.len()..self.instructions.len() + 1;
            self.instructions.push(empty);
            self.block_of.push(preheader);
            self.blocks.push(Block {
                span,
                end: End::Goto(header),
                predecessors: SmallVec::new(),
            });
        }
        self.link();
    }

    fn link(&mut self) {
        self.order = reverse_postorder(Self::ENTRY, self.blocks.len(), |block| {
            self[block].end.successors()
        });
        self.blocks
            .iter_mut()
            .for_each(|block| block.predecessors.clear());
        for from in self.order.clone() {
            for to in self[from].end.successors() {
                self.blocks[to.index()].predecessors.push(from);
            }
        }
    }
}

/// The search tries the last successor first, so that in the order the first comes first.
pub(super) fn reverse_postorder(
    entry: BlockId,
    count: usize,
    successors: impl Fn(BlockId) -> SmallVec<[BlockId; 2]>,
) -> Vec<BlockId> {
    order::reverse_postorder(entry, count, |block| successors(block).into_iter().rev())
}

fn ends_block(instruction: &Instruction) -> bool {
    !matches!(
        instruction.flow_control(),
        FlowControl::Next | FlowControl::Interrupt
    )
}

fn jump_target(instruction: &Instruction) -> Option<FileAddress> {
    let target = instruction.near_branch_target();
    (target != 0 && instruction.mnemonic() != Mnemonic::Call).then_some(FileAddress(target))
}

impl<'a> Index<BlockId> for Routine<'a> {
    type Output = Block<'a>;

    fn index(&self, block: BlockId) -> &Block<'a> {
        &self.blocks[block.index()]
    }
}

impl Index<InstructionId> for Routine<'_> {
    type Output = Instruction;

    fn index(&self, instruction: InstructionId) -> &Instruction {
        &self.instructions[instruction.index()]
    }
}
