//! One module for each command: its arguments, its help, and what it does.

pub mod analyze;
pub mod cargo;
pub mod clean;
pub mod completions;
pub mod export;
mod flags;
pub mod history;
pub mod import;
pub mod manpages;
pub mod next;
pub mod prove;
pub mod report;
pub mod run;
pub mod solve;
pub mod tests;
pub mod waive;
