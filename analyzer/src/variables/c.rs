//! The variables of C and C++, which unoptimised code reads from their slots at every use.

use std::ops::Range;

use super::parts::{self, Field, MAX_DEPTH, Part};
use super::touches::{How, Touch, Touches};
use super::{Action, Event, Feeds, Variables};
use crate::decode::{Callee, Purpose, Role};
use crate::flow::VariableId;
use crate::load::{Passing, Shape, Type, Variable};
use crate::model::Line;
use crate::view::View;

/// Functions of the C library that only read through their arguments. clang describes none of them.
const READERS: [&str; 30] = [
    "strlen",
    "strnlen",
    "strcmp",
    "strncmp",
    "strcasecmp",
    "strncasecmp",
    "memcmp",
    "bcmp",
    "memchr",
    "strchr",
    "strrchr",
    "strstr",
    "strspn",
    "strcspn",
    "strpbrk",
    "strdup",
    "atoi",
    "atol",
    "atof",
    "puts",
    "fputs",
    "printf",
    "fprintf",
    "dprintf",
    "fwrite",
    "write",
    "fopen",
    "open",
    "perror",
    "getenv",
];
/// Functions that overwrite what their first argument points to, and only read through the others.
const FILLERS: [&str; 8] = ["memcpy", "memmove", "memset", "strcpy", "strncpy", "sprintf", "snprintf", "bzero"];

pub(super) fn variables(view: &View) -> Variables {
    let mut touches = Touches::of(view);
    let declared = &view.definition.variables;
    let mut fields = vec![Vec::new(); declared.len()];
    for touch in &mut touches.all {
        if matches!(touch.how, How::Address { .. }) {
            touch.bytes = addressed(view, &declared[touch.variable], touch.bytes.start, view.line(touch.at));
        }
        let field = Field { bytes: touch.bytes.clone(), depth: MAX_DEPTH };
        if !fields[touch.variable].contains(&field) && fields[touch.variable].len() < 256 {
            fields[touch.variable].push(field);
        }
    }

    let mut found = Variables::default();
    let mut parts: Vec<Vec<(Part, VariableId)>> = Vec::new();
    for (index, variable) in declared.iter().enumerate() {
        let split = touches.homes[index]
            .map(|_| parts::split(variable.name, variable.ty.filter(|ty| !ty.is_closure()), &fields[index]));
        // g++ describes each variable of a constructor or destructor twice, once with no location.
        let has_twin = || {
            declared
                .iter()
                .zip(&touches.homes)
                .any(|(twin, home)| home.is_some() && (twin.name, twin.line) == (variable.name, variable.line))
        };
        found.untracked.extend((split.is_none() && !has_twin()).then(|| variable.name.to_owned()));
        let track = |part: Part| {
            let id = found.track(part.name.clone(), touches.private(index));
            (part, id)
        };
        parts.push(split.into_iter().flatten().map(track).collect());
        let on_entry = parts[index].iter().filter(|_| variable.is_parameter);
        let (at, line, action) =
            (view.paths.start, declaration_line(view, variable), Action::Define { constant: None });
        found.events.extend(on_entry.map(|(_, id)| Event { at, variable: *id, line, action }));
    }

    let mut is_touched = vec![false; declared.len()];
    for same in touches.all.chunk_by(|one, other| one.at == other.at) {
        let mut defs = Vec::new();
        for touch in same {
            let variable = &declared[touch.variable];
            let is_first = !std::mem::replace(&mut is_touched[touch.variable], true);
            let Some(passing) = passing(view, touch, same, is_first) else { continue };
            let mut line = view.line(touch.at);
            let constant = touches.constant(view, touch).filter(|_| touch.how == How::Write);
            // The prologue stores each parameter in its slot.
            let in_prologue = view[touch.at].position == view[view.paths.start].position && !view.definition.inlined;
            if in_prologue && variable.is_parameter {
                line = declaration_line(view, variable);
            }
            for (_, id) in parts[touch.variable].iter().filter(|(part, _)| part.overlaps(&touch.bytes)) {
                let event = |action| Event { at: touch.at, variable: *id, line, action };
                found.events.extend((passing != Passing::Writes).then(|| event(Action::Use(Feeds::Flow))));
                defs.extend((passing != Passing::Reads).then(|| event(Action::Define { constant })));
            }
        }
        found.events.append(&mut defs);
    }
    found
}

