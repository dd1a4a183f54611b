//! The command line: one command a file.

mod demo;
mod model;
mod policies;
pub(crate) mod replay;
mod run;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::registry::Registry;

/// What would another cache size or policy give your Squid? Find out from its logs, then steer it.
#[derive(Debug, Parser)]
#[command(name = "squid-lrv", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Follow Squid's logs, simulate the shadows, and answer on the socket and over HTTP
    Run(Box<run::Args>),
    /// Run the daemon on generated traffic, with nothing else installed
    Demo(demo::Args),
    /// Simulate other sizes and policies on finished logs or traces
    Replay(replay::Args),
    /// List the eviction policies and admission rules
    Policies(policies::Args),
    /// Fit a workload model to a log, or generate traffic from one
    #[command(subcommand)]
    Model(model::Command),
}

/// Runs the command line of this process, with the policies in `registry`.
pub fn main(registry: Registry) -> ExitCode {
    let command = Cli::parse().command;
    log_to_standard_error();
    let outcome = match command {
        Command::Demo(args) => demo::run(&args, &registry),
        Command::Run(args) => run::run(&args, &registry),
        Command::Replay(args) => replay::run(args, &registry),
        Command::Policies(args) => policies::run(&args, &registry),
        Command::Model(command) => model::run(command),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "squid-lrv: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// The journal and Squid's cache.log add the time themselves.
fn log_to_standard_error() {
    let format = tracing_subscriber::fmt().without_time().with_target(false);
    // A program that embeds us may have a subscriber of its own.
    let _ = format.log_internal_errors(false).with_writer(io::stderr).try_init();
}

/// Whether the reader of our output has had enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let is_bare = error.chain().count() == 1;
    is_bare
        && error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
