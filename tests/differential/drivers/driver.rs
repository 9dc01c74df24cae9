//! Calls each generated function with each three numbers of its arguments.

#[allow(warnings, arithmetic_overflow)]
mod generated;

use std::panic::{catch_unwind, resume_unwind};

use generated::{f0, f1, f2, f3, f4, f5};

fn guard(value: u32) {
    if value == 0 {
        resume_unwind(Box::new(()));
    }
}

fn main() {
    let numbers: Vec<u32> = std::env::args().skip(1).map(|word| word.parse().unwrap()).collect();
    for input in numbers.chunks(3) {
        for function in [f0, f1, f2, f3, f4, f5] {
            match catch_unwind(|| function(input[0], input[1], input[2])) {
                Ok(value) => println!("{value}"),
                Err(_) => println!("left"),
            }
        }
    }
}
