//! What every layer uses: errors, the terminal, files, and plain types.

pub mod browser;
pub mod checksum;
pub mod criterion;
pub mod error;
pub mod files;
pub mod id;
pub mod memory;
pub mod percent;
pub mod share;
pub mod terminal;
pub mod time;
