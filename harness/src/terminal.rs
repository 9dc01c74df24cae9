//! Styles, messages on stderr, and the escaping that keeps users' text from driving the terminal.

use std::fmt::{self, Display, Write as _};
use std::io::Write as _;

use anstyle::{AnsiColor, Style};

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const WARNING: Style = AnsiColor::Yellow.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();

/// Shows a name, a path or a line of source with its control characters spelled out. It takes a width.
pub struct Escaped<T>(pub T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = String::new();
        for character in self.0.to_string().chars() {
            let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if reorders || character.is_control() && character != '\t' {
                write!(shown, "{}", character.escape_default())?;
            } else {
                shown.push(character);
            }
        }
        formatter.pad(&shown)
    }
}

/// "1 session" or "2 sessions".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn error(message: impl Display) {
    say(BAD.bold(), "error", message);
}

pub fn warn(message: impl Display) {
    say(WARNING.bold(), "warning", message);
}

pub fn note(message: impl Display) {
    say(BOLD, "note", message);
}

/// A stderr that is closed or full is no reason to fail, and leaves nowhere to say so.
fn say(style: Style, kind: &str, message: impl Display) {
    let lines: Vec<String> = message.to_string().lines().map(|line| Escaped(line).to_string()).collect();
    let text = format!("duacov: {style}{kind}:{style:#} {}\n", lines.join("\n  "));
    let _ = anstream::stderr().write_all(text.as_bytes());
}

#[cfg(test)]
mod tests {
    use super::Escaped;

    #[test]
    fn control_characters_are_spelled_out_and_other_text_is_kept() {
        assert_eq!(Escaped("é\t\x1b[2J\u{9b}\n\u{202e}").to_string(), "é\t\\u{1b}[2J\\u{9b}\\n\\u{202e}");
    }
}
