//! The oracle for fields: interprets a generated program, and records which definitions reach each
//! read.
//!
//! A call, or a write through the second pointer, is a may-definition of a field. Whether duacov
//! counts it as a definition depends on its mod/ref summaries, so the oracle allows both. A read
//! can be credited to the last must-definition, or to any may-definition since then, provided that
//! the field still holds the value which that definition left.

use std::collections::{BTreeMap, BTreeSet};

use super::oracle::{NonLocalExit, Pair, node_heads};
use super::program::{
    BlockId, Effect, End, Expression, Field, Function, Program, Step, VariableId,
};
use crate::support::Line;

/// The five numbers for one call: whether the two pointers are equal, whether the hook writes, and
/// the three parameters.
pub type Input = [u32; 5];

#[derive(Default)]
pub struct FieldTruth {
    /// What the driver prints.
    pub output: String,
    /// Every pair that duacov may report as covered.
    pub flows: BTreeSet<Pair>,
    /// `flows`, plus the pairs whose read finds the definition's value again after callees have
    /// changed it. These are the pairs that may be reported if calls do not count as definitions.
    pub values_found: BTreeSet<Pair>,
    /// The pair of each DUA that was covered, with the pairs that duacov may report in its place.
    pub covered: BTreeMap<Pair, BTreeSet<Pair>>,
    /// The lines with a call of a generated function.
    pub calls: BTreeSet<Line>,
}

/// The oracle's copy of the driver's `State`.
#[derive(Clone, Copy)]
struct State {
    /// The values of `X`, `Y` and `Small`.
    values: [u32; 3],
    /// The value of `Deep` in each of the two inner structs.
    inners: [u32; 2],
    /// Which of `inners` the state points to.
    inner: usize,
}

/// A field's value, and which object it is in.
type Content = (u32, usize);

/// What one call knows of one field.
#[derive(Clone, Default)]
struct History {
    /// The line of the last must-definition. `None` once a hidden write has killed it.
    must_definition: Option<Line>,
    /// The last must-definition and the may-definitions since, each with the content that it left.
    may_definitions: Vec<(Line, Content)>,
    /// The last assignment in the function itself and each call since, with the content that each
    /// left.
    since_assignment: Vec<(Line, Content)>,
    /// Whether the field has been read, or may have been defined, since the node began.
    is_accessed: bool,
}

struct FieldFrame<'a> {
    function: &'a Function,
    locals: BTreeMap<VariableId, u32>,
    fields: [History; Field::ALL.len()],
}

struct FieldInterpreter<'a> {
    program: &'a Program,
    heads: Vec<Vec<bool>>,
    /// The bits that [`Field::Small`] can hold.
    small_mask: u32,
    input: Input,
    states: [State; 2],
    global: u32,
    /// The value of [`Field::Escaped`] in the innermost call.
    escaped: u32,
    /// By field: how often it has been written through an alias.
    hidden_writes: [u32; Field::ALL.len()],
    truth: FieldTruth,
}

const FRESH: State = State {
    values: [1, 2, 3],
    inners: [4, 5],
    inner: 0,
};

impl FieldTruth {
    /// Does what the drivers do: calls each function with each of `inputs`.
    pub fn of(program: &Program, inputs: &[Input], has_bit_field: bool) -> Self {
        let mut interpreter = FieldInterpreter {
            program,
            heads: program.functions.iter().map(node_heads).collect(),
            small_mask: if has_bit_field { 63 } else { u32::MAX },
            input: Input::default(),
            states: [FRESH; 2],
            global: 0,
            escaped: 0,
            hidden_writes: Default::default(),
            truth: Self::default(),
        };
        for input in inputs {
            for function in 0..program.functions.len() {
                (interpreter.input, interpreter.states, interpreter.global) =
                    (*input, [FRESH; 2], 6);
                let result = interpreter.call(function, &input[2..]);
                let result = result.map_or("left".to_owned(), |value| value.to_string());
                interpreter.truth.output += &format!("{result}\n");
            }
        }
        interpreter.truth
    }
}

