//! A generated program: its source text, and its meaning as basic blocks.

use crate::support::Line;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    Rust,
}

pub struct Program {
    pub source: String,
    pub functions: Vec<Function>,
}

/// Its first [`PARAMETERS`] variables are its parameters, and its first block is its entry.
#[derive(Default)]
pub struct Function {
    pub line: Line,
    /// A temporary has no name.
    pub variables: Vec<Option<String>>,
    pub blocks: Vec<Block>,
}

pub const PARAMETERS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct VariableId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BlockId(pub usize);

#[derive(Default)]
pub struct Block {
    pub steps: Vec<(Line, Step)>,
    /// Missing only while the block is being generated.
    pub end: Option<(Line, End)>,
}

pub enum Step {
    Assign(VariableId, Expression),
    /// Calls the driver's `guard`, which does not return for some values.
    Guard(Expression),
}

pub enum End {
    Jump(BlockId),
    Branch {
        test: Expression,
        yes: BlockId,
        no: BlockId,
    },
    Switch {
        selector: Expression,
        cases: Vec<(u32, BlockId)>,
        default: BlockId,
    },
    Return(Expression),
}

#[derive(Clone)]
pub enum Expression {
    Constant(u32),
    Read(VariableId),
    Binary(Box<Expression>, Operator, Box<Expression>),
    Call(usize, Vec<Expression>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    /// A method in Rust, which is library code inlined into the user's.
    WrappingAdd,
    Subtract,
    Multiply,
    Remainder,
    Xor,
    Less,
    Greater,
    Equal,
    NotEqual,
}

impl End {
    pub fn successors(&self) -> Vec<BlockId> {
        match self {
            Self::Jump(target) => vec![*target],
            Self::Branch { yes, no, .. } => vec![*yes, *no],
            Self::Switch { cases, default, .. } => {
                cases.iter().map(|case| case.1).chain([*default]).collect()
            }
            Self::Return(_) => Vec::new(),
        }
    }
}

impl Expression {
    pub fn with(self, operator: Operator, right: Self) -> Self {
        Self::Binary(Box::new(self), operator, Box::new(right))
    }

    pub fn with_constant(self, operator: Operator, right: u32) -> Self {
        self.with(operator, Self::Constant(right))
    }

    pub fn reads(&self) -> Vec<VariableId> {
        match self {
            Self::Constant(_) => Vec::new(),
            Self::Read(variable) => vec![*variable],
            Self::Binary(left, _, right) => [left.reads(), right.reads()].concat(),
            Self::Call(_, arguments) => arguments.iter().flat_map(Self::reads).collect(),
        }
    }
}

impl Operator {
    pub fn apply(self, left: u32, right: u32) -> u32 {
        match self {
            Self::Add | Self::WrappingAdd => left.wrapping_add(right),
            Self::Subtract => left.wrapping_sub(right),
            Self::Multiply => left.wrapping_mul(right),
            Self::Remainder => left % right,
            Self::Xor => left ^ right,
            Self::Less => (left < right).into(),
            Self::Greater => (left > right).into(),
            Self::Equal => (left == right).into(),
            Self::NotEqual => (left != right).into(),
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add | Self::WrappingAdd => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Remainder => "%",
            Self::Xor => "^",
            Self::Less => "<",
            Self::Greater => ">",
            Self::Equal => "==",
            Self::NotEqual => "!=",
        }
    }
}
