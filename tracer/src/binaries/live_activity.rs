//! An activity while it is running, and the log of the activities that are worth reporting.

use std::cell::{Cell, RefCell};
use std::ffi::OsString;
use std::path::Path;
use std::rc::Rc;

use crate::activity::{Activity, Actor};
use crate::api::{Results, Status};

/// An activity that is still being recorded. The threads that work for it share it.
pub(crate) struct LiveActivity {
    /// What the tracer's caller will be told about the activity.
    pub report: RefCell<Activity>,
    parent: Option<Rc<LiveActivity>>,
    /// The position in the [`ActivityLog`], once the activity is listed there.
    index: Cell<Option<usize>>,
    /// Whether the program was detached on its way out. It then counts as ended, although the
    /// tracer did not see its end.
    pub is_exiting: Cell<bool>,
    /// See [`Results::failed`].
    has_failed: Cell<bool>,
}

/// The activities to report, each after its parent. Most programs of a build run no measured code
/// and start no program that does, and those are never listed.
#[derive(Default)]
pub(crate) struct ActivityLog {
    activities: Vec<Rc<LiveActivity>>,
    /// A logical clock, which ticks at each end.
    clock: u64,
}

impl LiveActivity {
    pub fn new(actor: Actor, parent: Option<Rc<LiveActivity>>) -> Rc<Self> {
        let report = Activity {
            actor,
            ..Activity::default()
        };
        Rc::new(Self {
            report: report.into(),
            parent,
            index: Cell::new(None),
            is_exiting: Cell::new(false),
            has_failed: Cell::new(false),
        })
    }

    /// The command line of a program. Any other activity has an empty one.
    pub fn arguments(&self) -> Vec<OsString> {
        match &self.report.borrow().actor {
            Actor::Program(program) => program.arguments.clone(),
            _ => Vec::new(),
        }
    }

    /// Whether the activity is a program whose first argument has the file name `name`.
    pub fn is_of(&self, name: &str) -> bool {
        let Actor::Program(program) = &self.report.borrow().actor else {
            return false;
        };
        let path = program.arguments.first().map(Path::new);
        path.is_some_and(|path| path.ends_with(name))
    }

    pub fn is_suite(&self) -> bool {
        matches!(self.report.borrow().actor, Actor::Suite)
    }

    /// See [`Activity::is_mixed`].
    pub fn mark_as_mixed(&self) {
        self.report.borrow_mut().is_mixed = true;
    }
}

/// Drops the ancestors in a loop. A program that executes itself again and again makes a chain of
/// parents so long that dropping it by recursion would overflow the stack.
impl Drop for LiveActivity {
    fn drop(&mut self) {
        let mut next = self.parent.take();
        while let Some(mut last_user) = next.and_then(Rc::into_inner) {
            next = last_user.parent.take();
        }
    }
}

impl ActivityLog {
    /// Lists `activity` if it is not listed yet, after any of its ancestors that are missing.
    pub fn keep(&mut self, activity: &Rc<LiveActivity>) {
        let lineage = std::iter::successors(Some(activity), |it| it.parent.as_ref());
        let missing: Vec<_> = lineage.take_while(|it| it.index.get().is_none()).collect();
        for activity in missing.into_iter().rev() {
            activity.index.set(Some(self.activities.len()));
            activity.report.borrow_mut().parent =
                activity.parent.as_ref().and_then(|it| it.index.get());
            self.activities.push(activity.clone());
        }
    }

    /// Notes that `activity` has ended. Each of its threads may call this, and the last call
    /// counts.
    pub fn end(&mut self, activity: &LiveActivity) {
        self.clock += 1;
        activity.report.borrow_mut().ended = Some(self.clock);
    }

    /// Notes the end of the process that has executed these `programs`. Its `status` is `None` if
    /// the tracer has detached just before the end.
    pub fn exit(&mut self, programs: &[Rc<LiveActivity>], status: Option<Status>) {
        self.clock += 1;
        for activity in programs {
            let mut report = activity.report.borrow_mut();
            report.ended = Some(self.clock);
            if let Actor::Program(program) = &mut report.actor {
                program.exited = Some(self.clock);
                activity
                    .has_failed
                    .set(status.is_some_and(|it| it != Status::Exited(0)));
            }
        }
    }

    pub fn results(&self) -> Results {
        let failed = self.activities.iter().filter(|it| it.has_failed.get());
        Results {
            failed: failed.filter_map(|it| it.index.get()).collect(),
        }
    }

    /// Every `TableLease` must have been dropped, because an activity gets its slots only then.
    pub fn into_activities(self) -> Vec<Activity> {
        self.activities
            .iter()
            .map(|activity| activity.report.take())
            .collect()
    }
}
