//! A case's results as Markdown.

use crate::cases::{Case, Goal};
use crate::measure::Sample;

/// A row's samples in brief.
struct Summary {
    median: f64,
    fastest: f64,
    slowest: f64,
    megabytes: f64,
}

impl Summary {
    fn of(samples: &[Sample]) -> Self {
        let mut times: Vec<_> = samples.iter().map(|sample| sample.seconds).collect();
        times.sort_by(f64::total_cmp);
        let last = times.len() - 1;
        let peak = samples
            .iter()
            .map(|sample| sample.peak_bytes)
            .max()
            .unwrap_or_default();
        let median = times[last / 2].midpoint(times[last.div_ceil(2)]);
        Self {
            median,
            fastest: times[0],
            slowest: times[last],
            megabytes: peak as f64 / 1e6,
        }
    }
}

/// `samples` are by row.
pub fn render(case: &Case, samples: &[Vec<Sample>]) -> String {
    let summaries: Vec<_> = samples.iter().map(|samples| Summary::of(samples)).collect();
    let median_of = |label| {
        case.rows
            .iter()
            .position(|row| row.label == label)
            .map(|row| summaries[row].median)
    };
    let mut text = format!("### {} (`{}`)\n\n", case.title, case.name);
    text += "| | Seconds | Range | Ratio | Peak MB | Goal |\n|---|--:|--:|--:|--:|---|\n";
    for (
        row,
        Summary {
            median,
            fastest,
            slowest,
            megabytes,
        },
    ) in case.rows.iter().zip(&summaries)
    {
        let judge = |goal: &Goal| {
            let (wording, met) = match *goal {
                Goal::Times(limit, label) => {
                    let ratio = median / median_of(label)?;
                    let digits = if limit < 0.1 { 3 } else { 2 };
                    (
                        format!("{ratio:.digits$} × {label}, at most {limit:.digits$}"),
                        ratio <= limit,
                    )
                }
                Goal::Seconds(limit) => (format!("under {limit} s"), *median < limit),
                Goal::Megabytes(limit) => (format!("under {limit} MB"), *megabytes < limit),
            };
            Some(format!(
                "{wording}: {}",
                if met { "met" } else { "**missed**" }
            ))
        };
        let goals = row
            .goals
            .iter()
            .filter_map(judge)
            .collect::<Vec<_>>()
            .join("; ");
        let (label, ratio) = (&row.label, median / summaries[0].median);
        text += &format!(
            "| {label} | {median:.3} | {fastest:.3}–{slowest:.3} | {ratio:.2} | {megabytes:.0} | {goals} |\n"
        );
    }
    text
}
