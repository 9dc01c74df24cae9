//! Compares duacov's time and memory with a native run and with other coverage tools. See
//! `docs/performance.md`.

mod cases;
mod measure;
mod subjects;
mod table;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Prints a Markdown table for each case.
#[derive(Parser)]
struct Arguments {
    /// The cases to run [default: all]
    cases: Vec<String>,
    /// How often to time each command
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Where the subjects are fetched and built [default: ~/.cache/duacov-bench]
    #[arg(long)]
    cache: Option<PathBuf>,
    /// Time this script and do nothing else
    #[arg(long, hide = true)]
    meter: Option<String>,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let result = match &arguments.meter {
        Some(script) => measure::meter(script),
        None => compare(arguments),
    };
    result.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn compare(arguments: Arguments) -> Result<()> {
    let mut cases = cases::all();
    let names: Vec<_> = cases.iter().map(|case| case.name).collect();
    if let Some(unknown) = arguments
        .cases
        .iter()
        .find(|name| !names.contains(&name.as_str()))
    {
        return Err(format!(
            "there is no case {unknown}: choose from {}",
            names.join(", ")
        )
        .into());
    }
    cases.retain(|case| {
        arguments.cases.is_empty() || arguments.cases.iter().any(|name| name == case.name)
    });
    let default_cache = || std::env::home_dir().map(|home| home.join(".cache/duacov-bench"));
    let cache = std::path::absolute(
        arguments
            .cache
            .or_else(default_cache)
            .ok_or("no home directory: give --cache")?,
    )?;

    for mut case in cases {
        case.rows.retain(|row| row.tool.is_none_or(is_installed));
        let directory = case.subject.prepare(&cache)?;
        let samples = measure::interleave(&case, &directory, arguments.rounds)?;
        println!("{}", table::render(&case, &samples, &directory));
    }
    Ok(())
}

fn is_installed(tool: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).any(|directory| directory.join(tool).is_file());
    if !found {
        eprintln!("{tool} is not on the PATH, so its row is left out");
    }
    found
}
