//! Targets and report formats.
