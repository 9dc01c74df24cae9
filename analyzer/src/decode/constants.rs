//! Runs the few instructions of a decision on known values, to see which way it goes.

use iced_x86::{
    ConditionCode, Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register,
};

/// What is known of the registers, the flags and the stack. Anything that is not modelled becomes unknown.
pub(crate) struct Constants {
    /// The value of each general register, and how many of its low bytes are known.
    registers: [(u64, usize); 16],
    flags: Option<Flags>,
    /// The latest value spilled to the stack, with its operand. A `switch` spills the value that it tests.
    spilled: Vec<((Register, u64, usize), u64)>,
}

#[derive(Clone, Copy)]
struct Flags {
    zero: bool,
    sign: bool,
    carry: bool,
    overflow: bool,
}

impl Constants {
    pub fn unknown() -> Self {
        Self {
            registers: [(0, 0); 16],
            flags: None,
            spilled: Vec::new(),
        }
    }

    /// Runs `instruction`. `memory` is what its memory operand holds, if the caller knows.
    pub fn step(
        &mut self,
        instruction: &Instruction,
        memory: Option<u64>,
        info: &mut InstructionInfoFactory,
    ) {
        let size = operand_size(instruction, 0);
        let [left, right] = [0, 1].map(|operand| self.read(instruction, operand, memory));
        let both = left.zip(right.map(|right| truncate(right, size)));
        let is_self = instruction.op1_kind() == OpKind::Register
            && instruction.op0_register() == instruction.op1_register();
        let logic = |value: u64| {
            (
                value,
                Flags {
                    zero: value == 0,
                    sign: sign(value, size),
                    carry: false,
                    overflow: false,
                },
            )
        };
        let computed = match instruction.mnemonic() {
            Mnemonic::Xor if is_self => Some(logic(0)),
            Mnemonic::Xor => both.map(|(left, right)| logic(left ^ right)),
            Mnemonic::And | Mnemonic::Test => both.map(|(left, right)| logic(left & right)),
            Mnemonic::Sub | Mnemonic::Cmp => both.map(|(left, right)| {
                let (value, flags) = logic(truncate(left.wrapping_sub(right), size));
                (
                    value,
                    Flags {
                        carry: left < right,
                        overflow: sign((left ^ right) & (left ^ value), size),
                        ..flags
                    },
                )
            }),
            _ => None,
        };
        let result = match instruction.mnemonic() {
            Mnemonic::Mov | Mnemonic::Movzx => right,
            Mnemonic::Movsx | Mnemonic::Movsxd => {
                right.map(|value| extend(value, operand_size(instruction, 1)))
            }
            Mnemonic::Cmp | Mnemonic::Test => None,
            _ if size == 1 && instruction.condition_code() != ConditionCode::None => {
                self.holds(instruction).map(u64::from)
            }
            _ => computed.map(|(value, _)| value),
        };
        if instruction.rflags_modified() != 0 {
            self.flags = computed.map(|(_, flags)| flags);
        }
        self.forget_what_it_writes(instruction, info);
        match (result, instruction.op0_kind()) {
            (Some(value), OpKind::Register) => {
                if let Some(index) = register_index(instruction.op0_register()) {
                    self.registers[index] =
                        (truncate(value, size), if size == 4 { 8 } else { size });
                }
            }
            (Some(value), OpKind::Memory) => self
                .spilled
                .extend(slot(instruction).map(|slot| (slot, truncate(value, size)))),
            _ => {}
        }
    }

    /// Whether the condition of a `jcc` or `setcc` holds.
    pub fn holds(&self, instruction: &Instruction) -> Option<bool> {
        let Flags {
            zero,
            sign,
            carry,
            overflow,
        } = self.flags.filter(|_| instruction.rflags_read() != 0)?;
        Some(match instruction.condition_code() {
            _ if instruction.is_loopcc() => return None,
            ConditionCode::e => zero,
            ConditionCode::ne => !zero,
            ConditionCode::b => carry,
            ConditionCode::ae => !carry,
            ConditionCode::be => carry || zero,
            ConditionCode::a => !carry && !zero,
            ConditionCode::s => sign,
            ConditionCode::ns => !sign,
            ConditionCode::l => sign != overflow,
            ConditionCode::ge => sign == overflow,
            ConditionCode::le => zero || sign != overflow,
            ConditionCode::g => !zero && sign == overflow,
            _ => return None,
        })
    }

    fn read(&self, instruction: &Instruction, operand: u32, memory: Option<u64>) -> Option<u64> {
        let size = operand_size(instruction, operand);
        let value = match instruction
            .try_op_kind(operand)
            .ok()
            .filter(|_| operand < instruction.op_count())?
        {
            OpKind::Register => {
                let (value, known) =
                    self.registers[register_index(instruction.op_register(operand))?];
                (known >= size).then_some(value)?
            }
            OpKind::Memory => {
                let spilled = || {
                    self.spilled
                        .iter()
                        .find(|(at, _)| Some(*at) == slot(instruction))
                        .map(|(_, value)| *value)
                };
                memory.or_else(spilled)?
            }
            _ => return instruction.try_immediate(operand).ok(),
        };
        (1..=8).contains(&size).then(|| truncate(value, size))
    }

