//! The probes of fields. They change r11 and the flags, and read no memory outside the frame but
//! what the instruction beside them does.

use iced_x86::Register as X86;

use super::assembler::{Assembler, EQUAL, InShadow, R11};
use super::operands::{in_frame, with_r11};
use super::shadow::Shadow;
use super::{Obstacle, futures};
use crate::ir::{Address, Register, Start};
use crate::probes::fields::{FieldProbe, Overlaps, Reading};
use crate::values::Frame;
use crate::variables::Length;

const GREATER_OR_EQUAL: u8 = 13;
const LESS_OR_EQUAL: u8 = 14;
/// Beside the other spills, in the shadow of where a signal's frame would go.
const RAX_SPILL: InShadow = InShadow {
    base: X86::RSP,
    distance: -152,
};
const FLAGS_SPILL: InShadow = InShadow {
    base: X86::RSP,
    distance: -160,
};

pub(super) fn emit(
    assembler: &mut Assembler,
    shadow: &Shadow,
    frame: Frame,
    probe: &FieldProbe,
    keeps_flags: bool,
) -> Result<(), Obstacle> {
    let changes_flags = match probe {
        FieldProbe::Forget(_) => false,
        FieldProbe::Record(reading) => reading.mask.is_some(),
        _ => true,
    };
    if keeps_flags && changes_flags {
        save_flags(assembler);
    }
    match probe {
        FieldProbe::Forget(cell) => assembler.clear_checksum(shadow.locate(*cell, frame)?),
        FieldProbe::Record(reading) => {
            checksum(assembler, reading);
            assembler.store_checksum(shadow.locate(reading.checksum, frame)?);
        }
        FieldProbe::Check(reading) => check(assembler, shadow, frame, reading)?,
        FieldProbe::Compare(overlaps) => compare(assembler, shadow, frame, overlaps)?,
        FieldProbe::Park(parking) => futures::park(assembler, shadow, frame, parking)?,
        FieldProbe::Resume(parking) => futures::resume(assembler, shadow, frame, parking)?,
    }
    if keeps_flags && changes_flags {
        restore_flags(assembler);
    }
    Ok(())
}

/// Leaves in r11d a hash of the value, plus the address.
fn checksum(assembler: &mut Assembler, reading: &Reading) {
    let address = reading.address;
    if let Some(mask) = reading.mask {
        let load: &[u8] = match reading.bytes {
            1 => &[0x0f, 0xb6],
            2 => &[0x0f, 0xb7],
            _ => &[0x8b],
        };
        with_r11(assembler, &[], false, load, address);
        assembler.code.extend([0x41, 0x81, 0xe3]); // and r11d, mask
        assembler.code.extend(mask.to_le_bytes());
        assembler.code.extend([0x41, 0xff, 0xc3, 0x45, 0x69, 0xdb]); // inc r11d; imul r11d, odd
        assembler.code.extend(0x9e37_79b9u32.to_le_bytes());
    } else {
        let prefixes: &[u8] = if reading.bytes == 2 {
            &[0x66, 0xf2]
        } else {
            &[0xf2]
        };
        let crc32 = [0x0f, 0x38, if reading.bytes == 1 { 0xf0 } else { 0xf1 }];
        assembler.start_checksum();
        with_r11(assembler, prefixes, reading.bytes == 8, &crc32, address);
    }
    if !reading.is_fixed {
        let index = Some((Register::SCRATCH, 1));
        with_r11(assembler, &[], false, &[0x8d], Address { index, ..address });
    }
}

fn check(
    assembler: &mut Assembler,
    shadow: &Shadow,
    frame: Frame,
    reading: &Reading,
) -> Result<(), Obstacle> {
    let stored = shadow.locate(reading.checksum, frame)?;
    let done = assembler.label();
    checksum(assembler, reading);
    assembler.in_shadow(&[0x44, 0x39], R11, stored); // cmp [stored], r11d
    assembler.jump_if(EQUAL, done);
    assembler.in_shadow(&[0x83], 7, stored); // cmp dword [stored], 0
    assembler.code.push(0);
    assembler.store_checksum(stored);
    assembler.jump_if(EQUAL, done);
    assembler.set_tag(shadow.locate(reading.tag, frame)?, reading.tag.is_wide, 0);
    assembler.bind(done);
    Ok(())
}

/// Most writes are far from the object, and one test of all its fields shows that.
fn compare(
    assembler: &mut Assembler,
    shadow: &Shadow,
    frame: Frame,
    overlaps: &Overlaps,
) -> Result<(), Obstacle> {
    let Overlaps {
        span,
        pointer,
        fields,
    } = overlaps;
    let slot = in_frame(*pointer, frame)?;
    let start = fields
        .iter()
        .map(|(bytes, _)| bytes.start)
        .min()
        .unwrap_or(0);
    let end = fields.iter().map(|(bytes, _)| bytes.end).max().unwrap_or(0);
    let done = assembler.label();
    let all = (fields.len() > 1).then_some((start..end, None));
    let each = fields
        .iter()
        .map(|(bytes, tag)| (bytes.clone(), Some(*tag)));
    for (bytes, tag) in all.into_iter().chain(each) {
        let next = if tag.is_some() {
            assembler.label()
        } else {
            done
        };
        with_r11(assembler, &[], true, &[0x8d], span.start); // lea r11, [start]
        with_r11(assembler, &[], true, &[0x2b], slot); // sub r11, [slot]
        compare_r11(assembler, bytes.end);
        assembler.jump_if(GREATER_OR_EQUAL, next);
        match span.length {
            Length::Bytes(length) => {
                let length = i32::try_from(length).unwrap_or(i32::MAX);
                compare_r11(assembler, bytes.start - length);
            }
            Length::Register(length) => {
                let end = Address {
                    start: Start::Register(Register::SCRATCH),
                    index: Some((length, 1)),
                    displacement: 0,
                };
                with_r11(assembler, &[], true, &[0x8d], end);
                compare_r11(assembler, bytes.start);
            }
        }
        assembler.jump_if(LESS_OR_EQUAL, next);
        if let Some(tag) = tag {
            assembler.set_tag(shadow.locate(tag, frame)?, tag.is_wide, 0);
            assembler.bind(next);
        }
    }
    assembler.bind(done);
    Ok(())
}

fn compare_r11(assembler: &mut Assembler, constant: i32) {
    assembler.code.extend([0x49, 0x81, 0xfb]);
    assembler.code.extend(constant.to_le_bytes());
}

/// The stack below the red zone is not the probes' to use, so this goes by way of rax.
fn save_flags(assembler: &mut Assembler) {
    assembler.in_shadow(&[0x48, 0x89], 0, RAX_SPILL);
    assembler.code.extend([0x9f, 0x0f, 0x90, 0xc0]); // lahf; seto al
    assembler.in_shadow(&[0x89], 0, FLAGS_SPILL);
    assembler.in_shadow(&[0x48, 0x8b], 0, RAX_SPILL);
}

fn restore_flags(assembler: &mut Assembler) {
    assembler.in_shadow(&[0x8b], 0, FLAGS_SPILL);
    assembler.code.extend([0x04, 0x7f, 0x9e]); // add al, 127, which overflows if al is 1; sahf
    assembler.in_shadow(&[0x48, 0x8b], 0, RAX_SPILL);
}
