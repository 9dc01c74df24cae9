//! What commands print: reports, targets, explanations of graphs, and the verdict of a threshold.

pub mod explain;
pub mod next;
pub mod output;
pub mod report;
pub mod tests;
pub mod threshold;
