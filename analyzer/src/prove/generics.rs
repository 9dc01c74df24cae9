//! What one instance of a generic function or a template shows of all the others.
//!
//! **Problem.** The store holds only the instances that the tests have needed so far. An error path
//! that their fake never takes is the very test that is missing, so a proof must hold for every
//! type argument.
//!
//! **Idea.** Whatever may depend on a type argument is unknown: the effect of a call, the outcome
//! of a decision, and all memory that a pointer can reach, since another type may have a destructor
//! where this one has none. Machine code does not show that a constant came from a type, nor what
//! the compiler has left out because of one. The source must rule those out, or there is no proof.
//!
//! **Example.** In `if n > 100 { fee = 2 } store.put(n); if n < 50 { return fee }`, no `store` lets
//! `fee = 2` reach the `return`. With `if !store.put(n)` as the first condition, some store does.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashSet;

use super::sharing::called_names;
use super::trust::has_constant_condition;
use crate::base::{Language, Line};
use crate::instance::Instance;
use crate::ir::{BlockId, Callee, End, Role, Routine};
use crate::load::{Elf, Shape, Signature, Type, demangled};
use crate::requirements::Analysed;
use crate::source::c::{self, Statements};
use crate::source::outline::{Choice, Outline};
use crate::source::rust::{Body, Kind, Mention};
use crate::source::{Position, Text, is_word_byte};

/// The macros of Rust's standard library that choose no value by the type of an argument.
const UNIFORM_MACROS: [&str; 17] = [
    "assert",
    "assert_eq",
    "assert_ne",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "eprint",
    "eprintln",
    "format",
    "panic",
    "print",
    "println",
    "todo",
    "unreachable",
    "vec",
    "write",
    "writeln",
];

const MAX_REFERENCES: usize = 4;

/// The parts of an instance that may be otherwise under other type arguments.
#[derive(Clone, Hash)]
pub(super) struct Dependence {
    /// The blocks that end in such a call or decision.
    pub blocks: FixedBitSet,
    /// By `VariableId`: those that may have other definitions or values. No DUA of theirs is proven.
    pub variables: FixedBitSet,
}

impl Dependence {
    /// `None` if the function is not generic. `signature` is that of its routine.
    pub fn of(
        instance: &Instance,
        analysed: &Analysed,
        signature: Signature,
        elf: &Elf,
    ) -> Option<Self> {
        if !is_generic(instance, elf) {
            return None;
        }
        let mut dependence = Self {
            blocks: FixedBitSet::with_capacity(instance.routine.blocks.len()),
            variables: FixedBitSet::with_capacity(analysed.function.variables.len()),
        };
        let outcome = match instance.body {
            _ if instance.description.inlined => Err("it is inlined"),
            _ if signature.has_inlined_code() => Err("a call that may depend on a type is inlined"),
            Some(body) => dependence.read_rust(instance, analysed, body, signature),
            None => dependence.read_template(instance, analysed),
        };
        if let Err(reason) = outcome {
            let name = &analysed.function.qualified_name;
            log::debug!("this instance of {name:?} shows nothing of the others, because {reason}");
            dependence.variables.insert_range(..);
        }
        Some(dependence)
    }

