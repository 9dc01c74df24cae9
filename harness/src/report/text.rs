//! The report for a terminal.

use std::io::{self, Write};

use crate::view::View;

pub fn write(_out: &mut dyn Write, _view: &View) -> io::Result<()> {
    unimplemented!()
}
