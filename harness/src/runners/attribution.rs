//! Test attribution: decides which test each activity of a run counts for.
//!
//! **Problem.** The tracer reports a tree of programs, tests inside them, and their threads. Some
//! programs are a runner's tests, some were started by a test, and some serve many tests.
//!
//! **Idea.** One pass down the tree gives each activity an *owner*, which is the test that the
//! activity counts for. A test claims each activity that it started, provided that the activity
//! ended no later than the test did. An activity that outlives the test may have worked for other
//! tests. So it counts for the process that held the test, or stands alone as a process.
//!
//! **Invariant.** Each activity that ran measured code counts for exactly one entry of the test
//! index. Beside the named tests, that index has entries for whole processes and for set-up code.
//!
//! **Example.** ctest starts a script, which runs a tool and leaves a server behind. The script and
//! the tool count for ctest's test. The server is named by its own arguments.

use std::collections::HashMap;
use std::path::Path;

use duacov_analyzer::TestEvidence;
use duacov_tracer::{Activity, Actor, Framework, Program, Results, Status, Trace};

use super::build_systems::BuildSystems;
use super::frameworks::Invocation;
use crate::cargo::suites::CargoSuites;
use crate::coverage::records::test_index::{TestIndex, TestSet};
use crate::coverage::session::SessionId;
use crate::coverage::suite::{Role, SessionStamp, Suite, Test};
use crate::programs::ancestors;

/// Which test each activity of a run counts for.
pub struct TestAttribution<'a> {
    activities: &'a [Activity],
    /// Pairs of an activity's index and its test's index. They are sorted by test, because a
    /// `TestSet` grows fastest when tests are inserted in ascending order.
    owners: Vec<(usize, u32)>,
    /// For each `ProcessId`, the test that gets whatever in that process cannot be attributed to a
    /// single test.
    pub by_process: Vec<u32>,
}

/// The test that an activity counts for, and what the activity's children inherit.
#[derive(Clone, Copy, Default)]
struct Owner {
    /// The index of the test. It is `None` for a program that no test claims and that ran no
    /// measured code.
    test: Option<usize>,
    /// The claim on the activities that this activity starts.
    claim: Option<ChildClaim>,
    /// The program that the activity is or runs in, if that program's tests are told apart.
    host: Option<HostProcess>,
}

/// A test's claim on the activities that it starts, directly or not.
#[derive(Clone, Copy)]
struct ChildClaim {
    test: usize,
    /// The claim holds for an activity that has ended by this time. Without a deadline, it holds
    /// for any activity that ended during the trace.
    deadline: Option<u64>,
    /// The test that gets an activity for which the claim does not hold.
    fallback: Option<usize>,
}

/// A process that may hold many tests, such as a libtest or GoogleTest program.
#[derive(Clone, Copy)]
struct HostProcess {
    suite: usize,
    /// The entry of the test index for whatever in the process belongs to none of its tests.
    rest: usize,
}

/// The state of the pass down the tree.
struct Attributor<'a> {
    activities: &'a [Activity],
    results: &'a Results,
    root: &'a Path,
    /// Whether the command succeeded. A run that failed may have stopped before some tests, so none
    /// of its suites counts as run in full.
    has_succeeded: bool,
    /// For the activity index of a program or a GoogleTest suite: the framework and the name of one
    /// test that ran in it.
    inner_tests: HashMap<usize, (Framework, &'a str)>,
    build_systems: BuildSystems<'a>,
    cargo_suites: CargoSuites<'a>,
    /// The owner of each activity so far, by the activity's index.
    owners: Vec<Owner>,
    test_index: TestIndex,
    /// The position of each suite in `test_index`, by the suite's key.
    suites: HashMap<String, usize>,
    /// The position of each test in `test_index`, by the test's suite, role and name.
    tests: HashMap<(usize, Role, String), usize>,
}

impl<'a> TestAttribution<'a> {
    /// Attributes the activities of `trace`. Also returns the test index, which lists the tests and
    /// has no coverage yet.
    pub fn of(trace: &'a Trace, results: &Results, root: &Path) -> (Self, TestIndex) {
        let activities = &trace.activities[..];
        let mut attributor = Attributor {
            activities,
            results,
            root,
            has_succeeded: trace.status == Status::Exited(0) && !trace.interrupted,
            inner_tests: inner_tests(activities),
            build_systems: BuildSystems::new(activities, root),
            cargo_suites: CargoSuites::new(activities, root),
            owners: Vec::new(),
            test_index: TestIndex::default(),
            suites: HashMap::new(),
            tests: HashMap::new(),
        };
        for index in 0..activities.len() {
            let owner = attributor.owner(index);
            attributor.owners.push(owner);
        }

        let numbers = put_in_order(&mut attributor.test_index);
        let mut owners = Vec::new();
        let mut by_process = vec![0; trace.processes.len()];
        for (index, owner) in attributor.owners.iter().enumerate() {
            let Some(test) = owner.test else {
                continue;
            };
            owners.push((index, numbers[test]));
            if let Actor::Program(program) = &activities[index].actor {
                let rest = owner.host.map_or(test, |host| host.rest);
                for process in &program.processes {
                    by_process[process.index()] = numbers[rest];
                }
            }
        }
        owners.sort_by_key(|(_, test)| *test);
        let attribution = Self {
            activities,
            owners,
            by_process,
        };
        (attribution, attributor.test_index)
    }