    /// Rust works on the value of a type parameter only through calls. So only calls depend on a
    /// type argument, unless the body takes a constant from one.
    fn read_rust(
        &mut self,
        instance: &Instance,
        analysed: &Analysed,
        body: &Body,
        signature: Signature,
    ) -> Result<(), &'static str> {
        let parameters = signature.type_parameters();
        if count_arguments(instance.description.name) != parameters.len() {
            return Err("it has a constant parameter");
        }
        let mut code = instance.text.within(body.extent);
        if body.kind == Kind::Function {
            code = &code[code.iter().position(|it| *it == b'{').unwrap_or(0)..];
        }
        let is_parameter = |word| {
            parameters
                .iter()
                .chain(&["Self"])
                .any(|it| it.as_bytes() == word)
        };
        if code.split(|byte| !is_word_byte(*byte)).any(is_parameter) {
            return Err("its body names a type parameter");
        }
        let mut macros = body.macros.iter().map(|it| instance.text.word_at(it.name));
        if macros.any(|name| UNIFORM_MACROS.iter().all(|it| it.as_bytes() != name)) {
            return Err("a macro may hide a constant or a decision");
        }
        if has_compound_pattern(instance.text, &body.outline) {
            return Err("a type may have spared one of the tests for a pattern");
        }
        has_every_call(instance, body, code)?;
        has_every_operation(instance, body)?;
        has_every_decision(instance, analysed, &body.outline)?;
        for block in instance.routine.ids() {
            let depends = match &instance.routine[block].end {
                End::Call { callee, .. } if is_concrete_in_rust(callee) => false,
                End::Call { callee, .. } => {
                    // Even one that is declared so may have `!` for a type argument.
                    if callee.never_returns
                        && callee.signature.is_some()
                        && callee.role != Role::Failure
                    {
                        return Err("a callee that depends on a type never returns");
                    }
                    if lacks_way_on(instance.routine, block) {
                        return Err("a type has ruled out a way on from a call");
                    }
                    true
                }
                // The tag of an enum is a constant if only one of its variants can exist.
                _ if has_constant_condition(instance.routine, block) => true,
                // The tag is one bit if only two can.
                _ => instance
                    .position(instance.routine[block].last())
                    .is_some_and(|position| {
                        tests_larger_enum(instance.text, &body.outline, position)
                    }),
            };
            self.blocks.set(block.index(), depends);
        }
        Ok(())
    }

    /// In C++ any expression can depend on a template argument, and any call can take its operands
    /// by reference. So only the statements that work on integers among themselves count.
    fn read_template(
        &mut self,
        instance: &Instance,
        analysed: &Analysed,
    ) -> Result<(), &'static str> {
        let (text, routine) = (instance.text, instance.routine);
        let mut lines = instance.lines.clone();
        if lines.any(|line| text.has_word(line, &["catch", "constexpr", "consteval"])) {
            return Err("the compiler may have left out a handler or a branch");
        }
        if routine
            .callees()
            .any(|it| it.never_returns && it.code.is_some() && it.role != Role::Failure)
        {
            return Err("a callee that may depend on a type never returns");
        }
        let statements = Statements::of(text, instance.lines.clone());
        let declared = instance.description.variables.iter();
        let declared: Vec<&str> = declared.map(|variable| variable.name).collect();
        let called: FxHashSet<String> = called_names(routine).collect();
        let is_declared = |name: &str| declared.contains(&name) || called.contains(name);
        if statements.may_hide_statements(&is_declared) {
            return Err("a macro may hide a decision");
        }
        if statements.expands_pack() {
            return Err("an empty pack leaves no code");
        }
        if c::redefines_integer_type(text) {
            return Err("the name of an integer type may stand for a template argument");
        }
        has_every_decision(
            instance,
            analysed,
            &c::outline(text, instance.lines.clone()),
        )?;

        let independent: FxHashSet<&str> = statements.independent_variables(&declared);
        for (index, name) in analysed.function.variables.iter().enumerate() {
            self.variables
                .set(index, !independent.contains(name.as_str()));
        }
        for block in routine.ids() {
            let position = instance.position(routine[block].last());
            let is_known = position.is_some_and(|it| statements.has_only(it, &independent));
            let is_call = matches!(routine[block].end, End::Call { .. });
            self.blocks.set(block.index(), is_call || !is_known);
        }
        Ok(())
    }
}

/// A method of a generic type counts, and so does a closure or a lambda in a generic function.
fn is_generic(instance: &Instance, elf: &Elf) -> bool {
    let description = instance.description;
    match instance.language {
        Language::C => false,
        Language::Rust => description.name.ends_with('>'),
        // A friend that a class template defines has no template arguments of its own.
        Language::Cpp if is_friend(instance.text, description.line) => true,
        Language::Cpp => {
            // g++ describes no symbol for a function that other units cannot name.
            let of_routine = || Some(elf.symbol_at(instance.routine.range.start)?.name);
            match description.linkage_name.or_else(of_routine) {
                // It is `main`, or has C linkage.
                Some(symbol) if !symbol.starts_with("_Z") => false,
                symbol => symbol
                    .and_then(demangled)
                    .is_none_or(|it| has_template_arguments(&it)),
            }
        }
    }
}

/// Whether the head of the function whose name is on `line` says `friend`.
fn is_friend(text: &Text, line: Line) -> bool {
    let is_in_head = |line: &Line| !text.line(*line).iter().any(|it| b";{}".contains(it));
    let mut head = (1..line).rev().take_while(is_in_head).chain([line]);
    head.any(|line| text.has_word(line, &["friend"]))
}

pub(super) fn has_template_arguments(path: &str) -> bool {
    let without_operators = path.replace("operator<=>", "");
    without_operators.contains('<') && without_operators.contains('>')
}

/// How many generic arguments the name of a Rust function ends in.
fn count_arguments(name: &str) -> usize {
    let mut depth = 0_usize;
    let mut commas = 0;
    for character in name.replace("->", "").chars() {
        match character {
            '<' | '(' | '[' => depth += 1,
            '>' | ')' | ']' => depth = depth.saturating_sub(1),
            ',' if depth == 1 => commas += 1,
            _ => {}
        }
    }
    commas + 1
}

