//! A thread that is traced, and whom it works for.

use std::cell::Cell;
use std::rc::Rc;

use nix::unistd::Pid;

use crate::binaries::account::Account;
use crate::process::lane::Seat;

pub(crate) struct Task {
    pub process: Pid,
    /// It is stopped with its process.
    pub is_listening: bool,
    /// What it does goes here.
    pub account: Rc<Account>,
    /// The test inside a process that it is, or that started it.
    pub test: Option<Rc<Test>>,
    /// Where its GS leads, if its process has probes.
    pub seat: Option<Seat>,
    /// Its seat is only inherited, or missing. It gets its own at its next stop.
    pub needs_seat: bool,
    /// What it left for a suite, and then for a test.
    pub homes: Vec<Home>,
    /// The doctest that it was forked for, until it executes a program.
    pub doctest: Option<String>,
}

/// What a thread did before a test or a suite, and goes back to.
pub(crate) struct Home {
    pub account: Rc<Account>,
    pub test: Option<Rc<Test>>,
    /// The frames below the test have their tags there.
    pub seat: Option<Seat>,
}

/// A test inside a process, or a suite of them.
pub(crate) struct Test {
    /// The one that runs its body.
    pub thread: Pid,
    pub account: Rc<Account>,
    /// The threads that it starts are recorded apart, for they may turn out to be a pool.
    pub threads: Rc<Account>,
    pub is_over: Cell<bool>,
}

impl Task {
    /// The only thread of a process that has just started a program.
    pub fn first_of(process: Pid, account: Rc<Account>) -> Self {
        Self {
            process,
            is_listening: false,
            account,
            test: None,
            seat: None,
            needs_seat: true,
            homes: Vec::new(),
            doctest: None,
        }
    }

    /// A process that this task has forked. Its stack and its cells are copies of this one's.
    pub fn fork(&self, child: Pid) -> Self {
        Self {
            test: self.test.clone(),
            seat: self.seat.clone(),
            needs_seat: self.needs_seat,
            ..Self::first_of(child, self.account.clone())
        }
    }

    /// A thread that this task has started.
    pub fn thread(&self) -> Self {
        let account = match &self.test {
            Some(test) if Rc::ptr_eq(&test.account, &self.account) => &test.threads,
            _ => &self.account,
        };
        Self {
            test: self.test.clone(),
            seat: self.seat.clone(),
            ..Self::first_of(self.process, account.clone())
        }
    }

    pub fn works_for(&self, test: &Rc<Test>) -> bool {
        self.test.as_ref().is_some_and(|own| Rc::ptr_eq(own, test))
    }
}
