//! Where the tests of a binary start and end, as its symbols tell.
//!
//! `#[test] fn name` makes a closure, `|| assert_test_result(name())`, which libtest calls on a
//! thread of its own. The closure's entry starts the test, and its last call ends it.
//!
//! GoogleTest tells its listeners of each test, before the fixture is made and after it is gone.
//! One object passes that on to them all, in methods that are virtual and so never inlined. It
//! tells them of each suite too, outside `SetUpTestSuite` and `TearDownTestSuite`.

use std::collections::HashMap;

use duacov_analyzer::FileAddress;
use memchr::memmem;

const REPEATER: &str = "_ZN7testing8internal17TestEventRepeater";
/// Its methods for a start and an end.
const GOOGLE_TEST: [&str; 2] = ["11OnTestStartE", "9OnTestEndE"];
const GOOGLE_SUITE: [&str; 2] = ["16OnTestSuiteStartE", "14OnTestSuiteEndE"];
/// Before release 1.10.
const GOOGLE_CASE: [&str; 2] = ["15OnTestCaseStartE", "13OnTestCaseEndE"];
const RUST_VERDICT: &str = "4test18assert_test_result";
/// A table of names without any of these has no hooks.
pub(super) const TELLTALES: [&str; 2] = ["17TestEventRepeater", RUST_VERDICT];

/// The closure of a test is a few calls long.
const LARGEST_CLOSURE: u64 = 256;
const CALL: u8 = 0xe8;
const CALL_BYTES: usize = 5;

/// A symbol does not show that a name is raw, and libtest does.
const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum \
                        extern false final fn for if impl in let loop macro match mod move mut \
                        override priv pub ref return static struct trait true try type typeof \
                        unsafe unsized use virtual where while yield";

#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub address: FileAddress,
    /// The byte that an `int3` there replaces.
    pub original: u8,
}

pub(crate) struct TestHook {
    pub start: Spot,
    pub end: Spot,
    pub subject: Subject,
}

/// What starts and ends at a hook.
pub(crate) enum Subject {
    RustTest(String),
    /// Each in turn.
    GoogleTests,
    GoogleSuites,
}

#[derive(Default)]
pub(crate) struct TestHooks {
    pub all: Vec<TestHook>,
    by_name: HashMap<String, usize>,
    by_address: HashMap<FileAddress, usize>,
}

/// A function in a table of symbols.
pub(super) struct Function<'a> {
    pub name: &'a [u8],
    pub address: FileAddress,
    pub size: u64,
}

/// Gives so many bytes of the binary's code.
pub(super) type ReadCode<'a> = &'a dyn Fn(FileAddress, u64) -> Option<&'a [u8]>;

impl TestHooks {
    pub(super) fn find(functions: &[Function], read: ReadCode) -> Self {
        let mut all = rust_hooks(functions, read);
        all.extend(google_hooks(functions, read));
        all.sort_by_key(|hook| hook.start.address);
        all.dedup_by_key(|hook| hook.start.address);
        let mut hooks = Self::default();
        for (index, hook) in all.iter().enumerate() {
            if let Subject::RustTest(name) = &hook.subject {
                hooks.by_name.insert(name.clone(), index);
            }
            hooks.by_address.insert(hook.start.address, index);
            hooks.by_address.insert(hook.end.address, index);
        }
        Self { all, ..hooks }
    }

    pub fn named(&self, name: &str) -> Option<&TestHook> {
        Some(&self.all[*self.by_name.get(name)?])
    }

    /// The one that starts or ends at `address`.
    pub fn at(&self, address: FileAddress) -> Option<&TestHook> {
        Some(&self.all[*self.by_address.get(&address)?])
    }
}

fn google_hooks(functions: &[Function], read: ReadCode) -> Vec<TestHook> {
    let tests = google_hook(GOOGLE_TEST, Subject::GoogleTests, functions, read);
    let suites = google_hook(GOOGLE_SUITE, Subject::GoogleSuites, functions, read)
        .or_else(|| google_hook(GOOGLE_CASE, Subject::GoogleSuites, functions, read));
    match (tests, suites) {
        (Some(tests), Some(suites)) => vec![tests, suites],
        _ => Vec::new(),
    }
}

