//! The structured bindings of C++, such as `auto [low, high] = range();`.
//!
//! Such a declaration makes one object without a name, or a reference to one, and each name stands
//! for a member of that object. No compiler's DWARF says that the names belong together, so they
//! are matched with the declarations in the source. The compilers describe the parts as follows:
//!
//! | Compiler | The object | Its members | The elements of a tuple |
//! |---|---|---|---|
//! | g++ | unnamed | variables | references |
//! | clang 14 | unnamed | not described | artificial references |
//! | clang 19 | not described | variables | artificial references |
//!
//! The names for the elements of a tuple are references in the language too. See
//! <https://en.cppreference.com/w/cpp/language/structured_binding>.

use std::ops::RangeInclusive;

use super::lines::Lines;
use super::locations::VariableLocation;
use super::ranges::Ranges;
use super::subprograms::{BoundObject, DwarfVariable, FunctionDescription};
use super::types::{Type, TypeShape};
use crate::base::Line;
use crate::source::c::{StructuredBinding, structured_bindings};
use crate::source::{Extent, Position, Text};

/// Base classes are searched for members to this depth.
const MAX_DEPTH: usize = 8;
/// The name that the report lists as not tracked, where neither the debug info nor the source has
/// the real names.
const UNKNOWN_NAMES: &str = "auto [...]";

impl<'a> FunctionDescription<'a> {
    /// Gives each name of a structured binding its [`BoundObject`], and adds the names that the
    /// debug info lacks.
    pub fn complete_bindings(&mut self, text: &'a Text, lines: &Lines) {
        let declarations = structured_bindings(text, self.lines_of(&self.ranges, lines));
        self.add_elements_of_tuples(&declarations, lines);
        let objects = std::mem::take(&mut self.hidden);
        for object in &objects {
            // The exception of `catch (Error &)` also has no name, but is no structured binding.
            if object.name.is_empty() && !text.has_word(object.line, &["catch"]) {
                let on_line = objects.iter().filter(|other| other.line == object.line);
                self.add_members(object, on_line.count(), &declarations);
            }
        }
        for declaration in &declarations {
            self.bind_members(declaration);
        }
        self.bind_in_macros();
    }

    /// The first and the last line of the function's file that have code in `ranges`.
    fn lines_of(&self, ranges: &Ranges, lines: &Lines) -> RangeInclusive<Line> {
        let rows = ranges.0.iter().flat_map(|range| lines.rows_in(range));
        let own = rows.filter(|(_, row)| row.file == self.file && row.position.line >= self.line);
        let (mut first, mut last) = (Line::MAX, 0);
        for (_, row) in own {
            first = first.min(row.position.line);
            last = last.max(row.position.line);
        }
        first..=last
    }

    /// Turns the artificial references that stand for the elements of a tuple into variables. clang
    /// gives them no line, so each takes the line of a declaration of its name within its scope.
    fn add_elements_of_tuples(&mut self, declarations: &[StructuredBinding], lines: &Lines) {
        let mut elements: Vec<_> = self
            .hidden
            .extract_if(.., |variable| !variable.name.is_empty())
            .collect();
        // An inner scope claims its own declarations before an outer one can.
        elements.sort_by_key(|element| element.scope.bytes());
        let mut unclaimed: Vec<_> = declarations.iter().flat_map(|it| &it.names).collect();
        for element in elements {
            let in_scope = self.lines_of(&element.scope, lines);
            let mut names = unclaimed.iter();
            if let Some(index) =
                names.position(|(name, line)| *name == element.name && in_scope.contains(line))
            {
                self.variables.push(DwarfVariable {
                    file: self.file,
                    line: unclaimed.remove(index).1,
                    ..element
                });
            } else if !self.is_by_gcc() && element.name.starts_with(char::is_alphabetic) {
                // A macro hides the declaration, so the report must list the name as not tracked.
                self.variables.push(DwarfVariable {
                    location: VariableLocation::Unknown,
                    ..element
                });
            }
        }
    }

