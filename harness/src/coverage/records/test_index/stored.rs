//! Converts a test index to and from its stored form.

use duacov_analyzer::model::Key;

use super::{FunctionPart, SetId, TestIndex, TestSet};
use crate::coverage::suite::{Role, Runner, SessionStamp, Suite, Test};
use crate::format::envelope::DecodeError;
use crate::format::list;
use crate::format::v2::{
    FunctionPartV2, RoleV2, RunnerV2, SuiteV2, TestIndexV2, TestSetV2, TestV2,
};
use crate::format::v3::ResultsV3;

/// Checks every index, because a correct checksum does not show that duacov wrote an export.
impl TryFrom<TestIndexV2> for TestIndex {
    type Error = DecodeError;

    fn try_from(stored: TestIndexV2) -> Result<Self, DecodeError> {
        let mut test_index = Self {
            suites: list(stored.suites),
            tests: list(stored.tests),
            ..Self::default()
        };
        if test_index
            .tests
            .iter()
            .any(|it| it.suite >= test_index.suites.len())
        {
            return Err(DecodeError::Corrupt);
        }
        for set in stored.sets {
            let set = read_set(set, test_index.tests.len()).ok_or(DecodeError::Corrupt)?;
            test_index.sets.push(set);
        }
        for (identity, parts) in stored.functions {
            if parts
                .iter()
                .any(|it| it.1 as usize >= test_index.sets.len())
            {
                return Err(DecodeError::Corrupt);
            }
            let covering_tests = parts
                .into_iter()
                .map(|(part, set)| (part.into(), SetId(set)));
            test_index
                .functions
                .insert(identity.into(), covering_tests.collect());
        }
        Ok(test_index)
    }
}

impl From<&TestIndex> for TestIndexV2 {
    fn from(test_index: &TestIndex) -> Self {
        let mut functions = Vec::new();
        for (identity, covering_tests) in &test_index.functions {
            let parts = covering_tests
                .iter()
                .map(|(part, set)| ((*part).into(), set.0));
            functions.push((identity.into(), parts.collect()));
        }
        Self {
            suites: list(&test_index.suites),
            tests: list(&test_index.tests),
            sets: test_index.sets.iter().map(stored_set).collect(),
            functions,
        }
    }
}

impl TestIndex {
    /// The index with the `results` of its tests. An earlier format has none.
    pub(in crate::coverage::records) fn read(
        stored: TestIndexV2,
        results: ResultsV3,
    ) -> Result<Self, DecodeError> {
        let mut test_index = Self::try_from(stored)?;
        for (test, passed) in test_index.tests.iter_mut().zip(results) {
            test.passed = passed;
        }
        Ok(test_index)
    }

    pub(in crate::coverage::records) fn results(&self) -> ResultsV3 {
        self.tests.iter().map(|test| test.passed).collect()
    }
}

/// Decodes a set. `None` if the set is empty, or has an index that is not below `tests`.
fn read_set(stored: TestSetV2, tests: usize) -> Option<TestSet> {
    let mut set = TestSet::new();
    match stored {
        TestSetV2::Bits(bytes) if bytes.len() <= tests.div_ceil(8) => {
            set = TestSet::from_lsb0_bytes(0, &bytes);
        }
        TestSetV2::Bits(_) => return None,
        TestSetV2::Runs(runs) => {
            let mut end = 0_u32;
            for (gap, length) in runs {
                let start = end.checked_add(gap)?;
                end = start.checked_add(length)?;
                if end as usize > tests {
                    return None;
                }
                set.insert_range(start..end);
            }
        }
    }
    ((set.max()? as usize) < tests).then_some(set)
}

/// Encodes `set` as runs or as a bitmap, whichever is shorter. A run takes about two bytes.
fn stored_set(set: &TestSet) -> TestSetV2 {
    let mut runs: Vec<(u32, u32)> = Vec::new();
    let mut end = 0;
    for test in set {
        match runs.last_mut() {
            Some((_, length)) if test == end => *length += 1,
            _ => runs.push((test - end, 1)),
        }
        end = test + 1;
    }
    let bytes = end.div_ceil(8) as usize;
    if 2 * runs.len() <= bytes {
        return TestSetV2::Runs(runs);
    }
    let mut bits = vec![0; bytes];
    for test in set {
        bits[test as usize / 8] |= 1 << (test % 8);
    }
    TestSetV2::Bits(bits)
}

