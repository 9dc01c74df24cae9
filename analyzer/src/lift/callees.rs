//! Resolves the target of a call, through the procedure linkage table (PLT) and the global offset
//! table (GOT).

use std::sync::RwLock;

use iced_x86::{Decoder, DecoderOptions, FlowControl, Mnemonic};
use rustc_hash::FxHashMap;

use crate::base::FileAddress;
use crate::ir::{Callee, External, Instruction, Operand, Operation, Provider, Returns, Role};
use crate::load::{Elf, ElfPointer, Signature, Signatures};

/// What a call instruction names: the code itself, or a word of data that points to it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum CallTarget {
    Code(FileAddress),
    Through(FileAddress),
}

/// Looks up the summary of an external function by its symbol.
type Externals = fn(&str, Provider) -> Option<External>;

/// Resolves call targets, and caches the results for all threads.
pub(crate) struct Callees<'a> {
    pub elf: &'a Elf<'a>,
    signatures: Signatures<'a>,
    externals: Externals,
    known: RwLock<FxHashMap<CallTarget, Callee<'a>>>,
}

impl CallTarget {
    /// The target of the indirect call that ends `block`. It is known if the call reads it from a
    /// fixed address, or if the last write to the call's register in the block names a fixed
    /// address.
    pub fn of_indirect_call(block: &[Instruction]) -> Option<Self> {
        let (call, before) = block.split_last()?;
        let Operation::Call(Some(Operand::Register(part))) = call.operation else {
            return call.address_in_binary().map(Self::Through);
        };
        let last_write = before
            .iter()
            .rfind(|earlier| earlier.writes(part.register))?;
        match last_write.operation {
            Operation::AddressOf { .. } => last_write.address_in_binary().map(Self::Code),
            Operation::Copy { .. } => last_write.address_in_binary().map(Self::Through),
            _ => None,
        }
    }
}

impl<'a> Callees<'a> {
    pub fn new(elf: &'a Elf<'a>, signatures: Signatures<'a>, externals: Externals) -> Self {
        Self {
            elf,
            signatures,
            externals,
            known: RwLock::default(),
        }
    }

    pub(super) fn at(&self, target: CallTarget) -> Callee<'a> {
        // The cache only saves time, so a poisoned lock counts as a miss.
        if let Ok(known) = self.known.read()
            && let Some(callee) = known.get(&target)
        {
            return *callee;
        }
        let callee = match target {
            CallTarget::Code(address) => match self.plt_got_entry(address) {
                Some(got_entry) => self.through(got_entry),
                None => self.local(address),
            },
            CallTarget::Through(word) => self.through(word),
        };
        if let Ok(mut known) = self.known.write() {
            known.insert(target, callee);
        }
        callee
    }

    /// The callee that the word at the address `word` points to. Only the GOT is sure to keep its
    /// pointers. The program may change any other word, so a call through one has an unknown
    /// callee.
    fn through(&self, word: FileAddress) -> Callee<'a> {
        if !self.elf.is_in(".got", word) && !self.elf.is_in(".got.plt", word) {
            return Callee::default();
        }
        match self.elf.pointer_at(word) {
            Some(ElfPointer::Local(address)) => self.local(address),
            Some(ElfPointer::Import { name, definition }) => self.imported(name, definition),
            None => Callee::default(),
        }
    }

    /// The callee that the loader looks up as `name`. `definition` is the address at which this
    /// binary has a function of that name.
    fn imported(&self, name: &'a str, definition: Option<FileAddress>) -> Callee<'a> {
        let defined = definition.and_then(|address| self.signatures.defined_at(address));
        let signature = defined.or_else(|| self.signatures.declared_as(name));
        let symbol = definition.and_then(|address| self.elf.symbol_at(address));
        Callee {
            code: symbol.map(|symbol| (symbol.address, symbol.size)),
            is_replaceable: true,
            ..Callee::new(name, signature, self.external(name, signature, defined))
        }
    }

    /// The callee whose code starts at `address`.
    fn local(&self, address: FileAddress) -> Callee<'a> {
        let Some(first) = self.elf.symbol_at(address) else {
            return Callee::default();
        };
        let signature = self.signatures.defined_at(address);
        // A static C library and a sanitizer's runtime give a function several names. Prefer one that
        // is known, and of those one that is known not to return exactly once.
        let aliases = self.elf.symbols_in(address..address + 1);
        let known =
            aliases.filter_map(|it| Some((it, self.external(it.name, signature, signature)?)));
        let preferred = known.min_by_key(|(_, external)| external.returns == Returns::Once);
        let symbol = preferred.map_or(first, |(alias, _)| alias).name;
        let mut callee = Callee::new(
            symbol,
            signature,
            self.external(symbol, signature, signature),
        );
        callee.code = Some((address, first.size));
        // The project's own functions return unless they are declared not to, because their callers
        // were compiled to expect that. For other functions, look at the code.
        if !signature.is_some_and(Signature::is_in_scope) && callee.role != Role::ReturnsTwice {
            let code = self.elf.code(&(address..address + first.size));
            callee.never_returns |= code.is_some_and(cannot_return);
        }
        callee
    }

    /// The summary of the function `symbol`, if it has one. `defined` equals `signature` if that
    /// describes code in this binary, and is `None` otherwise.
    fn external(
        &self,
        symbol: &str,
        signature: Option<Signature>,
        defined: Option<Signature>,
    ) -> Option<External> {
        let is_system_import = match &self.elf.system_imports {
            Some(imports) => imports.contains(&symbol.as_bytes()),
            None => !signature.is_some_and(Signature::is_in_scope),
        };
        // A test's own `abort` or `strlen` is out of scope, but it is not the library's function
        // either. A name that starts with an underscore is taken to be the compiler's.
        let is_own = defined.is_some_and(|defined| {
            defined.is_in_scope() || defined.name() == symbol && !symbol.starts_with('_')
        });
        let provider = match (is_own, is_system_import) {
            (true, _) => Provider::Project,
            (false, true) => Provider::System,
            (false, false) => Provider::Other,
        };
        (self.externals)(symbol, provider)
    }

    /// The GOT entry that the code at `address` jumps through, if that code is a PLT stub.
    fn plt_got_entry(&self, address: FileAddress) -> Option<FileAddress> {
        // Code with a symbol is a real function, unless it lies in the PLT: the mold linker gives
        // each stub a symbol.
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

/// Whether `code` cannot return: it has no return instruction, no jump that may lead to one, and it
/// does not fall through its end.
fn cannot_return(code: &[u8]) -> bool {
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
