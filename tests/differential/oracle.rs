//! The oracle: interprets a generated program and records the DUAs that it covers. It sees no
//! compiler and no machine code.

use std::collections::{BTreeMap, BTreeSet};

use super::program::{BlockId, End, Expression, Function, PARAMETERS, Program, Step, VariableId};
use crate::support::Line;

/// A def-use pair: a variable, the line of its definition, and the line of its use. One pair can
/// stand for several DUAs, such as one for each edge of a branch.
pub type Pair = (String, Line, Line);

/// The ground truth for one program and one list of inputs.
#[derive(Default)]
pub struct Truth {
    /// What the driver prints.
    pub output: String,
    /// Every read with the definition that reached it, whether or not the two make a DUA.
    pub flows: BTreeSet<Pair>,
    /// The DUAs that were covered, by their pair.
    pub covered: BTreeMap<Pair, BTreeSet<Association>>,
}

/// Tells apart the DUAs of one pair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Association {
    definition: BlockId,
    usage: Usage,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Usage {
    Computation(BlockId),
    Edge(BlockId, BlockId),
    Switch,
}

impl Truth {
    /// Does what the drivers do: calls each function with each of `inputs`.
    pub fn of(program: &Program, inputs: &[[u32; PARAMETERS]]) -> Self {
        let heads = program.functions.iter().map(node_heads).collect();
        let mut interpreter = Interpreter {
            program,
            heads,
            truth: Self::default(),
        };
        for input in inputs {
            for function in 0..program.functions.len() {
                let result = interpreter
                    .call(function, input)
                    .map_or("left".to_owned(), |value| value.to_string());
                interpreter.truth.output += &format!("{result}\n");
            }
        }
        interpreter.truth
    }

    /// How many of the pair's DUAs were covered. `None` if the use is a switch, because compilers
    /// differ in how they split a switch into edges.
    pub fn count(&self, pair: &Pair) -> Option<usize> {
        let Some(associations) = self.covered.get(pair) else {
            return Some(0);
        };
        associations
            .iter()
            .all(|association| association.usage != Usage::Switch)
            .then_some(associations.len())
    }
}

/// By block: whether it starts a node. Any other block has one predecessor, of which it is the only
/// successor, and belongs to that block's node.
pub fn node_heads(function: &Function) -> Vec<bool> {
    let mut heads = vec![false; function.blocks.len()];
    let mut reached = heads.clone();
    (heads[0], reached[0]) = (true, true);
    let mut pending = vec![BlockId(0)];
    while let Some(block) = pending.pop() {
        let successors = function.blocks[block.0]
            .end
            .as_ref()
            .unwrap()
            .1
            .successors();
        for &next in &successors {
            heads[next.0] |= reached[next.0] || successors.len() > 1;
            if !std::mem::replace(&mut reached[next.0], true) {
                pending.push(next);
            }
        }
    }
    heads
}

/// The driver's `guard` did not return, and neither does any function on the stack. The driver then
/// prints "left".
pub struct NonLocalExit;

/// A variable's value, with the node and the line of the definition that stored it.
#[derive(Clone, Copy)]
struct Value {
    number: u32,
    node: BlockId,
    line: Line,
}

struct Frame<'a> {
    function: &'a Function,
    values: BTreeMap<VariableId, Value>,
    node: BlockId,
    /// The variables that have been read or defined since the node began. A later c-use of one of
    /// them in the same node makes no DUA.
    accessed: BTreeSet<VariableId>,
}

impl Frame<'_> {
    fn define(&mut self, variable: VariableId, number: u32, line: Line) {
        self.values.insert(
            variable,
            Value {
                number,
                node: self.node,
                line,
            },
        );
        self.accessed.insert(variable);
    }

    fn pair(&self, variable: VariableId, line: Line) -> Option<Pair> {
        Some((
            self.function.variables[variable.0].clone()?,
            self.values[&variable].line,
            line,
        ))
    }
}

