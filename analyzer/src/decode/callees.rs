//! Whom a call goes to, and what that means for the flow of control.

use std::sync::RwLock;

use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic, OpKind};
use rustc_hash::FxHashMap;

use super::known::{
    FAILURE_PREFIXES, FILLERS, INSTRUMENTATION_PREFIXES, NEVER_RETURN, NEVER_RETURN_PREFIXES,
    READERS, RETURN_TWICE,
};
use crate::FileAddress;
use crate::load::{Elf, Passing, Pointer, Signature, Signatures, demangled, passing_by_name};

#[derive(Clone, Copy, Default)]
pub(crate) struct Callee<'a> {
    pub symbol: &'a str,
    pub signature: Option<Signature<'a>>,
    pub role: Role,
    /// What the name of a C++ function says of its first argument, and of all the others.
    pub passing: [Option<Passing>; 2],
    pub never_returns: bool,
    /// Where its code starts and how long it is, if this binary has it.
    pub code: Option<(FileAddress, u64)>,
}

impl Callee<'_> {
    /// Its symbol, less what a sanitizer puts before the name of a function that it replaces.
    pub fn plain_name(&self) -> &str {
        let replaced = self
            .symbol
            .strip_prefix("__asan_")
            .or(self.symbol.strip_prefix("__tsan_"));
        replaced
            .filter(|name| FILLERS.contains(name))
            .unwrap_or(self.symbol)
    }

    pub fn is_instrumentation(&self) -> bool {
        INSTRUMENTATION_PREFIXES
            .iter()
            .any(|prefix| self.plain_name().starts_with(prefix))
    }

    /// Whether it is known to write nothing that the program can see.
    pub fn only_reads(&self) -> bool {
        READERS.contains(&self.plain_name())
    }

    /// Whether it is known to overwrite what its first argument points to.
    pub fn fills(&self) -> bool {
        FILLERS.contains(&self.plain_name())
    }

    /// What its name and its type allow it to do through the integer argument with this number.
    pub fn declared_passing(&self, number: usize) -> Passing {
        if self.fills() && number == 0 || self.passing[number.min(1)] == Some(Passing::Writes) {
            return Passing::Writes;
        }
        if self.fills() || self.only_reads() {
            return Passing::Reads;
        }
        match self
            .signature
            .and_then(|signature| signature.passing(number))
        {
            Some(Passing::ReadsAndWrites) | None => {
                self.passing[number.min(1)].unwrap_or(Passing::ReadsAndWrites)
            }
            Some(by_type) => by_type,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Ordinary,
    /// `setjmp` and its kin.
    ReturnsTwice,
    /// Reached when a check that the compiler added fails, or to go on unwinding.
    Failure,
    /// A destructor or drop glue.
    Drop,
}

/// What a call instruction names: the code itself, or a word of data that points to it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Target {
    Code(FileAddress),
    Through(FileAddress),
}

pub(crate) struct Callees<'a> {
    pub(super) elf: &'a Elf<'a>,
    signatures: Signatures<'a>,
    known: RwLock<FxHashMap<Target, Callee<'a>>>,
}

impl<'a> Callees<'a> {
    pub fn new(elf: &'a Elf<'a>, signatures: Signatures<'a>) -> Self {
        Self {
            elf,
            signatures,
            known: RwLock::default(),
        }
    }

