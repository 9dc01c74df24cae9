//! Decides which test each activity of a run counts for.
//!
//! **Problem.** The tracer reports a tree of programs, tests inside them, and their threads. Some
//! programs are a runner's tests, some were started by a test, and some serve many tests.
//!
//! **Idea.** A walk down the tree hands each activity its parent's *claim*. A test claims what it
//! started, provided that this ended no later than the test did. What outlives a test may have
//! worked for others, so it goes to the process that held the test, or stands alone as a process.
//!
//! **Invariant.** Each activity that ran measured code counts for exactly one entry of the roster.
//!
//! **Example.** ctest starts a script, which runs a tool and leaves a server behind. The script and
//! the tool count for ctest's test. The server is named by its own arguments.

mod cargo;
mod cmake;
mod frameworks;
mod runners;
mod words;

use std::collections::HashMap;
use std::path::Path;

use duacov_analyzer::TestEvidence;
use duacov_tracer::{Activity, Actor, Framework, Program, Status, Trace};

use crate::coverage::records::roster::{Roster, TestSet};
use crate::coverage::session::SessionId;
use crate::coverage::suite::{Role, Stamp, Suite, Test};
use frameworks::Invocation;
use runners::Runners;

/// The tests of a run.
pub struct Cast<'a> {
    activities: &'a [Activity],
    /// Each activity's index with that of its test, in order of test. A set grows fastest so.
    owners: Vec<(usize, u32)>,
    /// By `ProcessId`: the test that has all that cannot be told apart in that process.
    pub by_process: Vec<u32>,
}

/// Whom an activity counts for.
#[derive(Clone, Copy, Default)]
struct Standing {
    /// The index of its test. A program that is nobody's and ran no measured code has none.
    test: Option<usize>,
    /// On what it starts.
    claim: Option<Claim>,
    /// The program that it is or runs in, if tests are told apart there.
    host: Option<Host>,
}

#[derive(Clone, Copy)]
struct Claim {
    test: usize,
    /// It holds for what has ended by then. Without a time, for what ends at all.
    until: Option<u64>,
    /// The test for all else.
    otherwise: Option<usize>,
}

#[derive(Clone, Copy)]
struct Host {
    suite: usize,
    /// The test for what belongs to none of its tests.
    rest: usize,
}

struct Casting<'a> {
    activities: &'a [Activity],
    root: &'a Path,
    /// A run that failed may have stopped short of some tests.
    has_succeeded: bool,
    /// By the index of a program or a suite: one of the tests that ran in it.
    inner_tests: HashMap<usize, (Framework, &'a str)>,
    runners: Runners<'a>,
    packages: cargo::Packages<'a>,
    standings: Vec<Standing>,
    roster: Roster,
    suites: HashMap<String, usize>,
    tests: HashMap<(usize, Role, String), usize>,
}

impl<'a> Cast<'a> {
    /// With the roster that lists them, and has nothing reached yet.
    pub fn of(trace: &'a Trace, root: &Path) -> (Self, Roster) {
        let activities = &trace.activities[..];
        let mut casting = Casting {
            activities,
            root,
            has_succeeded: trace.status == Status::Exited(0) && !trace.interrupted,
            inner_tests: inner_tests(activities),
            runners: Runners::new(activities, root),
            packages: cargo::Packages::new(activities, root),
            standings: Vec::new(),
            roster: Roster::default(),
            suites: HashMap::new(),
            tests: HashMap::new(),
        };
        for index in 0..activities.len() {
            let standing = casting.standing(index);
            casting.standings.push(standing);
        }

        let numbers = put_in_order(&mut casting.roster);
        let mut owners = Vec::new();
        let mut by_process = vec![0; trace.processes.len()];
        for (index, standing) in casting.standings.iter().enumerate() {
            let Some(test) = standing.test else {
                continue;
            };
            owners.push((index, numbers[test]));
            if let Actor::Program(program) = &activities[index].actor {
                let rest = standing.host.map_or(test, |host| host.rest);
                for process in &program.processes {
                    by_process[process.index()] = numbers[rest];
                }
            }
        }
        owners.sort_by_key(|(_, test)| *test);
        let cast = Self {
            activities,
            owners,
            by_process,
        };
        (cast, casting.roster)
    }

    /// What the tests left in the probes of the plan with this number.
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

impl Casting<'_> {
    /// Those of the earlier activities are known.
    fn standing(&mut self, index: usize) -> Standing {
        let activity = &self.activities[index];
        let parent = activity
            .parent
            .map_or(Standing::default(), |parent| self.standings[parent]);
        match (&activity.actor, parent.host) {
            (Actor::Program(program), _) => self.of_program(index, program, parent),
            // The whole process is one test.
            (_, None) => parent,
            (Actor::Suite, Some(host)) => self.of_suite(index, host),
            (Actor::Test(_, name), Some(host)) => {
                let test = self.test(host.suite, Role::Test, name);
                if activity.is_mixed || activity.ended.is_none() {
                    return host.own_standing();
                }
                Standing {
                    host: Some(host),
                    ..Standing::of_test(test, activity.ended, Some(host.rest))
                }
            }
            (Actor::Threads, Some(host)) if activity.is_mixed => host.own_standing(),
            (Actor::Threads, Some(host)) => {
                parent.hand_down(activity).unwrap_or(host.own_standing())
            }
        }
    }

