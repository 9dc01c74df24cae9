//! Decodes DWARF location expressions and location lists into the location of a variable.
//!
//! Unoptimised code keeps a variable in one place for its whole scope, so a few forms of expression
//! are matched by pattern, and none is evaluated. The operations are those of
//! <https://docs.rs/gimli/0.24.0/gimli/read/enum.Operation.html>.

use gimli::Operation;
use smallvec::SmallVec;

use super::debug_files::SectionReader;
use super::dwarf::Die;
use super::units::AttrValue;
use crate::base::failures::OrLog;

/// Where a variable lives for the whole of its scope.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum VariableLocation {
    /// In memory. The address starts as `anchor + offset`. Each element of `derefs` then
    /// loads a pointer from the address so far, and is added to that pointer. For example,
    /// `derefs = [8]` means `*(anchor + offset) + 8`.
    Memory {
        anchor: LocationBase,
        offset: i64,
        derefs: SmallVec<[i64; 2]>,
    },
    /// At a fixed address or in thread-local storage, so the variable is not a local.
    Static,
    /// Anywhere else, such as the register in which gcc keeps a `register` variable.
    Unknown,
}

/// The address that a location in memory is relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LocationBase {
    /// The canonical frame address (CFA), which is the stack pointer before the call.
    Cfa,
    /// What the register with this DWARF number holds once the frame is set up.
    Register(u16),
    /// What the register with this DWARF number holds on entry.
    Argument(u16),
}

impl VariableLocation {
    /// The location at the offset `bytes` in the object at this location. With
    /// `is_through_pointer`, this location holds a pointer, and the offset is in the object that it
    /// points to.
    pub(super) fn member(&self, is_through_pointer: bool, bytes: u64) -> Self {
        let mut member = self.clone();
        if let Self::Memory { offset, derefs, .. } = &mut member {
            if is_through_pointer {
                derefs.push(0);
            }
            let last = derefs.last_mut().unwrap_or(offset);
            *last = last.wrapping_add(bytes as i64);
        }
        member
    }

    /// The location of the last pointer that is loaded to reach this location, if there is one.
    pub fn pointer(&self) -> Option<Self> {
        let mut pointer = self.clone();
        let Self::Memory { derefs, .. } = &mut pointer else {
            return None;
        };
        derefs.pop()?;
        Some(pointer)
    }
}

/// The DWARF numbers of rbx, rbp and rsp, which are the registers that can point into the frame
/// throughout a function.
const FRAME_REGISTERS: [u16; 3] = [3, 6, 7];

type Operations<'a> = SmallVec<[Operation<SectionReader<'a>>; 4]>;

/// A function's `DW_AT_frame_base`, as a base and an offset. `DW_OP_fbreg` is relative to it.
pub(super) type FrameBase = (LocationBase, i64);

pub(super) fn frame_base(subprogram: Die) -> Option<FrameBase> {
    match expressions(subprogram, gimli::DW_AT_frame_base).first()?[..] {
        [Operation::CallFrameCFA] => Some((LocationBase::Cfa, 0)),
        // LLVM uses this form for a frame so large that it needs stack probes.
        [
            Operation::CallFrameCFA,
            Operation::SignedConstant { value },
            Operation::Plus,
        ] => Some((LocationBase::Cfa, value)),
        [Operation::Register { register }] => Some((LocationBase::Register(register.0), 0)),
        _ => None,
    }
}