/// A parameter of a function that is declared in one place and defined in another may carry either line.
fn declaration_line(view: &View, variable: &Variable) -> Line {
    if view.lines.contains(&variable.line) { variable.line } else { view.definition.line }
}

/// What a touch does to its variable. `None` for the call of its destructor. `same` are all that its instruction has.
fn passing(view: &View, touch: &Touch, same: &[Touch], is_first: bool) -> Option<Passing> {
    let variable = &view.definition.variables[touch.variable];
    let purpose = match touch.how {
        How::Read => return Some(Passing::Reads),
        How::Write => return Some(Passing::Writes),
        How::Address { purpose, .. } => purpose,
    };
    let callee = view.routine.callee(touch.at);
    let points_to_constant = |other: &Touch| {
        let target = view.definition.variables[other.variable]
            .ty
            .filter(|ty| ty.shape() == Shape::Pointer)
            .and_then(Type::target);
        other.how == How::Write && target.is_some_and(|target| target.constant)
    };
    let passing = match (purpose, callee) {
        (Purpose::Argument(0), Some(callee)) if callee.role == Role::Drop => return None,
        // The result of a call is built in place.
        (Purpose::Argument(0), _) if is_first && !variable.is_parameter && variable.line == view.line(touch.at) => {
            Passing::Writes
        }
        (Purpose::Argument(number), Some(callee)) => through(callee, number),
        (Purpose::Filled, _) => Passing::Writes,
        (Purpose::Inspected, _) => Passing::Reads,
        (Purpose::Stored, _) if same.iter().any(points_to_constant) => Passing::Reads,
        _ => Passing::ReadsAndWrites,
    };
    let element = variable.ty.filter(|ty| ty.shape() == Shape::Array).and_then(Type::target);
    let is_constant = variable.ty.into_iter().chain(element).any(|ty| ty.constant);
    Some(if is_constant && passing == Passing::ReadsAndWrites && !is_first { Passing::Reads } else { passing })
}

/// What `callee` does through the integer argument with this number.
fn through(callee: &Callee, number: usize) -> Passing {
    let name = callee.symbol.trim_start_matches("__asan_");
    match callee.passing[number.min(1)] {
        _ if FILLERS.contains(&name) => Some(if number == 0 { Passing::Writes } else { Passing::Reads }),
        _ if READERS.contains(&name) => Some(Passing::Reads),
        Some(Passing::Writes) => Some(Passing::Writes),
        by_name => match callee.signature.and_then(|signature| signature.passing(number)) {
            Some(Passing::ReadsAndWrites) | None => by_name,
            by_type => by_type,
        },
    }
    .unwrap_or(Passing::ReadsAndWrites)
}

/// The bytes that an address at `offset` in `variable` stands for: the largest field that starts there.
///
/// A struct and its first field have the same address, so there the text of `line` decides.
fn addressed(view: &View, variable: &Variable, offset: u64, line: Line) -> Range<u64> {
    let (mut ty, mut bytes, mut name) = (variable.ty, 0..u64::MAX, variable.name.to_owned());
    for _ in 0..MAX_DEPTH {
        let members = ty.map(|ty| parts::placed(ty, bytes.start, MAX_DEPTH)).unwrap_or_default();
        let Some((member, range)) = members.into_iter().find(|(_, range)| range.contains(&offset)) else { break };
        let field = format!("{name}.{}", member.name.unwrap_or_default());
        let code = view.text.line(line);
        let is_named = followers(code, field.as_bytes()).next().is_some();
        if offset == bytes.start && !(is_named && followers(code, name.as_bytes()).all(|next| next == Some(b'.'))) {
            break;
        }
        (ty, bytes, name) = (Some(member.ty), range, field);
    }
    bytes
}

/// What follows each occurrence of `word` in `line` as a whole word.
fn followers(line: &[u8], word: &[u8]) -> impl Iterator<Item = Option<u8>> {
    let is_name = |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
    let starts = (0..line.len()).filter(move |at| line[*at..].starts_with(word) && !is_name(line[..*at].last()));
    starts.map(move |at| line.get(at + word.len())).filter(move |next| !is_name(*next)).map(|next| next.copied())
}
