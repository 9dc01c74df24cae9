//! The formats of `duacov report`. Each is made from a [`View`](crate::coverage::view::View), and
//! from the targets that the command passes in, if the format lists any.

mod caveats;
pub mod cobertura;
pub mod html;
pub mod json;
pub mod lcov;
mod lines;
pub mod markdown;
pub mod sarif;
pub mod summary;
mod table;
pub mod text;

pub use lines::BranchCriterion;
