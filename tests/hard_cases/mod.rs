//! Processes and builds of the kinds that break coverage tools.
