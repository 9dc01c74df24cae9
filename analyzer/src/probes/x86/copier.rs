//! Writes the copy of a routine: its instructions in their order, with probes between them.

use iced_x86::{Decoder, DecoderOptions, Mnemonic, OpKind, Register};

use super::assembler::{Assembler, Label, Slot};
use super::decoded::Decoded;
use super::diversion::{Diversion, Diverted};
use super::scratch::{flags_are_dead, names_scratch};
use super::shadow::Shadow;
use super::{Copy, Obstacle, guards};
use crate::base::FileAddress;
use crate::ir::{BlockId, End, InstructionId, Routine};
use crate::probes::Step;
use crate::probes::placement::{Probe, Probes};
use crate::values::Values;

/// How many instructions away a stand-in may be.
const STAND_IN_REACH: usize = 4;
/// A translation table takes four bytes for each byte of code between its targets.
const MAX_COPY_BYTES: u32 = 64 << 20;

struct Copier<'a> {
    routine: &'a Routine<'a>,
    decoded: &'a Decoded,
    values: &'a Values,
    probes: &'a Probes,
    shadow: Shadow,
    diversion: &'a Diversion,
    assembler: Assembler,
    /// By block.
    labels: Vec<Label>,
    /// Edges whose probes stand apart, after the rest of the code.
    detours: Vec<(Label, BlockId, BlockId)>,
    /// Stores that stand apart too, because they run once.
    stores: Vec<Store>,
    /// The translation tables of indirect jumps: each target with its label, in order of address.
    tables: Vec<(Label, Vec<(FileAddress, Label)>)>,
    steps: Vec<Step>,
    /// Probes use r11. The routine rarely does, and then they must keep it.
    keeps_scratch: bool,
}

/// The store of a probe that has found its slot clear.
struct Store {
    label: Label,
    slot: Slot,
    back: Label,
    before: InstructionId,
}

pub(super) fn copy(
    routine: &Routine,
    decoded: &Decoded,
    values: &Values,
    probes: &Probes,
    shadow: Shadow,
    diversion: &Diversion,
) -> Result<Copy, Obstacle> {
    let mut assembler = Assembler::default();
    let labels = routine.ids().map(|_| assembler.label()).collect();
    let keeps_scratch = decoded.all().any(names_scratch);
    let (detours, tables, steps) = (
        Vec::new(),
        Vec::new(),
        Vec::with_capacity(routine.instructions.len()),
    );
    let mut copier = Copier {
        routine,
        decoded,
        values,
        probes,
        shadow,
        diversion,
        assembler,
        labels,
        detours,
        stores: Vec::new(),
        tables,
        steps,
        keeps_scratch,
    };

    // The copy starts at its entry, so that a call can go straight there.
    let [entry, checked, new_owner] = [(); 3].map(|()| copier.assembler.label());
    copier.assembler.bind(entry);
    if copier.shadow.is_used {
        copier.step(routine[Routine::ENTRY].first());
        copier.assembler.check_owner(new_owner);
    }
    copier.assembler.bind(checked);
    let mut layout: Vec<BlockId> = routine.ids().collect();
    layout.sort_by_key(|block| {
        (
            routine.address(routine[*block].first()),
            !routine.is_preheader(*block),
        )
    });
    for (index, block) in layout.iter().enumerate() {
        copier.block(*block, layout.get(index + 1).copied())?;
    }
    for (label, from, to) in std::mem::take(&mut copier.detours) {
        copier.assembler.bind(label);
        copier.step(routine[to].first());
        copier.edge(from, to, None)?;
    }
    for Store {
        label,
        slot,
        back,
        before,
    } in std::mem::take(&mut copier.stores)
    {
        copier.assembler.bind(label);
        copier.step(before);
        copier.assembler.set_slot(slot);
        copier.assembler.jump(back);
    }
    if copier.shadow.is_used {
        copier.assembler.bind(new_owner);
        copier.step(routine[Routine::ENTRY].first());
        copier.assembler.take_over(checked);
    }
    copier.translation_tables()?;

    let Copier {
        mut assembler,
        labels,
        steps,
        ..
    } = copier;
    assembler.resolve_labels();
    let Diverted {
        bytes,
        image_references,
        direct_calls,
    } = diversion.encode(routine, decoded, |block| {
        assembler.place_of(if block == Routine::ENTRY {
            entry
        } else {
            labels[block.index()]
        })
    });
    let Assembler {
        code,
        binary_references,
        table_references,
        alarm,
        ..
    } = assembler;
    Ok(Copy {
        code,
        binary_references,
        table_references,
        alarm,
        steps,
        diverted: bytes,
        image_references,
        direct_calls,
    })
}

