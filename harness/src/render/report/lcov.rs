//! An lcov tracefile, as geninfo(1) describes it. By default each DUA is a branch of the line of its use.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::Path;

use duacov_analyzer::model::Line;

use super::lines::CoverageByLine;
use super::options::ReportOptions;
use crate::base::terminal::Escaped;
use crate::coverage::view::{File, Function, View};

pub fn write(out: &mut dyn Write, view: &View, options: ReportOptions) -> io::Result<()> {
    let root = if options.has_relative_paths {
        Path::new("")
    } else {
        &view.root
    };
    for file in view.files() {
        writeln!(out, "TN:\nSF:{}", Escaped(root.join(file.path).display()))?;
        let mut lines = CoverageByLine::of(file.functions, options.criterion);
        // genhtml rejects a line that counts as run while none of its branches has been taken. So a
        // line with branches counts as run only if one of them has.
        for line in lines
            .0
            .values_mut()
            .filter(|line| !line.branches.is_empty())
        {
            line.ran = line.branches.contains(&true);
        }
        functions(out, file, &lines)?;
        for (number, line) in &lines.0 {
            for (branch, covered) in line.branches.iter().enumerate() {
                // A dash says that the branch's line never ran.
                let taken = if *covered {
                    "1"
                } else if line.ran {
                    "0"
                } else {
                    "-"
                };
                writeln!(out, "BRDA:{number},0,{branch},{taken}")?;
            }
        }
        writeln!(
            out,
            "BRF:{}\nBRH:{}",
            lines.covered().whole,
            lines.covered().part
        )?;
        for (number, line) in &lines.0 {
            writeln!(out, "DA:{number},{}", u8::from(line.ran))?;
        }
        writeln!(
            out,
            "LF:{}\nLH:{}\nend_of_record",
            lines.ran().whole,
            lines.ran().part
        )?;
    }
    Ok(())
}

/// Writes the `FN` and `FNDA` records of `file`.
///
/// genhtml takes a function to extend to the start of the next one, and expects it to be hit
/// exactly if one of those lines is. End lines would allow nested functions, but lcov 1 rejects
/// them. So a closure counts as part of the function around it.
///
/// Tools that read this format identify a file's functions by name, and end a name at a comma. So
/// overloads get a number, and commas become semicolons.
fn functions(out: &mut dyn Write, file: File, lines: &CoverageByLine) -> io::Result<()> {
    let mut outermost: Vec<&Function> = Vec::new();
    for function in file
        .functions
        .iter()
        .filter(|function| !function.is_excluded())
    {
        if outermost
            .last()
            .is_none_or(|outer| function.line > outer.end_line.max(outer.line))
        {
            outermost.push(function);
        }
    }
    let mut seen = HashMap::new();
    let mut hits = Vec::new();
    for (index, function) in outermost.iter().enumerate() {
        let last = outermost
            .get(index + 1)
            .map_or(Line::MAX, |next| next.line - 1);
        let mut name = Escaped(&function.qualified_name)
            .to_string()
            .replace(',', ";");
        let count = *seen
            .entry(name.clone())
            .and_modify(|count| *count += 1)
            .or_insert(1);
        if count > 1 {
            name += &format!("#{count}");
        }
        writeln!(out, "FN:{},{name}", function.line)?;
        hits.push((
            lines
                .0
                .range(function.line..=last)
                .any(|(_, line)| line.ran),
            name,
        ));
    }
    for (ran, name) in &hits {
        writeln!(out, "FNDA:{},{name}", u8::from(*ran))?;
    }
    writeln!(
        out,
        "FNF:{}\nFNH:{}",
        hits.len(),
        hits.iter().filter(|(ran, _)| *ran).count()
    )
}
