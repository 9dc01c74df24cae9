//! The formats of `duacov report`, each made from a [`View`].

mod caveats;
mod cobertura;
mod html;
pub mod json;
mod lcov;
mod lines;
mod markdown;
mod sarif;
pub mod summary;
mod table;
pub mod text;

use std::path::Path;

use clap::ValueEnum;

use crate::base::error::Result;
use crate::coverage::view::View;
use crate::coverage::workspace::Workspace;
use crate::render::output;
use crate::targets;
pub use html::destination as html_destination;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    /// One page with the annotated source and the flow graphs
    Html,
    /// A tracefile, with DUAs as branches
    Lcov,
    /// XML, with DUAs as branches
    Cobertura,
    /// A summary for a pull request
    Markdown,
    /// The hidden gaps with their paths, for code scanning
    Sarif,
}

/// Writes the report to `path`, or to standard output.
pub fn write(
    format: Format,
    workspace: &Workspace,
    view: &View,
    path: Option<&Path>,
) -> Result<()> {
    match format {
        Format::Text => output::write_styled(path, |out| text::write(out, view)),
        Format::Json => {
            workspace.prepare_subsumption(&view.functions);
            output::write(path, |out| json::write(out, view))
        }
        Format::Html => {
            let sessions = workspace.sessions()?;
            let targets = targets::best(workspace, view, html::TARGETS);
            output::write(path.map(html::destination).as_deref(), |out| {
                html::write(out, view, &sessions, &targets)
            })
        }
        Format::Lcov => output::write(path, |out| lcov::write(out, view)),
        Format::Cobertura => output::write(path, |out| cobertura::write(out, view)),
        Format::Markdown => {
            let targets = targets::best(workspace, view, markdown::TARGETS);
            output::write(path, |out| markdown::write(out, view, &targets))
        }
        Format::Sarif => {
            let gaps = sarif::gaps(workspace, view);
            output::write(path, |out| sarif::write(out, view, &gaps))
        }
    }
}
