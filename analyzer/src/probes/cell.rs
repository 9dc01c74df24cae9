//! The places in the shadow where probes keep what they know of a variable.

/// Bytes of the frame's shadow that hold the tag of a variable's last definition. 0 is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    /// How far below the top of the frame it starts.
    pub depth: u32,
    pub is_wide: bool,
}
