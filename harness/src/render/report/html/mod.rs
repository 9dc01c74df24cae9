//! The HTML report: one file that opens from disk and asks nothing of the network.
//!
//! The page is fixed, and users' text reaches it only as JSON that its scripts put into text nodes.
//! Each source file has a block of its own, which is parsed when the file is opened, so that a
//! large project loads quickly.

mod file;
mod overview;
mod tests;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;

use crate::coverage::session::Session;
use crate::coverage::view::View;
use crate::targets::Target;

pub const TARGETS: usize = 10;

const PAGE: &str = include_str!("page.html");
const STYLES: [&str; 3] = [
    include_str!("base.css"),
    include_str!("overview.css"),
    include_str!("file.css"),
];
/// They share one scope, and the last starts the page.
const SCRIPTS: [&str; 10] = [
    include_str!("data.js"),
    include_str!("dom.js"),
    include_str!("overview.js"),
    include_str!("trend.js"),
    include_str!("focus.js"),
    include_str!("source.js"),
    include_str!("inspector.js"),
    include_str!("layout.js"),
    include_str!("graph.js"),
    include_str!("main.js"),
];

/// A folder stands for the `index.html` in it.
pub fn destination(path: &Path) -> PathBuf {
    let is_folder = path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
    if is_folder {
        path.join("index.html")
    } else {
        path.to_owned()
    }
}

pub fn write(
    out: &mut dyn Write,
    view: &View,
    sessions: &[Session],
    targets: &[Target],
) -> io::Result<()> {
    writeln!(out, "{PAGE}<style>\n{}</style>", STYLES.concat())?;
    out.write_all(&block(
        "overview",
        &overview::Overview::new(view, sessions, targets),
    )?)?;
    let tests = tests::Tests::new(view);
    out.write_all(&block("tests", &tests)?)?;
    let files: Vec<_> = view.files().collect();
    let blocks = files
        .par_iter()
        .enumerate()
        .map(|(at, it)| block(&format!("file-{at}"), &file::File::new(view, *it, &tests)));
    for block in blocks.collect::<io::Result<Vec<_>>>()? {
        out.write_all(&block)?;
    }
    writeln!(
        out,
        "<script type=\"module\">\n{}</script>",
        SCRIPTS.concat()
    )
}

/// Inside a script element only `<` means anything to HTML, and in JSON it can stand only in a
/// string.
fn block(id: &str, data: &impl Serialize) -> io::Result<Vec<u8>> {
    let json = serde_json::to_string(data)?.replace('<', r"\u003c");
    Ok(format!("<script type=\"application/json\" id=\"{id}\">{json}</script>\n").into_bytes())
}