/// Whether every instance calls this very function: it is not generic, no closure, and no method of
/// a trait.
fn is_concrete_in_rust(callee: &Callee) -> bool {
    let path = demangled(callee.symbol).unwrap_or_default();
    let name = callee.signature.map_or("<>", Signature::name);
    !name.ends_with('>')
        && !name.starts_with('{')
        && !path.contains(" as ")
        && !path.contains(" for ")
}

/// An inlined call that gives a constant leaves no trace in the code or in the debug info. So each
/// function that `code` calls by name must be among the callees as often.
fn has_every_call(instance: &Instance, body: &Body, code: &[u8]) -> Result<(), &'static str> {
    const KEYWORDS: [&str; 10] = [
        "break", "else", "fn", "for", "if", "in", "let", "match", "return", "while",
    ];
    let mut callees: Vec<String> = called_names(instance.routine).collect();
    let code = String::from_utf8_lossy(code);
    for (end, _) in code.match_indices('(').chain(code.match_indices("::<")) {
        let before = code[..end].trim_end();
        let is_word = |it: char| it == '_' || it.is_alphanumeric();
        let path = before.trim_end_matches(is_word);
        let name = &before[path.len()..];
        // A name with a capital that is no method's is that of a type or a variant.
        let is_function = path.ends_with('.')
            || !name.starts_with(char::is_uppercase)
                && !KEYWORDS.contains(&name)
                && body.bindings.iter().all(|binding| binding.name != name);
        if is_function && !name.is_empty() {
            let index = callees.iter().position(|callee| callee == name);
            callees.swap_remove(index.ok_or("a call in its source has no code")?);
        }
    }
    Ok(())
}

/// Likewise for an operator such as `limits[0]`, and for the call of a variable. Unless it works on
/// numbers alone, it must have left a call.
fn has_every_operation(instance: &Instance, body: &Body) -> Result<(), &'static str> {
    let calls = instance
        .instructions()
        .filter(|at| instance.routine.callee(*at).is_some());
    let calls: Vec<Position> = calls.filter_map(|at| instance.position(at)).collect();
    for operation in &body.operations {
        let mut operands = body
            .mentions
            .iter()
            .filter(|it| operation.contains(it.position));
        // `Some(item)` is no call, whatever it holds.
        let is_constructor = instance
            .text
            .word_at(operation.start)
            .first()
            .is_some_and(u8::is_ascii_uppercase);
        if !is_constructor
            && !calls.iter().any(|call| operation.contains(*call))
            && !operands.all(|mention| is_number(instance, body, mention))
        {
            return Err("an operator that may depend on a type has left no call");
        }
    }
    Ok(())
}

/// Whether `mention` names a scalar, or a reference to one.
fn is_number(instance: &Instance, body: &Body, mention: &Mention) -> bool {
    fn behind_references(ty: Type) -> Option<Type> {
        let targets = std::iter::successors(Some(ty), |ty| ty.target());
        targets
            .take(MAX_REFERENCES)
            .find(|ty| ty.shape() != Shape::Pointer)
    }
    let binding = &body.bindings[mention.binding];
    let mut variables = instance.description.variables.iter();
    let variable = variables.find(|it| it.name == binding.name && it.line == binding.position.line);
    let mut fields = mention.fields.iter().chain(&mention.fields_beyond);
    let named = variable.and_then(|variable| {
        fields.try_fold(behind_references(variable.ty?)?, |record, name| {
            let mut members = record.members().into_iter();
            let member = members.find(|it| {
                it.name
                    .is_some_and(|it| it.trim_start_matches("__") == name)
            })?;
            behind_references(member.ty)
        })
    });
    named.is_some_and(|ty| ty.shape() == Shape::Scalar)
}

/// Whether the call that ends `block` gives a value that cannot exist, or is the test of a `?` and
/// can give only one of its two answers.
fn lacks_way_on(routine: &Routine, block: BlockId) -> bool {
    let End::Call {
        callee,
        returns: Some(next),
        ..
    } = &routine[block].end
    else {
        return false;
    };
    let past_jumps = |from: BlockId| {
        let chain = std::iter::successors(Some(from), |block| match routine[*block].end {
            End::Goto(next) => Some(next),
            _ => None,
        });
        // The bound ends the search in an endless loop.
        &routine[chain.take(routine.blocks.len()).last().unwrap_or(from)].end
    };
    let is_live = |block: &BlockId| !matches!(past_jumps(*block), End::Trap);
    let is_try = callee
        .signature
        .is_some_and(|it| it.name().split('<').next() == Some("branch"));
    match past_jumps(*next) {
        End::Trap => true,
        End::Branch { taken, otherwise } => is_try && ![*taken, *otherwise].iter().all(is_live),
        _ => is_try,
    }
}

