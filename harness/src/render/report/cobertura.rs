//! The report as Cobertura XML, following coverage-04.dtd. A folder becomes a package, a file
//! becomes a class, and by default a DUA becomes a condition on the line of its use.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use super::lines::{BranchCriterion, CoverageByLine};
use crate::base::share::Share;
use crate::base::terminal::Escaped;
use crate::base::time::Time;
use crate::coverage::view::{File, View};

pub fn write(out: &mut dyn Write, view: &View, criterion: BranchCriterion) -> io::Result<()> {
    let mut folders = BTreeMap::<&str, Vec<(File, CoverageByLine)>>::new();
    for file in view.files() {
        let folder = file.path.rsplit_once('/').map_or(".", |(folder, _)| folder);
        folders
            .entry(folder)
            .or_default()
            .push((file, CoverageByLine::of(file.functions, criterion)));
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
            class(out, *file, lines, criterion)?;
        }
        writeln!(out, "  </classes></package>")?;
    }
    writeln!(out, " </packages>\n</coverage>")
}

fn class(
    out: &mut dyn Write,
    file: File,
    lines: &CoverageByLine,
    criterion: BranchCriterion,
) -> io::Result<()> {
    let path = Xml(file.path);
    writeln!(
        out,
        r#"   <class name="{path}" filename="{path}" {} complexity="0">"#,
        Rates::of([lines])
    )?;
    writeln!(out, "    <methods>")?;
    for function in file.functions {
        let lines = CoverageByLine::of(std::slice::from_ref(function), criterion);
        // Tools that read this format tell overloads apart by their signatures, so the line number
        // serves as a signature.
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

fn line_list(out: &mut dyn Write, indent: &str, lines: &CoverageByLine) -> io::Result<()> {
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

/// Displays as the attributes `line-rate` and `branch-rate`. Rates are rounded down, so that 1
/// means that everything is covered.
struct Rates {
    ran: Share,
    covered: Share,
}

impl Rates {
    fn of<'a>(files: impl IntoIterator<Item = &'a CoverageByLine, IntoIter: Clone>) -> Self {
        let files = files.into_iter();
        Self {
            ran: files.clone().map(CoverageByLine::ran).sum(),
            covered: files.map(CoverageByLine::covered).sum(),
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

/// Escapes text for an XML attribute or element. A character that XML 1.0 cannot hold even as a
/// character reference is written as a Rust escape.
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
