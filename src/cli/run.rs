//! `squid-lrv run`: the daemon.

use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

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

    /// Check the configuration, make the daemon with this process id reload, and exit
    #[arg(long, value_name = "PID", value_parser = clap::value_parser!(i32).range(1..))]
    reload: Option<i32>,

    #[command(flatten)]
    options: Options,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<()> {
    let configure = || args.options.resolve(args.config.as_deref(), registry);
    let settings = configure()?;
    if let Some(pid) = args.reload {
        let sent = kill(Pid::from_raw(pid), Signal::SIGHUP);
        return sent.with_context(|| format!("cannot signal process {pid} to reload"));
    }
    if args.validate {
        tracing::info!("the configuration is valid");
        return Ok(());
    }
    Daemon::start(settings, registry)?.run(registry, &configure)
}
