//! Terms. Each stands once, so two terms that are built alike are equal.

use rustc_hash::FxHashMap;

use crate::base::id::id;
use crate::ir::{Operator, Relation, Sign, mask};

id!(
    /// A value of 1 to 64 bits. A truth value has one.
    pub(crate) Term
);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Constant(u64),
    Unknown,
    Apply(Operator, Term, Term),
    Compare(Relation, Term, Term),
    /// The bits from this one up.
    Extract(Term, u32),
    Extend(Term, Sign),
    /// The high part and the low part.
    Join(Term, Term),
    Choose(Term, Term, Term),
    /// Equals this truth value. A solver looks at that only when it must, and can say which of
    /// these a proof rests on.
    Decision(Term),
}

#[derive(Clone, Copy)]
struct Entry {
    node: Node,
    bits: u32,
    taint: u8,
}

pub(crate) struct Formulas {
    entries: Vec<Entry>,
    known: FxHashMap<(Node, u32), Term>,
}

impl Term {
    pub const FALSE: Self = Self::new(0);
    pub const TRUE: Self = Self::new(1);
}

impl Formulas {
    pub fn new() -> Self {
        let mut formulas = Self {
            entries: Vec::new(),
            known: FxHashMap::default(),
        };
        formulas.constant(0, 1);
        formulas.constant(1, 1);
        formulas
    }

    pub fn node(&self, term: Term) -> Node {
        self.entries[term.index()].node
    }

    pub fn bits(&self, term: Term) -> u32 {
        self.entries[term.index()].bits
    }

    /// Its value, if it is a constant.
    pub fn value(&self, term: Term) -> Option<u64> {
        match self.node(term) {
            Node::Constant(value) => Some(value),
            _ => None,
        }
    }

    /// The highest taint among the unknowns whose bits can reach it. A truth value or a sign
    /// extension has none.
    pub fn taint(&self, term: Term) -> u8 {
        self.entries[term.index()].taint
    }

    pub fn constant(&mut self, value: u64, bits: u32) -> Term {
        self.intern(Node::Constant(value & mask(bits)), bits)
    }

    pub fn unknown(&mut self, bits: u32, taint: u8) -> Term {
        self.push(Node::Unknown, bits, if bits > 1 { taint } else { 0 })
    }

    /// A new one each time, even for a constant.
    pub fn decision(&mut self, condition: Term) -> Term {
        self.push(Node::Decision(condition), 1, 0)
    }

    /// `term` as a part that is not constant, if it has one, plus a constant.
    pub fn split_offset(&self, term: Term) -> (Option<Term>, u64) {
        match self.node(term) {
            Node::Constant(value) => (None, value),
            Node::Apply(Operator::Add, base, offset) => match self.value(offset) {
                Some(offset) => (Some(base), offset),
                None => (Some(term), 0),
            },
            _ => (Some(term), 0),
        }
    }

    pub fn plus(&mut self, term: Term, offset: u64) -> Term {
        let offset = self.constant(offset, self.bits(term));
        self.apply(Operator::Add, term, offset)
    }

    pub fn equals(&mut self, term: Term, value: u64) -> Term {
        let value = self.constant(value, self.bits(term));
        self.compare(Relation::Equal, term, value)
    }

    pub fn not(&mut self, test: Term) -> Term {
        self.apply(Operator::Xor, test, Term::TRUE)
    }

    pub fn and(&mut self, one: Term, other: Term) -> Term {
        self.apply(Operator::And, one, other)
    }

    pub fn or(&mut self, one: Term, other: Term) -> Term {
        self.apply(Operator::Or, one, other)
    }

    pub fn all(&mut self, tests: impl IntoIterator<Item = Term>) -> Term {
        tests
            .into_iter()
            .fold(Term::TRUE, |all, test| self.and(all, test))
    }

    pub fn any(&mut self, tests: impl IntoIterator<Item = Term>) -> Term {
        tests
            .into_iter()
            .fold(Term::FALSE, |any, test| self.or(any, test))
    }

    /// The term for `node` as it stands.
    pub(super) fn intern(&mut self, node: Node, bits: u32) -> Term {
        if let Some(term) = self.known.get(&(node, bits)) {
            return *term;
        }
        let taint = match node {
            Node::Apply(_, one, other) | Node::Join(one, other) | Node::Choose(_, one, other) => {
                self.taint(one).max(self.taint(other))
            }
            Node::Extract(inner, _) | Node::Extend(inner, Sign::Unsigned) => self.taint(inner),
            _ => 0,
        };
        let term = self.push(node, bits, taint);
        self.known.insert((node, bits), term);
        term
    }

    /// What `node` has been rewritten to. Rewriting inside choices would otherwise repeat itself
    /// without end.
    pub(super) fn recall(&self, node: Node, bits: u32) -> Option<Term> {
        self.known.get(&(node, bits)).copied()
    }

    pub(super) fn remember(&mut self, node: Node, bits: u32, term: Term) -> Term {
        self.known.insert((node, bits), term);
        term
    }

    fn push(&mut self, node: Node, bits: u32, taint: u8) -> Term {
        self.entries.push(Entry { node, bits, taint });
        Term::new(self.entries.len() - 1)
    }
}
