//! Follows the tests inside a process, so that each is credited with what it did and no more.
//!
//! **Problem.** Tests run at once on threads of one process, start threads and processes of their
//! own, and share pools of threads that whichever came first has started.
//!
//! **Idea.** A thread stops at the start of its test, and moves to a lane that serves only that
//! test. The threads that it starts get a second lane. It stops again at the end, and waits there
//! until all that it started has either ended or gone to sleep. What is still there then may be a
//! pool, and its activity ends later than the test's, which tells the reader so.
//!
//! **Invariant.** A thread changes lanes only at a hook, where no measured frame is running, so no
//! frame ever reads a tag from a shadow that it did not write to.
//!
//! **Example.** Test A starts a worker that is left waiting for jobs, and B gives it one. The
//! worker writes to the lane of A's threads, which outlive A. So neither test has its work.

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use nix::libc::user_regs_struct;
use nix::unistd::Pid;

use super::Tree;
use super::task::{Home, Test};
use super::traps::{Trap, go_on};
use crate::activity::{Actor, Framework};
use crate::api::Engine;
use crate::binaries::account::Account;
use crate::kernel::address::RuntimeAddress;
use crate::kernel::procfs;
use crate::process::Process;
use crate::process::test_hooks::Boundary;
use crate::remote::names;

/// How long a test waits at its end for what it started and has left running.
const PATIENCE: Duration = Duration::from_millis(250);
/// The variables by which GoogleTest leaves tests out.
const FILTERS: [&str; 4] = [
    "GTEST_FILTER",
    "GTEST_FLAGFILE",
    "GTEST_TOTAL_SHARDS",
    "TESTBRIDGE_TEST_ONLY",
];

