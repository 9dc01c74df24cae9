//! What a callee without a summary may do, other than write through its arguments.

use crate::ir::{Callee, Role};

/// Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    #[default]
    Arguments,
    /// It may call any function whose address is taken, or use an address that it has kept.
    Callbacks,
    /// It waits for another thread, which may have written anything.
    Threads,
}

/// Parts of the names of functions that wait for another thread.
const WAITS: [&str; 20] = [
    "_join",
    "4join",
    "mutex_lock",
    "mutex_trylock",
    "mutex_timedlock",
    "rwlock_",
    "spin_lock",
    "cond_wait",
    "cond_timedwait",
    "condition_variable",
    "barrier_wait",
    "sem_wait",
    "sem_timedwait",
    "mtx_lock",
    "cnd_",
    "sleep",
    "yield",
    "futex",
    "3std4sync",
    "3std6thread",
];
/// The starts of the names of functions in the C and C++ libraries that call nothing back.
const PLAIN_PREFIXES: [&str; 26] = [
    "mem",
    "str",
    "wcs",
    "wmem",
    "mb",
    "__ctype",
    "__errno",
    "__isoc",
    "__cxa_",
    "__tls_",
    "__assert",
    "__stack_chk",
    "_Unwind_",
    "_ZNSt",
    "_ZNKSt",
    "_ZSt",
    "_ZNS",
    "_ZNKS",
    "_Znw",
    "_Zna",
    "_Zdl",
    "_Zda",
    "__dynamic_cast",
    "ato",
    "__popcount",
    "locale",
];
/// The others of those that programs call most.
const PLAIN: [&str; 66] = [
    "malloc",
    "calloc",
    "realloc",
    "free",
    "aligned_alloc",
    "posix_memalign",
    "abort",
    "vsnprintf",
    "vsprintf",
    "vfprintf",
    "vprintf",
    "sscanf",
    "putchar",
    "putc",
    "fputc",
    "getc",
    "fgetc",
    "fgets",
    "ungetc",
    "fread",
    "fflush",
    "fclose",
    "ferror",
    "feof",
    "fseek",
    "ftell",
    "close",
    "lseek",
    "lseek64",
    "read",
    "time",
    "clock",
    "clock_gettime",
    "gettimeofday",
    "rand",
    "abs",
    "labs",
    "tolower",
    "toupper",
    "isalpha",
    "isdigit",
    "isalnum",
    "isspace",
    "isupper",
    "islower",
    "isprint",
    "isxdigit",
    "floor",
    "ceil",
    "round",
    "fabs",
    "fmod",
    "modf",
    "frexp",
    "ldexp",
    "pow",
    "sqrt",
    "exp",
    "log",
    "log2",
    "log10",
    "sin",
    "cos",
    "tan",
    "pthread_mutex_unlock",
    "pthread_self",
];

pub(super) fn reach(callee: &Callee) -> Reach {
    let name = callee.symbol;
    let is_atomic_read = name.contains("atomic")
        && ["load", "compare_exchange", "test_and_set"]
            .iter()
            .any(|it| name.contains(it));
    if is_atomic_read || WAITS.iter().any(|part| name.contains(part)) {
        return Reach::Threads;
    }
    let is_plain = callee.only_reads()
        || callee.fills()
        || callee.is_instrumentation()
        || callee.role == Role::Failure
        || callee.never_returns
        || PLAIN.contains(&name)
        || PLAIN_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || callee
            .signature
            .is_some_and(|it| it.is_rust() && !it.name().contains("{closure"));
    if is_plain {
        Reach::Arguments
    } else {
        Reach::Callbacks
    }
}