struct Interpreter<'a> {
    program: &'a Program,
    heads: Vec<Vec<bool>>,
    truth: Truth,
}

impl Interpreter<'_> {
    fn call(&mut self, index: usize, arguments: &[u32]) -> Result<u32, NonLocalExit> {
        let function = &self.program.functions[index];
        let mut block = BlockId(0);
        let frame = &mut Frame {
            function,
            values: BTreeMap::new(),
            node: block,
            accessed: BTreeSet::new(),
        };
        for (parameter, &number) in arguments.iter().enumerate() {
            frame.define(VariableId(parameter), number, function.line);
        }
        loop {
            for (line, step) in &function.blocks[block.0].steps {
                match step {
                    Step::Assign(variable, value) => {
                        let number = self.compute(frame, value, *line)?;
                        frame.define(*variable, number, *line);
                    }
                    Step::Remember(old, variable) => {
                        self.compute(frame, &Expression::Read(*variable), *line)?;
                        frame.values.insert(*old, frame.values[variable]);
                    }
                    Step::Guard(value) if self.compute(frame, value, *line)? == 0 => {
                        return Err(NonLocalExit);
                    }
                    Step::Guard(_) => {}
                    Step::Effect(_) => unreachable!("only a program with fields has effects"),
                }
            }
            let (line, end) = function.blocks[block.0].end.as_ref().unwrap();
            block = match end {
                End::Jump(target) => *target,
                End::Return(value) => return self.compute(frame, value, *line),
                End::Branch { test, yes, no } => {
                    let target = if self.evaluate(frame, test, *line)? != 0 {
                        *yes
                    } else {
                        *no
                    };
                    self.cover(frame, &test.reads(), *line, Usage::Edge(frame.node, target));
                    target
                }
                End::Switch {
                    selector,
                    cases,
                    default,
                } => {
                    let number = self.evaluate(frame, selector, *line)?;
                    self.cover(frame, &selector.reads(), *line, Usage::Switch);
                    cases
                        .iter()
                        .find(|case| case.0 == number)
                        .map_or(*default, |case| case.1)
                }
            };
            if self.heads[index][block.0] {
                frame.node = block;
                frame.accessed.clear();
            }
        }
    }

    /// Evaluates an expression whose reads are c-uses. If the expression has a call, which may not
    /// return, all its reads come before that call.
    fn compute(
        &mut self,
        frame: &mut Frame,
        expression: &Expression,
        line: Line,
    ) -> Result<u32, NonLocalExit> {
        let mut exposed = expression.reads();
        exposed.retain(|variable| frame.accessed.insert(*variable));
        self.cover(frame, &exposed, line, Usage::Computation(frame.node));
        self.evaluate(frame, expression, line)
    }

    fn evaluate(
        &mut self,
        frame: &Frame,
        expression: &Expression,
        line: Line,
    ) -> Result<u32, NonLocalExit> {
        match expression {
            Expression::Constant(number) => Ok(*number),
            Expression::Read(variable) => {
                self.truth.flows.extend(frame.pair(*variable, line));
                Ok(frame.values[variable].number)
            }
            Expression::Binary(left, operator, right) => Ok(operator.apply(
                self.evaluate(frame, left, line)?,
                self.evaluate(frame, right, line)?,
            )),
            Expression::Call(callee, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.evaluate(frame, argument, line));
                let numbers = arguments.collect::<Result<Vec<_>, _>>()?;
                self.call(*callee, &numbers)
            }
        }
    }

    fn cover(&mut self, frame: &Frame, variables: &[VariableId], line: Line, usage: Usage) {
        for variable in variables {
            if let Some(pair) = frame.pair(*variable, line) {
                let definition = frame.values[variable].node;
                self.truth
                    .covered
                    .entry(pair)
                    .or_default()
                    .insert(Association { definition, usage });
            }
        }
    }
}