    /// Adds a variable for each name that is bound to a member of the unnamed `object`, unless
    /// DWARF describes those names. Only clang gives such an object a file and a line.
    /// `objects_on_line` counts the unnamed objects on that line.
    fn add_members(
        &mut self,
        object: &DwarfVariable<'a>,
        objects_on_line: usize,
        declarations: &[StructuredBinding<'a>],
    ) {
        let Some(ty) = object.ty else { return };
        if object.file.is_none() || ty.shape() == TypeShape::Other {
            return;
        }
        let is_reference = ty.shape() == TypeShape::Pointer;
        let whole = if is_reference { ty.target() } else { Some(ty) };
        let members = whole.map_or(Vec::new(), |ty| members(ty, 0, MAX_DEPTH));
        let on_line = declarations.iter().filter(|declaration| {
            (declaration.extent.start.line..=declaration.extent.end.line).contains(&object.line)
        });
        if on_line.clone().next().is_none() {
            return self.variables.push(DwarfVariable {
                name: UNKNOWN_NAMES,
                location: VariableLocation::Unknown,
                ..object.clone()
            });
        }
        let is_ambiguous = on_line.clone().count() > objects_on_line;
        let undescribed = Vec::from_iter(on_line.filter(|declaration| {
            let mut names = declaration.names.iter();
            names.all(|(name, line)| self.declared(name, *line).next().is_none())
        }));
        // clang describes only one of the objects of one type on a line, and does not say which.
        if is_ambiguous {
            for &(name, line) in undescribed.iter().flat_map(|it| &it.names) {
                self.variables.push(DwarfVariable {
                    name,
                    line,
                    location: VariableLocation::Unknown,
                    ..object.clone()
                });
            }
            return;
        }
        let Some(declaration) = undescribed.first() else {
            return;
        };
        let locations: Vec<VariableLocation> = members
            .iter()
            .map(|(offset, _)| object.location.member(is_reference, *offset))
            .collect();
        for (index, &(name, line)) in declaration.names.iter().enumerate() {
            self.variables.push(DwarfVariable {
                name,
                line,
                location: locations
                    .get(index)
                    .cloned()
                    .unwrap_or(VariableLocation::Unknown),
                ty: members.get(index).map(|(_, ty)| *ty),
                ..object.clone()
            });
        }
    }

    /// Binds the names of the declarations that a macro hides from the source parser. This is a
    /// guess: it takes variables for one binding if they follow each other on one line, and their
    /// location expressions start from the same stack slot.
    fn bind_in_macros(&mut self) {
        // The variables that an OpenMP region shares also start from one stack slot, and are no
        // structured binding.
        if self.name.contains("._omp_fn.") {
            return;
        }
        let groups = self.variables.chunk_by_mut(|one, next| {
            (&one.slot, one.line, &one.scope) == (&next.slot, next.line, &next.scope)
                && one.slot != VariableLocation::Unknown
                && one.location != next.location
        });
        for names in groups.filter(|names| names.len() > 1) {
            let DwarfVariable {
                slot,
                location,
                line,
                ..
            } = names[0].clone();
            let is_reference = location == slot.member(true, 0);
            if names[0].binding.is_some() || location != slot && !is_reference {
                continue;
            }
            let binding = BoundObject {
                object: location,
                pointer: is_reference.then_some(slot),
                declaration: Extent {
                    start: Position::on(line),
                    end: Position {
                        line,
                        column: u32::MAX,
                    },
                },
            };
            for name in names {
                name.binding = Some(binding.clone());
            }
        }
    }

    /// Gives a [`BoundObject`] to each variable that `declaration` names.
    fn bind_members(&mut self, declaration: &StructuredBinding) {
        let mut members = Vec::new();
        for (name, line) in &declaration.names {
            // g++ describes each variable of a constructor twice, once with no location.
            let mut placed = self.declared(name, *line);
            members.extend(
                placed.find(|index| self.variables[*index].location != VariableLocation::Unknown),
            );
        }
        let Some(first) = members.first().map(|index| &self.variables[*index]) else {
            return;
        };
        let is_pointer = |index: &usize| {
            let variable = &self.variables[*index];
            variable.ty.is_some_and(Type::is_any_reference) && variable.location.pointer().is_none()
        };
        let is_tuple = members.iter().all(is_pointer);
        let object = first.location.clone();
        for index in members {
            let variable = &mut self.variables[index];
            // Each name for an element of a tuple has a reference of its own. The variable to track
            // is the referent.
            if is_tuple {
                variable.location = variable.location.member(true, 0);
                variable.ty = variable.ty.and_then(Type::target);
            }
            let object = if is_tuple {
                &variable.location
            } else {
                &object
            };
            variable.binding = Some(BoundObject {
                object: object.clone(),
                pointer: (object.pointer()).filter(|_| is_tuple || declaration.is_reference),
                declaration: declaration.extent,
            });
        }
    }

    /// The indices of the variables that are declared as `name` on `line`.
    fn declared(&self, name: &str, line: Line) -> impl Iterator<Item = usize> {
        let all = self.variables.iter().enumerate();
        all.filter(move |(_, variable)| variable.name == name && variable.line == line)
            .map(|(index, _)| index)
    }
}

/// The offset and the type of each member or element that a structured binding names in an object
/// of type `ty` at the offset `start`. The list is empty if a member is a bit-field, which has no
/// bytes of its own.
fn members(ty: Type<'_>, start: u64, depth: usize) -> Vec<(u64, Type<'_>)> {
    if ty.shape() == TypeShape::Array {
        return elements(ty).unwrap_or_default();
    }
    let mut found = Vec::new();
    for member in ty.members() {
        let offset = start.saturating_add(member.offset);
        match member.name {
            _ if member.bit_field.is_some() => return Vec::new(),
            Some(_) => found.push((offset, member.ty)),
            None if depth > 0 => found.extend(members(member.ty, offset, depth - 1)),
            None => {}
        }
    }
    found
}

/// The offset and the type of each element of a one-dimensional `array`.
fn elements(array: Type<'_>) -> Option<Vec<(u64, Type<'_>)>> {
    /// A bound on the work for a large array. No real declaration has more names than this.
    const MOST: u64 = 256;
    // DWARF has no entry for the type of one row of a multidimensional array.
    let element = array.target().filter(|_| array.die.children().len() == 1)?;
    let size = element.size()?;
    let count = array.size()?.checked_div(size)?.min(MOST);
    Some((0..count).map(|index| (index * size, element)).collect())
}
