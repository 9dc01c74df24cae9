//! Sessions, the store, and progress across edits and shards.
