//! The coverage model. The catalogue says which DUAs the code requires, the coverage records say
//! which have run, and a view joins the two for reports.

pub mod baseline;
pub mod catalogue;
pub mod export;
pub mod impact;
pub mod lapses;
pub mod prover_client;
pub mod queries;
pub mod recording;
pub mod records;
pub mod session;
pub mod storage;
pub mod suite;
pub mod todays_suite;
pub mod uncompiled;
pub mod view;
pub mod workspace;

#[cfg(test)]
pub mod sample;
