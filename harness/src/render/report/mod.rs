//! The formats of `duacov report`. Each is made from a [`View`](crate::coverage::view::View), and
//! from the targets that the command passes in, if the format lists any.

mod caveats;
mod changes;
pub mod cobertura;
pub mod html;
pub mod json;
mod json_gate;
pub mod lcov;
mod lines;
pub mod markdown;
mod options;
pub mod sarif;
pub mod summary;
mod table;
pub mod text;

pub use caveats::earlier_coverage;
pub use lines::BranchCriterion;
pub use options::ReportOptions;
