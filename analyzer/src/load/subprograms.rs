//! A function's DWARF: its code, its variables, and the functions inlined into it.

use gimli::constants::*;

use super::dwarf::Die;
use super::lines::{LineLocation, Lines};
use super::locations::{self, FrameBase, VariableLocation};
use super::ranges::Ranges;
use super::types::{Type, TypeShape};
use crate::base::{FileAddress, Line};
use crate::source::{Extent, FileId, Position};

/// The deepest nesting of scopes that is read. The limit is high because each `let` of a Rust
/// function nests one scope deeper.
const MAX_SCOPE_DEPTH: usize = 2000;

/// What DWARF says of one routine: a `DW_TAG_subprogram` entry that has code.
pub(crate) struct Subprogram<'a> {
    /// The function itself, then each copy of another that is inlined into it.
    pub descriptions: Vec<FunctionDescription<'a>>,
    /// The addresses of the source's labels, which a computed `goto` may jump to.
    pub labels: Vec<FileAddress>,
    /// The type that the function returns.
    pub result: Option<Type<'a>>,
}

/// What DWARF says of one compiled copy of a source function, which may be an inlined copy.
pub(crate) struct FunctionDescription<'a> {
    pub name: &'a str,
    pub linkage_name: Option<&'a str>,
    /// `None` if the file is not in scope.
    pub file: Option<FileId>,
    pub line: Line,
    /// The compiler generated the function.
    pub artificial: bool,
    /// The function's code lies inside that of another function.
    pub inlined: bool,
    /// This is no real function, but a part of the enclosing function whose source is in another
    /// file, as a grammar holds the actions of its parser.
    pub is_fragment: bool,
    /// The function defines a nested function of GNU C, which can reach any of its variables.
    pub has_nested_function: bool,
    pub ranges: Ranges,
    pub variables: Vec<DwarfVariable<'a>>,
    /// The locals that have no name, or are artificial references. They may be parts of structured
    /// bindings.
    pub(super) hidden: Vec<DwarfVariable<'a>>,
    /// The name of the compiler, with its options if it records them.
    pub producer: &'a str,
    /// The `this` pointer of a C++ method, or of a lambda that has captured it. It is not among the
    /// `variables`.
    pub this: Option<DwarfVariable<'a>>,
    /// The calls of the functions that are inlined directly into this one.
    pub calls: Vec<InlinedCall<'a>>,
}

#[derive(Clone)]
pub(crate) struct InlinedCall<'a> {
    pub name: &'a str,
    /// The callee's code.
    pub ranges: Ranges,
    /// The source position of the call.
    pub location: LineLocation,
    /// Where the callee keeps its parameters.
    pub parameters: Vec<VariableLocation>,
}

/// A parameter, a local variable or a lambda's capture, as DWARF describes it.
#[derive(Clone)]
pub(crate) struct DwarfVariable<'a> {
    pub name: &'a str,
    pub file: Option<FileId>,
    pub line: Line,
    /// The variable has a value on entry. A lambda's capture counts too.
    pub is_parameter: bool,
    pub location: VariableLocation,
    /// The stack slot that the variable's location expression starts from.
    pub(super) slot: VariableLocation,
    pub ty: Option<Type<'a>>,
    pub scope: Ranges,
    /// The object that the variable is a part of, if it is a name of a structured binding.
    pub binding: Option<BoundObject>,
    /// g++ was told to fill uninitialised variables, and nothing in this variable's class
    /// initialises it.
    pub is_auto_initialised: bool,
}

/// The object of a C++ structured binding. The names for the members of one object all have an
/// equal value of this type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BoundObject {
    /// The location of the first name.
    pub object: VariableLocation,
    /// For `auto &[…]`: the location of the hidden pointer to the object.
    pub pointer: Option<VariableLocation>,
    pub declaration: Extent,
}

impl<'a> FunctionDescription<'a> {
    pub fn is_by_gcc(&self) -> bool {
        self.producer.starts_with("GNU ")
    }

    /// The major version, from a producer such as `GNU C17 15.1.0 -g`.
    pub fn gcc_version(&self) -> Option<u32> {
        let version = self.producer.strip_prefix("GNU ")?.split(' ').nth(1)?;
        version.split('.').next()?.parse().ok()
    }

    /// Reads the function's name, position and code ranges, and leaves its variables and calls
    /// empty.
    pub fn head(die: Die<'a>, lines: &Lines) -> Self {
        let name = die.string(DW_AT_name).unwrap_or_default();
        let mut head = Self {
            name,
            linkage_name: die.string(DW_AT_linkage_name),
            file: die.file(DW_AT_decl_file),
            line: die.number(DW_AT_decl_line).unwrap_or(0) as Line,
            artificial: die.flag(DW_AT_artificial),
            inlined: die.tag() == DW_TAG_inlined_subroutine,
            is_fragment: false,
            has_nested_function: false,
            ranges: die.ranges(),
            variables: Vec::new(),
            hidden: Vec::new(),
            producer: die.producer(),
            this: None,
            calls: Vec::new(),
        };
        // g++ marks the body of a lambda and of an OpenMP region as artificial, although the
        // programmer wrote them.
        head.artificial &= !name.starts_with("operator()") && !name.contains("._omp_fn.");
        // g++ gives such a body no line either, so take the line of its first instruction.
        if head.line == 0
            && let Some(range) = head.ranges.0.first()
        {
            let first = lines.at(range.start);
            head.file = first.file;
            head.line = first.position.line;
        }
        head
    }
}