impl From<FunctionPartV2> for FunctionPart {
    fn from(stored: FunctionPartV2) -> Self {
        match stored {
            FunctionPartV2::Dua(key) => Self::Dua(Key(key)),
            FunctionPartV2::Node(key) => Self::Node(Key(key)),
            FunctionPartV2::Breakpoints => Self::Breakpoints,
        }
    }
}

impl From<FunctionPart> for FunctionPartV2 {
    fn from(part: FunctionPart) -> Self {
        match part {
            FunctionPart::Dua(key) => Self::Dua(key.0),
            FunctionPart::Node(key) => Self::Node(key.0),
            FunctionPart::Breakpoints => Self::Breakpoints,
        }
    }
}

impl From<SuiteV2> for Suite {
    fn from(stored: SuiteV2) -> Self {
        let runner = match stored.runner {
            RunnerV2::Process => Runner::Process,
            RunnerV2::Libtest => Runner::Libtest,
            RunnerV2::Rustdoc => Runner::Rustdoc,
            RunnerV2::GoogleTest => Runner::GoogleTest,
            RunnerV2::Ctest => Runner::Ctest,
            RunnerV2::Meson => Runner::Meson,
            RunnerV2::Automake => Runner::Automake,
        };
        Self {
            key: stored.key,
            label: stored.label,
            runner,
            directory: stored.directory,
            arguments: stored.arguments,
            last_whole_run: stored.last_whole_run.map(Into::into),
        }
    }
}

impl From<&Suite> for SuiteV2 {
    fn from(suite: &Suite) -> Self {
        let runner = match suite.runner {
            Runner::Process => RunnerV2::Process,
            Runner::Libtest => RunnerV2::Libtest,
            Runner::Rustdoc => RunnerV2::Rustdoc,
            Runner::GoogleTest => RunnerV2::GoogleTest,
            Runner::Ctest => RunnerV2::Ctest,
            Runner::Meson => RunnerV2::Meson,
            Runner::Automake => RunnerV2::Automake,
        };
        Self {
            key: suite.key.clone(),
            label: suite.label.clone(),
            runner,
            directory: suite.directory.clone(),
            arguments: suite.arguments.clone(),
            last_whole_run: suite.last_whole_run.map(Into::into),
        }
    }
}

impl From<TestV2> for Test {
    fn from(stored: TestV2) -> Self {
        let role = match stored.role {
            RoleV2::Test => Role::Test,
            RoleV2::SetUp => Role::SetUp,
            RoleV2::Process => Role::Process,
        };
        Self {
            suite: stored.suite,
            role,
            name: stored.name,
            last_run: SessionStamp {
                session: stored.session.into(),
                number: stored.number,
            },
            passed: None,
        }
    }
}

impl From<&Test> for TestV2 {
    fn from(test: &Test) -> Self {
        let role = match test.role {
            Role::Test => RoleV2::Test,
            Role::SetUp => RoleV2::SetUp,
            Role::Process => RoleV2::Process,
        };
        Self {
            suite: test.suite,
            role,
            name: test.name.clone(),
            session: test.last_run.session.into(),
            number: test.last_run.number,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_comes_back_from_either_form() {
        let scattered = TestSet::from_iter((0..70_000).step_by(3));
        let runs = TestSet::from_iter((5..900).chain(69_000..70_000));
        assert!(matches!(stored_set(&scattered), TestSetV2::Bits(_)));
        assert!(matches!(stored_set(&runs), TestSetV2::Runs(_)));
        for set in [scattered, runs] {
            assert_eq!(read_set(stored_set(&set), 70_000), Some(set));
        }
    }

    #[test]
    fn a_set_that_is_empty_or_names_no_known_test_is_refused() {
        let sets = [
            TestSetV2::Runs(Vec::new()),
            TestSetV2::Runs(vec![(2, 2)]),
            TestSetV2::Runs(vec![(1, u32::MAX)]),
            TestSetV2::Bits(vec![0b1000]),
        ];
        for set in sets {
            assert_eq!(read_set(set, 3), None);
        }
    }
}
