//! The elements of a small local array that an address with an unknown index can be.
//!
//! A search for a way follows them, so that it can give the arguments. A proof does not.

use std::ops::Range;

use crate::ir::Operator;
use crate::solver::{Formulas, Node, Term};

const MOST_ELEMENTS: i64 = 16;

pub(super) struct Element {
    /// From the stack's start.
    pub bytes: Range<i64>,
    /// Whether the address is this element's.
    pub test: Term,
}

/// The constant and the index that `address` adds to `stack`.
pub(super) fn split(formulas: &Formulas, address: Term, stack: Term) -> Option<(i64, Term)> {
    let (sum, offset) = formulas.split_offset(address);
    let offset = i32::try_from(offset as i64).ok()?.into();
    match formulas.node(sum?) {
        Node::Apply(Operator::Add, base, index) if base == stack => Some((offset, index)),
        Node::Apply(Operator::Add, index, base) if base == stack => Some((offset, index)),
        _ => None,
    }
}

/// Those of `size` bytes in `array`, which counts from `offset`. A larger array has none.
pub(super) fn list(
    formulas: &mut Formulas,
    (offset, index): (i64, Term),
    array: Range<i64>,
    size: u32,
) -> Vec<Element> {
    let size = i64::from(size);
    let numbers = array.start / size..array.end / size;
    if numbers.end - numbers.start > MOST_ELEMENTS {
        return Vec::new();
    }
    let mut elements = Vec::new();
    for distance in numbers.map(|number| number * size) {
        elements.push(Element {
            bytes: offset + distance..offset + distance + size,
            test: formulas.equals(index, distance as u64),
        });
    }
    elements
}