fn google_hook(
    [start, end]: [&str; 2],
    subject: Subject,
    functions: &[Function],
    read: ReadCode,
) -> Option<TestHook> {
    Some(TestHook {
        start: entry_of(start, functions, read)?,
        end: entry_of(end, functions, read)?,
        subject,
    })
}

fn entry_of(method: &str, functions: &[Function], read: ReadCode) -> Option<Spot> {
    let name = format!("{REPEATER}{method}");
    // A name with a dot is that of a part which the compiler has split off.
    let address = functions
        .iter()
        .find(|it| it.name.starts_with(name.as_bytes()) && !it.name.contains(&b'.'))?
        .address;
    Some(Spot {
        address,
        original: *read(address, 1)?.first()?,
    })
}

fn rust_hooks(functions: &[Function], read: ReadCode) -> Vec<TestHook> {
    let finder = memmem::Finder::new(RUST_VERDICT);
    let verdicts: Vec<FileAddress> = functions
        .iter()
        .filter(|function| finder.find(function.name).is_some())
        .map(|function| function.address)
        .collect();
    if verdicts.is_empty() {
        return Vec::new();
    }
    functions
        .iter()
        .filter(|function| function.size <= LARGEST_CLOSURE && is_closure(function.name))
        .filter_map(|closure| rust_hook(closure, &verdicts, read))
        .collect()
}

/// In the legacy mangling, or in v0.
fn is_closure(symbol: &[u8]) -> bool {
    symbol.starts_with(b"_RNC") || memmem::rfind(symbol, b"closure$u7d$$u7d$17h").is_some()
}

fn rust_hook(closure: &Function, verdicts: &[FileAddress], read: ReadCode) -> Option<TestHook> {
    let code = read(closure.address, closure.size)?;
    let call = find_call(code, closure.address, verdicts)?;
    Some(TestHook {
        start: Spot {
            address: closure.address,
            original: code[0],
        },
        end: Spot {
            address: call,
            original: CALL,
        },
        subject: Subject::RustTest(test_name(str::from_utf8(closure.name).ok()?)?),
    })
}

/// Where `code`, which lies at `start`, calls one of `targets`.
fn find_call(code: &[u8], start: FileAddress, targets: &[FileAddress]) -> Option<FileAddress> {
    for (bytes, offset) in code.windows(CALL_BYTES).zip(0..) {
        if let [CALL, a, b, c, d] = *bytes {
            let call = start.0.wrapping_add(offset);
            let distance = i64::from(i32::from_le_bytes([a, b, c, d])) + CALL_BYTES as i64;
            if targets.contains(&FileAddress(call.wrapping_add_signed(distance))) {
                return Some(FileAddress(call));
            }
        }
    }
    None
}

/// The path of the closure, less the crate and the closure itself.
fn test_name(symbol: &str) -> Option<String> {
    let path = format!("{:#}", rustc_demangle::try_demangle(symbol).ok()?);
    let (_, in_crate) = path.split_once("::")?;
    let (function, _) = in_crate.rsplit_once("::")?;
    let segments: Vec<String> = function.split("::").map(as_identifier).collect();
    Some(segments.join("::"))
}

fn as_identifier(name: &str) -> String {
    if KEYWORDS.split(' ').any(|keyword| keyword == name) {
        format!("r#{name}")
    } else {
        name.to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_test_is_named_as_libtest_prints_it_under_either_mangling() {
        let legacy = "_ZN4shop5match6abroad28_$u7b$$u7b$closure$u7d$$u7d$17h0123456789abcdefE";
        let v0 = "_RNCNvNtCs1234_4shop5match6abroad0B5_";
        for symbol in [legacy, v0] {
            assert!(is_closure(symbol.as_bytes()));
            assert_eq!(test_name(symbol).unwrap(), "r#match::abroad");
        }
    }
}
