//! The command line: one command a file.

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::registry::Registry;

/// What would another cache size or policy give your Squid? Find out from its logs, then steer it.
#[derive(Debug, Parser)]
#[command(name = "squid-lrv", version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Debug, Subcommand)]
enum Command {}

/// Runs the command line of this process, with the policies in `registry`.
pub fn main(registry: Registry) -> ExitCode {
    let _ = (Cli::parse(), registry);
    ExitCode::SUCCESS
}
