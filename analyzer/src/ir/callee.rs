//! Whom a call goes to, and what its name and its type tell.

use crate::base::FileAddress;
use crate::load::{Passing, Signature, demangled, passing_by_name};

#[derive(Clone, Copy, Default)]
pub(crate) struct Callee<'a> {
    pub symbol: &'a str,
    pub signature: Option<Signature<'a>>,
    /// For a call through a pointer: the type of function that it points to.
    pub pointer_type: Option<Signature<'a>>,
    pub role: Role,
    /// What the table of external functions says that it does to memory.
    pub memory: MemoryEffect,
    /// What the name of a C++ function says of its first argument, and of all the others.
    pub passing: [Option<Passing>; 2],
    pub never_returns: bool,
    /// The table of external functions has it.
    pub is_known: bool,
    /// Where its code starts and how long it is, if this binary has it.
    pub code: Option<(FileAddress, u64)>,
    /// The loader may put another binary's function in the place of that code.
    pub is_replaceable: bool,
}

/// Who has written a function, which decides whether its name means anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provider {
    /// The project or its tests.
    Project,
    /// The system's C library.
    System,
    Other,
}

/// What is known of a library's function without its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct External {
    pub memory: MemoryEffect,
    pub returns: Returns,
    /// It is called when a check that the compiler added has failed, or to go on unwinding.
    pub is_failed_check: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Returns {
    Once,
    Never,
    /// As `setjmp` does.
    Twice,
}

/// What a library's function does to the memory that the program can see.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum MemoryEffect {
    #[default]
    Unknown,
    /// It writes nothing at all, not even `errno`, and returns if its arguments are sound.
    Pure,
    /// Likewise, and it returns a pointer into what its first argument points to.
    Finds,
    /// It only reads through its arguments.
    Reads,
    /// It overwrites what its first argument points to, and only reads through the others.
    Fills,
    /// It fills as many bytes as its third argument says, with those at its second.
    Copies,
    /// It fills as many bytes as its third argument says, with one value.
    Sets,
    /// It returns new memory, and only reads through its arguments.
    Allocates,
    /// It ends the life of what its first argument points to.
    Frees,
    /// It is a method that only hands out a way into its object.
    Accesses,
    /// It returns the pointer that a `unique_ptr` or a `shared_ptr` holds.
    OpensSmartPointer,
    /// It returns the address of a thread-local variable.
    ThreadLocalAddress,
    /// A sanitizer or a profiler has had the compiler add the call.
    Instruments,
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

impl<'a> Callee<'a> {
    /// Without its code.
    pub fn new(
        symbol: &'a str,
        signature: Option<Signature<'a>>,
        external: Option<External>,
    ) -> Self {
        let returns = external.map_or(Returns::Once, |external| external.returns);
        let role = if returns == Returns::Twice {
            Role::ReturnsTwice
        } else if external.is_some_and(|external| external.is_failed_check) {
            Role::Failure
        } else if demangled(symbol).is_some_and(|name| is_destructor(&name)) {
            Role::Drop
        } else {
            Role::Ordinary
        };
        Self {
            symbol,
            signature,
            pointer_type: None,
            role,
            memory: external.map_or(MemoryEffect::Unknown, |external| external.memory),
            passing: passing_by_name(symbol),
            never_returns: returns == Returns::Never
                || signature.is_some_and(Signature::never_returns),
            is_known: external.is_some(),
            code: None,
            is_replaceable: false,
        }
    }

    pub fn is_instrumentation(&self) -> bool {
        self.memory == MemoryEffect::Instruments
    }

    /// Whether it is known to write nothing that the program could see before.
    pub fn only_reads(&self) -> bool {
        use MemoryEffect::{Allocates, Finds, Pure, Reads};
        matches!(self.memory, Pure | Finds | Reads | Allocates)
    }

    /// Whether it is known to write nothing at all, and to return if its arguments are sound.
    pub fn only_checks(&self) -> bool {
        matches!(self.memory, MemoryEffect::Pure | MemoryEffect::Finds)
    }

    /// Whether it is known to overwrite what its first argument points to.
    pub fn fills(&self) -> bool {
        self.memory == MemoryEffect::Fills || self.fills_a_length()
    }

    /// Whether it also takes the number of bytes to overwrite as its third argument.
    pub fn fills_a_length(&self) -> bool {
        matches!(self.memory, MemoryEffect::Copies | MemoryEffect::Sets)
    }

    /// What its type allows it to do through the integer argument with this number.
    pub fn passing_by_type(&self, number: usize) -> Option<Passing> {
        self.signature.or(self.pointer_type)?.passing(number)
    }

    /// What its name and its type allow it to do through the integer argument with this number.
    pub fn declared_passing(&self, number: usize) -> Passing {
        if self.fills() && number == 0 || self.passing[number.min(1)] == Some(Passing::Writes) {
            return Passing::Writes;
        }
        if self.fills() || self.only_reads() {
            return Passing::Reads;
        }
        match self.passing_by_type(number) {
            Some(Passing::ReadsAndWrites) | None => {
                self.passing[number.min(1)].unwrap_or(Passing::ReadsAndWrites)
            }
            Some(by_type) => by_type,
        }
    }
}

/// From a demangled name. The languages give these names, so they hold for the project too.
fn is_destructor(name: &str) -> bool {
    let last = name.rsplit("::").next().unwrap_or(name);
    name.starts_with("core::ptr::drop_in_place")
        || name.ends_with(" as core::ops::drop::Drop>::drop")
        || last.starts_with('~')
}
