//! One module for each command: its arguments, its help, and what it does.

pub mod analyze;
pub mod completions;
pub mod report;
pub mod solve;
