//! What instructions and calls do to memory: escape analysis, points-to analysis and mod/ref
//! analysis. No other stage decides these questions.
//!
//! | Part | Tells | Sound or a guess |
//! |---|---|---|
//! | [`externals`] | what a library's function does, by its exact name | an assumption |
//! | [`escape`] | whether the address of a local escapes | sound |
//! | [`points_to`] | what each pointer may point to | a guess |
//! | [`mod_ref`] | what each call may write, and so defines | a guess |
//!
//! The guesses only choose the requirements, so a wrong guess adds or loses a DUA. No DUA is
//! credited on a guess, because the probes check at run time each value that is not known to be
//! safe. The escape analysis decides which locals are safe, and so it must be right.
//!
//! The terms (alias, mod/ref, flow-sensitive, field-sensitive) are the usual ones, as in
//! <https://llvm.org/docs/AliasAnalysis.html>.

pub(crate) mod escape;
pub(crate) mod externals;
pub(crate) mod mod_ref;
pub(crate) mod points_to;
pub(crate) mod termination;
