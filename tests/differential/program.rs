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

/// A generated function. Its first [`PARAMETERS`] variables are its parameters, and its first block
/// is its entry.
#[derive(Default)]
pub struct Function {
    pub line: Line,
    /// The name of each variable. A temporary has none.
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
    /// The block's terminator. It is missing only while the block is being generated.
    pub end: Option<(Line, End)>,
}

pub enum Step {
    Assign(VariableId, Expression),
    /// The first variable takes the value of the second, and stands for the same definition.
    Remember(VariableId, VariableId),
    /// Calls the driver's `guard`, which does not return if the value is 0.
    Guard(Expression),
    Effect(Effect),
}

/// The variables that a callee can write. In a function that has them, they are numbered after the
/// parameters, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// A plain member of the driver's `State`.
    X,
    /// Another plain member. In C++ it belongs to a base class.
    Y,
    /// A member that is a bit-field in C and C++.
    Small,
    /// A member of another struct, which `State` points to.
    Deep,
    Global,
    /// A local variable whose address is passed to callees. The source calls it `lent`.
    Escaped,
}

/// What a statement does to fields without naming one as a variable.
#[derive(Clone, Copy)]
pub enum Effect {
    /// A callee adds 1 to the field.
    Bump(Field),
    /// A callee reads the fields, and writes none.
    Peek,
    /// A callee changes the pointer that leads to [`Field::Deep`].
    Repoint,
    /// The field is set to this value through the function's second pointer, which may alias its
    /// first.
    Alias(Field, u32),
    /// `memset` clears the field through the function's second pointer.
    Clear(Field),
    /// An indirect call, whose callee may add 1 to [`Field::X`] through a pointer of its own.
    Hook,
}

impl Field {
    pub const ALL: [Self; 6] = [
        Self::X,
        Self::Y,
        Self::Small,
        Self::Deep,
        Self::Global,
        Self::Escaped,
    ];

    pub fn of(variable: VariableId) -> Option<Self> {
        Self::ALL.get(variable.0.checked_sub(PARAMETERS)?).copied()
    }

    pub fn variable(self) -> VariableId {
        VariableId(PARAMETERS + self as usize)
    }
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