    fn of_program(&mut self, index: usize, program: &Program, parent: Standing) -> Standing {
        let activity = &self.activities[index];
        let mut inherited = parent.hand_down(activity);
        let is_in_process_of_tests = parent.claim.is_some_and(|it| it.otherwise.is_some());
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
                return Standing::default();
            }
        }
        let cargo = self.packages.test_program(index);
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
        let suite = self.suite(self.as_run(suite, is_whole && framework.is_some()));
        let rest = self.test(suite, Role::Process, &arguments);
        let mut standing = Host { suite, rest }.own_standing();
        match framework {
            // What it starts is a test of its own.
            None => standing.claim = None,
            Some(Framework::GoogleTest) if !activity.is_mixed => {
                standing.test = Some(self.test(suite, Role::SetUp, ""));
            }
            Some(_) => {}
        }
        standing
    }

    /// For a program that was started to run `test`. Its forks write to its own table, so one that
    /// it leaves behind, such as a daemon, makes all that count for the process.
    fn of_test_program(&mut self, index: usize, program: &Program, test: usize) -> Standing {
        let mut standing = Standing::of_test(test, program.exited, None);
        let activity = &self.activities[index];
        if activity.ended != program.exited && !activity.slots.is_empty() {
            let suite = self.suite(Invocation::of(program, None, None, self.root).suite);
            standing.test = Some(self.test(suite, Role::Process, ""));
        }
        standing
    }

    /// The test that a runner has started the program for.
    fn test_of_runner(&mut self, index: usize, program: &Program) -> Option<(Suite, String)> {
        let Some(name) = &program.doctest else {
            return self.runners.test(index);
        };
        let (suite, is_whole) = self.packages.doctests(index);
        Some((self.as_run(suite, is_whole), name.clone()))
    }

    fn of_suite(&mut self, index: usize, host: Host) -> Standing {
        let mut standing = host.own_standing();
        if let Some(&(_, name)) = self.inner_tests.get(&index)
            && !self.activities[index].is_mixed
            && self.activities[index].ended.is_some()
        {
            standing.test = Some(self.test(host.suite, Role::SetUp, Test::group(name)));
        }
        standing
    }

    fn as_run(&self, suite: Suite, is_whole: bool) -> Suite {
        Suite {
            last_whole_run: (is_whole && self.has_succeeded).then(SessionId::default),
            ..suite
        }
    }

    fn suite(&mut self, suite: Suite) -> usize {
        let all = &mut self.roster.suites;
        let index = *self.suites.entry(suite.key.clone()).or_insert(all.len());
        match all.get_mut(index) {
            Some(known) => known.last_whole_run = known.last_whole_run.or(suite.last_whole_run),
            None => all.push(suite),
        }
        index
    }

    fn test(&mut self, suite: usize, role: Role, name: &str) -> usize {
        let all = &mut self.roster.tests;
        let key = (suite, role, name.to_owned());
        *self.tests.entry(key).or_insert_with(|| {
            all.push(Test {
                suite,
                role,
                name: name.to_owned(),
                last_run: Stamp::default(),
            });
            all.len() - 1
        })
    }
}

impl Standing {
    /// For the activity that is the test, which lasted `until` then.
    fn of_test(test: usize, until: Option<u64>, otherwise: Option<usize>) -> Self {
        let claim = Claim {
            test,
            until,
            otherwise,
        };
        Self {
            test: Some(test),
            claim: Some(claim),
            host: None,
        }
    }

    /// For a test that has all that the activity starts, however long that lasts.
    fn for_good(test: usize) -> Self {
        let claim = Claim {
            test,
            until: None,
            otherwise: Some(test),
        };
        Self {
            test: Some(test),
            claim: Some(claim),
            host: None,
        }
    }

    /// For an activity that this one has started. `None` if that is nobody's.
    fn hand_down(self, child: &Activity) -> Option<Self> {
        let claim = self.claim?;
        let is_in_time = child
            .ended
            .is_some_and(|ended| claim.until.is_none_or(|until| ended <= until));
        if !is_in_time {
            return claim.otherwise.map(Self::for_good);
        }
        Some(Self {
            test: Some(claim.test),
            claim: Some(claim),
            host: None,
        })
    }
}

impl Host {
    /// For what belongs to none of its tests.
    fn own_standing(self) -> Standing {
        Standing {
            host: Some(self),
            ..Standing::for_good(self.rest)
        }
    }
}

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

/// Named tests come first, in an order that does not depend on which thread was quicker. Processes
/// stay in the order that they ran. Gives each test's new index.
fn put_in_order(roster: &mut Roster) -> Vec<u32> {
    let mut tests: Vec<(usize, Test)> = roster.tests.drain(..).enumerate().collect();
    tests.sort_by_cached_key(|(_, test)| match test.role {
        Role::Process => (test.role, "", String::new()),
        _ => {
            let key = roster.suites[test.suite].key.as_str();
            (test.role, key, test.name.clone())
        }
    });
    let mut numbers = vec![0; tests.len()];
    for (new, (old, test)) in (0..).zip(tests) {
        numbers[old] = new;
        roster.tests.push(test);
    }
    numbers
}
