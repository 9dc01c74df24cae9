//! Cobertura's XML, by its coverage-04.dtd. A folder is a package, a file a class, and a DUA a
//! condition of its use.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use super::lines::{self, Lines};
use crate::base::share::Share;
use crate::base::terminal::Escaped;
use crate::base::time::Time;
use crate::coverage::view::{File, View};

pub fn write(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let mut folders = BTreeMap::<&str, Vec<(File, Lines)>>::new();
    for file in view.files() {
        let folder = file.path.rsplit_once('/').map_or(".", |(folder, _)| folder);
        folders
            .entry(folder)
            .or_default()
            .push((file, Lines::of(file.functions)));
    }
    let Rates { ran, covered } = Rates::of(folders.values().flatten().map(|(_, lines)| lines));
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    write!(
        out,
        r#"<coverage {} lines-covered="{}" lines-valid="{}""#,
        Rates { ran, covered },
        ran.part,
        ran.whole
    )?;
    write!(
        out,
        r#" branches-covered="{}" branches-valid="{}" complexity="0""#,
        covered.part, covered.whole
    )?;
    let now = Time::now().timestamp().as_millisecond();
    writeln!(
        out,
        r#" version="duacov {}" timestamp="{now}">"#,
        env!("CARGO_PKG_VERSION")
    )?;
    writeln!(
        out,
        " <sources><source>{}</source></sources>\n <packages>",
        Xml(view.root.display())
    )?;
    for (folder, files) in &folders {
        let name = Xml(folder.replace('/', "."));
        let rates = Rates::of(files.iter().map(|(_, lines)| lines));
        writeln!(
            out,
            r#"  <package name="{name}" {rates} complexity="0"><classes>"#
        )?;
        for (file, lines) in files {
            class(out, *file, lines)?;
        }
        writeln!(out, "  </classes></package>")?;
    }
    writeln!(out, " </packages>\n</coverage>")
}

fn class(out: &mut dyn Write, file: File, lines: &Lines) -> io::Result<()> {
    let path = Xml(file.path);
    writeln!(
        out,
        r#"   <class name="{path}" filename="{path}" {} complexity="0">"#,
        Rates::of([lines])
    )?;
    writeln!(out, "    <methods>")?;
    for function in file.functions {
        let lines = Lines::of(std::slice::from_ref(function));
        // Readers tell overloads apart by their signatures.
        let name = Xml(&function.qualified_name);
        let rates = Rates::of([&lines]);
        writeln!(
            out,
            r#"     <method name="{name}" signature="(line {})" {rates}>"#,
            function.line
        )?;
        line_list(out, "      ", &lines)?;
        writeln!(out, "     </method>")?;
    }
    writeln!(out, "    </methods>")?;
    line_list(out, "    ", lines)?;
    writeln!(out, "   </class>")
}

fn line_list(out: &mut dyn Write, indent: &str, lines: &Lines) -> io::Result<()> {
    writeln!(out, "{indent}<lines>")?;
    for (number, line) in &lines.0 {
        write!(
            out,
            r#"{indent} <line number="{number}" hits="{}" "#,
            u8::from(line.ran)
        )?;
        match line.covered() {
            Share { whole: 0, .. } => writeln!(out, r#"branch="false"/>"#),
            Share { part, whole } => {
                writeln!(
                    out,
                    r#"branch="true" condition-coverage="{}% ({part}/{whole})"/>"#,
                    100 * part / whole
                )
            }
        }?;
    }
    writeln!(out, "{indent}</lines>")
}

/// Shows as the attributes `line-rate` and `branch-rate`, rounded down so that 1 means all.
struct Rates {
    ran: Share,
    covered: Share,
}

impl Rates {
    fn of<'a>(files: impl IntoIterator<Item = &'a Lines, IntoIter: Clone>) -> Self {
        let files = files.into_iter();
        Self {
            ran: lines::sum(files.clone().map(Lines::ran)),
            covered: lines::sum(files.map(Lines::covered)),
        }
    }
}

impl Display for Rates {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            r#"line-rate="{}" branch-rate="{}""#,
            rate(self.ran),
            rate(self.covered)
        )
    }
}

fn rate(share: Share) -> f64 {
    (10_000 * share.part)
        .checked_div(share.whole)
        .map_or(1.0, |it| it as f64 / 1e4)
}

/// Text for an attribute or an element. What XML 1.0 cannot hold even as a reference is spelled
/// out.
struct Xml<T>(T);

impl<T: Display> Display for Xml<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for character in Escaped(&self.0).to_string().chars() {
            match character {
                '<' => formatter.write_str("&lt;"),
                '>' => formatter.write_str("&gt;"),
                '&' => formatter.write_str("&amp;"),
                '"' => formatter.write_str("&quot;"),
                '\t' => formatter.write_str("&#9;"),
                '\u{fffe}' | '\u{ffff}' => character.escape_default().fmt(formatter),
                _ => formatter.write_char(character),
            }?;
        }
        Ok(())
    }
}
