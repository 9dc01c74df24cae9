//! Turns the schedule of one function into concrete checks. Where a probe cannot read a variable,
//! or there is no room for its checksum, the check marks the variable's tag as unchecked instead.

use rustc_hash::FxHashMap;

use super::schedule::{CheckNeed, Point, Schedule, Task};
use super::{Check, ReadSource, Tag, ValueRead, is_large};
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{Address, InstructionId, Start};
use crate::probes::shadow_cell::{CellAllocator, ShadowCell};
use crate::probes::tags::Tags;
use crate::requirements::{AccessSite, Analysed};
use crate::values::Value;
use crate::variables::{GuessedAccess, Storage, StorageAddress, StorageBase, StorageKind};

const CHECKSUM_BYTES: u32 = 4;
/// The largest offset that a probe adds to a pointer. The largest variable that gets a checksum is
/// a sixteenth of this size.
const MAX_BYTES: i64 = 1 << 30;

pub(crate) struct Checker<'a> {
    instance: &'a Instance<'a>,
    checked: FxHashMap<VariableId, Checked<'a>>,
}

/// A variable whose value is checked.
struct Checked<'a> {
    storage: &'a Storage,
    /// The variable's location, if a probe can compute it everywhere in the function.
    location: Option<&'a StorageAddress>,
    /// The cell for the checksum. It is `None` if there is no room, or if the size is unknown.
    checksum: Option<ShadowCell>,
    tag: Tag,
}

impl<'a> Checker<'a> {
    /// `cells` holds the cell of each variable's tag. The cells for checksums are allocated from
    /// `room`.
    pub(in crate::probes) fn new(
        instance: &'a Instance<'a>,
        analysed: &'a Analysed,
        tags: &Tags,
        cells: &[ShadowCell],
        room: &mut CellAllocator,
    ) -> Self {
        let mut checked = FxHashMap::default();
        for (index, tracked) in analysed.variables.iter().enumerate() {
            let variable = VariableId::new(index);
            let Some(storage) = tracked
                .storage
                .as_ref()
                .filter(|_| tags[variable].is_checked)
            else {
                continue;
            };
            let bytes = storage.bytes.as_ref();
            let has_size = bytes.is_some_and(|bytes| bytes.span().end <= MAX_BYTES / 16);
            let checksum = has_size.then(|| room.take(CHECKSUM_BYTES)).flatten();
            let location = storage.address.as_ref();
            let location = location.filter(|location| can_reach(instance, location));
            let may_give_up = checksum.is_none() || location.is_none() || is_large(storage);
            if checksum.is_none() || location.is_none() {
                log::debug!(
                    "`{}` in {:?} cannot always be checked: has_size={has_size}, has_room={}, has_location={}",
                    tracked.name,
                    analysed.function.qualified_name,
                    checksum.is_some() || !has_size,
                    location.is_some(),
                );
            }
            let tag = Tag {
                cell: cells[index],
                unchecked: if may_give_up {
                    tags[variable].unchecked_bit()
                } else {
                    0
                },
            };
            let own = Checked {
                storage,
                location,
                checksum,
                tag,
            };
            checked.insert(variable, own);
        }
        Self { instance, checked }
    }

    pub(in crate::probes) fn checksum_of(&self, variable: VariableId) -> Option<ShadowCell> {
        self.checked.get(&variable)?.checksum
    }

    /// The bit that marks the variable's tag as unchecked, or 0 if no probe sets one.
    pub fn unchecked_bit(&self, variable: VariableId) -> u16 {
        self.checked.get(&variable).map_or(0, |it| it.tag.unchecked)
    }

    /// The checks that carry out the tasks of `schedule`. Each comes with its program point, and
    /// with the first variable that it serves.
    pub(in crate::probes) fn checks_for(
        &self,
        schedule: &Schedule,
    ) -> Vec<(Point, Check, VariableId)> {
        let mut checks = Vec::new();
        for (index, &(point, task, variable)) in schedule.tasks.iter().enumerate() {
            // The schedule confirms a store even if the store reaches no use. Such a variable has
            // no tag to clear.
            let Some(checked) = self.checked.get(&variable) else {
                debug_assert!(matches!(task, Task::Confirm(_)));
                continue;
            };
            let value_read = match (task, point) {
                (Task::RecordViaOperand, Point::Before(at) | Point::After(at)) => {
                    self.beside(checked, at).or_else(|| checked.by_location())
                }
                _ => checked.by_location(),
            };
            let check = match (task, value_read) {
                (Task::RecordIfDeferred, None) => continue,
                (_, None) => Check::GiveUp(checked.tag),
                (Task::Confirm(guess), Some(value_read)) => self.confirmation(guess, value_read),
                (Task::Defer, Some(value_read)) => Check::Defer(value_read.checksum),
                // Several calls can lead to one block, which needs the check only once.
                (Task::RecordIfDeferred, _)
                    if schedule.tasks[..index].contains(&(point, task, variable)) =>
                {
                    continue;
                }
                (Task::RecordIfDeferred, Some(value_read)) => Check::RecordIfDeferred(value_read),
                (Task::Record | Task::RecordViaOperand, Some(value_read)) => {
                    match group_for(&mut checks, point, &value_read) {
                        Some(group) => {
                            group.push(value_read);
                            continue;
                        }
                        None => Check::Record(vec![value_read]),
                    }
                }
            };
            checks.push((point, check, variable));
        }
        checks
    }

