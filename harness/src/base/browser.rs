//! Shows a page in the user's browser.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::base::terminal;

/// Starts the program that `BROWSER` names, or else `xdg-open`. The page is there either way, so a
/// failure is only a warning.
pub fn open(page: &Path) {
    let chosen = env::var_os("BROWSER").filter(|browser| !browser.is_empty());
    let browser = chosen.unwrap_or("xdg-open".into());
    terminal::note(format!("opening {}", page.display()));
    // A browser may run until it is closed, so nothing waits for it or lends it a pipe.
    let started = Command::new(&browser)
        .arg(page)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn();
    if let Err(cause) = started {
        terminal::warn(format!(
            "cannot run {}: {cause}\nOpen the page by hand, or set BROWSER.",
            browser.display()
        ));
    }
}
