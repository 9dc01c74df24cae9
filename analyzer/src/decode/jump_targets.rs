//! Where an indirect jump can go: the entries of a jump table, or the labels whose address is taken.

use std::ops::Range;

use iced_x86::{FlowControl, Instruction, Mnemonic, OpKind, Register};

use crate::FileAddress;
use crate::load::Elf;

/// A compiler reads its table within this many instructions of the jump.
const WINDOW: usize = 12;

struct Table {
    jump: usize,
    address: FileAddress,
    /// Entries are 32-bit distances from the table, and not whole addresses.
    relative: bool,
    entries: Option<u64>,
}

/// The targets of each indirect jump, by the jump's index. A table's come in its own order, each once.
///
/// `labels` are those that DWARF knows.
pub(super) fn find(
    code: &[Instruction],
    range: &Range<FileAddress>,
    labels: &[FileAddress],
    elf: &Elf,
) -> Vec<(usize, Vec<FileAddress>)> {
    let jumps =
        (0..code.len()).filter(|index| code[*index].flow_control() == FlowControl::IndirectBranch);
    let (mut tables, mut gotos) = (Vec::new(), Vec::new());
    for jump in jumps {
        match table(code, jump, elf) {
            Some(table) => tables.push(table),
            None => gotos.push(jump),
        }
    }
    let is_target = |address: &FileAddress| {
        *address != range.start
            && code
                .binary_search_by_key(&address.0, Instruction::ip)
                .is_ok()
    };
    let (mut found, mut table_bytes) = (Vec::new(), Vec::new());
    for table in &tables {
        let next = tables
            .iter()
            .map(|other| other.address)
            .filter(|other| *other > table.address)
            .min();
        let width = if table.relative { 4 } else { 8 };
        let limit = table
            .entries
            .or(next.map(|next| (next - table.address) / width))
            .unwrap_or(u64::MAX);
        let targets: Vec<_> = (0..limit)
            .map_while(|index| table.entry(index, elf).filter(is_target))
            .collect();
        table_bytes.push(table.address..table.address + width * targets.len() as u64);
        found.push((table.jump, distinct(targets)));
    }
    if !gotos.is_empty() {
        let in_data = elf.pointers_into(range).into_iter();
        let in_data = in_data
            .filter(|(at, _)| !table_bytes.iter().any(|table| table.contains(at)))
            .map(|(_, to)| to);
        let in_code = code
            .iter()
            .filter_map(|instruction| address_formed(instruction, elf));
        let mut targets = distinct(in_data.chain(in_code).filter(is_target).collect());
        // A table of distances between labels shows the address of one of them only.
        if targets.len() == 1 {
            targets = distinct(
                targets
                    .into_iter()
                    .chain(labels.iter().copied().filter(is_target))
                    .collect(),
            );
        }
        found.extend(gotos.into_iter().map(|jump| (jump, targets.clone())));
    }
    found
}

/// The address that an instruction puts in a register or a variable.
pub(super) fn address_formed(instruction: &Instruction, elf: &Elf) -> Option<FileAddress> {
    match instruction.mnemonic() {
        Mnemonic::Lea if instruction.is_ip_rel_memory_operand() => {
            Some(instruction.ip_rel_memory_address())
        }
        Mnemonic::Mov if elf.fixed => instruction.try_immediate(1).ok(),
        _ => None,
    }
    .map(FileAddress)
}

fn table(code: &[Instruction], jump: usize, elf: &Elf) -> Option<Table> {
    let straight = code[..jump]
        .iter()
        .rev()
        .take(WINDOW)
        .take_while(|earlier| earlier.flow_control() == FlowControl::Next);
    let start = jump - straight.count();
    let window = &code[start..=jump];
    let scaled = |scale| {
        window.iter().rfind(|read| {
            read.memory_index() != Register::None && read.memory_index_scale() == scale
        })
    };
    let address_taken = || {
        window
            .iter()
            .rev()
            .filter(|lea| lea.mnemonic() == Mnemonic::Lea)
            .find_map(|lea| address_formed(lea, elf))
    };
    let adds = jump > start
        && code[jump - 1].mnemonic() == Mnemonic::Add
        && code[jump - 1].op1_kind() == OpKind::Register;
    let (address, relative) = match (scaled(4), scaled(8)) {
        (Some(_), _) if adds => (address_taken()?, true),
        (_, Some(read))
            if read.memory_base() == Register::None
                && read.mnemonic() != Mnemonic::Lea
                && elf.fixed =>
        {
            (FileAddress(read.memory_displacement64()), false)
        }
        _ => return None,
    };
    let entries = bound(&code[..start]);
    let table = Table {
        jump,
        address,
        relative,
        entries,
    };
    let first = table.entry(0, elf)?;
    code.binary_search_by_key(&first.0, Instruction::ip)
        .is_ok()
        .then_some(table)
}

/// The number of entries, if the code that ends in `before` has just checked the index against it.
fn bound(before: &[Instruction]) -> Option<u64> {
    let (check, before) = before
        .split_last()
        .filter(|(last, _)| last.mnemonic() == Mnemonic::Ja)?;
    let compare = before
        .iter()
        .rev()
        .take(4)
        .find(|earlier| earlier.rflags_modified() & check.rflags_read() != 0)?;
    compare
        .try_immediate(1)
        .ok()
        .filter(|_| matches!(compare.mnemonic(), Mnemonic::Cmp | Mnemonic::Sub))?
        .checked_add(1)
}

impl Table {
    fn entry(&self, index: u64, elf: &Elf) -> Option<FileAddress> {
        if self.relative {
            let distance =
                i32::from_le_bytes(*elf.bytes_from(self.address + 4 * index)?.first_chunk()?);
            Some(self.address + distance as u64)
        } else {
            Some(FileAddress(u64::from_le_bytes(
                *elf.bytes_from(self.address + 8 * index)?.first_chunk()?,
            )))
        }
    }
}

fn distinct(mut targets: Vec<FileAddress>) -> Vec<FileAddress> {
    let mut seen = rustc_hash::FxHashSet::default();
    targets.retain(|target| seen.insert(*target));
    targets
}
