//! The reasons for which a function is skipped, and the size limits beyond which it is skipped.

use crate::base::Language;

// The limits are well above the size of real functions. SQLite's interpreter loop has 47 KiB of
// code and 1,500 nodes, and Lua's has 72,000 DUAs.
pub(crate) const MAX_CODE_BYTES: u64 = 4 << 20;
pub(crate) const MAX_NODES: usize = 30_000;
pub(crate) const MAX_DUAS: usize = 500_000;

/// Why a function is not analysed. The message is shown to the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SkipReason {
    #[error("optimised: build with {}", if *.0 == Language::Rust { "`opt-level = 0` in the Cargo profile" } else { "-O0" })]
    Optimised(Language),
    #[error("line tables only: build with {}", if *.0 == Language::Rust { "`debug = true` in the Cargo profile" } else { "-g" })]
    LinesOnly(Language),
    #[error("no debug info: build with {}", if *.0 == Language::Rust { "`debug = true` in the Cargo profile" } else { "-O0 -g" })]
    NoDebugInfo(Language),
    #[error(
        "MemorySanitizer adds branches that cannot be told from its own: build without -fsanitize=memory"
    )]
    MemorySanitizer,
    #[error(
        "an exception can enter its handlers from any instruction: build without -fnon-call-exceptions"
    )]
    NonCallExceptions,
    #[error(
        "a procedural macro, built without debug info: set `debug = true` under `[profile.dev.build-override]`, and \
         compile its users under duacov"
    )]
    ProceduralMacro,
    #[error("not linked: the linker discarded it, because nothing calls it")]
    NotLinked,
    #[error(
        "its source was edited after the build, and is stale: rebuild, or touch the binary if only the file's time is newer"
    )]
    Stale,
    #[error(
        "a `#line` puts it in a file that is missing: restore that file, or generate the code without `#line`"
    )]
    InMissingFile,
    #[error("its source cannot be read as Rust")]
    Unparsed,
    #[error("a macro makes it from its arguments: move that code into a function of its own")]
    MadeByMacro,
    #[error("a C++ coroutine, whose variables cannot be followed from one resumption to the next")]
    Coroutine,
    #[error("its code is in several pieces")]
    Scattered,
    #[error("its code holds bytes that are not instructions")]
    Undecodable,
    #[error("it jumps to an address that cannot be worked out")]
    UnknownJump,
    #[error("its stack pointer cannot be followed: build with frame pointers")]
    UnknownFrame,
    #[error("duacov failed on it: please report this")]
    Internal,
    #[error("its exception table cannot be read")]
    ExceptionTable,
    #[error("too large: the limit is {} MiB of code", MAX_CODE_BYTES >> 20)]
    TooMuchCode,
    #[error("too large: the limit is {MAX_NODES} nodes")]
    TooManyNodes,
    #[error("too large: the limit is {MAX_DUAS} DUAs")]
    TooManyDuas,
}

/// Whether `message`, the text of a [`SkipReason`], says that other build options would help.
pub(crate) fn blames_build(message: &str) -> bool {
    let by_language = [Language::C, Language::Rust].map(|language| {
        [
            SkipReason::Optimised(language),
            SkipReason::LinesOnly(language),
            SkipReason::NoDebugInfo(language),
        ]
    });
    let mut reasons = by_language.into_iter().flatten().chain([
        SkipReason::MemorySanitizer,
        SkipReason::NonCallExceptions,
        SkipReason::ProceduralMacro,
        SkipReason::UnknownFrame,
    ]);
    reasons.any(|reason| reason.to_string() == message)
}
