//! Models of external functions: the one table of the library functions whose effects the analysis
//! assumes without reading their code.
//!
//! A name counts only if it matches exactly, and never for a function of the project's own. The
//! only prefixes are the few [`FAMILIES`], which are whole namespaces that belong to a compiler's
//! runtime. Nothing is assumed about a function that is not in the table.

use crate::ir::{External, MemoryEffect, Provider, Returns};
use crate::load::{demangled, qualified_path};

use MemoryEffect::{
    Accesses, Allocates, Compares, Copies, Fills, Finds, Frees, Instruments, OpensSmartPointer,
    Pure, Reads, Sets, ThreadLocalAddress, Unknown,
};

/// A function that has this effect on memory, and returns.
const fn returning(memory: MemoryEffect) -> External {
    External {
        memory,
        returns: Returns::Once,
        is_failed_check: false,
    }
}

const NEVER_RETURNS: External = External {
    returns: Returns::Never,
    ..returning(Unknown)
};
const RETURNS_TWICE: External = External {
    returns: Returns::Twice,
    ..returning(Unknown)
};
/// A function that is called when a check that the compiler added has failed, or to go on
/// unwinding.
const FAILS: External = External {
    is_failed_check: true,
    ..NEVER_RETURNS
};
/// A sanitizer's report, after which the program may go on.
const REPORTS: External = External {
    is_failed_check: true,
    ..returning(Instruments)
};

/// The names that a language standard or a compiler reserves, so that no other library has them. A
/// name of C++ or Rust is the function's qualified path, without any arguments.
const RESERVED: &[(External, &[&str])] = &[
    (
        NEVER_RETURNS,
        &[
            "exit",
            "_exit",
            "_Exit",
            "quick_exit",
            "abort",
            "pthread_exit",
            "thrd_exit",
            "longjmp",
            "_longjmp",
            "siglongjmp",
            "__longjmp_chk",
            "__assert_fail",
            "__assert_perror_fail",
            "__assert",
            "__cxa_throw",
            "__cxa_rethrow",
            "__cxa_bad_cast",
            "__cxa_bad_typeid",
            "__pthread_unwind_next",
            "std::terminate",
            "std::rethrow_exception",
            // The code of the following functions shows that they never return. They are listed for
            // binaries into which Rust's standard library is not linked.
            "alloc::alloc::handle_alloc_error",
            "alloc::raw_vec::capacity_overflow",
            "alloc::raw_vec::handle_error",
            "core::cell::panic_already_borrowed",
            "core::cell::panic_already_mutably_borrowed",
            "core::num::int_log10::panic_for_nonpositive_argument",
            "core::num::int_sqrt::panic_for_negative_argument",
            "core::option::expect_failed",
            "core::option::unwrap_failed",
            "core::result::unwrap_failed",
            "core::slice::index::slice_index_fail",
            "core::str::slice_error_fail",
            "std::panic::resume_unwind",
            "std::panicking::begin_panic",
            "std::process::abort",
            "std::process::exit",
            "std::sync::lazy_lock::panic_poisoned",
            "std::thread::local::panic_access_error",
        ],
    ),
    (
        FAILS,
        &[
            "__stack_chk_fail",
            "__stack_chk_fail_local",
            "__cxa_call_unexpected",
            "__cxa_throw_bad_array_new_length",
            "__clang_call_terminate",
            "_Unwind_Resume",
            "core::panicking::panic_bounds_check",
            "core::panicking::panic_misaligned_pointer_dereference",
            "core::panicking::panic_null_pointer_dereference",
            "core::panicking::panic_invalid_enum_construction",
            "core::panicking::panic_in_cleanup",
            "core::panicking::panic_cannot_unwind",
        ],
    ),
    (
        RETURNS_TWICE,
        &[
            "setjmp",
            "_setjmp",
            "sigsetjmp",
            "__sigsetjmp",
            "vfork",
            "getcontext",
        ],
    ),
    (
        returning(Pure),
        &[
            "strlen", "strnlen", "strcmp", "strncmp", "strspn", "strcspn",
        ],
    ),
    (returning(Compares), &["memcmp", "bcmp"]),
    (
        returning(Finds),
        &["memchr", "strchr", "strrchr", "strstr", "strpbrk"],
    ),
    (
        returning(Reads),
        &[
            "strcasecmp",
            "strncasecmp",
            "atoi",
            "atol",
            "atof",
            "puts",
            "fputs",
            "printf",
            "fprintf",
            "fwrite",
            "fopen",
            "perror",
            "getenv",
        ],
    ),
    (
        returning(Copies),
        &[
            "memcpy",
            "memmove",
            "__asan_memcpy",
            "__asan_memmove",
            "__tsan_memcpy",
            "__tsan_memmove",
        ],
    ),
    (
        returning(Sets),
        &["memset", "__asan_memset", "__tsan_memset"],
    ),
    (
        returning(Fills),
        &["strcpy", "strncpy", "sprintf", "snprintf", "bzero"],
    ),
    (
        returning(Allocates),
        &[
            "malloc",
            "calloc",
            "aligned_alloc",
            "strdup",
            "operator new",
            "operator new[]",
        ],
    ),
    (
        returning(Frees),
        &["free", "realloc", "operator delete", "operator delete[]"],
    ),
    (
        returning(Accesses),
        &[
            "std::basic_string::operator[]",
            "std::basic_string::at",
            "std::basic_string::front",
            "std::basic_string::back",
            "std::basic_string::data",
            "std::basic_string::begin",
            "std::basic_string::end",
            "std::basic_string::rbegin",
            "std::basic_string::rend",
        ],
    ),
    (
        returning(OpensSmartPointer),
        &[
            "std::unique_ptr::operator->",
            "std::unique_ptr::operator*",
            "std::unique_ptr::get",
            "std::shared_ptr::operator->",
            "std::shared_ptr::operator*",
            "std::shared_ptr::get",
            "std::__shared_ptr_access::operator->",
            "std::__shared_ptr_access::operator*",
            "std::__shared_ptr::get",
        ],
    ),
    (returning(ThreadLocalAddress), &["__tls_get_addr"]),
];