    /// The callee of the call that ends `block`.
    pub(super) fn of(&self, block: &[Instruction]) -> Callee<'a> {
        let Some(target) = target(block) else {
            return Callee::default();
        };
        if let Some(known) = self
            .known
            .read()
            .ok()
            .and_then(|known| known.get(&target).copied())
        {
            return known;
        }
        let callee = match target {
            Target::Code(address) => self
                .stub_slot(address)
                .map_or_else(|| self.local(address), |slot| self.through(slot)),
            Target::Through(slot) => self.through(slot),
        };
        if let Ok(mut known) = self.known.write() {
            known.insert(target, callee);
        }
        callee
    }

    /// Only the global offset table is sure to keep its pointers. The program may change any other.
    fn through(&self, slot: FileAddress) -> Callee<'a> {
        let holds = |name| {
            self.elf
                .section(name)
                .is_some_and(|(start, bytes)| slot - start < bytes.len() as u64)
        };
        match self
            .elf
            .pointer_at(slot)
            .filter(|_| holds(".got") || holds(".got.plt"))
        {
            Some(Pointer::Local(address)) => self.local(address),
            Some(Pointer::Import { name, definition }) => {
                let defined = definition.and_then(|address| self.signatures.defined_at(address));
                let code = definition
                    .and_then(|address| Some((address, self.elf.symbol_at(address)?.size)));
                Callee {
                    code,
                    ..named(name, defined.or_else(|| self.signatures.declared_as(name)))
                }
            }
            None => Callee::default(),
        }
    }

    fn local(&self, address: FileAddress) -> Callee<'a> {
        let mut symbols = self.elf.symbols_in(address..address + 1);
        let Some(first) = symbols.next() else {
            return Callee::default();
        };
        // A static C library gives `_setjmp` and `exit` several names.
        let symbol = symbols
            .find(|alias| RETURN_TWICE.contains(&alias.name) || NEVER_RETURN.contains(&alias.name));
        let signature = self.signatures.defined_at(address);
        let mut callee = Callee {
            code: Some((address, first.size)),
            ..named(symbol.unwrap_or(first).name, signature)
        };
        // The project's own functions return unless declared not to, as their callers were compiled to expect.
        if !signature.is_some_and(Signature::is_in_scope) && callee.role != Role::ReturnsTwice {
            callee.never_returns |= self
                .elf
                .code(&(address..address + first.size))
                .is_some_and(has_no_way_back);
        }
        callee
    }

    /// The slot that the code at `address` jumps through, if it is a stub of the procedure linkage table.
    fn stub_slot(&self, address: FileAddress) -> Option<FileAddress> {
        // mold gives each stub a symbol.
        if self.elf.symbol_at(address).is_some() && !self.elf.is_stub(address) {
            return None;
        }
        let bytes = self.elf.bytes_from(address)?;
        let decoder = Decoder::with_ip(
            64,
            &bytes[..bytes.len().min(16)],
            address.0,
            DecoderOptions::NONE,
        );
        let jump = decoder
            .into_iter()
            .find(|instruction| instruction.flow_control() != FlowControl::Next)?;
        (jump.is_jmp_near_indirect() && jump.is_ip_rel_memory_operand())
            .then(|| FileAddress(jump.ip_rel_memory_address()))
    }
}

fn named<'a>(symbol: &'a str, signature: Option<Signature<'a>>) -> Callee<'a> {
    let demangled = demangled(symbol);
    let name = demangled.as_deref().unwrap_or(symbol);
    let is_drop = name.starts_with("core::ptr::drop_in_place")
        || name.ends_with(" as core::ops::drop::Drop>::drop")
        || name
            .rsplit("::")
            .next()
            .is_some_and(|last| last.starts_with('~'));
    let role = match () {
        _ if RETURN_TWICE.contains(&name) => Role::ReturnsTwice,
        _ if FAILURE_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix)) =>
        {
            Role::Failure
        }
        _ if is_drop => Role::Drop,
        _ => Role::Ordinary,
    };
    let never_returns = NEVER_RETURN.contains(&symbol)
        || NEVER_RETURN_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix))
        || name.starts_with("__ubsan_handle_") && name.ends_with("_abort")
        || signature.is_some_and(Signature::never_returns);
    Callee {
        symbol,
        signature,
        role,
        passing: passing_by_name(symbol),
        never_returns,
        code: None,
    }
}

fn target(block: &[Instruction]) -> Option<Target> {
    let (call, before) = block.split_last()?;
    let source = match call.op0_kind() {
        OpKind::NearBranch64 => return Some(Target::Code(FileAddress(call.near_branch64()))),
        OpKind::Register => {
            let register = call.op0_register();
            before
                .iter()
                .rfind(|earlier| earlier.op0_register().full_register() == register)?
        }
        _ => call,
    };
    let address = FileAddress(source.ip_rel_memory_address());
    match source.mnemonic() {
        _ if !source.is_ip_rel_memory_operand() => None,
        Mnemonic::Lea => Some(Target::Code(address)),
        Mnemonic::Mov | Mnemonic::Call => Some(Target::Through(address)),
        _ => None,
    }
}

/// Whether `code` has no return, and no jump that may lead to one.
fn has_no_way_back(code: &[u8]) -> bool {
    let mut falls_out = true;
    for instruction in Decoder::new(64, code, DecoderOptions::NONE) {
        let leaves = instruction.near_branch_target() >= code.len() as u64;
        falls_out = match instruction.flow_control() {
            _ if instruction.is_invalid() => return false,
            FlowControl::Return | FlowControl::IndirectBranch => return false,
            FlowControl::UnconditionalBranch | FlowControl::ConditionalBranch if leaves => {
                return false;
            }
            FlowControl::Next | FlowControl::ConditionalBranch => true,
            _ => instruction.mnemonic() == Mnemonic::Syscall,
        };
    }
    !falls_out
}
