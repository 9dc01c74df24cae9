//! Generated programs whose true DUAs are worked out without duacov.
