//! Scratch projects, compilers and the command under test.
