//! An lcov tracefile, as geninfo(1) describes it. Each DUA is a branch of the line of its use.

use std::collections::HashMap;
use std::io::{self, Write};

use super::lines::Lines;
use crate::terminal::Escaped;
use crate::view::{File, View};

pub fn write(out: &mut dyn Write, view: &View) -> io::Result<()> {
    for file in view.files() {
        writeln!(out, "TN:\nSF:{}", Escaped(view.root.join(file.path).display()))?;
        functions(out, file)?;
        let lines = Lines::of(file.functions);
        for (number, line) in &lines.0 {
            for (branch, covered) in line.duas.iter().enumerate() {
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
        writeln!(out, "BRF:{}\nBRH:{}", lines.covered().whole, lines.covered().part)?;
        for (number, line) in &lines.0 {
            writeln!(out, "DA:{number},{}", u8::from(line.ran))?;
        }
        writeln!(out, "LF:{}\nLH:{}\nend_of_record", lines.ran().whole, lines.ran().part)?;
    }
    Ok(())
}

/// Readers key a file's functions by name, and end a name at a comma. So overloads get a number, and commas go.
fn functions(out: &mut dyn Write, file: File) -> io::Result<()> {
    let (mut seen, mut hits) = (HashMap::new(), Vec::new());
    for function in file.functions.iter().filter(|function| function.nodes.iter().any(|node| !node.excluded)) {
        let mut name = Escaped(&function.qualified_name).to_string().replace(',', ";");
        let count = *seen.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1);
        if count > 1 {
            name += &format!("#{count}");
        }
        writeln!(out, "FN:{},{name}", function.line)?;
        hits.push((function.nodes.iter().any(|node| node.ran.is_some()), name));
    }
    for (ran, name) in &hits {
        writeln!(out, "FNDA:{},{name}", u8::from(*ran))?;
    }
    writeln!(out, "FNF:{}\nFNH:{}", hits.len(), hits.iter().filter(|(ran, _)| *ran).count())
}
