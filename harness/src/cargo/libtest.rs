//! Parses the arguments of libtest, the harness of Rust's tests and doctests:
//! <https://doc.rust-lang.org/rustc/tests/index.html#cli-arguments>.

/// The flags that take the next argument as their value, unless `=` joins a value to them.
const OPTIONS: [&str; 7] = [
    "--color",
    "--format",
    "--logfile",
    "--shuffle-seed",
    "--skip",
    "--test-threads",
    "-Z",
];
/// The flags that make libtest run only some tests, or none.
const NARROWING: [&str; 7] = [
    "--bench",
    "--exclude-should-panic",
    "--ignored",
    "--skip",
    "--list",
    "--help",
    "-h",
];
/// The flags that users give to every program of a run, whatever its harness.
const GENERAL: [&str; 8] = [
    "--color",
    "--include-ignored",
    "--no-capture",
    "--nocapture",
    "--quiet",
    "--show-output",
    "--test-threads",
    "-q",
];

/// The arguments that follow the name of a test program.
#[derive(Default)]
pub struct LibtestArguments<'a> {
    /// Each flag with its value, which is empty if the flag takes none.
    flags: Vec<(&'a str, &'a str)>,
    /// The positional arguments, which libtest takes as filters on the names of tests.
    filters: Vec<&'a str>,
}

impl<'a> LibtestArguments<'a> {
    pub fn parse(arguments: impl IntoIterator<Item = &'a str>) -> Self {
        let mut parsed = Self::default();
        let mut arguments = arguments.into_iter();
        while let Some(argument) = arguments.next() {
            if !argument.starts_with('-') {
                parsed.filters.push(argument);
            } else if OPTIONS.contains(&argument) {
                let value = arguments.next().unwrap_or_default();
                parsed.flags.push((argument, value));
            } else {
                let flag = argument.split_once('=').unwrap_or((argument, ""));
                parsed.flags.push(flag);
            }
        }
        parsed
    }

    /// Whether no test is left out that would run without these arguments.
    pub fn selects_all(&self) -> bool {
        self.filters.is_empty() && !NARROWING.into_iter().any(|flag| self.has(flag))
    }

    /// The name of the test, if exactly one is to run.
    pub fn only_test(&self) -> Option<&'a str> {
        match self.filters[..] {
            [name] if self.has("--exact") && !self.only_lists() => Some(name),
            _ => None,
        }
    }

    pub fn only_lists(&self) -> bool {
        self.has("--list")
    }

    pub fn runs_ignored(&self) -> bool {
        self.has("--ignored") || self.has("--include-ignored")
    }

    pub fn runs_on_one_thread(&self) -> bool {
        self.flags.contains(&("--test-threads", "1"))
    }

    /// Whether nothing here is likely to be meant for one harness in particular.
    pub fn are_general(&self) -> bool {
        self.filters.is_empty() && self.flags.iter().all(|(flag, _)| GENERAL.contains(flag))
    }

    /// Whether the arguments only select one test, as those of nextest do.
    pub fn only_select_one(&self) -> bool {
        let is_plain =
            |flag: &str| GENERAL.contains(&flag) || ["--exact", "--ignored"].contains(&flag);
        self.only_test().is_some() && self.flags.iter().all(|(flag, _)| is_plain(flag))
    }

    fn has(&self, name: &str) -> bool {
        self.flags.iter().any(|(flag, _)| *flag == name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> LibtestArguments<'_> {
        LibtestArguments::parse(line.split_whitespace())
    }

    #[test]
    fn the_value_of_a_flag_is_no_filter() {
        assert!(parse("--color never --test-threads=1 -Z unstable-options").selects_all());
        assert!(!parse("--color=never abroad").selects_all());
        assert!(!parse("--skip=slow").selects_all());
        assert_eq!(parse("--skip a --exact b").only_test(), Some("b"));
    }

    #[test]
    fn a_listing_runs_no_test() {
        assert_eq!(parse("--list --exact b").only_test(), None);
        assert!(!parse("--list").selects_all());
    }
}
