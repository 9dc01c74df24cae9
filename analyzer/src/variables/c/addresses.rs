//! Tells which bytes of a local the source means, where the machine code shows only an address.
//! These rules are guesses from the statement's text and the callee's signature.

use std::ops::{Range, RangeInclusive};

use crate::instance::Instance;
use crate::ir::{Operand, Register, UnmodelledKind};
use crate::load::{Type, TypeShape};
use crate::source::{CodeLine, c};
use crate::values::Purpose;
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::members::{self, MAX_DEPTH};

/// Whether `access` only seems to pass the object that is built in the place of the result. That
/// object's address arrives in the register of the first argument, and may still be there at a call
/// that takes no arguments.
///
/// clang does pass that register on unchanged, but only to initialise the object. That call comes
/// before any branch, in a statement that names the variable.
pub(super) fn is_leftover_result_pointer(instance: &Instance, access: &VariableAccess) -> bool {
    let expected = VariableAccessKind::Address {
        purpose: Purpose::Argument(0),
        computed_at: access.at,
    };
    if access.kind != expected {
        return false;
    }
    let routine = instance.routine;
    let mut has_branched = false;
    for at in routine.instruction_ids().take_while(|at| *at < access.at) {
        let target = routine[at].destination().and_then(Operand::register);
        if target == Some(Register::ARGUMENTS[0]) {
            return false;
        }
        has_branched |= routine[at].condition().is_some();
    }
    let name = instance.description.variables[access.variable].name;
    has_branched || !statement(instance, access).has_variable(name)
}

/// What an address in a local stands for.
pub(super) struct Addressed {
    pub bytes: Range<u64>,
    /// The bytes are those of a record, but nothing shows that more than its first member is meant.
    pub is_doubtful: bool,
}

impl Addressed {
    fn certain(bytes: Range<u64>) -> Self {
        Self {
            bytes,
            is_doubtful: false,
        }
    }
}

/// Whether `access` only compares a local's address with null, as clang does in a cast to a base
/// class. The answer is always the same, so nothing of the variable is used.
pub(super) fn is_test_for_null(instance: &Instance, access: &VariableAccess) -> bool {
    let comparison = instance.routine[access.at].comparison();
    purpose(access).is_some() && comparison.is_some_and(|(_, _, right)| right.constant() == Some(0))
}

/// Whether `access` takes the address of a record in an arm of a `?:`, only for a member to be selected
/// after the join. Which member that is does not show in the arm.
pub(super) fn is_narrowed_after_join(instance: &Instance, access: &VariableAccess) -> bool {
    let variable = &instance.description.variables[access.variable];
    let Some(ty) = variable.ty.filter(|ty| ty.shape() == TypeShape::Record) else {
        return false;
    };
    if !matches!(purpose(access), Some(Purpose::Stored | Purpose::Other)) {
        return false;
    }
    let code = statement(instance, access);
    let members = ty.member_names();
    let mut paths = members.iter().map(|it| format!("{}.{it}", variable.name));
    code.selects_from_arm(variable.name) || paths.any(|path| code.selects_from_arm(&path))
}

/// The bytes that the address in `access` stands for.
///
/// Where a constant length goes with the address, as for `memcpy`, that length decides.
pub(super) fn bytes_meant(instance: &Instance, access: &VariableAccess) -> Addressed {
    let field = field_meant(instance, access);
    let variable = &instance.description.variables[access.variable];
    let (Some(lengths), Some(ty)) = (constant_length(instance, access), variable.ty) else {
        return field;
    };
    let start = access.bytes.start;
    let field_end = field.bytes.end.min(ty.size().unwrap_or(u64::MAX));
    if start != field.bytes.start || ty.shape() != TypeShape::Record {
        field
    } else if lengths.contains(&field_end.saturating_sub(start)) {
        Addressed::certain(field.bytes)
    } else {
        Addressed::certain(start..start.saturating_add(*lengths.start()))
    }
}

