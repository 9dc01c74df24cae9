//! Pieces of Markdown, and the escaping that keeps the user's text from being read as markup.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use crate::base::terminal::{Escaped, shorten};

/// The limit on the rows of the table of files, and on the items of each collapsed list.
pub(super) const MAX_ROWS: usize = 30;
/// The limit on the length of each piece of text from the user's project.
const MAX_CHARACTERS: usize = 160;

/// Writes a collapsed list under the heading `summary`, unless there are no `items`.
pub(super) fn write_details(
    out: &mut dyn Write,
    summary: &str,
    items: impl ExactSizeIterator<Item = String>,
) -> io::Result<()> {
    let total = items.len();
    if total == 0 {
        return Ok(());
    }
    writeln!(out, "\n<details><summary>{summary}</summary>\n")?;
    for item in items.take(MAX_ROWS) {
        writeln!(out, "- {item}")?;
    }
    if total > MAX_ROWS {
        writeln!(out, "- and {} more", total - MAX_ROWS)?;
    }
    writeln!(out, "\n</details>")
}

/// Text from the user's project, escaped so that nothing in it is read as markup.
pub(super) struct MarkdownText<T>(pub T);

/// Text from the user's project, displayed as inline code.
pub(super) struct MarkdownCode<T>(pub T);

impl<T: Display> Display for MarkdownText<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for character in shortened(&self.0).chars() {
            match character {
                '<' => formatter.write_str("&lt;"),
                '>' => formatter.write_str("&gt;"),
                '&' => formatter.write_str("&amp;"),
                '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '$' => {
                    write!(formatter, "&#{};", u32::from(character))
                }
                _ => formatter.write_char(character),
            }?;
        }
        Ok(())
    }
}

impl<T: Display> Display for MarkdownCode<T> {
    /// Backticks read best in unrendered Markdown, so they are the default. `<code>` is used where
    /// they are unsafe: a table ends a cell at `|` even between backticks, and not every renderer
    /// escapes `<` there.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match shortened(&self.0) {
            text if text.is_empty() || text.contains(['`', '|', '<']) => {
                write!(formatter, "<code>{}</code>", MarkdownText(&self.0))
            }
            text => write!(formatter, "`{text}`"),
        }
    }
}

fn shortened(text: impl Display) -> String {
    shorten(&Escaped(text).to_string(), MAX_CHARACTERS)
}
