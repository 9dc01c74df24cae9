//! An activity while it goes on, and the list of those that are worth reporting.

use std::cell::{Cell, RefCell};
use std::ffi::OsString;
use std::path::Path;
use std::rc::Rc;

use crate::activity::{Activity, Actor};

pub(crate) struct Account {
    pub activity: RefCell<Activity>,
    parent: Option<Rc<Account>>,
    /// In the ledger, once it is there.
    index: Cell<Option<usize>>,
    /// Its program was let go on its way out, so its end is known though it was not seen.
    pub is_exiting: Cell<bool>,
}

/// Most programs of a build run no measured code and start none that does. They never get here.
#[derive(Default)]
pub(crate) struct Ledger {
    accounts: Vec<Rc<Account>>,
    clock: u64,
}

impl Account {
    pub fn new(actor: Actor, parent: Option<Rc<Account>>) -> Rc<Self> {
        let activity = Activity {
            actor,
            ..Activity::default()
        };
        Rc::new(Self {
            activity: activity.into(),
            parent,
            index: Cell::new(None),
            is_exiting: Cell::new(false),
        })
    }

    /// None unless it is a program's.
    pub fn arguments(&self) -> Vec<OsString> {
        match &self.activity.borrow().actor {
            Actor::Program(program) => program.arguments.clone(),
            _ => Vec::new(),
        }
    }

    /// Whether it is that of a program whose file has this name.
    pub fn is_of(&self, name: &str) -> bool {
        let Actor::Program(program) = &self.activity.borrow().actor else {
            return false;
        };
        let path = program.arguments.first().map(Path::new);
        path.is_some_and(|path| path.ends_with(name))
    }

    pub fn is_suite(&self) -> bool {
        matches!(self.activity.borrow().actor, Actor::Suite)
    }

    pub fn mark_as_mixed(&self) {
        self.activity.borrow_mut().is_mixed = true;
    }
}

/// A program that executes itself again and again makes a chain too long to drop by recursion.
impl Drop for Account {
    fn drop(&mut self) {
        let mut next = self.parent.take();
        while let Some(mut last_user) = next.and_then(Rc::into_inner) {
            next = last_user.parent.take();
        }
    }
}

impl Ledger {
    /// Lists `account`, after those that led to it.
    pub fn keep(&mut self, account: &Rc<Account>) {
        let lineage = std::iter::successors(Some(account), |it| it.parent.as_ref());
        let missing: Vec<_> = lineage.take_while(|it| it.index.get().is_none()).collect();
        for account in missing.into_iter().rev() {
            account.index.set(Some(self.accounts.len()));
            account.activity.borrow_mut().parent =
                account.parent.as_ref().and_then(|it| it.index.get());
            self.accounts.push(account.clone());
        }
    }

    /// Notes that `account` has ended, unless a later call says that it went on.
    pub fn end(&mut self, account: &Account) {
        self.clock += 1;
        account.activity.borrow_mut().ended = Some(self.clock);
    }

    /// Notes the end of the process that has executed these `programs`.
    pub fn exit(&mut self, programs: &[Rc<Account>]) {
        self.clock += 1;
        for account in programs {
            let mut activity = account.activity.borrow_mut();
            activity.ended = Some(self.clock);
            if let Actor::Program(program) = &mut activity.actor {
                program.exited = Some(self.clock);
            }
        }
    }

    /// Every tally must have been dropped.
    pub fn into_activities(self) -> Vec<Activity> {
        self.accounts
            .iter()
            .map(|account| account.activity.take())
            .collect()
    }
}
