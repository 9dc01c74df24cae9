//! What the code requires and what has run: the catalogue and the records, merged into a view.

pub mod catalogue;
pub mod examiner;
pub mod export;
pub mod impact;
pub mod inquiry;
pub mod lapses;
pub mod recording;
pub mod records;
pub mod session;
pub mod storage;
pub mod suite;
pub mod view;
pub mod workspace;

#[cfg(test)]
pub mod sample;
