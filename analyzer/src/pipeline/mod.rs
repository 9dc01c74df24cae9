//! Takes a binary through the stages, one routine at a time and in parallel.

mod analysis;
mod audit;
mod binary;
mod candidates;
mod examine;
mod parts;
mod routine;
mod stages;
mod undescribed;
mod writers;

pub use analysis::Analysis;
pub(crate) use analysis::{analyze, list_procedural_macro};
pub use binary::Follow;
pub(crate) use binary::Input;
pub(crate) use examine::examine;
pub use parts::{Footprint, Part, Reader};
pub use stages::Stage;
pub(crate) use stages::show_stage;
