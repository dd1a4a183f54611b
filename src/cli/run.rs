//! `squid-lrv run`: the daemon.

use std::path::PathBuf;

use anyhow::Result;

use crate::config::options::Options;
use crate::daemon::Daemon;
use crate::policy::registry::Registry;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A TOML file whose keys are named like the flags below. Flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Check the configuration and exit
    #[arg(long)]
    validate: bool,

    #[command(flatten)]
    options: Options,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<()> {
    let configure = || args.options.resolve(args.config.as_deref(), registry);
    let settings = configure()?;
    if args.validate {
        tracing::info!("the configuration is valid");
        return Ok(());
    }
    Daemon::start(settings, registry)?.run(registry, &configure)
}