/// The largest field that starts at the address in `access`.
///
/// A struct and its first field have the same address. Between those two, the type that the callee
/// takes decides, or else the text around the access. An empty member that overlaps another has no
/// bytes.
fn field_meant(instance: &Instance, access: &VariableAccess) -> Addressed {
    let variable = &instance.description.variables[access.variable];
    let offset = access.bytes.start;
    let code = code_naming_variable(instance, access);
    let callee = instance
        .routine
        .callee(access.at)
        .map_or("", |it| it.symbol);
    let taken = type_taken(instance, access);
    // A lambda's body divides a statement, and the address may be computed in another piece of it.
    let computed_in = match access.kind {
        VariableAccessKind::Address { computed_at, .. } if !code.has_variable(variable.name) => {
            instance.text.statement_at(instance[computed_at].position)
        }
        _ => code,
    };
    let takes_address = (computed_in.paths_to(variable.name)).any(|path| path.has_ampersand);
    let mut bytes = 0..u64::MAX;
    let mut path = variable.name.to_owned();
    let Some(mut ty) = variable.ty else {
        return Addressed::certain(bytes);
    };
    // `[&]` captures a whole variable, even if the lambda's body names only its first member.
    if offset == 0
        && purpose(access) == Some(Purpose::Stored)
        && let Some(before_body) = statement(instance, access).before_default_capture()
    {
        let is_doubtful = before_body.has_variable(variable.name) || takes_address;
        return Addressed { bytes, is_doubtful };
    }
    for _ in 0..MAX_DEPTH {
        let mut members = members::placed(ty, bytes.start, MAX_DEPTH).into_iter();
        let Some((member, range)) = members.find(|(_, range)| range.contains(&offset)) else {
            break;
        };
        let is_spelt = |name: &str| code.selects(&path, name) && !code.passes_whole(&path, callee);
        // An anonymous union is spelt by any of its members.
        let names = (member.name).map_or_else(|| member.ty.member_names(), |name| vec![name]);
        let is_member_spelt = names.iter().any(|name| is_spelt(name));
        let mut empty = members::without_bytes(ty, bytes.start).into_iter();
        if !is_member_spelt && empty.any(|(other, start)| start == offset && is_spelt(other)) {
            return Addressed::certain(0..0);
        }
        // Through the vptr of any base class, a virtual call can reach all of the object.
        if members::is_vptr(&member) {
            break;
        }
        let is_member_taken = taken.is_some_and(|taken| starts_with(member.ty, taken));
        let classes = classes_at(ty, &bytes, offset);
        // A method gets the object or its base class, whatever members its other arguments name.
        let mut taken_classes = classes.iter().filter(|(class, _)| {
            !is_member_taken && taken.is_some_and(|taken| is_same_type(*class, taken))
        });
        if let Some((_, bytes)) = taken_classes.next() {
            return Addressed::certain(bytes.clone());
        }
        // C passes a struct as its first member by a cast, as in `(struct header *)&message`, and
        // the callee may cast it back.
        let name = member.name.unwrap_or_default();
        let may_be_cast = takes_address
            && !code.selects(&path, name)
            && taken.is_some_and(|taken| taken.shape() == TypeShape::Record);
        let is_typed = is_member_taken && !may_be_cast;
        if !is_member_spelt
            && !is_typed
            && let Some((_, bytes)) = classes.into_iter().next()
        {
            let position = instance[access.at].position;
            // The same code may also take the member's address, as in the other arm of a `?:`.
            let has_member_address = names.iter().any(|name| {
                code.selects(&path, name)
                    && (member.ty.shape() == TypeShape::Array
                        || code.paths_to(name).any(|it| it.has_ampersand))
            });
            // The compiler itself uses string instructions to copy and to fill whole objects.
            let is_doubtful = !is_string_instruction(instance, access)
                && (has_member_address
                    || !c::means_whole_record(instance.text, position, code, &path, callee));
            return Addressed { bytes, is_doubtful };
        }
        (ty, bytes, path) = (member.ty, range, format!("{path}.{name}"));
    }
    Addressed::certain(bytes)
}

/// The classes that start at `offset` in an object of the type `ty` that has these `bytes`: the
/// object's own class and its base classes, from the outermost in. Each comes with the bytes that its
/// address stands for.
fn classes_at<'a>(ty: Type<'a>, bytes: &Range<u64>, offset: u64) -> Vec<(Type<'a>, Range<u64>)> {
    let bases = members::bases(ty, bytes.start, MAX_DEPTH);
    let classes = [(ty, bytes.start)].into_iter().chain(bases);
    let with_bytes = |(class, _): (Type<'a>, u64)| {
        // A base that has the derived class as a template argument can cast itself to that.
        let is_base_alone = offset > bytes.start && !class.name().contains(ty.name());
        match class.size().filter(|_| is_base_alone) {
            Some(size) => (class, offset..offset.saturating_add(size)),
            None => (class, bytes.clone()),
        }
    };
    classes
        .filter(|(_, start)| *start == offset)
        .map(with_bytes)
        .collect()
}

