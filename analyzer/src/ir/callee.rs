//! The target of a call, and what its name and its type tell about its effects.

use crate::base::FileAddress;
use crate::load::{Passing, Signature, demangled, passing_by_name};

/// What is known of the function that a call goes to. The default value is an unknown callee.
#[derive(Clone, Copy, Default)]
pub(crate) struct Callee<'a> {
    pub symbol: &'a str,
    pub signature: Option<Signature<'a>>,
    /// For a call through a pointer: the type of function that it points to.
    pub pointer_type: Option<Signature<'a>>,
    pub role: Role,
    /// What the table of external functions says that the callee does to memory.
    pub memory: MemoryEffect,
    /// What the mangled name of a C++ function says of its first argument, and of all the others.
    pub passing_by_name: [Option<Passing>; 2],
    pub never_returns: bool,
    /// The table of external functions has an entry for the callee.
    pub is_known: bool,
    /// The address and the size of the callee's code, if this binary has that code.
    pub code: Option<(FileAddress, u64)>,
    /// The dynamic loader may interpose a function of another binary for that code.
    pub is_replaceable: bool,
}

/// Who provides a function. This decides whether its name can be trusted to mean the library
/// function of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provider {
    /// The project or its tests.
    Project,
    /// The system's C library.
    System,
    Other,
}

/// The summary of an external function: what is known of it without its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct External {
    pub memory: MemoryEffect,
    pub returns: Returns,
    /// The function is called when a check that the compiler added has failed, or to resume
    /// unwinding.
    pub is_failed_check: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Returns {
    Once,
    Never,
    /// The function can return a second time, as `setjmp` does.
    Twice,
}

/// The mod/ref summary of an external function: what it does to the memory that the program can
/// see.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum MemoryEffect {
    #[default]
    Unknown,
    /// The function writes nothing at all, not even `errno`, and returns if its arguments are
    /// valid.
    Pure,
    /// The function is pure, and compares the bytes at its first two arguments, as `memcmp` does.
    /// The third argument is the length.
    Compares,
    /// The function is pure, and returns a pointer into the object that its first argument points
    /// to.
    Finds,
    /// The function only reads through its arguments.
    Reads,
    /// The function overwrites what its first argument points to, and only reads through the
    /// others.
    Fills,
    /// The function copies bytes from its second argument to its first, as `memcpy` does. The third
    /// argument is the length.
    Copies,
    /// The function sets the bytes at its first argument to one value, as `memset` does. The third
    /// argument is the length.
    Sets,
    /// The function returns new memory, and only reads through its arguments.
    Allocates,
    /// The function ends the lifetime of the object that its first argument points to.
    Frees,
    /// The function is an accessor: a method that only returns a pointer, a reference or an
    /// iterator into its object.
    Accesses,
    /// The function returns the pointer that a `unique_ptr` or a `shared_ptr` holds.
    OpensSmartPointer,
    /// The function returns the address of a thread-local variable.
    ThreadLocalAddress,
    /// The compiler has added the call for a sanitizer or a profiler.
    Instruments,
}

/// The part that a callee plays in the control flow of its caller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Ordinary,
    /// `setjmp`, or a function like it.
    ReturnsTwice,
    /// A function that is called when a check that the compiler added fails, or to resume
    /// unwinding.
    Failure,
    /// A destructor or drop glue.
    Drop,
}

impl<'a> Callee<'a> {
    /// Makes a callee from its symbol, its signature and its summary. [`Self::code`] is left unset.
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
            passing_by_name: passing_by_name(symbol),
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

    /// Whether the callee is known to write no memory that the program could see before the call.
    pub fn only_reads(&self) -> bool {
        self.only_checks() || matches!(self.memory, MemoryEffect::Reads | MemoryEffect::Allocates)
    }

    /// Whether the callee is known to write nothing at all, and to return if its arguments are
    /// valid.
    pub fn only_checks(&self) -> bool {
        use MemoryEffect::{Compares, Finds, Pure};
        matches!(self.memory, Pure | Compares | Finds)
    }

    /// Whether the callee is known to overwrite what its first argument points to.
    pub fn fills_first_argument(&self) -> bool {
        self.memory == MemoryEffect::Fills || self.is_memcpy_or_memset()
    }

    /// Whether the callee overwrites as many bytes at its first argument as its third argument
    /// says.
    pub fn is_memcpy_or_memset(&self) -> bool {
        matches!(self.memory, MemoryEffect::Copies | MemoryEffect::Sets)
    }

    /// Whether the callee's third argument says how many bytes it reaches through the first two.
    pub fn takes_length(&self) -> bool {
        self.is_memcpy_or_memset() || self.memory == MemoryEffect::Compares
    }

    /// The callee's signature, or for a call through a pointer the type that it points to.
    pub fn function_type(&self) -> Option<Signature<'a>> {
        self.signature.or(self.pointer_type)
    }

    /// What the callee's type allows it to do through the integer argument with this index.
    pub fn passing_by_type(&self, number: usize) -> Option<Passing> {
        self.function_type()?.passing(number)
    }

    /// What the callee's name and type allow it to do through the integer argument with this index.
    /// Where neither tells, the callee may read and write.
    pub fn declared_passing(&self, number: usize) -> Passing {
        if self.fills_first_argument() && number == 0
            || self.passing_by_name[number.min(1)] == Some(Passing::Writes)
        {
            return Passing::Writes;
        }
        if self.fills_first_argument() || self.only_reads() {
            return Passing::Reads;
        }
        match self.passing_by_type(number) {
            Some(Passing::ReadsAndWrites) | None => {
                self.passing_by_name[number.min(1)].unwrap_or(Passing::ReadsAndWrites)
            }
            Some(by_type) => by_type,
        }
    }
}

/// Whether the demangled `name` is that of a destructor or of drop glue. The languages fix these
/// names, so the test holds for the project's own functions too.
fn is_destructor(name: &str) -> bool {
    let last = name.rsplit("::").next().unwrap_or(name);
    name.starts_with("core::ptr::drop_in_place")
        || name.ends_with(" as core::ops::drop::Drop>::drop")
        || last.starts_with('~')
}