/// The location of `variable`. From a location list, the first entry in a known form is taken.
pub(super) fn location(variable: Die, frame_base: Option<FrameBase>) -> VariableLocation {
    let expressions = expressions(variable, gimli::DW_AT_location);
    // The location list of a variable behind a pointer starts with the register that the pointer
    // arrives in, and goes on with the stack slot that the pointer is spilled to.
    let mut locations = expressions
        .iter()
        .filter_map(|operations| match operations[..] {
            [
                Operation::Address { .. } | Operation::AddressIndex { .. },
                ..,
            ]
            | [.., Operation::TLS] => Some(VariableLocation::Static),
            [Operation::FrameOffset { offset }, ref rest @ ..] => {
                in_memory(frame_base?.0, frame_base?.1.wrapping_add(offset), rest)
            }
            [
                Operation::RegisterOffset {
                    register, offset, ..
                },
                ref rest @ ..,
            ] if FRAME_REGISTERS.contains(&register.0) => {
                in_memory(LocationBase::Register(register.0), offset, rest)
            }
            _ => None,
        });
    let is_parameter = variable.tag() == gimli::DW_TAG_formal_parameter;
    locations.next().unwrap_or(
        match expressions.first().map(|operations| &operations[..]) {
            // rustc leaves a large `mut` parameter in the caller's memory, and names only the
            // register that holds its address.
            Some(
                &[
                    Operation::RegisterOffset {
                        register, offset, ..
                    },
                ],
            ) if is_parameter => VariableLocation::Memory {
                anchor: LocationBase::Argument(register.0),
                offset,
                derefs: SmallVec::new(),
            },
            _ => VariableLocation::Unknown,
        },
    )
}

/// The stack slot that a variable's location expression starts from, before any further offset or
/// load.
pub(super) fn first_slot(variable: Die, frame_base: Option<FrameBase>) -> VariableLocation {
    let expressions = expressions(variable, gimli::DW_AT_location);
    let first = expressions
        .first()
        .and_then(|operations| operations.first());
    let slot = match (first, frame_base) {
        (Some(Operation::FrameOffset { offset }), Some((anchor, base))) => {
            in_memory(anchor, base.wrapping_add(*offset), &[])
        }
        _ => None,
    };
    slot.unwrap_or(VariableLocation::Unknown)
}

/// Whether any location of `variable` is a register, a computed value or a set of pieces, which
/// suggests optimised code. Returns `None` if the variable has no location.
pub(super) fn is_kept_in_registers(variable: Die) -> Option<bool> {
    let expressions = expressions(variable, gimli::DW_AT_location);
    (!expressions.is_empty()).then(|| expressions.iter().flatten().any(is_value))
}

/// The location that the operations in `rest` lead to from `anchor + offset`. Returns `None` unless
/// they are all loads and additions of constants.
fn in_memory(
    anchor: LocationBase,
    mut offset: i64,
    rest: &[Operation<SectionReader>],
) -> Option<VariableLocation> {
    let mut derefs = SmallVec::<[i64; 2]>::new();
    for operation in rest {
        match operation {
            Operation::Deref { .. } => derefs.push(0),
            Operation::PlusConstant { value } => {
                let last = derefs.last_mut().unwrap_or(&mut offset);
                *last = last.wrapping_add(*value as i64);
            }
            _ => return None,
        }
    }
    Some(VariableLocation::Memory {
        anchor,
        offset,
        derefs,
    })
}

/// The decoded expressions of the attribute `name`: one for a single location, or one for each
/// entry of a location list.
pub(super) fn expressions(die: Die<'_>, name: gimli::DwAt) -> SmallVec<[Operations<'_>; 1]> {
    let mut found = SmallVec::new();
    match die.own(name) {
        Some(AttrValue::Exprloc(expression)) => found.push(operations(expression, die)),
        Some(list) => {
            let entries = die.unit.sections.attr_locations(&die.unit.inner, list);
            if let Some(mut entries) = entries.or_log("the location list", die).flatten() {
                while let Some(entry) = entries.next().or_log("a location", die).flatten() {
                    found.push(operations(entry.data, die));
                }
            }
        }
        None => {}
    }
    found
}

/// Decodes an `expression` of `die`, up to the first operation that cannot be decoded.
fn operations<'a>(expression: gimli::Expression<SectionReader<'a>>, die: Die) -> Operations<'a> {
    let mut operations = expression.operations(die.unit.inner.encoding());
    std::iter::from_fn(|| operations.next().or_log("an expression", die).flatten()).collect()
}

/// Whether the operation gives a variable's value, and not its address.
fn is_value(operation: &Operation<SectionReader>) -> bool {
    matches!(
        operation,
        Operation::Register { .. } | Operation::StackValue | Operation::Piece { .. }
    )
}