impl<'a> Subprogram<'a> {
    pub fn read(die: Die<'a>, lines: &Lines) -> Self {
        let mut subprogram = Self {
            descriptions: vec![FunctionDescription::head(die, lines)],
            labels: Vec::new(),
            result: Type::of(die),
        };
        let frame_base = locations::frame_base(die);
        // A worklist of scopes, each with the index of the description that owns its variables, its
        // code ranges and its depth.
        let mut scopes = vec![(die, 0, die.ranges(), 0)];
        while let Some((scope, owner, ranges, depth)) = scopes.pop() {
            if depth >= MAX_SCOPE_DEPTH {
                continue;
            }
            for child in scope.children() {
                match child.tag() {
                    DW_TAG_variable | DW_TAG_formal_parameter => {
                        subprogram.descriptions[owner].add_variable(child, frame_base, &ranges);
                    }
                    DW_TAG_lexical_block => scopes.push((child, owner, child.ranges(), depth + 1)),
                    DW_TAG_GNU_formal_parameter_pack => {
                        scopes.push((child, owner, ranges.clone(), depth + 1))
                    }
                    DW_TAG_inlined_subroutine => {
                        let position = Position {
                            line: child.number(DW_AT_call_line).unwrap_or(0) as u32,
                            column: child.number(DW_AT_call_column).unwrap_or(0) as u32,
                        };
                        let parameters = child
                            .children()
                            .into_iter()
                            .filter(|die| die.tag() == DW_TAG_formal_parameter);
                        subprogram.descriptions[owner].calls.push(InlinedCall {
                            name: child.string(DW_AT_name).unwrap_or_default(),
                            ranges: child.ranges(),
                            location: LineLocation {
                                file: child.file(DW_AT_call_file),
                                position,
                            },
                            parameters: parameters
                                .map(|die| locations::location(die, frame_base))
                                .collect(),
                        });
                        scopes.push((
                            child,
                            subprogram.descriptions.len(),
                            child.ranges(),
                            depth + 1,
                        ));
                        subprogram
                            .descriptions
                            .push(FunctionDescription::head(child, lines));
                    }
                    DW_TAG_subprogram if !child.flag(DW_AT_declaration) => {
                        subprogram.descriptions[owner].has_nested_function = true;
                    }
                    DW_TAG_label => subprogram.labels.extend(child.low_pc()),
                    _ => {}
                }
            }
        }
        subprogram
    }
}

impl<'a> FunctionDescription<'a> {
    fn add_variable(&mut self, die: Die<'a>, frame_base: Option<FrameBase>, scope: &Ranges) {
        let name = die.string(DW_AT_name).unwrap_or_default();
        let location = locations::location(die, frame_base);
        let ty = Type::of(die);
        let is_parameter = die.tag() == DW_TAG_formal_parameter;
        let is_artificial = die.flag(DW_AT_artificial);
        // Of the compiler's own parameters, only a lambda's closure and `this` matter.
        if is_artificial && is_parameter {
            if self.name.starts_with("operator()")
                && let Some(closure) = ty.and_then(Type::target)
                && (closure.is_closure() || name == "__closure")
            {
                self.add_captures(closure, &location);
            } else if name == "this" {
                self.this = Some(self.on_entry(name, location, ty));
            }
            return;
        }
        if location == VariableLocation::Static || die.flag(DW_AT_declaration) {
            return;
        }
        let line = die.number(DW_AT_decl_line);
        let variable = DwarfVariable {
            name,
            file: die.file(DW_AT_decl_file),
            line: line.map_or(self.line, |line| line as Line),
            is_parameter,
            location,
            slot: locations::first_slot(die, frame_base),
            ty,
            scope: scope.clone(),
            binding: None,
            is_auto_initialised: false,
        };
        if !is_artificial && !name.is_empty() {
            self.variables.push(variable);
        } else if name.is_empty()
            && !is_parameter
            && let Some(name) = ty.and_then(Type::first_of_anonymous_union)
        {
            self.variables.push(DwarfVariable { name, ..variable });
        } else if !is_parameter && (name.is_empty() || ty.is_some_and(Type::is_any_reference)) {
            self.hidden.push(variable);
        }
    }

    /// Adds a variable for each capture of a C++ lambda. The captures are the fields of its
    /// `closure`, and the pointer to the closure is at `location`.
    fn add_captures(&mut self, closure: Type<'a>, location: &VariableLocation) {
        let VariableLocation::Memory {
            anchor,
            offset,
            derefs,
        } = location
        else {
            return;
        };
        for member in closure.members() {
            // g++ puts two underscores before the name.
            let Some(name) = member.name.map(|name| name.trim_start_matches("__")) else {
                continue;
            };
            let mut derefs = derefs.clone();
            let mut ty = Some(member.ty);
            derefs.push(member.offset as i64);
            if member.ty.is_reference() {
                derefs.push(0);
                ty = member.ty.target();
            }
            let location = VariableLocation::Memory {
                anchor: *anchor,
                offset: *offset,
                derefs,
            };
            let captured = self.on_entry(name, location, ty);
            if name == "this" && member.ty.shape() == TypeShape::Pointer {
                self.this = Some(captured);
            } else if name == "this" {
                // `[*this]` captures a copy of the object.
                self.variables.push(DwarfVariable {
                    name: "(*this)",
                    ..captured
                });
            } else {
                self.variables.push(captured);
            }
        }
    }

    /// Makes a variable that has its value on entry, and no declaration of its own.
    fn on_entry(
        &self,
        name: &'a str,
        location: VariableLocation,
        ty: Option<Type<'a>>,
    ) -> DwarfVariable<'a> {
        DwarfVariable {
            name,
            file: self.file,
            line: self.line,
            is_parameter: true,
            location,
            slot: VariableLocation::Unknown,
            ty,
            scope: self.ranges.clone(),
            binding: None,
            is_auto_initialised: false,
        }
    }
}
