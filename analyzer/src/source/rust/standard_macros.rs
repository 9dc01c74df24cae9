//! The macros of Rust's standard library whose arguments are expressions that they evaluate.

/// The macros by the index of the argument that is their format string, if they take one.
const MACROS: [(Option<usize>, &[&str]); 4] = [
    (None, &["dbg", "matches", "vec"]),
    (
        Some(0),
        &[
            "eprint",
            "eprintln",
            "format",
            "format_args",
            "panic",
            "print",
            "println",
            "todo",
            "unimplemented",
            "unreachable",
        ],
    ),
    (Some(1), &["assert", "debug_assert", "write", "writeln"]),
    (
        Some(2),
        &[
            "assert_eq",
            "assert_ne",
            "debug_assert_eq",
            "debug_assert_ne",
        ],
    ),
];

pub(crate) struct StandardMacro {
    /// The index of the argument that is a format string.
    pub(super) format_string: Option<usize>,
}

impl StandardMacro {
    pub fn named(name: &[u8]) -> Option<Self> {
        let is_listed = |names: &[&str]| names.iter().any(|it| it.as_bytes() == name);
        let (format_string, _) = MACROS.into_iter().find(|(_, names)| is_listed(names))?;
        Some(Self { format_string })
    }
}