    /// For the plan with this number: which tests set each slot, and which tests raised each fault.
    pub fn evidence(&self, plan: usize) -> TestEvidence {
        let mut evidence = TestEvidence::default();
        for &(index, test) in &self.owners {
            let activity = &self.activities[index];
            for slot in activity.slots.get(&plan).into_iter().flatten() {
                let slot = slot as usize;
                if slot >= evidence.slots.len() {
                    evidence.slots.resize(slot + 1, TestSet::new());
                }
                evidence.slots[slot].insert(test);
            }
            for &(own_plan, address) in &activity.faults {
                if own_plan == plan {
                    evidence.faults.push((address, test));
                }
            }
        }
        evidence
    }
}

impl Attributor<'_> {
    /// Finds the owner of the activity at `index`. A parent has a lower index than its children, so
    /// its owner is already known.
    fn owner(&mut self, index: usize) -> Owner {
        let activity = &self.activities[index];
        let parent = activity
            .parent
            .map_or(Owner::default(), |parent| self.owners[parent]);
        match (&activity.actor, parent.host) {
            (Actor::Program(program), _) => self.of_program(index, program, parent),
            // The whole process is one test, so every activity inside it counts for that test.
            (_, None) => parent,
            (Actor::Suite, Some(host)) => self.of_suite(index, host),
            (Actor::Test(_, name), Some(host)) => {
                let test = self.test(host.suite, Role::Test, name);
                // Another thread wrote to this test's lane, or the test never ended. The slots may
                // then not be the test's own work, so the process gets them.
                if activity.is_mixed || activity.ended.is_none() {
                    return host.process_owner();
                }
                Owner {
                    host: Some(host),
                    ..Owner::of_test(test, activity.ended, Some(host.rest))
                }
            }
            (Actor::Threads, Some(host)) if activity.is_mixed => host.process_owner(),
            (Actor::Threads, Some(host)) => parent
                .owner_of_child(activity)
                .unwrap_or(host.process_owner()),
        }
    }

    fn of_program(&mut self, index: usize, program: &Program, parent: Owner) -> Owner {
        let activity = &self.activities[index];
        let mut inherited = parent.owner_of_child(activity);
        // A runner that was started from inside a test program is part of that program's work, so
        // the runner's own tests get no entries.
        let is_in_process_of_tests = parent.claim.is_some_and(|it| it.fallback.is_some());
        if !is_in_process_of_tests && let Some((suite, name)) = self.test_of_runner(index, program)
        {
            let suite = self.suite(suite);
            let test = self.test(suite, Role::Test, &name);
            inherited = Some(self.of_test_program(index, program, test));
        }

        let framework = self
            .inner_tests
            .get(&index)
            .map(|(framework, _)| *framework);
        if framework.is_none() {
            if let Some(inherited) = inherited {
                return inherited;
            }
            if program.processes.is_empty() && activity.slots.is_empty() {
                return Owner::default();
            }
        }
        let cargo = self.cargo_suites.test_program(index);
        let Invocation {
            suite,
            only_test,
            is_whole,
            arguments,
        } = Invocation::of(program, framework, cargo, self.root);
        if let Some(name) = only_test {
            return inherited.unwrap_or_else(|| {
                let suite = self.suite(suite);
                let test = self.test(suite, Role::Test, &name);
                self.of_test_program(index, program, test)
            });
        }
        let suite = self.suite(self.with_whole_run(index, suite, is_whole && framework.is_some()));
        let rest = self.test(suite, Role::Process, &arguments);
        let mut owner = HostProcess { suite, rest }.process_owner();
        match framework {
            // The program holds no tests, so each program that it starts is a test of its own.
            None => owner.claim = None,
            Some(Framework::GoogleTest) if !activity.is_mixed => {
                owner.test = Some(self.test(suite, Role::SetUp, ""));
            }
            Some(_) => {}
        }
        owner
    }

    /// The owner of a program that was started to run `test`.
    ///
    /// The program's forks write to the same table as the program. So if it leaves a fork behind,
    /// such as a daemon, the whole table counts for the process and not for the test.
    fn of_test_program(&mut self, index: usize, program: &Program, test: usize) -> Owner {
        // A runner may expect a test to exit with an error, and then it passes as a whole.
        if !self.has_succeeded && self.results.failed.contains(&index) {
            self.test_index.tests[test].passed = Some(false);
        }
        let mut owner = Owner::of_test(test, program.exited, None);
        let activity = &self.activities[index];
        if activity.ended != program.exited && !activity.slots.is_empty() {
            let suite = self.suite(Invocation::of(program, None, None, self.root).suite);
            owner.test = Some(self.test(suite, Role::Process, ""));
        }
        owner
    }

    /// The suite and the name of the test that rustdoc or a build system started `program` for.
    fn test_of_runner(&mut self, index: usize, program: &Program) -> Option<(Suite, String)> {
        let Some(name) = &program.doctest else {
            return self.build_systems.test(index);
        };
        let (suite, is_whole) = self.cargo_suites.doctests(index);
        Some((self.with_whole_run(index, suite, is_whole), name.clone()))
    }

    /// The owner of what GoogleTest runs around the tests of one of its suites.
    fn of_suite(&mut self, index: usize, host: HostProcess) -> Owner {
        let mut owner = host.process_owner();
        if let Some(&(_, name)) = self.inner_tests.get(&index)
            && !self.activities[index].is_mixed
            && self.activities[index].ended.is_some()
        {
            owner.test = Some(self.test(host.suite, Role::SetUp, Test::group(name)));
        }
        owner
    }

    /// Marks `suite` as run in full, if all of it was asked for and nothing failed: neither the
    /// command, nor the program at `index`, nor one that led to it. A script may hide a failure.
    ///
    /// The default session id is a placeholder for this session's.
    fn with_whole_run(&self, index: usize, suite: Suite, is_whole: bool) -> Suite {
        let outer = ancestors(self.activities, index).map(|(index, _)| index);
        let mut programs = outer.chain([index]);
        let has_succeeded =
            self.has_succeeded && !programs.any(|program| self.results.failed.contains(&program));
        Suite {
            last_whole_run: (is_whole && has_succeeded).then(SessionId::default),
            ..suite
        }
    }

    /// The position of `suite` in the test index, to which it is added if it is new.
    fn suite(&mut self, suite: Suite) -> usize {
        let all = &mut self.test_index.suites;
        let index = *self.suites.entry(suite.key.clone()).or_insert(all.len());
        match all.get_mut(index) {
            Some(known) => known.last_whole_run = known.last_whole_run.or(suite.last_whole_run),
            None => all.push(suite),
        }
        index
    }

    /// The position of this test in the test index, to which it is added if it is new.
    fn test(&mut self, suite: usize, role: Role, name: &str) -> usize {
        let all = &mut self.test_index.tests;
        let key = (suite, role, name.to_owned());
        *self.tests.entry(key).or_insert_with(|| {
            all.push(Test {
                suite,
                role,
                name: name.to_owned(),
                last_run: SessionStamp::default(),
                passed: None,
            });
            all.len() - 1
        })
    }
}