    fn forget_what_it_writes(
        &mut self,
        instruction: &Instruction,
        info: &mut InstructionInfoFactory,
    ) {
        if instruction.flow_control() != iced_x86::FlowControl::Next
            && instruction.near_branch_target() == 0
            || instruction.mnemonic() == Mnemonic::Call
        {
            *self = Self::unknown();
        }
        let info = info.info(instruction);
        let writes = |access| {
            !matches!(
                access,
                OpAccess::Read | OpAccess::CondRead | OpAccess::NoMemAccess
            )
        };
        for used in info
            .used_registers()
            .iter()
            .filter(|used| writes(used.access()) && used.register().is_gpr())
        {
            self.registers[used.register().full_register().number()] = (0, 0);
            self.spilled
                .retain(|((base, ..), _)| *base != used.register());
        }
        if info.used_memory().iter().any(|used| writes(used.access())) {
            let apart = |(base, at, size): (Register, u64, usize),
                         (other_base, other, other_size)| {
                base == other_base
                    && at.wrapping_sub(other) >= other_size as u64
                    && u64::wrapping_sub(other, at) >= size as u64
            };
            self.spilled
                .retain(|(kept, _)| slot(instruction).is_some_and(|written| apart(*kept, written)));
        }
    }
}

fn slot(instruction: &Instruction) -> Option<(Register, u64, usize)> {
    let base = instruction.memory_base();
    let in_frame = matches!(base, Register::RBP | Register::RSP)
        && instruction.memory_index() == Register::None;
    in_frame.then(|| {
        (
            base,
            instruction.memory_displacement64(),
            instruction.memory_size().size(),
        )
    })
}

fn register_index(register: Register) -> Option<usize> {
    let is_high_byte = matches!(
        register,
        Register::AH | Register::BH | Register::CH | Register::DH
    );
    (register.is_gpr() && !is_high_byte).then(|| register.full_register().number())
}

fn operand_size(instruction: &Instruction, operand: u32) -> usize {
    match instruction.op_kind(operand) {
        OpKind::Memory => instruction.memory_size().size(),
        _ => instruction.op_register(operand).size(),
    }
}

fn truncate(value: u64, size: usize) -> u64 {
    if size >= 8 {
        value
    } else {
        value & ((1 << (8 * size)) - 1)
    }
}

fn sign(value: u64, size: usize) -> bool {
    value >> (8 * size.clamp(1, 8) - 1) & 1 == 1
}

fn extend(value: u64, size: usize) -> u64 {
    if sign(value, size) {
        value | !truncate(u64::MAX, size)
    } else {
        value
    }
}

#[cfg(test)]
mod tests {
    use iced_x86::{Decoder, DecoderOptions};

    use super::*;

    /// Whether the last instruction jumps, when the first one reads `value`.
    fn jumps(code: &[u8], value: u64) -> Option<bool> {
        let code: Vec<_> = Decoder::new(64, code, DecoderOptions::NONE)
            .into_iter()
            .collect();
        let (mut constants, mut info) = (Constants::unknown(), InstructionInfoFactory::new());
        for (index, instruction) in code.iter().enumerate() {
            constants.step(instruction, (index == 0).then_some(value), &mut info);
        }
        constants.holds(code.last()?)
    }

    #[test]
    fn a_comparison_minds_width_and_sign() {
        let less_than_ten = [0x83, 0x7d, 0xfc, 10, 0x7c, 0]; // cmp dword [rbp-4], 10; jl
        let below_ten = [0x83, 0x7d, 0xfc, 10, 0x72, 0]; // cmp dword [rbp-4], 10; jb
        let minus_one = [0x0f, 0xbe, 0x45, 0xff, 0x83, 0xf8, 0xff, 0x74, 0]; // movsx eax, byte [rbp-1]; cmp eax, -1; je
        assert_eq!(
            [9, 10, 0x8000_0000].map(|value| jumps(&less_than_ten, value)),
            [true, false, true].map(Some)
        );
        assert_eq!(jumps(&below_ten, 0x8000_0000), Some(false));
        assert_eq!(
            [0xff, 0x7f].map(|value| jumps(&minus_one, value)),
            [true, false].map(Some)
        );
    }

    #[test]
    fn an_instruction_that_is_not_modelled_leaves_the_branch_open() {
        let shifted = [0x8b, 0x45, 0xfc, 0xd1, 0xe0, 0x85, 0xc0, 0x74, 0]; // mov eax, [rbp-4]; shl eax, 1; test; je
        assert_eq!(jumps(&shifted, 0), None);
    }
}