/// How many bytes are copied, filled or compared at the address in `access`, if that number is a constant.
/// For a string instruction it is known only to within a word.
fn constant_length(instance: &Instance, access: &VariableAccess) -> Option<RangeInclusive<u64>> {
    let Instance {
        routine, values, ..
    } = instance;
    let constant_for = |purpose| {
        let inputs = values[access.at]
            .inputs
            .iter()
            .filter(|it| it.purpose == purpose);
        // A constant from another block may be only one arm of a `?:`.
        inputs
            .filter_map(|it| it.origin.instruction())
            .filter(|at| routine.block_of(*at) == routine.block_of(access.at))
            .filter_map(|at| routine[at].copied()?.constant())
            .max()
    };
    if !is_string_instruction(instance, access) {
        routine.callee(access.at).filter(|it| it.takes_length())?;
        let length = constant_for(Purpose::Argument(2)).filter(|length| *length > 0)?;
        return Some(length..=length);
    }
    // gcc repeats the instruction for each word. It moves the last bytes one by one afterwards,
    // through the pointers that the instruction leaves.
    let words = constant_for(Purpose::Inspected).filter(|words| *words > 0)?;
    let block = routine[routine.block_of(access.at)].instructions();
    let mut later = block
        .filter(|at| *at > access.at)
        .flat_map(|at| &values[at].inputs);
    let has_tail = later.any(|input| {
        input.purpose == Purpose::Address && input.origin.instruction() == Some(access.at)
    });
    let bytes = words.checked_mul(8)?;
    Some(if has_tail {
        bytes + 1..=bytes + 7
    } else {
        bytes..=bytes
    })
}

fn is_string_instruction(instance: &Instance, access: &VariableAccess) -> bool {
    let kind = instance.routine[access.at].unmodelled_kind();
    matches!(kind, Some(UnmodelledKind::Bulk(_)))
}

fn purpose(access: &VariableAccess) -> Option<Purpose> {
    match access.kind {
        VariableAccessKind::Address { purpose, .. } => Some(purpose),
        VariableAccessKind::Read | VariableAccessKind::Write => None,
    }
}

/// The text that says what `access` means: its own operand of a `?:`, `&&` or `||` if that names the
/// variable, and otherwise its whole statement. The other operands need not run when it does.
pub(super) fn code_naming_variable<'a>(
    instance: &Instance<'a>,
    access: &VariableAccess,
) -> CodeLine<'a> {
    let operand = instance.text.operand_at(instance[access.at].position);
    // The arms of a `?:` that yields an address can have the position of its condition.
    if !matches!(purpose(access), Some(Purpose::Stored | Purpose::Other))
        && operand.has_variable(instance.description.variables[access.variable].name)
    {
        operand
    } else {
        statement(instance, access)
    }
}

fn statement<'a>(instance: &Instance<'a>, access: &VariableAccess) -> CodeLine<'a> {
    instance.text.statement_at(instance[access.at].position)
}

/// The type that the callee's parameter points to, if `access` is an argument. A pointer to a
/// character is left out, because it can stand for the bytes of any object.
fn type_taken<'a>(instance: &Instance<'a>, access: &VariableAccess) -> Option<Type<'a>> {
    let Purpose::Argument(register) = purpose(access)? else {
        return None;
    };
    let signature = instance.routine.callee(access.at)?.function_type()?;
    let target = signature.pointer(register)?.target()?;
    let is_character = target.shape() == TypeShape::Scalar && target.size() <= Some(1);
    (!is_character && !target.name().is_empty()).then_some(target)
}

/// Whether a value of the type `ty` starts with a value of the type `part`.
fn starts_with(ty: Type, part: Type) -> bool {
    let firsts = std::iter::successors(Some(ty), |outer| match outer.shape() {
        TypeShape::Array => outer.target(),
        _ => Some(outer.members().first()?.ty),
    });
    let mut firsts = firsts.take(MAX_DEPTH);
    firsts.any(|first| is_same_type(first, part))
}

/// A guess, because each compilation unit has its own copy of a type. The size tells a class from a
/// member's class that has the same name in another namespace.
fn is_same_type(one: Type, other: Type) -> bool {
    let sizes = one.size().zip(other.size());
    one.shape() == other.shape()
        && one.name() == other.name()
        && sizes.is_none_or(|(one, other)| one == other)
}
