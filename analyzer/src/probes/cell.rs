//! The places in the shadow where probes keep what they know of a variable.
//!
//! The shadow of a frame has as many bytes as the frame itself. A small function with many fields
//! needs more, so the frame is mirrored in several *planes*, which lie far apart.

use super::Plan;
use crate::values::SHADOW_PLANES;

/// Bytes of the frame's shadow that hold a checksum, or the tag of a variable's last definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    /// How far below the top of the frame it starts.
    pub depth: u32,
    /// It holds a tag of two bytes.
    pub is_wide: bool,
}

impl Cell {
    /// Those of a checksum, as if each were a tag.
    pub fn halves(self) -> [Self; 2] {
        [self.depth, self.depth - 2].map(|depth| Self {
            depth,
            is_wide: true,
        })
    }
}

/// Hands out the cells of one routine.
#[derive(Default)]
pub(super) struct Cells {
    frame_bytes: u32,
    plane: u32,
    /// The bytes of that plane that are taken.
    taken: u32,
}

impl Cells {
    pub fn new(frame_bytes: i64) -> Self {
        Self {
            frame_bytes: frame_bytes.clamp(0, (Plan::PLANE_BYTES / 4) as i64) as u32,
            ..Self::default()
        }
    }

    /// `None` if there is no room.
    pub fn take(&mut self, bytes: u32) -> Option<Cell> {
        if self.taken + bytes > self.frame_bytes {
            if self.plane + 1 == SHADOW_PLANES || bytes > self.frame_bytes {
                return None;
            }
            (self.plane, self.taken) = (self.plane + 1, 0);
        }
        self.taken += bytes;
        Some(Cell {
            depth: self.plane * Plan::PLANE_BYTES as u32 + self.taken,
            is_wide: bytes == 2,
        })
    }

    /// How many hold a cell.
    pub fn planes(&self) -> u32 {
        self.plane + u32::from(self.taken > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_that_does_not_fit_starts_the_next_plane() {
        let mut cells = Cells::new(6);
        assert_eq!(cells.planes(), 0);
        assert_eq!(cells.take(4).unwrap().depth, 4);
        assert_eq!(cells.take(4).unwrap().depth, (1 << 30) + 4);
        assert_eq!(cells.planes(), 2);
    }

    #[test]
    fn the_room_ends_with_the_last_plane() {
        let mut cells = Cells::new(4);
        assert_eq!((0..9).filter_map(|_| cells.take(4)).count(), 4);
    }
}