    /// The check that the address of a guessed access really lies in the variable.
    fn confirmation(&self, guess: GuessedAccess, value_read: ValueRead) -> Check {
        if let Some(pointer) = guess.pointer {
            // A pointer just past the end of an array counts too, so the tested range also includes
            // the byte before the pointer.
            let before = u8::from(guess.may_be_end);
            let address = Address {
                start: Start::Register(pointer),
                index: None,
                displacement: -i64::from(before),
            };
            return Check::Confirm(value_read, address, guess.span + u64::from(before));
        }
        let operand = self.instance.routine[guess.at].memory();
        let operand = operand.expect("only a load or a store is confirmed");
        Check::Confirm(value_read, operand.address, operand.bytes.into())
    }

    /// The check to run where the program reads the variable of `read`. A large variable is
    /// verified [at its use](Self::at_use), and is verified here too only if
    /// `may_change_before_use` is set.
    pub(in crate::probes) fn at_read(
        &self,
        read: &AccessSite,
        need: CheckNeed,
        may_change_before_use: bool,
    ) -> Option<Check> {
        let checked = &self.checked[&read.variable];
        // Without a checksum, every record of the variable has already marked its tag as unchecked.
        if need != CheckNeed::Check || checked.checksum.is_none() {
            return None;
        }
        let value_read = self.beside(checked, read.at);
        match value_read.or_else(|| checked.by_location()) {
            Some(_) if is_large(checked.storage) && !may_change_before_use => None,
            Some(value_read) => Some(Check::Verify(value_read)),
            None => Some(Check::GiveUp(checked.tag)),
        }
    }

    /// The check to run where the use is credited, which for a p-use is on each outgoing edge.
    pub(in crate::probes) fn at_use(&self, read: &AccessSite, need: CheckNeed) -> Option<Check> {
        let checked = &self.checked[&read.variable];
        let value_read = checked.by_location()?;
        (need == CheckNeed::Check && is_large(checked.storage)).then_some(Check::Verify(value_read))
    }

    /// Reads the variable through the memory operand of the instruction `at`, if that operand
    /// covers the whole value and the value is small.
    fn beside(&self, checked: &Checked, at: InstructionId) -> Option<ValueRead> {
        let mut address = self.instance.routine[at].memory()?.address;
        address.displacement += checked.storage.operands.get(&at)?;
        let value_read = checked.value_read(ReadSource::Operand(address));
        value_read.filter(|_| !is_large(checked.storage))
    }
}

impl Checked<'_> {
    fn by_location(&self) -> Option<ValueRead> {
        self.value_read(ReadSource::Location(self.location?.clone()))
    }

    fn value_read(&self, source: ReadSource) -> Option<ValueRead> {
        Some(ValueRead {
            source,
            bytes: self.storage.bytes.clone()?,
            has_address: matches!(self.storage.kind, StorageKind::Pointee),
            checksum: self.checksum?,
            tag: self.tag,
        })
    }
}

/// Finds a record at `point`, among the last of `checks`, that follows the same pointers as
/// `value_read` and can therefore take it in.
fn group_for<'a>(
    checks: &'a mut [(Point, Check, VariableId)],
    point: Point,
    value_read: &ValueRead,
) -> Option<&'a mut Vec<ValueRead>> {
    let mut here = checks
        .iter_mut()
        .rev()
        .take_while(|(own, ..)| *own == point);
    here.find_map(|(_, check, _)| match check {
        Check::Record(group) if group[0].shares_pointers_with(value_read) => Some(group),
        _ => None,
    })
}

/// Whether a probe can address `location`: each offset must fit in an instruction, and some
/// register must point into the frame throughout the function.
fn can_reach(instance: &Instance, location: &StorageAddress) -> bool {
    let mut offsets = location.pointers.iter().chain([&location.offset]);
    if offsets.any(|offset| offset.unsigned_abs() > MAX_BYTES as u64) {
        return false;
    }
    let StorageBase::Frame(base) = location.base else {
        return true;
    };
    instance.cfg.order.iter().skip(1).all(|block| {
        let bases = instance
            .values
            .frame_bases(instance.routine[*block].first());
        bases.register_and_offset(Value::at(base, 0)).is_some()
    })
}
