//! Whom a call goes to, and what its name and its type tell.

use super::library::{
    FAILURE_PREFIXES, FILLERS, INSTRUMENTATION_PREFIXES, NEVER_RETURN, NEVER_RETURN_PREFIXES, PURE,
    READERS, RETURN_TWICE,
};
use crate::base::FileAddress;
use crate::load::{Passing, Signature, demangled, passing_by_name};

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
    /// The loader may put another binary's function in the place of that code.
    pub is_replaceable: bool,
}

impl<'a> Callee<'a> {
    /// Without its code.
    pub fn named(symbol: &'a str, signature: Option<Signature<'a>>) -> Self {
        let demangled = demangled(symbol);
        let name = demangled.as_deref().unwrap_or(symbol);
        let never_returns = NEVER_RETURN.contains(&symbol)
            || starts_with_any(name, &NEVER_RETURN_PREFIXES)
            || name.starts_with("__ubsan_handle_") && name.ends_with("_abort")
            || signature.is_some_and(Signature::never_returns);
        Self {
            symbol,
            signature,
            role: Role::of(name),
            passing: passing_by_name(symbol),
            never_returns,
            code: None,
            is_replaceable: false,
        }
    }

    /// Whether the name `symbol` says that a call comes back twice, or never.
    pub fn is_irregular(symbol: &str) -> bool {
        RETURN_TWICE.contains(&symbol) || NEVER_RETURN.contains(&symbol)
    }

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

    /// Whether it is known to write nothing at all, and to return if its arguments are sound.
    pub fn only_checks(&self) -> bool {
        PURE.contains(&self.plain_name()) || self.symbol.contains("precondition_check")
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

impl Role {
    /// From a demangled name.
    fn of(name: &str) -> Self {
        let last = name.rsplit("::").next().unwrap_or(name);
        if RETURN_TWICE.contains(&name) {
            Self::ReturnsTwice
        } else if starts_with_any(name, &FAILURE_PREFIXES) {
            Self::Failure
        } else if name.starts_with("core::ptr::drop_in_place")
            || name.ends_with(" as core::ops::drop::Drop>::drop")
            || last.starts_with('~')
        {
            Self::Drop
        } else {
            Self::Ordinary
        }
    }
}

fn starts_with_any(name: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| name.starts_with(prefix))
}
