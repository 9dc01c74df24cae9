//! `duacov completions`.

use clap::{Args, CommandFactory};
use clap_complete::{Generator, Shell};

use crate::cli::{Cli, Common};
use crate::error::{Exit, Result};
use crate::output;

const EXAMPLES: &str = "\
Examples:
  duacov completions bash > ~/.local/share/bash-completion/completions/duacov
  duacov completions fish > ~/.config/fish/completions/duacov.fish";

/// Print a completion script for a shell
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    shell: Shell,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let mut command = Cli::command().bin_name("duacov");
        command.build();
        output::write(None, |out| self.shell.try_generate(&command, out))?;
        Ok(Exit::Success)
    }
}
