//! Writes an expression in the syntax of C, with the names that the debug info gives to its
//! variables and members. What has no name is written as `…`.

use super::expression::{Expression, ExpressionId, Expressions};
use crate::instance::Instance;
use crate::ir::{InstructionId, Operator, Sign, extend};
use crate::load::{DwarfVariable, ScalarEncoding, Type, TypeShape, demangled};
use crate::values::Value;

/// What stands for a value without a name.
pub(super) const UNKNOWN: &str = "…";
/// The parts of an expression that lie deeper than this are not written out.
const MAX_DEPTH: usize = 6;

pub(super) struct Speller<'a, 'b> {
    pub instance: &'b Instance<'a>,
    pub expressions: &'b Expressions<'a>,
    /// The branch, which says which variables are in scope.
    pub branch: InstructionId,
}

/// An expression as text, with its type if that is known.
struct Spelt<'a> {
    text: String,
    ty: Option<Type<'a>>,
}

/// The variable in scope at `at` that holds `place`, and the offset of `place` in it.
pub(super) fn variable_at<'a>(
    instance: &Instance<'a>,
    at: InstructionId,
    place: Value,
) -> Option<(&'a DwarfVariable<'a>, u64)> {
    let description = instance.description;
    let mut variables = description.variables.iter().chain(&description.this);
    variables.find_map(|variable| {
        let start = instance.values.place_of(&variable.location)?;
        let offset = u64::try_from(place.offset.checked_sub(start.offset)?).ok()?;
        (start.base == place.base
            && offset < variable.ty?.size()?
            && variable.scope.contains(instance.routine.address(at)))
        .then_some((variable, offset))
    })
}

/// The last part of the name of the function `symbol`, without its template arguments.
pub(super) fn callee_name(symbol: &str) -> String {
    let Some(name) = demangled(symbol) else {
        return symbol.to_owned();
    };
    match name.rfind("operator") {
        Some(start) => name[start..].to_owned(),
        None => crate::load::Names::last_segment(&name),
    }
}

