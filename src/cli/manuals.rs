//! `squid-lrv manuals`: man pages and shell completions, for packagers.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "squid-lrv"),
    (Shell::Zsh, "zsh/vendor-completions", "_squid-lrv"),
    (Shell::Fish, "fish/vendor_completions.d", "squid-lrv.fish"),
];

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The folder to write under, such as /usr/local/share
    share: PathBuf,
}

pub(super) fn run(args: &Args) -> Result<()> {
    write(args).with_context(|| format!("cannot write under {}", args.share.display()))
}

fn write(Args { share }: &Args) -> Result<()> {
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(Cli::command(), pages)?;
    for (shell, folder, name) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "squid-lrv", &mut script);
        fs::create_dir_all(share.join(folder))?;
        fs::write(share.join(folder).join(name), script)?;
    }
    Ok(())
}