/// Whether the branch at `position` tests for a variant other than those of `Option` and `Result`.
fn tests_larger_enum(text: &Text, outline: &Outline, position: Position) -> bool {
    let names_variant = |pattern: &[u8]| {
        pattern.split(|byte| !is_word_byte(*byte)).any(|word| {
            word.first().is_some_and(u8::is_ascii_uppercase)
                && !matches!(word, b"Some" | b"None" | b"Ok" | b"Err")
        })
    };
    let in_match = outline.choices.iter().any(|choice| {
        let mut patterns = choice.arms.iter().filter_map(|arm| arm.pattern);
        (choice.head.contains(position) || patterns.clone().any(|it| it.contains(position)))
            && patterns.any(|pattern| names_variant(text.within(pattern)))
    });
    let mut conditions = outline.conditions.iter().map(|it| it.extent);
    in_match || conditions.any(|it| it.contains(position) && names_variant(text.within(it)))
}

/// Whether a pattern tests more than one thing, or has a guard. If a type rules out the failure of
/// one test, as `Infallible` does, every arm still has code, and yet an edge is missing.
fn has_compound_pattern(text: &Text, outline: &Outline) -> bool {
    let is_compound = |pattern: &[u8]| {
        pattern.contains(&b',') || pattern.iter().filter(|it| b"({[".contains(it)).count() > 1
    };
    let mut arms = outline.choices.iter().flat_map(|choice| &choice.arms);
    let in_match = arms.any(|arm| {
        let after = arm.body.map_or(&[][..], |body| text.within(body));
        !after.trim_ascii_start().starts_with(b"=>")
            || arm.pattern.is_some_and(|it| is_compound(text.within(it)))
    });
    let operands = outline.conditions.iter().flat_map(|it| &it.operands);
    let mut bindings = operands.filter_map(|it| text.within(it.extent).strip_prefix(b"let "));
    in_match
        || bindings.any(|it| {
            it.split(|byte| *byte == b'=')
                .next()
                .is_some_and(is_compound)
        })
}

/// How many times `&&` and `||` stand in `code`, in either spelling. The outline may take a
/// condition with template arguments for one operand.
fn count_connectives(code: &[u8]) -> usize {
    let words = code.split(|byte| !is_word_byte(*byte));
    let signs = code.windows(2).filter(|it| matches!(*it, b"&&" | b"||"));
    signs.count() + words.filter(|it| matches!(*it, b"and" | b"or")).count()
}

/// The compiler leaves out what a type rules out, such as the arm for an `Infallible` error.
fn has_every_decision(
    instance: &Instance,
    analysed: &Analysed,
    outline: &Outline,
) -> Result<(), &'static str> {
    let codes = analysed.node_codes.iter();
    let decisions: Vec<Position> = codes
        .filter_map(|code| Some(instance[code.decision(instance)?].position))
        .collect();
    for condition in &outline.conditions {
        // Where the value of `a && b` is kept, nothing branches on `b`.
        let operands = match instance.language {
            Language::Rust => condition.operands.len(),
            _ => condition
                .operands
                .len()
                .max(1 + count_connectives(instance.text.within(condition.extent))),
        };
        let needed = operands - usize::from(condition.then.is_none());
        let found = decisions
            .iter()
            .filter(|it| condition.extent.contains(**it));
        if found.count() < needed {
            return Err("a condition has no branch");
        }
    }
    let all = instance.instructions();
    let code: Vec<Position> = all.filter_map(|at| instance.position(at)).collect();
    let has_no_branch = |choice: &Choice| !decisions.iter().any(|it| choice.head.contains(*it));
    if instance.language == Language::Cpp && outline.choices.iter().any(has_no_branch) {
        return Err("a `switch` has no branch");
    }
    for choice in outline.choices.iter().filter(|it| it.arms.len() > 1) {
        let mut bodies = choice.arms.iter().filter_map(|arm| arm.body);
        if !bodies.all(|body| code.iter().any(|it| body.contains(*it))) {
            return Err("an arm has no code");
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_arguments_count_as_one() {
        assert_eq!(count_arguments("save<a::Fake>"), 1);
        assert_eq!(
            count_arguments("map<fn(u8, u8) -> u8, Result<(u8, u8), E>, 4>"),
            3
        );
    }

    #[test]
    fn the_brackets_of_an_operator_are_no_template_arguments() {
        assert!(has_template_arguments("Stack<int>::push"));
        assert!(has_template_arguments(
            "score<int>(int)::{lambda()#1}::operator()"
        ));
        for path in ["Size::operator<", "Size::operator<=>", "Handle::operator->"] {
            assert!(!has_template_arguments(path), "{path}");
        }
    }
}