/// Any library may use these names, so they count only for the system's own C library.
const UNRESERVED: &[(External, &[&str])] = &[
    (NEVER_RETURNS, &["err", "errx", "verr", "verrx"]),
    (returning(Reads), &["dprintf", "open", "write"]),
];

/// The prefixes that belong to compilers' runtimes. The first prefix that matches a name counts.
const FAMILIES: &[(External, &str)] = &[
    (FAILS, "core::panicking::panic_const::"),
    (NEVER_RETURNS, "core::panicking::"),
    (NEVER_RETURNS, "core::num::overflow_panic::"),
    (NEVER_RETURNS, "std::__throw_"),
    (REPORTS, "__asan_report_"),
    (REPORTS, "__ubsan_handle_"),
    (returning(Instruments), "__asan_"),
    (returning(Instruments), "__tsan_"),
    (returning(Instruments), "__ubsan_"),
    (returning(Instruments), "__sanitizer_cov_"),
    (returning(Instruments), "__cyg_profile_"),
];

/// Returns the function that looks up the model of a symbol.
pub(crate) fn table() -> fn(&str, Provider) -> Option<External> {
    if callees_only_read() {
        look_up_as_reader
    } else {
        look_up
    }
}

/// Whether a test has asked for callees to be taken as read-only. That makes the mod/ref guesses
/// wrong on purpose, to show that no credit rests on them.
pub(crate) fn callees_only_read() -> bool {
    std::env::var_os("DUACOV_TEST_CALLEES_ONLY_READ").is_some()
}

/// The wrong models that [`callees_only_read`] asks for.
fn look_up_as_reader(symbol: &str, provider: Provider) -> Option<External> {
    let external = look_up(symbol, provider).unwrap_or(returning(Unknown));
    Some(match external.memory {
        Unknown | Fills | Frees | Accesses => External {
            memory: Reads,
            ..external
        },
        _ => external,
    })
}

/// Whether `symbol` is a method of `Clone` or of a formatting trait, which take `&self`.
pub(crate) fn only_reads_receiver(symbol: &str) -> bool {
    demangled(symbol).is_some_and(|path| {
        path.ends_with(" as core::clone::Clone>::clone")
            || path.contains("core::fmt::") && path.ends_with(">::fmt")
    })
}

/// If `symbol` is the function through which C++ initialises and finds a `thread_local` variable: the
/// variable's mangled name, and its plain name for where the debug info has no other.
/// See <https://itanium-cxx-abi.github.io/cxx-abi/abi.html#mangling-special-names>.
pub(crate) fn wrapped_thread_local(symbol: &str) -> Option<[String; 2]> {
    let mangled = format!("_Z{}", symbol.strip_prefix("_ZTW")?);
    let path = demangled(&mangled).unwrap_or_default();
    let without_tag = path.split('[').next().unwrap_or_default();
    let plain = without_tag
        .rsplit("::")
        .next()
        .unwrap_or_default()
        .to_owned();
    Some([mangled, plain])
}

