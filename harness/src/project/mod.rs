//! The user's project: its configuration, its sources, its history in git, and its binaries.

pub mod binary;
pub mod config;
pub mod exclusions;
pub mod git;
pub mod scope;
pub mod source;
