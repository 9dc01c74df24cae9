//! duacov among the tools that people use: Cargo, other build systems, man, and the tutorial.

mod cargo;
mod manual;
