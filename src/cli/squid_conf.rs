//! `squid-lrv squid-conf`: prints the lines to add to squid.conf.

use std::io::{self, Write};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};

use crate::squid::wiring;
use crate::squid::wiring::SYSTEM_SOCKET;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Step {
    /// Turn store.log on
    Watch,
    /// Ask the helper before storing
    Admit,
    /// Let localhost evict, at no cost to Squid
    Drop,
    /// Let localhost evict with PURGE, which costs Squid a DNS query for each object
    Evict,
    /// Let localhost evict with HTCP, which costs Squid some memory for each object
    Htcp,
    /// Write a second access log that leaves nothing to guess, and holds query strings, tokens included
    Log,
}

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The steps to print
    #[arg(value_enum, value_name = "STEP", default_values = ["watch", "admit", "evict"])]
    steps: Vec<Step>,

    /// The daemon's socket
    #[arg(long, value_name = "PATH", default_value = SYSTEM_SOCKET)]
    socket: PathBuf,

    /// The helper, which Squid's user must be able to run [default: this program]
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let lines = |step: &Step| -> Result<String> {
        Ok(match step {
            Step::Watch => wiring::STORE_LOG_LINES.to_owned(),
            Step::Admit => {
                let binary = args.binary.clone().map_or_else(std::env::current_exe, Ok)?;
                wiring::admission_lines(&word(&binary)?, &word(&args.socket)?)
            }
            Step::Drop => wiring::DROP_LINES.to_owned(),
            Step::Evict => wiring::PURGE_LINES.to_owned(),
            Step::Htcp => wiring::HTCP_LINES.to_owned(),
            Step::Log => wiring::DEDICATED_LOG_LINES.to_owned(),
        })
    };
    let parts = args.steps.iter().map(lines).collect::<Result<Vec<_>>>()?;
    Ok(io::stdout().write_all(parts.join("\n").as_bytes())?)
}

/// An absolute path that squid.conf will read as it is.
fn word(path: &Path) -> Result<String> {
    let is_plain = |c: char| !c.is_whitespace() && !c.is_control() && !"\"'\\$".contains(c);
    let text = path::absolute(path)?.into_os_string().into_string().ok();
    text.filter(|text| text.chars().all(is_plain)).with_context(|| {
        format!("squid.conf cannot hold {path:?}: use a path without spaces, quotes or `$`")
    })
}