impl Tree<'_> {
    /// Sets the hooks for the tests in the module at `index`, which `task` has just mapped.
    pub(super) fn hook_tests(
        &mut self,
        task: Pid,
        process: &mut Process,
        index: usize,
    ) -> io::Result<()> {
        let has_tests = !process.modules[index].binary.symbols.tests.all.is_empty();
        let is_in_test = self.tasks.get(&task).is_some_and(|it| it.test.is_some());
        // The tests of a `rust_out` only start the doctests' own processes.
        if !has_tests || is_in_test || self.engine != Engine::Exact || process.runs("rust_out") {
            return Ok(());
        }
        if process.start_up.blocks_traps || process.start_up.ignores_traps {
            self.cannot_tell_tests_apart(process, "it started with SIGTRAP blocked or ignored");
        } else if !process.hook_tests(index)? {
            self.cannot_tell_tests_apart(process, "its test framework is in scope: use --exclude");
        } else if let Actor::Program(program) = &mut process.account.activity.borrow_mut().actor {
            program.is_filtered = procfs::has_any_variable(task, &FILTERS);
        }
        Ok(())
    }

    pub(super) fn cannot_tell_tests_apart(&mut self, process: &Process, cause: &str) {
        let arguments = process.account.arguments();
        let program = arguments.first().cloned().unwrap_or_default();
        self.notice(format!(
            "what the tests in {} cover counts for the whole process, because {cause}",
            program.display()
        ));
    }

    /// `task`, a thread of `process`, has trapped at `address` with these `registers`. `None` if no
    /// test starts or ends there.
    pub(super) fn at_test_hook(
        &mut self,
        task: Pid,
        process: &mut Process,
        address: RuntimeAddress,
        registers: user_regs_struct,
    ) -> io::Result<Option<Trap>> {
        let is_leaving = self.is_leaving(task);
        let Some(boundary) = process.pass_test_hook(address, !is_leaving)? else {
            return Ok(None);
        };
        go_on(task, registers, address)?;
        let actor = match boundary {
            // libtest's thread ends with its test, and the destructors of its variables count too.
            Boundary::RustEnd => return Ok(Some(Trap::EndsTest { goes_home: false })),
            Boundary::GoogleEnd => return Ok(Some(Trap::EndsTest { goes_home: true })),
            // Its end would go unseen.
            _ if is_leaving => return Ok(Some(Trap::Handled)),
            Boundary::RustStart(name) => Some(Actor::Test(Framework::Libtest, name)),
            Boundary::SuiteStart => Some(Actor::Suite),
            Boundary::GoogleStart => {
                let name = names::google_test(&process.memory, RuntimeAddress(registers.rsi));
                if name.is_none() {
                    self.cannot_tell_tests_apart(process, "their names cannot be read");
                }
                name.map(|name| Actor::Test(Framework::GoogleTest, name))
            }
        };
        self.start_test(task, process, actor)?;
        Ok(Some(Trap::Handled))
    }

    fn is_leaving(&self, task: Pid) -> bool {
        let group = self.tasks.get(&task).map(|task| task.process);
        group.is_none_or(|group| self.leaving.contains(&group))
    }

    /// Without an `actor`, the thread goes on as it was, and its account no longer tells one thing.
    fn start_test(
        &mut self,
        task: Pid,
        process: &mut Process,
        mut actor: Option<Actor>,
    ) -> io::Result<()> {
        if process.has_fibers() {
            self.cannot_tell_tests_apart(process, "it can move a stack from one to another");
            actor = None;
        }
        let Some(thread) = self.tasks.get_mut(&task) else {
            return Ok(());
        };
        thread.homes.push(Home {
            account: thread.account.clone(),
            test: thread.test.clone(),
            seat: thread.seat.clone(),
        });
        let outer = thread.test.clone().filter(|it| !it.is_over.get());
        // A test that another test runs is part of that one.
        if outer.as_ref().is_some_and(|it| !it.account.is_suite()) {
            return Ok(());
        }
        let Some(actor) = actor else {
            thread.account.mark_as_mixed();
            return Ok(());
        };
        log::debug!("task {task} starts {actor:?}");
        let parent = outer.as_ref().map_or(&process.account, |it| &it.account);
        let account = Account::new(actor, Some(parent.clone()));
        self.ledger.keep(&account);
        thread.test = Some(Rc::new(Test {
            thread: task,
            account: account.clone(),
            threads: Account::new(Actor::Threads, Some(account.clone())),
            is_over: Cell::new(false),
        }));
        thread.account = account;
        self.seat(task, process, true)
    }

    /// `task` stands at the end of a test or a suite.
    pub(super) fn end_test(&mut self, task: Pid, goes_home: bool) -> io::Result<()> {
        let Some(thread) = self.tasks.get_mut(&task) else {
            return Ok(());
        };
        let Some(home) = thread.homes.pop() else {
            return Ok(());
        };
        if Rc::ptr_eq(&home.account, &thread.account) {
            return Ok(());
        }
        if let Some(test) = self.test_run_by(task) {
            // A scope's threads are still on their way out when it returns.
            self.handle_until(PATIENCE, |tree| tree.has_settled(&test));
            self.close(&test);
        }
        if goes_home {
            self.go_home(task, home)?;
        }
        Ok(())
    }

    /// The one whose body `task` is in.
    fn test_run_by(&self, task: Pid) -> Option<Rc<Test>> {
        let test = self.tasks.get(&task)?.test.clone()?;
        (test.thread == task && !test.is_over.get()).then_some(test)
    }

    fn has_settled(&self, test: &Rc<Test>) -> bool {
        self.tasks.iter().all(|(id, task)| {
            *id == test.thread || !task.works_for(test) || procfs::state(*id) == Some(b'S')
        })
    }

    /// Notes that `test` is over.
    pub(super) fn close(&mut self, test: &Rc<Test>) {
        if test.is_over.replace(true) {
            return;
        }
        self.ledger.end(&test.account);
        // A fork has the table of the thread that made it.
        let has_live_fork = self
            .tasks
            .iter()
            .any(|(id, task)| *id != test.thread && Rc::ptr_eq(&task.account, &test.account));
        if has_live_fork {
            test.account.mark_as_mixed();
        }
    }

    fn go_home(&mut self, task: Pid, home: Home) -> io::Result<()> {
        let Some(thread) = self.tasks.get_mut(&task) else {
            return Ok(());
        };
        thread.account = home.account;
        thread.test = home.test;
        let Some(seat) = home.seat else {
            // The first probes came during the test, if any have.
            thread.needs_seat = true;
            return self.seat_if_need_be(task, true);
        };
        seat.give_to(task)?;
        thread.seat = Some(seat);
        Ok(())
    }
}
