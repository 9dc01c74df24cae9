//! What the fuzz targets in `tests/fuzz` call: each reader, and the code that trusts what it accepts.

use std::io::sink;
use std::path::Path;

use clap::ValueEnum;

use crate::catalogue::Catalogue;
use crate::cli::Common;
use crate::coverage::Aggregate;
use crate::explain::input::Input;
use crate::explain::json::Solution;
use crate::export::Export;
use crate::report::{self, Format};
use crate::workspace::Workspace;
use crate::{envelope, explain, next, output};

/// Solves a graph, and writes the answer in every format.
pub fn graph(bytes: &[u8]) {
    let Ok(input) = Input::parse(bytes) else {
        return;
    };
    let Ok(subject) = input.subject() else { return };
    let Ok(explanation) = subject.explain() else {
        return;
    };
    explain::text::write(&mut sink(), "", &explanation).unwrap();
    explain::dot::write(&mut sink(), "", &explanation).unwrap();
    output::json(&mut sink(), &Solution::new(&explanation)).unwrap();
}

/// Reports on an export in every format, in the scratch directory `root`.
///
/// `bytes` are what follows the heading and the checksum, which no mutation would survive.
pub fn export(bytes: &[u8], root: &Path) {
    let Some(export) = (1..=envelope::FORMAT).find_map(|format| Export::decode(format, bytes).ok())
    else {
        return;
    };
    let common = Common {
        root: Some(root.to_owned()),
        store: None,
        include: Vec::new(),
        exclude: Vec::new(),
    };
    let workspace = Workspace::open(&common).unwrap();
    let (mut catalogue, mut aggregate) = (Catalogue::default(), Aggregate::default());
    catalogue.import(export.catalogue);
    aggregate.twins.import(export.twins);
    for (number, (run, observed)) in (1..).zip(export.runs) {
        aggregate.add(run.id, number, &export.observed[observed]);
    }
    let mut view = workspace.uncovered_view(&catalogue);
    view.credit(&aggregate);
    for format in Format::value_variants() {
        report::write(*format, &workspace, &view, Some(&root.join("report.html"))).unwrap();
    }
    next::text::write(&mut sink(), &view, &next::targets(&workspace, &view, 10)).unwrap();
}
