//! The probes that see whether a variable still has the value of its last definition.

use iced_x86::Register;

use super::Obstacle;
use super::assembler::Assembler;
use super::shadow::Shadow;
use crate::probes::observations::{Watch, WatchAction};
use crate::values::{Frame, Value};

pub(super) fn emit(
    assembler: &mut Assembler,
    shadow: &Shadow,
    frame: Frame,
    action: WatchAction,
    watch: &Watch,
) -> Result<(), Obstacle> {
    let stored = shadow.locate(watch.checksum, frame)?;
    match action {
        WatchAction::Clear => assembler.clear_checksum(stored),
        WatchAction::Record => {
            checksum(assembler, frame, watch)?;
            assembler.store_checksum(stored);
        }
        WatchAction::Check => {
            checksum(assembler, frame, watch)?;
            assembler.clear_tag_if_changed(
                stored,
                shadow.locate(watch.tag, frame)?,
                watch.tag.is_wide,
            );
        }
    }
    Ok(())
}

/// Leaves the checksum of the variable in r11.
fn checksum(assembler: &mut Assembler, frame: Frame, watch: &Watch) -> Result<(), Obstacle> {
    assembler.start_checksum();
    for &(place, size) in &watch.bytes {
        let mut done = 0;
        while done < size {
            let width = [8, 4, 1]
                .into_iter()
                .find(|width| done + width <= size)
                .unwrap_or(1);
            let (base, distance) =
                locate(place.plus(done as i64), frame).ok_or(Obstacle::NoFrame)?;
            assembler.add_to_checksum(base, distance, width);
            done += width;
        }
    }
    Ok(())
}

pub(super) fn locate(place: Value, frame: Frame) -> Option<(Register, i32)> {
    let registers = [(Register::RBP, frame.rbp), (Register::RSP, frame.rsp)];
    let (register, value) = registers
        .into_iter()
        .find(|(_, value)| value.base == place.base && !value.indexed)?;
    Some((
        register,
        place.offset.checked_sub(value.offset)?.try_into().ok()?,
    ))
}
