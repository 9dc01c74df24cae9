//! The entry points of the fuzz targets in `tests/fuzz`. Each one parses untrusted bytes, and then
//! runs the code that relies on what the parser has accepted.

use std::io::sink;
use std::path::Path;

use clap::ValueEnum;

use crate::commands::report::{self, ReportFormat};
use crate::coverage::baseline::Comparison;
use crate::coverage::catalogue::Catalogue;
use crate::coverage::export::Export;
use crate::coverage::impact::Impact;
use crate::coverage::records::Aggregate;
use crate::coverage::workspace::Workspace;
use crate::format::envelope;
use crate::project::scope::Patterns;
use crate::render::explain::input::InputGraph;
use crate::render::explain::json::JsonSubsumption;
use crate::render::report::{BranchCriterion, ReportOptions};
use crate::render::{explain, next, output, tests};
use crate::targets;

/// Solves a graph, and writes the answer in every format.
pub fn graph(bytes: &[u8]) {
    let Ok(input) = InputGraph::parse(bytes) else {
        return;
    };
    let Ok(named) = input.named_graph() else {
        return;
    };
    let Ok(explanation) = named.explain() else {
        return;
    };
    explain::text::write(&mut sink(), "", &explanation).unwrap();
    explain::dot::write(&mut sink(), "", &explanation).unwrap();
    output::json(&mut sink(), &JsonSubsumption::new(&explanation)).unwrap();
}

/// Decodes an export, and reports on it in every format, in the scratch directory `root`.
///
/// `bytes` are the body of the export. The heading and the checksum are left out, because no
/// mutated input would pass them.
pub fn export(bytes: &[u8], root: &Path) {
    let Some(export) = (1..=envelope::FORMAT).find_map(|format| Export::decode(format, bytes).ok())
    else {
        return;
    };
    let workspace = Workspace::open(Some(root), None, Patterns::default()).unwrap();
    let mut catalogue = Catalogue::default();
    let mut aggregate = Aggregate::default();
    catalogue.import(export.catalogue);
    aggregate.duplicates.import(export.duplicates);
    for (number, (run, index)) in (1..).zip(export.runs) {
        aggregate.add(run.id, number, &export.coverages[index]);
    }
    let mut view = workspace.uncovered_view(&catalogue);
    view.credit(&aggregate);
    view.add_tests(&aggregate);
    let comparison = export.baseline.map(|it| Comparison::new(&it, &view, false));
    let impact = Impact::of_code(&view);
    tests::text(
        &mut sink(),
        &view,
        &impact,
        &impact.minimal(&view.test_index),
    )
    .unwrap();
    for format in ReportFormat::value_variants() {
        for criterion in BranchCriterion::value_variants() {
            let path = root.join("report.html");
            let options = ReportOptions {
                criterion: *criterion,
                comparison: comparison.as_ref(),
                ..ReportOptions::default()
            };
            report::write(*format, options, &workspace, &view, Some(&path)).unwrap();
        }
    }
    next::text::write(&mut sink(), &view, &targets::best(&workspace, &view, 10)).unwrap();
}
