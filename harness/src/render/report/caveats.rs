//! What the percentages leave out or cannot settle, so that none of them is taken for more than it is.

use std::collections::BTreeMap;
use std::io::{self, Write};

use duacov_analyzer::model::Line;

use crate::base::terminal::{Escaped, WARNING, count};
use crate::coverage::view::{Totals, View};
use crate::project::config;

/// How many places stand under one reason, in a report of the whole project.
const MOST_PLACES: usize = 10;

/// Things of one kind, by the reason.
struct Caveat {
    what: &'static str,
    noun: &'static str,
    places: BTreeMap<String, Vec<String>>,
}

/// A line that counts the DUAs that are neither covered nor missed, if there are any.
pub fn write_statuses(out: &mut dyn Write, totals: &Totals) -> io::Result<()> {
    let Totals {
        undecided,
        infeasible,
        waived,
        ..
    } = *totals;
    if undecided > 0 {
        writeln!(
            out,
            "Undecided: {undecided} of the outstanding DUAs. They may have run, and breakpoints cannot tell."
        )?;
    }
    if infeasible + waived > 0 {
        writeln!(
            out,
            "Not required: {infeasible} infeasible, {waived} waived."
        )?;
    }
    Ok(())
}

/// A line for each kind.
pub fn write_briefly(out: &mut dyn Write, view: &View) -> io::Result<()> {
    for Caveat { what, noun, places } in caveats(view) {
        let Some((reason, most)) = places.iter().max_by_key(|(_, places)| places.len()) else {
            continue;
        };
        let all: usize = places.values().map(Vec::len).sum();
        let part = if most.len() < all {
            format!("{} of them: ", most.len())
        } else {
            String::new()
        };
        writeln!(
            out,
            "{WARNING}{what}:{WARNING:#} {} ({part}{}).",
            count(all, noun),
            Escaped(reason)
        )?;
    }
    Ok(())
}

pub fn write(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let most = if view.narrowed {
        usize::MAX
    } else {
        MOST_PLACES
    };
    for Caveat { what, noun, places } in caveats(view) {
        for (reason, places) in places {
            writeln!(
                out,
                "\n{WARNING}{what}:{WARNING:#} {} ({})",
                count(places.len(), noun),
                Escaped(reason)
            )?;
            places
                .iter()
                .take(most)
                .try_for_each(|place| writeln!(out, "  {}", Escaped(place)))?;
            if places.len() > most {
                writeln!(
                    out,
                    "  and {} more, which `duacov report PATH` lists",
                    places.len() - most
                )?;
            }
        }
    }
    Ok(())
}

fn caveats(view: &View) -> [Caveat; 6] {
    let place = |name: &str, file: &str, line: Line| format!("{file}:{line} {name}");
    let functions = || {
        view.functions
            .iter()
            .map(|it| (it, place(&it.qualified_name, &it.file, it.line)))
    };
    let skipped = view
        .skipped
        .iter()
        .map(|it| (&*it.reason, place(&it.qualified_name, &it.file, it.line)));
    let fallbacks = functions().filter_map(|(it, place)| Some((it.fallback.as_deref()?, place)));
    let unlinked = functions().filter(|(it, _)| !it.is_linked);
    let unlinked = unlinked.map(|(_, place)| {
        (
            "no test program calls it, so its DUAs count as missed",
            place,
        )
    });
    let stale = functions()
        .filter(|(it, _)| it.stale)
        .map(|(_, place)| ("edited since the build: rebuild", place));
    let untracked = functions().filter(|(it, _)| !it.untracked.is_empty());
    let untracked = untracked.map(|(it, place)| {
        (
            "the uses of some variables cannot be followed",
            format!("{place}: {}", it.untracked.join(", ")),
        )
    });
    let waivers = view.stale_waivers.iter().map(|waiver| {
        let reason = if waiver.covered {
            "the DUA is covered"
        } else {
            "the DUA is gone"
        };
        (
            reason,
            format!(
                "{}:{} {} {}",
                config::FILE,
                waiver.line,
                waiver.id,
                waiver.reason
            ),
        )
    });
    [
        Caveat::new("Skipped", "function", skipped),
        Caveat::new("Not linked", "function", unlinked),
        Caveat::new("Fell back to the nodes engine", "function", fallbacks),
        Caveat::new("Stale source", "function", stale),
        Caveat::new("Not tracked in full", "function", untracked),
        Caveat::new("Stale waivers", "waiver", waivers),
    ]
}

impl Caveat {
    fn new<'a>(
        what: &'static str,
        noun: &'static str,
        items: impl Iterator<Item = (&'a str, String)>,
    ) -> Self {
        let mut places = BTreeMap::<_, Vec<_>>::new();
        items.for_each(|(reason, place)| places.entry(reason.to_owned()).or_default().push(place));
        Self { what, noun, places }
    }
}
