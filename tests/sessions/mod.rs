//! Sessions, the store, and progress across edits and shards.

mod command_line;
mod configuration;
mod crashes;
mod damage;
mod edits;
mod format_1;
mod format_2;
mod history;
mod repeats;
mod run;
mod sample;
mod selection;
mod shards;
mod waivers;