impl Owner {
    /// The owner of the activity that is `test` itself, and that ended at `deadline`.
    fn of_test(test: usize, deadline: Option<u64>, fallback: Option<usize>) -> Self {
        let claim = ChildClaim {
            test,
            deadline,
            fallback,
        };
        Self {
            test: Some(test),
            claim: Some(claim),
            host: None,
        }
    }

    /// An owner whose `test` gets all that the activity starts, however long that lasts.
    fn without_deadline(test: usize) -> Self {
        let claim = ChildClaim {
            test,
            deadline: None,
            fallback: Some(test),
        };
        Self {
            test: Some(test),
            claim: Some(claim),
            host: None,
        }
    }

    /// The owner that `child` inherits from the activity that started it. Returns `None` if no test
    /// claims the child.
    fn owner_of_child(self, child: &Activity) -> Option<Self> {
        let claim = self.claim?;
        let is_in_time = child
            .ended
            .is_some_and(|ended| claim.deadline.is_none_or(|deadline| ended <= deadline));
        if !is_in_time {
            return claim.fallback.map(Self::without_deadline);
        }
        Some(Self {
            test: Some(claim.test),
            claim: Some(claim),
            host: None,
        })
    }
}

impl HostProcess {
    /// The owner of whatever in the process belongs to none of its tests.
    fn process_owner(self) -> Owner {
        Owner {
            host: Some(self),
            ..Owner::without_deadline(self.rest)
        }
    }
}

/// Builds [`Attributor::inner_tests`].
fn inner_tests(activities: &[Activity]) -> HashMap<usize, (Framework, &str)> {
    let mut inner = HashMap::new();
    for activity in activities {
        let Actor::Test(framework, name) = &activity.actor else {
            continue;
        };
        let mut next = activity.parent;
        while let Some(outer) = next {
            inner.insert(outer, (*framework, name.as_str()));
            next = match activities[outer].actor {
                Actor::Suite => activities[outer].parent,
                _ => None,
            };
        }
    }
    inner
}

/// Sorts the tests, and returns the new position of each by its old position.
///
/// Named tests come first, in an order that does not depend on which thread was quicker. Processes
/// stay in the order that they ran.
fn put_in_order(test_index: &mut TestIndex) -> Vec<u32> {
    let mut tests: Vec<(usize, Test)> = test_index.tests.drain(..).enumerate().collect();
    tests.sort_by_cached_key(|(_, test)| match test.role {
        Role::Process => (test.role, "", String::new()),
        _ => {
            let key = test_index.suites[test.suite].key.as_str();
            (test.role, key, test.name.clone())
        }
    });
    let mut numbers = vec![0; tests.len()];
    for (new, (old, test)) in (0..).zip(tests) {
        numbers[old] = new;
        test_index.tests.push(test);
    }
    numbers
}