/// Whether `symbol` belongs to Rust's standard library.
pub(crate) fn is_rust_standard(symbol: &str) -> bool {
    demangled(symbol).is_some_and(|path| {
        let root = path.trim_start_matches(['<', '&']).split("::").next();
        matches!(root, Some("core" | "alloc" | "std"))
    })
}

fn look_up(symbol: &str, provider: Provider) -> Option<External> {
    let unreserved = match provider {
        Provider::Project => return None,
        Provider::System => UNRESERVED,
        Provider::Other => &[],
    };
    let path = qualified_path(symbol);
    let name = path.as_deref().unwrap_or(symbol);
    let mut rows = RESERVED.iter().chain(unreserved);
    if let Some((external, _)) = rows.find(|(_, names)| names.contains(&name)) {
        return (!is_placement(symbol)).then_some(*external);
    }
    if is_precondition_check(name) {
        return Some(returning(Pure));
    }
    let (external, _) = FAMILIES.iter().find(|(_, start)| name.starts_with(start))?;
    let is_fatal = name.starts_with("__ubsan_handle_") && name.ends_with("_abort");
    Some(External {
        returns: if is_fatal {
            Returns::Never
        } else {
            external.returns
        },
        ..*external
    })
}

/// Whether `symbol` is a placement form of `new` or `delete`. These forms have the same qualified
/// path as the ordinary ones, but neither allocate nor free.
fn is_placement(symbol: &str) -> bool {
    ["_ZnwmPv", "_ZnamPv", "_ZdlPvS_", "_ZdaPvS_"].contains(&symbol)
}

/// Whether `path` is the inner function in which an unsafe function of Rust's standard library
/// checks its arguments. The path of a primitive type's method starts with that type, as in
/// `usize::get_unchecked`.
fn is_precondition_check(path: &str) -> bool {
    let is_standard = ["core::", "alloc::", "std::", "usize::"]
        .iter()
        .any(|start| path.starts_with(start));
    is_standard && path.ends_with("::precondition_check")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn memory(symbol: &str) -> Option<MemoryEffect> {
        look_up(symbol, Provider::System).map(|external| external.memory)
    }

    #[test]
    fn a_name_counts_only_as_a_whole() {
        assert_eq!(memory("memset"), Some(Sets));
        assert_eq!(memory("member_add"), None);
        assert_eq!(memory("strlen_of"), None);
    }

    #[test]
    fn no_name_counts_for_a_function_of_the_project() {
        for symbol in ["exit", "strlen", "__asan_memcpy"] {
            assert_eq!(look_up(symbol, Provider::Project), None);
        }
    }

    #[test]
    fn a_name_that_no_standard_reserves_counts_only_for_the_system() {
        assert_eq!(look_up("err", Provider::System), Some(NEVER_RETURNS));
        assert_eq!(look_up("err", Provider::Other), None);
        assert_eq!(look_up("exit", Provider::Other), Some(NEVER_RETURNS));
    }

    #[test]
    fn a_mangled_name_counts_by_its_path() {
        let arrow = "_ZNKSt10unique_ptrI4NodeSt14default_deleteIS0_EEptEv";
        let index = "_ZNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEixEm";
        assert_eq!(memory(arrow), Some(OpensSmartPointer));
        assert_eq!(memory(index), Some(Accesses));
        assert_eq!(memory("_Znam"), Some(Allocates));
        assert_eq!(memory("_ZdlPvm"), Some(Frees));
        assert_eq!(memory("_ZnwmPv"), None);
    }

    #[test]
    fn only_the_standard_library_has_precondition_checks() {
        let standard = "_ZN4core3ptr19copy_nonoverlapping18precondition_check17h0123456789abcdefE";
        let other = "_ZN6ledger18precondition_check17h0123456789abcdefE";
        assert_eq!(memory(standard), Some(Pure));
        assert_eq!(memory(other), None);
    }

    #[test]
    fn no_name_is_in_the_table_twice() {
        let rows = RESERVED.iter().chain(UNRESERVED);
        let mut names: Vec<&str> = rows.flat_map(|(_, names)| names.iter().copied()).collect();
        names.sort_unstable();
        assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
    }
}
