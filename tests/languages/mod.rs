//! What counts as a variable, a definition and a use in each language.