impl Copier<'_> {
    /// `next` is the block that is copied after this one.
    fn block(&mut self, block: BlockId, next: Option<BlockId>) -> Result<(), Obstacle> {
        let routine = self.routine;
        self.assembler.bind(self.labels[block.index()]);
        let (last, instruction) = (routine[block].last(), &self.decoded[routine[block].last()]);
        for at in routine[block].instructions() {
            self.step(at);
            self.emit(self.probes.before.get(&at).map_or(&[], |probes| probes), at)?;
            if at != last {
                self.instruction(at);
            }
        }
        match &routine[block].end {
            End::Goto(to) => {
                if instruction.mnemonic() != Mnemonic::Jmp {
                    self.instruction(last);
                }
                self.edge(block, *to, next)?;
            }
            End::Branch { taken, otherwise } => {
                let is_plain = instruction.is_jcc_short_or_near();
                // iced numbers the conditions as the processor does, but from 1.
                let condition = (instruction.condition_code() as u8)
                    .checked_sub(1)
                    .filter(|_| is_plain)
                    .ok_or(Obstacle::Immovable)?;
                let label = self.detour(block, *taken);
                self.assembler.jump_if(condition, label);
                self.edge(block, *otherwise, next)?;
            }
            End::Indirect(targets) => self.indirect_jump(block, targets)?,
            End::Call { .. } if self.diversion.keeps_call(routine, block) => {
                self.assembler.jump_to_binary(routine.address(last))
            }
            End::Call { .. } => self.moved_call(last)?,
            End::Return if instruction.mnemonic() == Mnemonic::Jmp => {
                self.assembler
                    .jump_to_binary(FileAddress(instruction.near_branch_target()));
            }
            End::Return | End::Trap => {
                self.instruction(last);
                // Only hand-written code runs off its end.
                if instruction.next_ip() == routine.range.end.0
                    && matches!(routine[block].end, End::Trap)
                {
                    self.assembler.jump_to_binary(routine.range.end);
                }
            }
        }
        Ok(())
    }

    /// Notes that what follows stands for the instruction `at`.
    fn step(&mut self, at: InstructionId) {
        let (routine, frame) = (self.routine, self.values[at].frame);
        let offset = |address: u64| (address - routine.range.start.0) as usize;
        let original = offset(routine[at].address.0);
        let near = (at.index()..=at.index() + STAND_IN_REACH)
            .chain((at.index().saturating_sub(STAND_IN_REACH)..at.index()).rev());
        let alike = near
            .filter(|near| *near < routine.instructions.len())
            .map(InstructionId::new)
            .filter(|near| self.values[*near].frame == frame);
        let trap = alike
            .flat_map(|near| offset(routine[near].address.0)..offset(routine[near].end().0))
            .find(|byte| self.diversion.traps_at(*byte));
        let stand_in = trap
            .filter(|_| frame.rsp.is_in_frame() || frame.rbp.is_in_frame())
            .and_then(|trap| (trap as i64 - original as i64).try_into().ok());
        self.steps.push(Step {
            copy: self.assembler.here(),
            original: original as u32,
            stand_in,
        });
    }

    fn instruction(&mut self, at: InstructionId) {
        self.relocated(self.routine.bytes_of(at), at);
    }

    /// Writes `bytes`, which have the operands of the instruction `at`.
    fn relocated(&mut self, bytes: &[u8], at: InstructionId) {
        if !self.decoded[at].is_ip_rel_memory_operand() {
            return self.assembler.code.extend(bytes);
        }
        let mut decoder = Decoder::new(64, bytes, DecoderOptions::NONE);
        let decoded = decoder.decode();
        let offset = decoder.get_constant_offsets(&decoded).displacement_offset();
        self.assembler.referring(
            bytes,
            offset,
            FileAddress(self.decoded[at].ip_rel_memory_address()),
        );
    }

    /// Writes `probes`, which run just before the instruction `at`.
    fn emit(&mut self, probes: &[Probe], at: InstructionId) -> Result<(), Obstacle> {
        let frame = self.values[at].frame;
        // A look costs less than a store, and far less where threads or forks would fight over the cache line.
        let looks_first = !probes.is_empty() && flags_are_dead(self.routine, self.decoded, at);
        let saves = self.keeps_scratch
            && probes
                .iter()
                .any(|probe| matches!(probe, Probe::Read { .. } | Probe::Guard(..)));
        if saves {
            self.assembler.save_scratch();
        }
        for probe in probes {
            let slot = match *probe {
                Probe::Hit { slot } => Slot::At(slot),
                Probe::Read { cell, row } => {
                    self.assembler
                        .load_tag(self.shadow.locate(cell, frame)?, cell.is_wide);
                    Slot::InRow(row)
                }
                Probe::Write { cell, tag } => {
                    self.assembler
                        .set_tag(self.shadow.locate(cell, frame)?, cell.is_wide, tag);
                    continue;
                }
                Probe::Guard(guard, watch) => {
                    guards::emit(
                        &mut self.assembler,
                        &self.shadow,
                        frame,
                        guard,
                        &self.probes.watches[watch],
                    )?;
                    continue;
                }
            };
            if looks_first {
                let (label, back) = (self.assembler.label(), self.assembler.label());
                self.assembler.jump_unless_set(slot, label);
                self.assembler.bind(back);
                self.stores.push(Store {
                    label,
                    slot,
                    back,
                    before: at,
                });
            } else {
                self.assembler.set_slot(slot);
            }
        }
        if saves {
            self.assembler.restore_scratch();
        }
        Ok(())
    }

    /// The probes of an edge, and the jump to its target unless that is `next`.
    fn edge(&mut self, from: BlockId, to: BlockId, next: Option<BlockId>) -> Result<(), Obstacle> {
        self.emit(
            self.probes
                .on_edge
                .get(&(from, to))
                .map_or(&[], |probes| probes),
            self.routine[to].first(),
        )?;
        if next != Some(to) {
            self.assembler.jump(self.labels[to.index()]);
        }
        Ok(())
    }

    /// Where to jump to take an edge.
    fn detour(&mut self, from: BlockId, to: BlockId) -> Label {
        if !self.probes.on_edge.contains_key(&(from, to)) {
            return self.labels[to.index()];
        }
        let label = self.assembler.label();
        self.detours.push((label, from, to));
        label
    }

    /// Jump tables and label values hold addresses in the binary, which are looked up to find their copies.
    fn indirect_jump(&mut self, block: BlockId, targets: &[BlockId]) -> Result<(), Obstacle> {
        let last = self.routine[block].last();
        let register = self.decoded[last].op0_register();
        if !register.is_gpr64() || matches!(register, Register::R11 | Register::RSP) {
            return Err(Obstacle::Immovable);
        }
        let mut entries: Vec<_> = targets
            .iter()
            .map(|to| {
                (
                    self.routine.address(self.routine[*to].first()),
                    self.detour(block, *to),
                )
            })
            .collect();
        entries.sort();
        let (first, end) = (entries[0].0, entries[entries.len() - 1].0 + 1);
        let table = self.assembler.label();
        if self.keeps_scratch {
            self.assembler.save_scratch();
        }
        self.assembler
            .translate(register, first, (end - first) as u32, table);
        if self.keeps_scratch {
            self.assembler.restore_scratch();
        }
        self.instruction(last);
        self.tables.push((table, entries));
        Ok(())
    }

    fn translation_tables(&mut self) -> Result<(), Obstacle> {
        for (table, entries) in std::mem::take(&mut self.tables) {
            self.assembler
                .code
                .resize(self.assembler.code.len().next_multiple_of(4), 0);
            self.assembler.bind(table);
            let start = self.assembler.here();
            for (address, label) in &entries {
                self.assembler
                    .code
                    .resize(start as usize + 4 * (*address - entries[0].0) as usize, 0);
                self.assembler.distance(*label, start);
            }
            if self.assembler.here() > MAX_COPY_BYTES {
                return Err(Obstacle::NoRoom);
            }
        }
        Ok(())
    }

    /// A call that had to give up its place: pushes the address that it would have, and jumps.
    fn moved_call(&mut self, at: InstructionId) -> Result<(), Obstacle> {
        let call = &self.decoded[at];
        if names_scratch(call) || call.memory_base() == Register::RSP {
            return Err(Obstacle::Immovable);
        }
        self.assembler
            .push_return_address(FileAddress(call.next_ip()));
        let original = (self.routine.address(at) - self.routine.range.start) as u32;
        self.steps.push(Step {
            copy: self.assembler.here(),
            original,
            stand_in: None,
        });
        if call.op0_kind() == OpKind::NearBranch64 {
            self.assembler
                .jump_to_binary(FileAddress(call.near_branch64()));
            return Ok(());
        }
        // `call r/m` is FF /2, and `jmp r/m` is FF /4. No prefix is FF.
        let mut bytes = self.routine.bytes_of(at).to_vec();
        let opcode = bytes
            .iter()
            .position(|byte| *byte == 0xff)
            .ok_or(Obstacle::Immovable)?;
        bytes[opcode + 1] = bytes[opcode + 1] & !0x38 | 4 << 3;
        self.relocated(&bytes, at);
        Ok(())
    }
}
