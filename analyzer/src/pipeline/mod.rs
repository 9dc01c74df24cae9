//! Takes a binary through the stages of the analysis. Routines are analysed separately, and in
//! parallel.

mod analysis;
mod audit;
mod binary;
mod candidates;
mod examine;
mod function;
mod header;
mod line_directives;
mod mod_ref;
mod packed;
mod routine;
mod stages;
#[cfg(test)]
mod tests;
mod undescribed;

pub(crate) use analysis::{analyze, list_crate};
pub(crate) use binary::BinaryInput;
pub use binary::Follow;
pub(crate) use examine::examine;
pub use packed::{Analysis, Packed, PackedRoutine, Unpacked};
pub use stages::Stage;
pub(crate) use stages::show_stage;
