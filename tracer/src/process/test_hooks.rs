//! Sets and passes the breakpoints at which tests start and end.
//!
//! Only one thread ever runs a hook's code, and it passes the start and the end in turn. So the one
//! that it has hit is taken out and the other is set, and no instruction needs to be stepped over.

use std::ffi::OsString;
use std::io;

use super::{INT3, Module, Process};
use crate::binaries::test_hooks::{Spot, Subject, TestHook, TestHooks};
use crate::kernel::address::RuntimeAddress;
use crate::remote::memory::Memory;

pub(crate) enum Boundary {
    RustStart(String),
    /// The second argument tells which test.
    GoogleStart,
    SuiteStart,
    RustEnd,
    /// Of a test or of a suite.
    GoogleEnd,
}

impl Process {
    /// Sets the starts of the tests in the module at `index`. `false` if probes or breakpoints have
    /// taken their places.
    pub fn hook_tests(&mut self, index: usize) -> io::Result<bool> {
        let module = &self.modules[index];
        let hooks = wanted(&module.binary.symbols.tests, &self.account.arguments());
        for hook in &hooks {
            let address = module.bias.to_runtime(hook.start.address);
            if self.memory.read(address, 1)? != [hook.start.original] {
                return Ok(false);
            }
        }
        let starts: Vec<Spot> = hooks.iter().map(|hook| hook.start).collect();
        let module = &mut self.modules[index];
        module.has_test_hooks = true;
        for start in starts {
            module.write(&self.memory, start, INT3)?;
        }
        Ok(true)
    }

    /// Takes out the hook at `address`, if there is one. With `goes_on`, it sets the next.
    pub fn pass_test_hook(
        &self,
        address: RuntimeAddress,
        goes_on: bool,
    ) -> io::Result<Option<Boundary>> {
        for module in self.modules.iter().filter(|it| it.has_test_hooks) {
            let place = module.bias.to_file(address);
            let Some(hook) = module.binary.symbols.tests.at(place) else {
                continue;
            };
            let is_start = place == hook.start.address;
            let boundary = match (&hook.subject, is_start) {
                (Subject::RustTest(name), true) => Boundary::RustStart(name.clone()),
                (Subject::RustTest(_), false) => Boundary::RustEnd,
                (Subject::GoogleTests, true) => Boundary::GoogleStart,
                (Subject::GoogleSuites, true) => Boundary::SuiteStart,
                (_, false) => Boundary::GoogleEnd,
            };
            let next = match boundary {
                Boundary::RustEnd => None,
                Boundary::GoogleEnd => Some(hook.start),
                _ => Some(hook.end),
            };
            let hit = if is_start { hook.start } else { hook.end };
            module.write(&self.memory, hit, hit.original)?;
            if goes_on && let Some(next) = next {
                module.write(&self.memory, next, INT3)?;
            }
            return Ok(Some(boundary));
        }
        Ok(None)
    }

    pub(super) fn remove_test_hooks(&self) -> io::Result<()> {
        for module in self.modules.iter().filter(|it| it.has_test_hooks) {
            for hook in wanted(&module.binary.symbols.tests, &self.account.arguments()) {
                module.write(&self.memory, hook.start, hook.start.original)?;
                module.write(&self.memory, hook.end, hook.end.original)?;
            }
        }
        Ok(())
    }

    pub fn has_test_hooks(&self) -> bool {
        self.modules.iter().any(|module| module.has_test_hooks)
    }

    /// Whether measured code may run on a stack that goes from one thread or test to another. Its
    /// tags would be left behind in the first one's lane.
    pub fn has_fibers(&self) -> bool {
        self.modules.iter().any(|module| {
            module.binary.symbols.makes_fibers
                && (module.has_test_hooks || module.planned().is_some())
        })
    }
}

impl Module {
    fn write(&self, memory: &Memory, spot: Spot, byte: u8) -> io::Result<()> {
        memory.write(self.bias.to_runtime(spot.address), &[byte])
    }
}

/// Those that a program with these `arguments` may reach. nextest starts a process for each test,
/// and to hook them all in each would take time by the square of their number.
fn wanted<'a>(hooks: &'a TestHooks, arguments: &[OsString]) -> Vec<&'a TestHook> {
    let words: Vec<&str> = arguments.iter().filter_map(|it| it.to_str()).collect();
    if words.contains(&"--exact") && !words.iter().any(|word| word.starts_with("--skip")) {
        let named: Vec<_> = words.iter().filter_map(|it| hooks.named(it)).collect();
        if !named.is_empty() {
            return named;
        }
    }
    hooks.all.iter().collect()
}
