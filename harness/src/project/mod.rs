//! The user's project: its configuration, its sources, its history in git, and its binaries.

pub mod binary;
pub mod config;
pub mod exclusions;
mod generated;
pub mod git;
pub mod landmarks;
pub mod rules;
pub mod scope;
pub mod source;
