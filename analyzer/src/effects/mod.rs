//! What instructions and calls do to memory. No other stage decides that.
//!
//! | Part | Tells | A wrong answer costs |
//! |---|---|---|
//! | [`externals`] | what a library's function does, by its exact name | |
//! | [`escape`] | whether the address of a local leaves the function's sight | It must be right. |
//! | [`points_to`] | what each pointer may point to | a requirement |
//! | [`mod_ref`] | what each call may write, and so defines | a requirement |
//!
//! The last two guess. No credit rests on them, because the probes check each value that is not
//! known to be safe.

pub(crate) mod escape;
pub(crate) mod externals;
pub(crate) mod mod_ref;
pub(crate) mod points_to;
