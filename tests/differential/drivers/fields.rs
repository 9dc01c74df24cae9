//! Calls each generated function with each five numbers of its arguments: whether the two pointers
//! are equal, whether the hook writes, and the three parameters.
#![allow(warnings, arithmetic_overflow, dangerous_implicit_autorefs)]

mod generated;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

type Function = unsafe fn(*mut State, *mut State, u32, u32, u32) -> u32;

struct Inner { z: u32 }
struct State { x: u32, y: u32, small: u32, inner: Box<Inner>, spare: Box<Inner> }

static mut GLOBAL: u32 = 0;
static mut HOOK: fn() = idle_hook;
static mut KEPT: *mut State = std::ptr::null_mut();

fn guard(value: u32) {
    if value == 0 {
        resume_unwind(Box::new(()));
    }
}

impl State {
    fn new() -> Self {
        let (inner, spare) = (Box::new(Inner { z: 4 }), Box::new(Inner { z: 5 }));
        Self { x: 1, y: 2, small: 3, inner, spare }
    }

    fn bump_x(&mut self) { self.x += 1 }
    fn bump_y(&mut self) { self.y += 1 }
    fn bump_small(&mut self) { self.small += 1 }
    fn bump_deep(&mut self) { self.inner.z += 1 }
    fn bump_global(&mut self) { unsafe { GLOBAL += 1 } }
    fn turn(&mut self) { std::mem::swap(&mut self.inner, &mut self.spare) }
    fn peek(&mut self) -> u32 { self.x + self.y + self.small + self.inner.z + unsafe { GLOBAL } }
}

fn bump_at(number: &mut u32) { *number += 1 }
fn writing_hook() { unsafe { (*KEPT).x += 1 } }
fn idle_hook() {}

fn main() {
    let numbers: Vec<u32> = std::env::args().skip(1).map(|word| word.parse().unwrap()).collect();
    for input in numbers.chunks(5) {
        for function in generated::FUNCTIONS {
            let mut states = [State::new(), State::new()];
            let result = unsafe {
                GLOBAL = 6;
                HOOK = if input[1] == 1 { writing_hook } else { idle_hook };
                KEPT = states.as_mut_ptr();
                let second = KEPT.add(1 - input[0] as usize);
                catch_unwind(AssertUnwindSafe(|| function(KEPT, second, input[2], input[3], input[4])))
            };
            match result {
                Ok(value) => println!("{value}"),
                Err(_) => println!("left"),
            }
        }
    }
}
