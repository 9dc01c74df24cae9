//! The caveats of a report: what the percentages leave out or cannot decide. They are shown so that
//! no percentage is taken to say more than it does.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use duacov_analyzer::model::Line;

use crate::base::terminal::{Escaped, WARNING, count};
use crate::coverage::catalogue::SkippedFunction;
use crate::coverage::uncompiled::UncompiledFunction;
use crate::coverage::view::{Function, Heading, ProjectTotals, StaleWaiver, Totals, View};
use crate::project::config;

/// The most places that are listed under one reason, in a report of the whole project.
const MAX_PLACES: usize = 10;

/// One kind of caveat, with the places that it applies to, grouped by reason.
struct Caveat {
    what: &'static str,
    noun: &'static str,
    places: BTreeMap<String, Vec<String>>,
}

/// Writes the counts of the DUAs that are neither covered nor missed, if there are any.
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
            "Undecided: {undecided} of the outstanding DUAs. They may have run, and the evidence cannot tell."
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

/// The sentence that says how many DUAs only earlier runs have covered, if there are any.
pub fn earlier_coverage(view: &View) -> Option<String> {
    let duas = view.covered_only_earlier();
    (duas > 0).then(|| {
        format!("Only earlier runs, or tests that failed, have covered {}. Use --current to leave those out.", count(duas, "DUA"))
    })
}

/// Writes one line for each kind of caveat, with its count and its most common reason.
pub fn write_briefly(out: &mut dyn Write, totals: &ProjectTotals) -> io::Result<()> {
    let all = caveats(
        &totals.functions,
        &totals.skipped,
        &totals.uncompiled,
        &totals.stale_waivers,
    );
    for Caveat { what, noun, places } in all {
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

/// Writes each caveat with its reasons and its places.
pub fn write(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let most = if view.narrowed {
        usize::MAX
    } else {
        MAX_PLACES
    };
    let functions: Vec<Heading> = view.functions.iter().map(Function::heading).collect();
    let mut not_run = Caveat::new("Not run", "function");
    for function in view.not_run() {
        not_run.add(
            "no test has entered it",
            place(&function.qualified_name, &function.file, function.line),
        );
    }
    let others = caveats(
        &functions,
        &view.skipped,
        &view.uncompiled,
        &view.stale_waivers,
    );
    for Caveat { what, noun, places } in [not_run].into_iter().chain(others) {
        for (reason, places) in places {
            writeln!(
                out,
                "\n{WARNING}{what}:{WARNING:#} {} ({})",
                count(places.len(), noun),
                Escaped(reason)
            )?;
            for place in places.iter().take(most) {
                writeln!(out, "  {}", Escaped(place))?;
            }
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

fn caveats(
    functions: &[Heading],
    unmeasured: &[SkippedFunction],
    uncompiled: &[UncompiledFunction],
    stale_waivers: &[StaleWaiver],
) -> [Caveat; 8] {
    let mut skipped = Caveat::new("Skipped", "function");
    for function in unmeasured {
        skipped.add(
            &function.reason,
            place(&function.qualified_name, &function.file, function.line),
        );
    }

    let mut not_compiled = Caveat::new("Not compiled", "function");
    for function in uncompiled {
        not_compiled.add(
            function.reason(),
            place(&function.name, &function.file, function.line),
        );
    }

    let mut unlinked = Caveat::new("Not linked", "function");
    let mut fallbacks = Caveat::new("Fell back to the nodes engine", "function");
    let mut stale = Caveat::new("Stale source", "function");
    let mut untracked = Caveat::new("Not tracked in full", "function");
    let mut unexplained = Caveat::new("Changed unexplained", "variable");
    for function in functions {
        let place = place(&function.qualified_name, &function.file, function.line);
        if !function.is_linked {
            unlinked.add(
                "no test program calls it, so its DUAs count as missed",
                &place,
            );
        }
        if let Some(reason) = &function.fallback {
            fallbacks.add(reason, &place);
        }
        if function.stale {
            stale.add("edited since the build: rebuild", &place);
        }
        for (variable, lines) in &function.unexplained {
            unexplained.add(
                "a write or a read was not where it seemed to be, so a use was not credited",
                format!("{place}: {}", changed_variable(variable, lines)),
            );
        }
        if !function.untracked.is_empty() {
            untracked.add(
                "the uses of some variables cannot be followed",
                format!("{place}: {}", function.untracked.join(", ")),
            );
        }
    }

    let mut waivers = Caveat::new("Stale waivers", "waiver");
    for waiver in stale_waivers {
        let reason = if waiver.covered {
            "the DUA is covered"
        } else {
            "the DUA is gone"
        };
        waivers.add(
            reason,
            format!(
                "{}:{} {} {}",
                config::FILE,
                waiver.line,
                waiver.id,
                waiver.reason
            ),
        );
    }
    [
        skipped,
        not_compiled,
        unlinked,
        fallbacks,
        stale,
        untracked,
        unexplained,
        waivers,
    ]
}

/// Describes a variable that changed unexplained, as in `count, read on lines 7, 12`.
pub fn changed_variable(variable: &str, lines: &BTreeSet<Line>) -> String {
    let numbers: Vec<String> = lines.iter().map(Line::to_string).collect();
    match &numbers[..] {
        [] => variable.to_owned(),
        [only] => format!("{variable}, read on line {only}"),
        _ => format!("{variable}, read on lines {}", numbers.join(", ")),
    }
}

fn place(name: &str, file: &str, line: Line) -> String {
    format!("{file}:{line} {name}")
}

impl Caveat {
    fn new(what: &'static str, noun: &'static str) -> Self {
        Self {
            what,
            noun,
            places: BTreeMap::new(),
        }
    }

    fn add(&mut self, reason: &str, place: impl Into<String>) {
        self.places
            .entry(reason.to_owned())
            .or_default()
            .push(place.into());
    }
}
