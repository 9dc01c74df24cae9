//! The report as Cobertura XML, following coverage-04.dtd. A folder becomes a package, a file
//! becomes a class, and by default a DUA becomes a condition on the line of its use.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use super::lines::{BranchCriterion, CoverageByLine};
use crate::base::share::Share;
use crate::base::terminal::{self, Escaped};
use crate::base::time::Time;
use crate::coverage::view::{File, View};

/// GitLab reads no larger file: <https://docs.gitlab.com/ci/testing/code_coverage/cobertura>.
const MAX_BYTES: usize = 10 << 20;

pub fn write(out: &mut dyn Write, view: &View, criterion: BranchCriterion) -> io::Result<()> {
    out.write_all(&document_within(MAX_BYTES, view, criterion)?)
}

/// The document. If it would take more than `limit` bytes, it lacks the methods, which repeat every line.
fn document_within(limit: usize, view: &View, criterion: BranchCriterion) -> io::Result<Vec<u8>> {
    let mut document = Vec::new();
    write_document(&mut document, view, criterion, true)?;
    if document.len() > limit {
        document.clear();
        write_document(&mut document, view, criterion, false)?;
        terminal::warn(if document.len() > limit {
            "the report is over the 10 MiB that GitLab reads, even without its methods: write one for each folder"
        } else {
            "the report has its lines but not its methods, to stay within the 10 MiB that GitLab reads"
        });
    }
    Ok(document)
}

fn write_document(
    out: &mut dyn Write,
    view: &View,
    criterion: BranchCriterion,
    has_methods: bool,
) -> io::Result<()> {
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
            let functions = if has_methods { file.functions } else { &[] };
            class(out, File { functions, ..*file }, lines, criterion)?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coverage::sample;

    #[test]
    fn a_report_that_is_too_large_loses_its_methods_and_keeps_its_lines() {
        let written = |limit| {
            let document = document_within(limit, &sample::view(), BranchCriterion::AllUses);
            String::from_utf8(document.unwrap()).unwrap()
        };
        let whole = written(MAX_BYTES);
        let cut = written(whole.len() - 1);
        assert!(whole.contains("<method ") && !cut.contains("<method "));
        assert_eq!(
            whole.matches("<line ").count(),
            2 * cut.matches("<line ").count()
        );
    }
}