impl FieldInterpreter<'_> {
    fn call(&mut self, index: usize, arguments: &[u32]) -> Result<u32, NonLocalExit> {
        let function = &self.program.functions[index];
        let frame = &mut FieldFrame {
            function,
            locals: (0..)
                .map(VariableId)
                .zip(arguments.iter().copied())
                .collect(),
            fields: Default::default(),
        };
        self.escaped = 7;
        for field in Field::ALL {
            self.assign(frame, field, function.line);
        }
        let mut block = BlockId(0);
        loop {
            for (line, step) in &function.blocks[block.0].steps {
                self.step(frame, step, *line)?;
            }
            let (line, end) = function.blocks[block.0].end.as_ref().unwrap();
            block = match end {
                End::Jump(target) => *target,
                End::Return(value) => return self.evaluate(frame, value, *line, false),
                End::Branch { test, yes, no } => {
                    let holds = self.evaluate(frame, test, *line, true)? != 0;
                    if holds { *yes } else { *no }
                }
                End::Switch {
                    selector,
                    cases,
                    default,
                } => {
                    let number = self.evaluate(frame, selector, *line, true)?;
                    let case = cases.iter().find(|case| case.0 == number);
                    case.map_or(*default, |case| case.1)
                }
            };
            if self.heads[index][block.0] {
                for history in &mut frame.fields {
                    history.is_accessed = false;
                }
            }
        }
    }

    fn step(
        &mut self,
        frame: &mut FieldFrame,
        step: &Step,
        line: Line,
    ) -> Result<(), NonLocalExit> {
        match step {
            Step::Assign(variable, value) => {
                let number = self.evaluate(frame, value, line, false)?;
                match Field::of(*variable) {
                    Some(field) => {
                        self.write(0, field, number);
                        self.assign(frame, field, line);
                    }
                    None => _ = frame.locals.insert(*variable, number),
                }
            }
            Step::Remember(old, variable) => {
                frame.locals.insert(*old, frame.locals[variable]);
            }
            Step::Guard(value) if self.evaluate(frame, value, line, false)? == 0 => {
                return Err(NonLocalExit);
            }
            Step::Guard(_) => {}
            Step::Effect(effect) => self.effect(frame, *effect, line),
        }
        Ok(())
    }

    fn effect(&mut self, frame: &mut FieldFrame, effect: Effect, line: Line) {
        let second = 1 - self.input[0] as usize;
        let before = self.hidden_writes;
        match effect {
            Effect::Bump(field) => {
                if field == Field::Escaped {
                    self.read(frame, field, line, false);
                }
                self.write(0, field, self.content(field).0 + 1);
                self.define(frame, field, line);
            }
            Effect::Peek => {}
            Effect::Repoint => {
                self.states[0].inner ^= 1;
                self.define(frame, Field::Deep, line);
            }
            Effect::Alias(field, value) => {
                self.write_unseen(second, field, value);
                self.may_define(frame, &[field], line, before);
            }
            Effect::Clear(field) => {
                self.write_unseen(second, field, 0);
                self.may_define(frame, &Field::ALL, line, before);
            }
            Effect::Hook => {
                if self.input[1] == 1 {
                    self.write_unseen(0, Field::X, self.content(Field::X).0 + 1);
                }
                self.may_define(frame, &Field::ALL, line, before);
            }
        }
    }

    /// `decides` says that the value goes into the decision that ends the node.
    fn evaluate(
        &mut self,
        frame: &mut FieldFrame,
        expression: &Expression,
        line: Line,
        decides: bool,
    ) -> Result<u32, NonLocalExit> {
        match expression {
            Expression::Constant(number) => Ok(*number),
            Expression::Read(variable) => Ok(match Field::of(*variable) {
                Some(field) => self.read(frame, field, line, decides),
                None => frame.locals[variable],
            }),
            Expression::Binary(left, operator, right) => Ok(operator.apply(
                self.evaluate(frame, left, line, decides)?,
                self.evaluate(frame, right, line, decides)?,
            )),
            Expression::Call(callee, arguments) => {
                let mut numbers = Vec::new();
                for argument in arguments {
                    numbers.push(self.evaluate(frame, argument, line, false)?);
                }
                let before = self.hidden_writes;
                let escaped = self.escaped;
                let result = self.call(*callee, &numbers)?;
                self.escaped = escaped;
                self.truth.calls.insert(line);
                self.may_define(frame, &Field::ALL, line, before);
                Ok(result)
            }
        }
    }

    fn read(&mut self, frame: &mut FieldFrame, field: Field, line: Line, decides: bool) -> u32 {
        let content = self.content(field);
        let name = frame.function.variables[field.variable().0]
            .clone()
            .unwrap();
        let history = &mut frame.fields[field as usize];
        let intact = history
            .may_definitions
            .iter()
            .filter(|(_, left)| *left == content);
        let pairs: BTreeSet<Pair> = intact.map(|(def, _)| (name.clone(), *def, line)).collect();
        self.truth.flows.extend(pairs.iter().cloned());
        let found = history
            .since_assignment
            .iter()
            .filter(|(_, left)| *left == content);
        self.truth
            .values_found
            .extend(found.map(|(def, _)| (name.clone(), *def, line)));
        // Only a node's first read is a c-use, and only if the node has not defined the field.
        if let Some(must_definition) = history.must_definition
            && (decides || !history.is_accessed)
        {
            self.truth
                .covered
                .entry((name, must_definition, line))
                .or_default()
                .extend(pairs);
        }
        history.is_accessed |= !decides;
        content.0
    }

    fn assign(&self, frame: &mut FieldFrame, field: Field, line: Line) {
        frame.fields[field as usize].since_assignment.clear();
        self.define(frame, field, line);
    }

    fn define(&self, frame: &mut FieldFrame, field: Field, line: Line) {
        let history = &mut frame.fields[field as usize];
        history.must_definition = Some(line);
        history.may_definitions = vec![(line, self.content(field))];
        history.since_assignment.push((line, self.content(field)));
        history.is_accessed = true;
    }

    /// Records the statement on `line` as a may-definition of `fields`. `before` holds the counts
    /// of hidden writes before that statement.
    fn may_define(
        &self,
        frame: &mut FieldFrame,
        fields: &[Field],
        line: Line,
        before: [u32; Field::ALL.len()],
    ) {
        for &field in fields.iter().filter(|field| **field != Field::Escaped) {
            let content = self.content(field);
            let history = &mut frame.fields[field as usize];
            if self.hidden_writes[field as usize] != before[field as usize] {
                history.must_definition = None;
            } else if history
                .may_definitions
                .last()
                .is_some_and(|(_, left)| *left != content)
            {
                // A callee has changed the field, and not through an alias. So the call is a
                // must-definition.
                history.must_definition = Some(line);
                history.may_definitions.clear();
            }
            history.may_definitions.push((line, content));
            history.since_assignment.push((line, content));
            history.is_accessed = true;
        }
    }

    /// The content of `field` in the first state, which is the one that functions name.
    fn content(&self, field: Field) -> Content {
        let state = &self.states[0];
        match field {
            Field::Global => (self.global, 0),
            Field::Escaped => (self.escaped, 0),
            Field::Deep => (state.inners[state.inner], state.inner),
            _ => (state.values[field as usize], 0),
        }
    }

    fn write(&mut self, state: usize, field: Field, value: u32) {
        let state = &mut self.states[state];
        match field {
            Field::Global => self.global = value,
            Field::Escaped => self.escaped = value,
            Field::Deep => state.inners[state.inner] = value,
            Field::Small => state.values[field as usize] = value & self.small_mask,
            _ => state.values[field as usize] = value,
        }
    }

    fn write_unseen(&mut self, state: usize, field: Field, value: u32) {
        self.write(state, field, value);
        self.hidden_writes[field as usize] += u32::from(state == 0);
    }
}