impl<'a> Speller<'a, '_> {
    /// `id` as an operand of a comparison.
    pub fn operand(&self, id: ExpressionId) -> String {
        self.spell(id, MAX_DEPTH).text
    }

    /// `id` as the left side of `<` or the like, with a cast if the machine gives it another `sign` than its
    /// type has. Compilers test a range with one unsigned comparison, and a top bit with a signed one.
    pub fn ordered_operand(&self, id: ExpressionId, sign: Sign) -> String {
        let Spelt { text, ty } = self.spell(id, MAX_DEPTH);
        let is_sum = matches!(
            self.expressions.get(id),
            Expression::Apply(Operator::Add | Operator::Subtract, ..)
        );
        let is_widened = self.expressions.narrowest(id) < self.expressions.bits(id);
        match (sign, ty.and_then(Type::scalar_encoding)) {
            (Sign::Signed, Some(ScalarEncoding::Unsigned)) if !is_widened => {
                format!("(signed){text}")
            }
            (Sign::Unsigned, Some(ScalarEncoding::Signed)) => format!("(unsigned){text}"),
            (Sign::Unsigned, None) if is_sum => format!("(unsigned){text}"),
            _ => text,
        }
    }

    fn spell(&self, id: ExpressionId, depth: usize) -> Spelt<'a> {
        let text = match self.expressions.get(id) {
            _ if depth == 0 => UNKNOWN.to_owned(),
            Expression::Constant(value) => number(value, self.expressions.bits(id), Sign::Signed),
            Expression::Load(address) => return self.object(address, depth - 1),
            Expression::InFrame(_) | Expression::InBinary(_) => {
                match self.object(id, depth - 1).text {
                    unknown if unknown == UNKNOWN => unknown,
                    object => format!("&{object}"),
                }
            }
            Expression::Call(symbol) => format!("{}(…)", callee_name(symbol)),
            Expression::Apply(operator, left, right) => self.binary(operator, left, right, depth),
            _ => UNKNOWN.to_owned(),
        };
        Spelt { text, ty: None }
    }

    fn binary(
        &self,
        operator: Operator,
        left: ExpressionId,
        right: ExpressionId,
        depth: usize,
    ) -> String {
        let one = self.spell(left, depth - 1).text;
        let other = match (operator, self.expressions.constant_value(right)) {
            (Operator::And | Operator::Or | Operator::Xor, Some(mask @ 10..)) => {
                format!("{mask:#x}")
            }
            _ => self.spell(right, depth - 1).text,
        };
        let symbol = match operator {
            Operator::Add => "+",
            Operator::Subtract => "-",
            Operator::Multiply => "*",
            Operator::Divide(_) => "/",
            Operator::Remainder(_) => "%",
            Operator::And => "&",
            Operator::Or => "|",
            Operator::Xor => "^",
            Operator::ShiftLeft => "<<",
            Operator::ShiftRight(_) => ">>",
            Operator::MultiplyHigh(_) => return UNKNOWN.to_owned(),
        };
        format!("({one} {symbol} {other})")
    }

    /// The object at `address`.
    fn object(&self, address: ExpressionId, depth: usize) -> Spelt<'a> {
        let (base, index, offset) = self.split(address);
        let whole = |text: &str, ty| Spelt {
            text: text.to_owned(),
            ty,
        };
        match self.expressions.get(base) {
            Expression::InFrame(place) => {
                let place = place.plus(offset);
                match variable_at(self.instance, self.branch, place) {
                    Some((variable, offset)) => {
                        let is_indexed = place.indexed || index.is_some();
                        member(whole(variable.name, variable.ty), offset, ".", is_indexed)
                    }
                    None => whole(UNKNOWN, None),
                }
            }
            Expression::InBinary(start) => {
                let address = start + offset as u64;
                let Some(symbol) = self.instance.elf.data_symbol_around(address) else {
                    return whole(UNKNOWN, None);
                };
                // gcc appends a number to the name of a static local.
                let name = callee_name(symbol.name.split(['.', '@']).next().unwrap_or_default());
                let is_whole = symbol.address == address && symbol.size <= 8 && index.is_none();
                whole(&(name + if is_whole { "" } else { "[…]" }), None)
            }
            _ => self.behind_pointer(self.spell(base, depth), index, offset, depth),
        }
    }

    fn behind_pointer(
        &self,
        pointer: Spelt<'a>,
        index: Option<ExpressionId>,
        offset: i64,
        depth: usize,
    ) -> Spelt<'a> {
        let ty = pointer.ty.filter(|ty| ty.shape() == TypeShape::Pointer);
        let is_reference = ty.is_some_and(Type::is_any_reference);
        let ty = ty.and_then(Type::target);
        let size = ty.and_then(Type::size).filter(|size| *size > 0);
        let (Some(target), Some(size)) = (ty, size) else {
            let text = match (index, offset) {
                _ if pointer.text == UNKNOWN => pointer.text,
                (None, 0) => format!("*{}", pointer.text),
                _ => format!("{}[…]", pointer.text),
            };
            return Spelt { text, ty: None };
        };
        let is_record = target.shape() == TypeShape::Record;
        let element = offset.div_euclid(size as i64);
        let within = offset.rem_euclid(size as i64) as u64;
        let name = pointer.text;
        let (text, separator) = match (index, element) {
            // The index may select within a member, or among the records.
            (Some(_), 0) if is_record => (name, "->"),
            (Some(index), 0) => (format!("{name}[{}]", self.index(index, depth)), "."),
            (Some(_), _) => (format!("{name}[…]"), "."),
            (None, 0) if is_reference => (name, "."),
            (None, 0) if is_record => (name, "->"),
            (None, 0) => (format!("*{name}"), "."),
            (None, _) => (format!("{name}[{element}]"), "."),
        };
        member(Spelt { text, ty }, within, separator, index.is_some())
    }

    /// An index, without the factor that turns it into bytes.
    fn index(&self, mut id: ExpressionId, depth: usize) -> String {
        if let Expression::Apply(Operator::Multiply | Operator::ShiftLeft, inner, factor) =
            self.expressions.get(id)
            && self.expressions.constant_value(factor).is_some()
        {
            id = inner;
        }
        self.spell(id, depth).text
    }

    /// Splits a sum into a pointer, an index and a constant number of bytes.
    fn split(&self, address: ExpressionId) -> (ExpressionId, Option<ExpressionId>, i64) {
        let (mut base, mut index, mut offset) = (address, None, 0_i64);
        while let Expression::Apply(Operator::Add, left, right) = self.expressions.get(base) {
            match self.expressions.constant_value(right) {
                Some(bytes) => (base, offset) = (left, offset.wrapping_add(bytes as i64)),
                None if index.is_some() => break,
                None if self.is_index(left) => (base, index) = (right, Some(left)),
                None => (base, index) = (left, Some(right)),
            }
        }
        (base, index, offset)
    }

    /// Whether `id` is too narrow for a pointer, is scaled, or has a type that is no pointer.
    fn is_index(&self, id: ExpressionId) -> bool {
        self.expressions.narrowest(id) < 64
            || matches!(self.expressions.get(id), Expression::Apply(operator, ..) if operator != Operator::Add)
            || (self.spell(id, 2).ty).is_some_and(|ty| ty.shape() == TypeShape::Scalar)
    }
}

/// The innermost member of `object` at `offset`. `separator` joins the first member to the object.
fn member<'a>(
    mut object: Spelt<'a>,
    mut offset: u64,
    mut separator: &str,
    is_indexed: bool,
) -> Spelt<'a> {
    for _ in 0..MAX_DEPTH {
        let Some(ty) = object.ty else { break };
        if ty.shape() == TypeShape::Array {
            let size = ty.target().and_then(Type::size).unwrap_or(1).max(1);
            let index = if is_indexed {
                UNKNOWN.to_owned()
            } else {
                (offset / size).to_string()
            };
            object.text += &format!("[{index}]");
            (object.ty, offset) = (ty.target(), offset % size);
            continue;
        }
        let mut members = ty.members();
        members.retain(|it| {
            (it.offset..it.offset.saturating_add(it.ty.size().unwrap_or(1))).contains(&offset)
        });
        // Bit-fields share their bytes, so the offset does not tell which is meant.
        let [only] = &members[..] else {
            if ty.shape() == TypeShape::Record {
                object = Spelt {
                    text: format!("{}{separator}{UNKNOWN}", object.text),
                    ty: None,
                };
            }
            break;
        };
        if let Some(name) = only.name {
            object.text += &format!("{separator}{name}");
            separator = ".";
        }
        (object.ty, offset) = (Some(only.ty), offset - only.offset);
    }
    object
}

/// A constant of `bits` bits, in decimal.
pub(super) fn number(value: u64, bits: u32, sign: Sign) -> String {
    match sign {
        Sign::Signed => (extend(value, sign, bits) as i64).to_string(),
        Sign::Unsigned => value.to_string(),
    }
}
